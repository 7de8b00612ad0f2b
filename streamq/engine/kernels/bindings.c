/* Python's side of the loops: unpack the buffers, check that their lengths fit, and run one.
 * compiled.py calls these. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "loops.h"

#define COUNT(buffer, item) ((buffer).len / (Size)sizeof(item))
#define OR_NULL(buffer) ((buffer).len ? (buffer).buf : NULL)

/* The count is -1 if the type is unknown. */
static Values values_in(Py_buffer buffer, int type) {
    Values values = {buffer.buf, type, -1};
#define X(kind, T) if (type == TYPE(kind, sizeof(T))) values.count = COUNT(buffer, T);
    TYPES(X)
#undef X
    return values;
}

static bool are_aligned(Py_buffer **buffers) {
    for (; *buffers; buffers++) {
        Size alignment = (*buffers)->itemsize > 8 ? 8 : (*buffers)->itemsize;
        if ((*buffers)->len && (uintptr_t)(*buffers)->buf % alignment) return false;
    }
    return true;
}

static PyObject *finish(Py_buffer **buffers, bool is_sound) {
    for (; *buffers; buffers++) PyBuffer_Release(*buffers);
    if (is_sound) Py_RETURN_NONE;
    return PyErr_Format(PyExc_ValueError, "a kernel's arguments do not fit together");
}

/* Make the call without the GIL, release the buffers that follow it, and return to Python. */
#define RUN(call, ...) \
    Py_buffer *buffers[] = {__VA_ARGS__, NULL}; \
    bool is_sound; \
    Py_BEGIN_ALLOW_THREADS is_sound = are_aligned(buffers) && (call); Py_END_ALLOW_THREADS \
    return finish(buffers, is_sound)

static PyObject *py_find_bins(PyObject *module, PyObject *args) {
    Py_buffer values, table, thresholds, bins;
    int type;
    Grid grid;
    if (!PyArg_ParseTuple(args, "y*y*y*w*iddi", &values, &table, &thresholds, &bins, &type,
                          &grid.centre, &grid.scale, &grid.side)) return NULL;
    Values typed = values_in(values, type);
    Size cells = 2 * (Size)grid.side + 1;
    bool fit = typed.count == COUNT(bins, int32_t) && grid.side >= 0 && grid.side <= 1 << 24 &&
               (!table.len || COUNT(table, int32_t) == 2 * (cells + 1));
    RUN(fit && find_bins(typed, grid, OR_NULL(table), thresholds.buf, COUNT(thresholds, int64_t),
            bins.buf),
        &values, &table, &thresholds, &bins);
}

static PyObject *py_find_outer(PyObject *module, PyObject *args) {
    Py_buffer values, bounds, places, count;
    int type;
    if (!PyArg_ParseTuple(args, "y*y*w*w*i", &values, &bounds, &places, &count, &type)) return NULL;
    bool fit = values_in(bounds, type).count == 2 && COUNT(count, int64_t) == 1;
    RUN(fit && find_outer(values_in(values, type), bounds.buf, places.buf, COUNT(places, uint32_t),
            count.buf),
        &values, &bounds, &places, &count);
}

static PyObject *py_count_bins(PyObject *module, PyObject *args) {
    Py_buffer bins, counts;
    if (!PyArg_ParseTuple(args, "y*w*", &bins, &counts)) return NULL;
    RUN(count_bins(bins.buf, COUNT(bins, int32_t), counts.buf, COUNT(counts, int64_t)),
        &bins, &counts);
}

static PyObject *py_partition(PyObject *module, PyObject *args) {
    Py_buffer bins, items, free, out, rows;
    Size item_size, first_row;
    if (!PyArg_ParseTuple(args, "y*y*w*w*w*nn", &bins, &items, &free, &out, &rows, &item_size,
                          &first_row)) return NULL;
    Size n = COUNT(bins, int32_t), room = item_size < 1 ? 0 : out.len / item_size;
    bool fit = item_size >= 1 && item_size <= 64 && items.len == n * item_size && (!rows.len ||
               COUNT(rows, uint32_t) >= room);
    RUN(fit && partition(bins.buf, items.buf, n, item_size, free.buf, COUNT(free, int64_t), out.buf,
            OR_NULL(rows), room, first_row),
        &bins, &items, &free, &out, &rows);
}

static PyObject *py_pack_keys(PyObject *module, PyObject *args) {
    Py_buffer values, words;
    int type, dropped_bits, index_bits;
    long long least_key;
    Size width;
    if (!PyArg_ParseTuple(args, "y*w*iLiin", &values, &words, &type, &least_key, &dropped_bits,
                          &index_bits, &width)) return NULL;
    Values typed = values_in(values, type);
    bool fit = typed.count == COUNT(words, uint64_t);
    RUN(fit && pack_keys(typed, width, least_key, dropped_bits, index_bits, words.buf),
        &values, &words);
}

static PyObject *py_sort_words(PyObject *module, PyObject *args) {
    Py_buffer words, spare, is_sorted;
    int bits;
    if (!PyArg_ParseTuple(args, "w*w*w*i", &words, &spare, &is_sorted, &bits)) return NULL;
    bool fit = spare.len == words.len && COUNT(is_sorted, bool) == 1;
    RUN(fit && sort_words(words.buf, spare.buf, COUNT(words, uint64_t), bits, is_sorted.buf),
        &words, &spare, &is_sorted);
}

static PyObject *py_unpack_keys(PyObject *module, PyObject *args) {
    Py_buffer words, tied;
    int index_bits;
    if (!PyArg_ParseTuple(args, "w*w*i", &words, &tied, &index_bits)) return NULL;
    bool fit = tied.len == COUNT(words, uint64_t);
    RUN(fit && unpack_keys(words.buf, tied.len, index_bits, tied.buf),
        &words, &tied);
}

static PyObject *py_mean_positions(PyObject *module, PyObject *args) {
    Py_buffer edges, positions;
    Size first, n;
    if (!PyArg_ParseTuple(args, "y*w*nn", &edges, &positions, &first, &n)) return NULL;
    RUN(mean_positions(edges.buf, COUNT(edges, int64_t) - 1, first, n, positions.buf,
            COUNT(positions, double)),
        &edges, &positions);
}

static PyObject *py_weigh_pairs(PyObject *module, PyObject *args) {
    Py_buffer orders, positions, edges, lines, sums, scores;
    Cells cells;
    if (!PyArg_ParseTuple(args, "y*y*y*y*w*w*nni", &orders, &positions, &edges, &lines, &sums,
                          &scores, &cells.n, &cells.pad, &cells.shift)) return NULL;
    Size size = COUNT(orders, int64_t), pieces = COUNT(sums, double[2][RANK + 1]);
    bool fit = size == COUNT(positions, double) && pieces + 1 == COUNT(edges, int64_t);
    RUN(fit && weigh_pairs(orders.buf, positions.buf, size, edges.buf, pieces, lines.buf,
            COUNT(lines, double[2][RANK]), cells, sums.buf, scores.buf, COUNT(scores, Two)),
        &orders, &positions, &edges, &lines, &sums, &scores);
}

static PyObject *py_weigh_trials(PyObject *module, PyObject *args) {
    Py_buffer orders, tied, lines, groups, scores, squared, powers, square_sums, totals;
    Cells cells;
    if (!PyArg_ParseTuple(args, "y*y*y*y*w*w*w*w*w*nni", &orders, &tied, &lines, &groups, &scores,
                          &squared, &powers, &square_sums, &totals, &cells.n, &cells.pad,
                          &cells.shift)) return NULL;
    Size size = COUNT(orders, int64_t), trials = COUNT(groups, int64_t);
    Size blocks = COUNT(squared, double);
    TrialSums sums = {scores.buf, squared.buf, powers.buf, square_sums.buf, totals.buf};
    bool fit = trials && blocks && size / trials == cells.n && (!tied.len || tied.len == size) &&
               COUNT(powers, double) == POWERS && COUNT(square_sums, double) == trials &&
               COUNT(totals, double) == 2 * RANK;
    RUN(fit && weigh_trials(orders.buf, OR_NULL(tied), trials, lines.buf,
            COUNT(lines, double[2][RANK]), cells, groups.buf, COUNT(scores, double) / blocks, blocks,
            sums),
        &orders, &tied, &lines, &groups, &scores, &squared, &powers, &square_sums, &totals);
}

static PyObject *py_add_to_bins(PyObject *module, PyObject *args) {
    Py_buffer bins, sums;
    Size first;
    if (!PyArg_ParseTuple(args, "y*w*n", &bins, &sums, &first)) return NULL;
    RUN(add_to_bins(bins.buf, COUNT(bins, int32_t), first, sums.buf, COUNT(sums, uint64_t)),
        &bins, &sums);
}

static PyObject *py_empty_strip(PyObject *module, PyObject *args) {
    Py_buffer strip, line, bin_scores, totals, score;
    if (!PyArg_ParseTuple(args, "w*y*y*w*w*", &strip, &line, &bin_scores, &totals, &score))
        return NULL;
    Size bin_count = COUNT(strip, uint64_t);
    bool fit = COUNT(line, Four) == 4 && COUNT(bin_scores, Two) == bin_count && COUNT(totals,
               Four[2]) == bin_count && COUNT(score, Two) == 1;
    RUN(fit && empty_strip(strip.buf, bin_count, line.buf, bin_scores.buf, totals.buf, score.buf),
        &strip, &line, &bin_scores, &totals, &score);
}

static PyObject *py_subtract_line(PyObject *module, PyObject *args) {
    Py_buffer values, times, residuals;
    int value_type, time_type;
    Line line;
    Size first_row;
    if (!PyArg_ParseTuple(args, "y*y*w*iiddddnn", &values, &times, &residuals, &value_type,
                          &time_type, &line.value_origin, &line.time_origin, &line.beta,
                          &line.rounding_step, &line.seed, &first_row)) return NULL;
    Values x = values_in(values, value_type), t = values_in(times, time_type);
    bool fit = x.count == COUNT(residuals, double) && (t.count == 0 || t.count == x.count);
    RUN(fit && subtract_line(x, t, line, first_row, residuals.buf),
        &values, &times, &residuals);
}

static PyObject *py_interpolate(PyObject *module, PyObject *args) {
    Py_buffer times, knots, values, out;
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &times, &knots, &values, &out)) return NULL;
    RUN(times.len == out.len && knots.len == values.len &&
            interpolate(times.buf, COUNT(times, double), knots.buf, values.buf,
                        COUNT(knots, double), out.buf),
        &times, &knots, &values, &out);
}

#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}
static PyMethodDef methods[] = {
    METHOD(find_bins),
    METHOD(find_outer),
    METHOD(count_bins),
    METHOD(partition),
    METHOD(pack_keys),
    METHOD(sort_words),
    METHOD(unpack_keys),
    METHOD(mean_positions),
    METHOD(weigh_pairs),
    METHOD(weigh_trials),
    METHOD(add_to_bins),
    METHOD(empty_strip),
    METHOD(subtract_line),
    METHOD(interpolate),
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, .m_name = "_loops", .m_methods = methods,
};

PyMODINIT_FUNC PyInit__loops(void) {
    PyObject *module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED); /* it keeps no state */
#endif
    return module;
}
