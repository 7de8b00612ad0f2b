/* The hot loops. loops.h says what they promise. */
#include "loops.h"

#include <math.h>
#include <string.h>

enum {
    BATCH = 1024, /* values at a time, so that their temporaries stay in the first-level cache */
    AHEAD = 12,   /* pairs between a prefetch and its use, which covers a miss of that cache */
};

#define LEAST_WORD (1ull << 52)
#define ONE_VALUE (1ull << 40)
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

VECTORIZED static bool all_below(const uint32_t *indices, Size n, Size limit) {
    uint32_t most = 0;
    EACH(i, n) most = indices[i] > most ? indices[i] : most;
    return !n || most < limit;
}

/* ---- Values of any type. ---- */

VECTORIZED static void as_doubles(Values values, Size at, Size n, double *restrict out) {
#define X(kind, T) \
    if (values.type == TYPE(kind, sizeof(T))) EACH(i, n) out[i] = ((const T *)values.items)[at + i];
    TYPES(X)
#undef X
}

/* Integers in the values' order. A float's is its sign and magnitude, so that -0.0 equals 0.0. */
VECTORIZED static void as_keys(Values values, Size at, Size n, int64_t *restrict out) {
#define X(kind, T) \
    if (values.type == TYPE(kind, sizeof(T))) EACH(i, n) out[i] = ((const T *)values.items)[at + i];
    INTEGER_TYPES(X)
#undef X
    if (values.type == TYPE('u', 8)) EACH(i, n) out[i] ^= INT64_MIN;
#define X(T, MAGNITUDE) \
    if (values.type == TYPE('f', sizeof(T))) EACH(i, n) { \
        T bits = ((const T *)values.items)[at + i]; \
        out[i] = bits < 0 ? -(bits & MAGNITUDE) : bits; \
    }
    X(int32_t, INT32_MAX) X(int64_t, INT64_MAX)
#undef X
}

/* ---- The loops. ---- */

/* With no `table`, a value's bin is its cell of the grid. */
VECTORIZED bool find_bins(Values values, Grid grid, const int32_t (*table)[2],
                          const int64_t *thresholds, Size threshold_count, int32_t *bins) {
    double x[BATCH];
    int64_t keys[BATCH];
    int32_t lows[BATCH], widths[BATCH], rows[BATCH];
    BATCHES(at, size, values.count) {
        int32_t *restrict found = bins + at;
        as_doubles(values, at, size, x);
        EACH(i, size) {
            double y = (x[i] - grid.centre) * grid.scale;
            double reach = grid.side - grid.side / (1 + fabs(y));
            found[i] = (int32_t)(grid.side + copysign(reach > 0 ? reach : 0, y));
        }
        if (!table) continue;
        int64_t faults = 0;
        EACH(i, size) {
            const int32_t *cell = table[found[i]];
            lows[i] = cell[1], widths[i] = table[found[i] + 1][1] - (uint32_t)cell[1];
            found[i] = cell[0];
        }
        EACH(i, size) faults |= lows[i] | widths[i] | (threshold_count - lows[i] - widths[i]);
        if (faults < 0) return false;
        /* Which values need a search is unpredictable, so they are listed without a branch. Each
         * round halves their ranges, and lists those that are left. */
        Size listed = 0;
        SCATTER(widths, size, (rows[listed] = i, listed += index != 0));
        if (listed) as_keys(values, at, size, keys);
        for (Size left; (left = listed);) {
            listed = 0;
            SCATTER(rows, left, {
                int32_t half = widths[index] / 2;
                bool is_below = thresholds[lows[index] + half] < keys[index];
                lows[index] += -(int32_t)is_below & (widths[index] - half);
                widths[index] = half;
                rows[listed] = index;
                listed += half != 0;
            });
        }
        EACH(i, size) found[i] += (uint32_t)lows[i];
    }
    return true;
}

/* `bounds` are two values of the same type. It stops once the count passes the `room`. */
VECTORIZED bool find_outer(Values values, const void *bounds, uint32_t *places, Size room,
                           int64_t *count) {
    enum { SHORT = 128 }; /* values. Nearly every such run is all inside, and is passed over */
    Size found = 0;
    if (values.count > UINT32_MAX) return false;
#define X(kind, T) \
    if (values.type == TYPE(kind, sizeof(T))) { \
        const T *x = values.items, low = ((const T *)bounds)[0], high = ((const T *)bounds)[1]; \
        for (Size at = 0; at < values.count && found <= room; at += SHORT) { \
            Size size = values.count - at < SHORT ? values.count - at : SHORT, inside = 0; \
            EACH(i, size) inside += (x[at + i] > low) & (x[at + i] < high); \
            if (inside < size) EACH(i, size) if (!(x[at + i] > low && x[at + i] < high)) { \
                if (found < room) places[found] = (uint32_t)(at + i); \
                found++; \
            } \
        } \
    }
    TYPES(X)
#undef X
    *count = found;
    return true;
}

bool count_bins(const uint32_t *bins, Size n, int64_t *counts, Size bin_count) {
    if (!all_below(bins, n, bin_count)) return false;
    SCATTER(bins, n, counts[index]++);
    return true;
}

/* Within SCATTER: store an item at `index`, and fetch the line that the next one there needs. */
#define PUT(out, bytes, item) \
    memcpy((out) + index * (bytes), item, bytes), __builtin_prefetch((out) + index * (bytes) + 64, 1)

/* `out` has room for `room` items, and so has `rows` unless it is NULL. */
bool partition(const uint32_t *bins, const char *items, Size n, Size item_size, uint64_t *free,
               Size bin_count, char *out, char *rows, Size room, Size first_row) {
    if (!all_below(bins, n, bin_count)) return false;
    uint32_t places[BATCH], row;
    BATCHES(at, size, n) {
        const char *in = items + at * item_size;
        SCATTER(bins + at, size, places[i] = (uint32_t)free[index]++);
        if (!all_below(places, size, room)) return false;
        if (item_size == 8) SCATTER(places, size, PUT(out, 8, in + 8 * i));
        else if (item_size == 4) SCATTER(places, size, PUT(out, 4, in + 4 * i));
        else SCATTER(places, size, PUT(out, item_size, in + item_size * i));
        if (rows) SCATTER(places, size, (row = (uint32_t)(first_row + at + i), PUT(rows, 4, &row)));
    }
    return true;
}

VECTORIZED bool pack_keys(Values values, Size width, int64_t least_key, int dropped_bits,
                          int index_bits, uint64_t *words) {
    if ((dropped_bits | index_bits) & ~63 || width < 1 || values.count % width) return false;
    for (Size row = 0; row < values.count; row += width) BATCHES(at, size, width) {
        uint64_t *word = words + row + at;
        as_keys(values, row + at, size, (int64_t *)word);
        EACH(i, size) {
            word[i] = ((word[i] - least_key) >> dropped_bits << index_bits) + LEAST_WORD + at + i;
        }
    }
    return true;
}

/* Two radix passes over the keys' leading bits, then insertion. It gives up where keys crowd. */
VECTORIZED bool sort_words(uint64_t *words, uint64_t *spare, Size n, int bits, bool *is_sorted) {
    enum { DIGIT = 11, DIGITS = 1 << DIGIT };
    uint64_t *from = words, *to = spare;
    Size moves = 0;
    if (n > INT32_MAX || bits < 2 * DIGIT || bits > 63) return false;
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
            if (!all_below(places, size, n)) return false;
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
    *is_sorted = moves <= 2 * n;
    return true;
}

VECTORIZED bool unpack_keys(uint64_t *restrict words, Size n, int index_bits, uint8_t *restrict tied) {
    if (index_bits & ~63) return false;
    uint64_t keys[BATCH + 1], last = 0;
    BATCHES(at, size, n) {
        keys[0] = at ? last : ~(words[0] >> index_bits);
        EACH(i, size) {
            keys[i + 1] = words[at + i] >> index_bits;
            words[at + i] &= (1ull << index_bits) - 1;
        }
        EACH(i, size) tied[at + i] = keys[i + 1] == keys[i];
        last = keys[size];
    }
    return true;
}

VECTORIZED bool mean_positions(const int64_t *edges, Size groups, Size first, Size n,
                               double *positions, Size size) {
    Size at = 0;
    EACH(group, groups) {
        Size end = (Size)((uint64_t)edges[group + 1] - first);
        double mean = ((double)edges[group] + (double)edges[group + 1] - n) / n;
        if (end > size) end = size;
        if (end < at) return false;
        /* Most groups are short. To write four values at once spares a branch on the length. */
        if (end - at <= 4 && at + 4 <= size) *(Four *)(positions + at) = (Four){mean, mean, mean, mean};
        else for (Size i = at; i < end; i++) positions[i] = mean;
        at = end;
    }
    return at == size;
}

/* Whether every index under n has a line, and the blocks are of a sane number. */
static bool fits(Cells cells, Size line_count, Size blocks) {
    Size n = cells.n, pad = cells.pad;
    if (n < 1 || n > 1ll << 40 || pad < 0 || pad > 1ll << 40 || cells.shift & ~63) return false;
    return blocks >= 1 && blocks <= 1 << 20 && (n - 1 + pad) >> cells.shift < line_count;
}

VECTORIZED bool weigh_pairs(const int64_t *orders, const double *positions, Size size,
                            const int64_t *edges, Size pieces, const double (*lines)[2][RANK],
                            Size line_count, Cells cells, double (*sums)[2][RANK + 1], Two *scores,
                            Size blocks) {
    Size n = cells.n, pad = cells.pad;
    int shift = cells.shift;
    if (!fits(cells, line_count, blocks)) return false;
    double middle = (n - 1) / 2.0, unit = 2.0 / n, per_order = (double)blocks / n;
    double half = 0.5 * per_order + 0.25 / n; /* so that rounding cannot cross a block's edge */
    double times[BATCH];
    uint32_t in_cell[BATCH], in_block[BATCH];
    EACH(piece, pieces) {
        if (edges[piece] < 0 || edges[piece] > edges[piece + 1] || edges[piece + 1] > size) return false;
        Four plain = {0}, weighted = {0}, last_two = {0};
        Two moments = {0};
        BATCHES(at, count, edges[piece + 1] - edges[piece]) {
            const int64_t *order = orders + edges[piece] + at;
            const double *position = positions + edges[piece] + at;
            int64_t outside = 0;
            EACH(i, count) outside |= order[i] | (int64_t)((uint64_t)n - 1 - order[i]);
            if (outside < 0) return false;
            EACH(i, count) {
                union { int64_t bits; double value; } exact = {order[i] | 0x433ll << 52};
                double place = exact.value - 0x1p52; /* AVX2 has no other way to convert an int64 */
                in_cell[i] = (uint32_t)((uint64_t)(order[i] + pad) >> shift);
                times[i] = (place - middle) * unit, in_block[i] = (int32_t)(place * per_order + half);
            }
            EACH(i, count) {
                const double(*line)[RANK] = lines[in_cell[i]];
                const char *soon = (const char *)lines[in_cell[i + AHEAD < count ? i + AHEAD : i]];
                __builtin_prefetch(soon), __builtin_prefetch(soon + 64);
                Four side = *(const Four *)line[0] + *(const Four *)line[1] * times[i];
                Two rest = *(const Two *)(line[0] + 4) + *(const Two *)(line[1] + 4) * times[i];
                Two scaled = rest * position[i];
                plain += side, weighted += side * position[i];
                last_two += (Four){rest[0], rest[1], scaled[0], scaled[1]};
                moments += (Two){position[i], position[i] * position[i]};
            }
            if (!all_below(in_block, count, blocks)) return false;
            SCATTER(in_block, count, scores[index] += ((Two){position[i], position[i] * position[i]}));
        }
        EACH(r, 4) sums[piece][0][r] = plain[r], sums[piece][1][r] = weighted[r];
        EACH(r, 2) sums[piece][0][4 + r] = last_two[r], sums[piece][1][4 + r] = last_two[2 + r];
        EACH(power, 2) sums[piece][power][RANK] = moments[power];
    }
    return true;
}

/* `tied` is NULL if there are no ties. */
VECTORIZED bool weigh_trials(const int64_t *orders, const uint8_t *tied, Size trials,
                             const double (*lines)[2][RANK], Size line_count, Cells cells,
                             const int64_t *groups, Size group_count, Size blocks, TrialSums sums) {
    Size n = cells.n, pad = cells.pad;
    int shift = cells.shift;
    if (!fits(cells, line_count, blocks)) return false;
    double middle = (n - 1) / 2.0, unit = 2.0 / n, per_order = (double)blocks / n;
    double half = 0.5 * per_order + 0.25 / n, totals[2][RANK] = {0}, powers[POWERS] = {0};
#define ADD_BASIS(to, index) do { \
        const double(*line)[RANK] = lines[((index) + pad) >> shift]; \
        double position = ((index) - middle) * unit; \
        EACH(r, RANK) (to)[r] += line[0][r] + line[1][r] * position; \
    } while (0)
    EACH(trial, trials) {
        if (groups[trial] < 0 || groups[trial] >= group_count) return false;
        const int64_t *order = orders + trial * n;
        double *scores = sums.scores + groups[trial] * blocks, square_sum = 0;
        for (Size start = 0, stop; start < n; start = stop) {
            for (stop = start + 1; tied && stop < n && tied[trial * n + stop];) stop++;
            double size = stop - start, score = (start + (size - 1) / 2 - middle) * unit;
            double rank_side[RANK] = {0}, order_side[RANK] = {0}, share = 1 / size, term = size;
            for (Size rank = start; rank < stop; rank++) {
                if (order[rank] < 0 || order[rank] >= n) return false;
                Size block = (Size)(order[rank] * per_order + half);
                if (block >= blocks) return false;
                ADD_BASIS(rank_side, rank);
                ADD_BASIS(order_side, order[rank]);
                scores[block] += score, sums.squared_scores[block] += score * score;
            }
            EACH(r, RANK) totals[0][r] += rank_side[r] * share * order_side[r];
            EACH(r, RANK) totals[1][r] += rank_side[r] * share * rank_side[r];
            EACH(k, POWERS) powers[k] += term, term *= score;
            square_sum += size * score * score;
        }
        sums.square_sums[trial] = square_sum;
    }
    EACH(r, RANK) sums.totals[r] = totals[0][r], sums.totals[RANK + r] = totals[1][r];
    EACH(k, POWERS) sums.powers[k] += powers[k];
    return true;
}

bool add_to_bins(const uint32_t *bins, Size n, Size first, uint64_t *sums, Size bin_count) {
    uint64_t term = ONE_VALUE + first;
    BATCHES(at, size, n) {
        if (!all_below(bins + at, size, bin_count)) return false;
        SCATTER(bins + at, size, sums[index] += term++);
    }
    return true;
}

VECTORIZED bool empty_strip(uint64_t *strip, Size bin_count, const Four line[4],
                            const Two *bin_scores, Four (*totals)[2], Two *score) {
    Four level[2] = {line[0], line[1]}, rise[2] = {line[2], line[3]};
    Two total = {0};
    EACH(bin, bin_count) {
        if (!strip[bin]) continue;
        double count = (int64_t)(strip[bin] / ONE_VALUE), places = (int64_t)(strip[bin] % ONE_VALUE);
        EACH(half, 2) totals[bin][half] += count * level[half] + places * rise[half];
        total += count * bin_scores[bin];
        strip[bin] = 0;
    }
    *score += total;
    return true;
}

/* If `times` is empty, the time is the row. */
VECTORIZED bool subtract_line(Values values, Values times, Line line, Size first_row,
                              double *residuals) {
    double step = line.rounding_step / 65536, t[BATCH];
    BATCHES(at, size, values.count) {
        double *restrict out = residuals + at;
        uint64_t first = (uint64_t)first_row + at;
        as_doubles(values, at, size, out);
        if (times.count) as_doubles(times, at, size, t);
        else for (int i = 0; i < size; i++) t[i] = (double)first + i;
        EACH(i, size) out[i] = (out[i] - line.value_origin) - line.beta * (t[i] - line.time_origin);
        if (step) for (int i = 0; i < size; i++) {
            uint32_t bits = (uint32_t)first + (uint32_t)line.seed + i;
            bits = (bits ^ bits >> 16) * 0x7FEB352Du;
            bits = (bits ^ bits >> 15) * 0x846CA68Bu;
            bits ^= bits >> 16;
            out[i] += step * ((int32_t)(bits >> 16) - (int32_t)(bits & 0xFFFF));
        }
    }
    return true;
}

bool interpolate(const double *times, Size n, const double *knots, const double *values,
                 Size knot_count, double *out) {
    double start = NAN, stop = NAN, value = NAN, slope = NAN; /* of the last time's segment */
    for (Size i = 0; i < n; i++) {
        double time = times[i];
        if (!(start <= time && time < stop)) {
            Size after = 0; /* the knots up to this time */
            for (Size left = knot_count; left;) {
                Size half = left / 2;
                if (knots[after + half] <= time) after += half + 1, left -= half + 1;
                else left = half;
            }
            start = after ? knots[after - 1] : NAN, value = after ? values[after - 1] : NAN;
            stop = after < knot_count ? knots[after] : NAN;
            slope = after < knot_count ? (values[after] - value) / (stop - start) : NAN;
        }
        out[i] = time == start ? value : slope * (time - start) + value;
    }
    return true;
}
