/* The hot loops. twins.py defines each in NumPy, and compiled.py calls them.
 *
 * Every array arrives as a plain buffer. Its length is taken from the buffer, and every index
 * that comes from data is checked or clamped, so no argument can lead outside one.
 */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

/* One build serves every node: the loader picks a clone for the processor that it finds. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define VECTORIZED __attribute__((target_clones("avx2", "default")))
#endif
#endif
#ifndef VECTORIZED
#define VECTORIZED
#endif

enum { BATCH = 1024, AHEAD = 12, RANK = 6, MOST_BUFFERS = 6 };
typedef Py_ssize_t Size;
typedef double Two __attribute__((vector_size(16), aligned(8)));
typedef double Four __attribute__((vector_size(32), aligned(8)));

#define LEAST_WORD (1ull << 52)
#define COUNT(buffer, item) ((buffer).len / (Size)sizeof(item))
#define EACH(i, n) for (Size i = 0; i < (n); i++)
#define BATCHES(at, size, n) \
    for (Size at = 0, size; (size = (n) - at < BATCH ? (n) - at : BATCH) > 0; at += size)

/* Runs `body` with index = indices[i] for each i. Eight indices are loaded ahead of the stores that
 * they steer: where Spectre mitigations are on, a load waits for every earlier store's address. */
#define SCATTER(indices, n, body) do { \
        Size i = 0; \
        while (i + 8 <= (n)) { \
            uint32_t ahead[8]; \
            _Pragma("GCC unroll 8") EACH(k, 8) ahead[k] = (indices)[i + k]; \
            _Pragma("GCC unroll 8") EACH(k, 8) { Size index = ahead[k]; body; i++; } \
        } \
        for (; i < (n); i++) { Size index = (uint32_t)(indices)[i]; body; } \
    } while (0)

VECTORIZED static int all_below(const uint32_t *indices, Size n, Size limit) {
    uint32_t most = 0;
    EACH(i, n) most = indices[i] > most ? indices[i] : most;
    return !n || most < limit;
}

/* ---- Values of any type. A type is NumPy's kind and item size, as TYPE('f', 8). ---- */

#define TYPE(kind, size) ((kind) << 8 | (int)(size))
#define INTEGER_TYPES(X) \
    X('i', int8_t) X('i', int16_t) X('i', int32_t) X('i', int64_t) \
    X('u', uint8_t) X('u', uint16_t) X('u', uint32_t) X('u', uint64_t)
#define TYPES(X) INTEGER_TYPES(X) X('f', float) X('f', double)

static Size count_of(const Py_buffer *values, int type) {
#define X(kind, T) if (type == TYPE(kind, sizeof(T))) return COUNT(*values, T);
    TYPES(X)
#undef X
    return -1;
}

VECTORIZED static void as_doubles(const void *values, int type, Size at, Size n, double *restrict out) {
#define X(kind, T) if (type == TYPE(kind, sizeof(T))) EACH(i, n) out[i] = ((const T *)values)[at + i];
    TYPES(X)
#undef X
}

/* Integers in the values' order. A float's is its sign and magnitude, so that -0.0 equals 0.0. */
VECTORIZED static void as_keys(const void *values, int type, Size at, Size n, int64_t *restrict out) {
#define X(kind, T) \
    if (type == TYPE(kind, sizeof(T))) EACH(i, n) out[i] = ((const T *)values)[at + i];
    INTEGER_TYPES(X)
#undef X
    if (type == TYPE('u', 8)) EACH(i, n) out[i] ^= INT64_MIN;
#define X(T, MAGNITUDE) \
    if (type == TYPE('f', sizeof(T))) EACH(i, n) { \
        T bits = ((const T *)values)[at + i]; \
        out[i] = bits < 0 ? -(bits & MAGNITUDE) : bits; \
    }
    X(int32_t, INT32_MAX) X(int64_t, INT64_MAX)
#undef X
}

/* ---- The loops. Each returns whether its arguments were sound. ---- */

VECTORIZED static int find_bins(Py_buffer *b, int type, double centre, double scale, int side) {
    Size n = count_of(&b[0], type), cells = 2 * (Size)side + 1, limit = COUNT(b[2], int64_t);
    const int32_t(*table)[2] = b[1].buf;
    const int64_t *thresholds = b[2].buf;
    if (n != COUNT(b[3], int32_t) || side < 0 || side > 1 << 24) return 0;
    if (b[1].len && COUNT(b[1], int32_t) != 2 * (cells + 1)) return 0;
    double x[BATCH];
    int64_t keys[BATCH];
    BATCHES(at, size, n) {
        int32_t *restrict bins = (int32_t *)b[3].buf + at;
        as_doubles(b[0].buf, type, at, size, x);
        EACH(i, size) {
            double y = (x[i] - centre) * scale, reach = side - side / (1 + fabs(y));
            bins[i] = (int32_t)(side + copysign(reach > 0 ? reach : 0, y));
        }
        if (!b[1].len) continue;
        as_keys(b[0].buf, type, at, size, keys);
        EACH(i, size) {
            Size cell = bins[i], low = table[cell][1], high = table[cell + 1][1];
            if (low < 0 || high > limit) return 0;
            for (Size width = high - low; width > 0; width /= 2) {
                Size middle = low + width / 2;
                low += (thresholds[middle] < keys[i]) * (width - width / 2);
            }
            bins[i] = (int32_t)((uint32_t)table[cell][0] + (uint32_t)low);
        }
    }
    return 1;
}

static int count_bins(Py_buffer *b) {
    const uint32_t *bins = b[0].buf;
    int64_t *counts = b[1].buf;
    Size n = COUNT(b[0], int32_t);
    if (!all_below(bins, n, COUNT(b[1], int64_t))) return 0;
    SCATTER(bins, n, counts[index]++);
    return 1;
}

#define PUT(out, bytes, item) \
    memcpy((out) + index * (bytes), item, bytes), __builtin_prefetch((out) + index * (bytes) + 64, 1)

static int partition(Py_buffer *b, Size item, Size first) {
    uint64_t *free = b[2].buf;
    char *out = b[3].buf, *rows = b[4].buf;
    Size n = COUNT(b[0], int32_t);
    if (item < 1 || item > 64 || b[1].len != n * item) return 0;
    Size room = b[3].len / item;
    if (b[4].len && COUNT(b[4], uint32_t) < room) return 0;
    if (!all_below(b[0].buf, n, COUNT(b[2], int64_t))) return 0;
    uint32_t places[BATCH], row;
    BATCHES(at, size, n) {
        const uint32_t *bins = (uint32_t *)b[0].buf + at;
        const char *in = (char *)b[1].buf + at * item;
        SCATTER(bins, size, places[i] = (uint32_t)free[index]++);
        if (!all_below(places, size, room)) return 0;
        if (item == 8) SCATTER(places, size, PUT(out, 8, in + 8 * i));
        else if (item == 4) SCATTER(places, size, PUT(out, 4, in + 4 * i));
        else SCATTER(places, size, PUT(out, item, in + item * i));
        if (b[4].len) SCATTER(places, size, (row = (uint32_t)(first + at + i), PUT(rows, 4, &row)));
    }
    return 1;
}

VECTORIZED static int pack_keys(Py_buffer *b, int type, int64_t low, int dropped, int bits, Size width) {
    Size n = count_of(&b[0], type);
    if (n != COUNT(b[1], uint64_t) || (dropped | bits) & ~63 || width < 1 || n % width) return 0;
    for (Size row = 0; row < n; row += width) BATCHES(at, size, width) {
        uint64_t *words = (uint64_t *)b[1].buf + row + at;
        as_keys(b[0].buf, type, row + at, size, (int64_t *)words);
        EACH(i, size) words[i] = ((words[i] - low) >> dropped << bits) + LEAST_WORD + at + i;
    }
    return 1;
}

/* Two radix passes over the keys' leading bits, then insertion. It gives up where keys crowd. */
VECTORIZED static int sort_words(Py_buffer *b, int bits) {
    enum { DIGIT = 11, DIGITS = 1 << DIGIT };
    uint64_t *words = b[0].buf, *from = words, *to = b[1].buf;
    Size n = COUNT(b[0], uint64_t), moves = 0;
    if (b[1].len != b[0].len || b[2].len != 1 || n > INT32_MAX || bits < 2 * DIGIT || bits > 63) return 0;
    uint32_t free[DIGITS], digits[BATCH], places[BATCH];
#define FIND_DIGITS EACH(i, size) digits[i] = (from[at + i] - LEAST_WORD) >> shift & (DIGITS - 1)
    for (int shift = bits - 2 * DIGIT; shift < bits; shift += DIGIT) {
        memset(free, 0, sizeof free);
        BATCHES(at, size, n) {
            FIND_DIGITS;
            SCATTER(digits, size, free[index]++);
        }
        for (uint32_t digit = 0, total = 0, count; digit < DIGITS; digit++, total += count)
            count = free[digit], free[digit] = total;
        BATCHES(at, size, n) {
            FIND_DIGITS;
            SCATTER(digits, size, places[i] = free[index]++);
            if (!all_below(places, size, n)) return 0;
            SCATTER(places, size, PUT((char *)to, 8, from + at + i));
        }
        uint64_t *filled = to;
        to = from, from = filled;
    }
    for (Size i = 1; i < n && moves <= 2 * n; i++) {
        uint64_t word = words[i];
        Size place = i;
        if (words[i - 1] <= word) continue;
        for (; place && words[place - 1] > word; place--, moves++) words[place] = words[place - 1];
        words[place] = word;
    }
    *(char *)b[2].buf = moves <= 2 * n;
    return 1;
}

VECTORIZED static int unpack_keys(Py_buffer *b, int bits) {
    uint64_t *restrict words = b[0].buf, last = 0;
    uint8_t *restrict tied = b[1].buf;
    if (b[1].len != COUNT(b[0], uint64_t) || bits & ~63) return 0;
    uint64_t keys[BATCH + 1];
    BATCHES(at, size, b[1].len) {
        keys[0] = at ? last : ~(words[0] >> bits);
        EACH(i, size) keys[i + 1] = words[at + i] >> bits, words[at + i] &= (1ull << bits) - 1;
        EACH(i, size) tied[at + i] = keys[i + 1] == keys[i];
        last = keys[size];
    }
    return 1;
}

VECTORIZED static int weigh_pairs(Py_buffer *b, Size n, Size pad, int shift) {
    const int64_t *orders = b[0].buf, *edges = b[2].buf;
    const double *positions = b[1].buf, (*lines)[2][RANK] = b[3].buf;
    double(*sums)[2][RANK + 1] = b[4].buf;
    Two *scores = b[5].buf;
    Size size = COUNT(b[0], int64_t), pieces = COUNT(b[4], *sums), blocks = COUNT(b[5], *scores);
    if (size != COUNT(b[1], double) || pieces + 1 != COUNT(b[2], int64_t) || shift & ~63) return 0;
    if (n < 1 || n > 1ll << 40 || pad < 0 || pad > 1ll << 40 || blocks < 1 || blocks > 1 << 20) return 0;
    if ((n - 1 + pad) >> shift >= COUNT(b[3], *lines)) return 0;
    double middle = (n - 1) / 2.0, unit = 2.0 / n, per_order = (double)blocks / n;
    double half = 0.5 * per_order + 0.25 / n; /* so that rounding cannot cross a block's edge */
    double times[BATCH];
    uint32_t cells[BATCH], in_block[BATCH];
    EACH(piece, pieces) {
        if (edges[piece] < 0 || edges[piece] > edges[piece + 1] || edges[piece + 1] > size) return 0;
        Four plain = {0}, weighted = {0}, last_two = {0};
        Two moments = {0};
        BATCHES(at, count, edges[piece + 1] - edges[piece]) {
            const int64_t *order = orders + edges[piece] + at;
            const double *position = positions + edges[piece] + at;
            int64_t outside = 0;
            EACH(i, count) outside |= order[i] | (int64_t)((uint64_t)n - 1 - order[i]);
            if (outside < 0) return 0;
            EACH(i, count) {
                union { int64_t bits; double value; } exact = {order[i] | 0x433ll << 52};
                double place = exact.value - 0x1p52; /* AVX2 has no other way to convert an int64 */
                cells[i] = (uint32_t)((uint64_t)(order[i] + pad) >> shift);
                times[i] = (place - middle) * unit, in_block[i] = (int32_t)(place * per_order + half);
            }
            EACH(i, count) {
                const double(*line)[RANK] = lines[cells[i]];
                const char *soon = (const char *)lines[cells[i + AHEAD < count ? i + AHEAD : i]];
                __builtin_prefetch(soon), __builtin_prefetch(soon + 64);
                Four side = *(const Four *)line[0] + *(const Four *)line[1] * times[i];
                Two rest = *(const Two *)(line[0] + 4) + *(const Two *)(line[1] + 4) * times[i];
                Two scaled = rest * position[i];
                plain += side, weighted += side * position[i];
                last_two += (Four){rest[0], rest[1], scaled[0], scaled[1]};
                moments += (Two){position[i], position[i] * position[i]};
            }
            if (!all_below(in_block, count, blocks)) return 0;
            SCATTER(in_block, count, scores[index] += ((Two){position[i], position[i] * position[i]}));
        }
        EACH(r, 4) sums[piece][0][r] = plain[r], sums[piece][1][r] = weighted[r];
        EACH(r, 2) sums[piece][0][4 + r] = last_two[r], sums[piece][1][4 + r] = last_two[2 + r];
        EACH(power, 2) sums[piece][power][RANK] = moments[power];
    }
    return 1;
}

static int add_to_bins(Py_buffer *b, double first) {
    const uint32_t *bins = b[0].buf;
    Two *sums = b[1].buf, term = {1, first};
    Size n = COUNT(b[0], int32_t);
    if (!all_below(bins, n, COUNT(b[1], Two))) return 0;
    SCATTER(bins, n, (sums[index] += term, term += (Two){0, 1}));
    return 1;
}

VECTORIZED static int empty_strip(Py_buffer *b) {
    Two *strip = b[0].buf, *score = b[4].buf, total = {0};
    const Four *line = b[1].buf;
    const Two *bin_scores = b[2].buf;
    Four(*totals)[2] = b[3].buf;
    Size n = COUNT(b[0], Two);
    if (COUNT(b[1], Four) != 4 || COUNT(b[2], Two) != n || COUNT(b[3], *totals) != n || COUNT(b[4], Two) != 1) return 0;
    Four level[2] = {line[0], line[1]}, rise[2] = {line[2], line[3]};
    EACH(bin, n) {
        double count = strip[bin][0], places = strip[bin][1];
        if (count == 0) continue;
        EACH(half, 2) totals[bin][half] += count * level[half] + places * rise[half];
        total += count * bin_scores[bin], strip[bin] = (Two){0};
    }
    *score += total;
    return 1;
}

VECTORIZED static int subtract_line(Py_buffer *b, int type, int time_type, const double *p, Size seed, Size row) {
    Size n = count_of(&b[0], type);
    if (n != COUNT(b[2], double) || (b[1].len && n != count_of(&b[1], time_type))) return 0;
    double value_origin = p[0], time_origin = p[1], beta = p[2], step = p[3] / 65536, t[BATCH];
    BATCHES(at, size, n) {
        double *restrict out = (double *)b[2].buf + at;
        uint64_t first = (uint64_t)row + at;
        as_doubles(b[0].buf, type, at, size, out);
        if (b[1].len) as_doubles(b[1].buf, time_type, at, size, t);
        else for (int i = 0; i < size; i++) t[i] = (double)first + i;
        EACH(i, size) out[i] = (out[i] - value_origin) - beta * (t[i] - time_origin);
        if (step) for (int i = 0; i < size; i++) {
            uint32_t bits = (uint32_t)first + (uint32_t)seed + i;
            bits = (bits ^ bits >> 16) * 0x7FEB352Du, bits = (bits ^ bits >> 15) * 0x846CA68Bu;
            bits ^= bits >> 16;
            out[i] += step * ((int32_t)(bits >> 16) - (int32_t)(bits & 0xFFFF));
        }
    }
    return 1;
}

/* ---- Python's side: parse the arguments, release the GIL, and run a loop. ---- */

static PyObject *finish(Py_buffer *b, int is_sound) {
    EACH(i, MOST_BUFFERS) if (b[i].obj) PyBuffer_Release(&b[i]);
    if (!is_sound) return PyErr_Format(PyExc_ValueError, "a kernel's arguments do not fit together");
    Py_RETURN_NONE;
}

static int are_aligned(const Py_buffer *b) {
    EACH(i, MOST_BUFFERS) if (b[i].len && (uintptr_t)b[i].buf % (b[i].itemsize > 8 ? 8 : b[i].itemsize)) return 0;
    return 1;
}

#define KERNEL(name, call, ...) \
    static PyObject *py_##name(PyObject *module, PyObject *args) { \
        Py_buffer b[MOST_BUFFERS] = {{0}}; \
        int i[3], is_sound; \
        Size s[3]; \
        double d[4]; \
        long long key; \
        (void)module, (void)i, (void)s, (void)d, (void)key; \
        if (!PyArg_ParseTuple(args, __VA_ARGS__)) return NULL; \
        Py_BEGIN_ALLOW_THREADS is_sound = are_aligned(b) && call; Py_END_ALLOW_THREADS \
        return finish(b, is_sound); \
    }

KERNEL(find_bins, find_bins(b, i[0], d[0], d[1], i[1]), "y*y*y*w*iddi", b, b + 1, b + 2, b + 3, i, d, d + 1, i + 1)
KERNEL(count_bins, count_bins(b), "y*w*", b, b + 1)
KERNEL(partition, partition(b, s[0], s[1]), "y*y*w*w*w*nn", b, b + 1, b + 2, b + 3, b + 4, s, s + 1)
KERNEL(pack_keys, pack_keys(b, i[0], key, i[1], i[2], s[0]), "y*w*iLiin", b, b + 1, i, &key, i + 1, i + 2, s)
KERNEL(sort_words, sort_words(b, i[0]), "w*w*w*i", b, b + 1, b + 2, i)
KERNEL(unpack_keys, unpack_keys(b, i[0]), "w*w*i", b, b + 1, i)
KERNEL(weigh_pairs, weigh_pairs(b, s[0], s[1], i[0]), "y*y*y*y*w*w*nni", b, b + 1, b + 2, b + 3, b + 4, b + 5, s, s + 1, i)
KERNEL(add_to_bins, add_to_bins(b, d[0]), "y*w*d", b, b + 1, d)
KERNEL(empty_strip, empty_strip(b), "w*y*y*w*w*", b, b + 1, b + 2, b + 3, b + 4)
KERNEL(subtract_line, subtract_line(b, i[0], i[1], d, s[0], s[1]), "y*y*w*iiddddnn", b, b + 1, b + 2, i, i + 1, d, d + 1, d + 2, d + 3, s, s + 1)

#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}
static PyMethodDef methods[] = {
    METHOD(find_bins),   METHOD(count_bins),  METHOD(partition),     METHOD(pack_keys), METHOD(unpack_keys),
    METHOD(weigh_pairs), METHOD(add_to_bins), METHOD(subtract_line), METHOD(sort_words), METHOD(empty_strip), {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_loops", .m_methods = methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&definition); }
