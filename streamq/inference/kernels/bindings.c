/* Python's side of inference's loops: unpack the arrays, and run one. compiled.py calls these.
 * The loops take microseconds, so they keep the GIL. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "loops.h"

/* The items of a contiguous, aligned array of 8-byte numbers, whose type is one of the `codes`.
 * They outlive the view, as the call's arguments hold the array. */
static int unpack(PyObject *array, int flags, const char *codes, void *at, Size *count) {
    Py_buffer view;
    if (PyObject_GetBuffer(array, &view, flags | PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)) return 0;
    bool is_plain = view.itemsize == 8 && strchr(codes, view.format[0]) && !view.format[1];
    memcpy(at, &view.buf, sizeof view.buf);
    *count = view.len / 8;
    PyBuffer_Release(&view);
    if (!is_plain) PyErr_SetString(PyExc_ValueError, "a kernel's array has the wrong type");
    return is_plain;
}

/* Converters for the format "O&". Those named `_out` take only arrays that can be written. */
#define CONVERTER(name, Type, flags, codes) \
    static int name(PyObject *array, Type *to) { \
        return unpack(array, flags, codes, &to->at, &to->count); \
    }
CONVERTER(floats, Floats, 0, "d")
CONVERTER(floats_out, Floats, PyBUF_WRITABLE, "d")
CONVERTER(integers, Integers, 0, "lq")
CONVERTER(integers_out, Integers, PyBUF_WRITABLE, "lq")

static PyObject *finish(bool is_sound) {
    if (is_sound) Py_RETURN_NONE;
    return PyErr_Format(PyExc_ValueError, "a kernel's arguments do not fit together");
}

static PyObject *py_optimal_partition(PyObject *module, PyObject *args) {
    Floats sums, room;
    Integers starts;
    int is_linear;
    double price;
    if (!PyArg_ParseTuple(args, "O&pdO&O&", floats, &sums, &is_linear, &price, floats_out, &room,
                          integers_out, &starts)) return NULL;
    return finish(optimal_partition(sums, is_linear, price, room, starts));
}

static PyObject *py_least_squares(PyObject *module, PyObject *args) {
    Floats rows, weights, whitened, covariance, coefficients, innovations, sums;
    double correlation;
    if (!PyArg_ParseTuple(args, "O&O&dO&O&O&O&O&", floats, &rows, floats, &weights, &correlation,
                          floats_out, &whitened, floats_out, &covariance, floats_out, &coefficients,
                          floats_out, &innovations, floats_out, &sums)) return NULL;
    return finish(least_squares(rows, weights, correlation, whitened, covariance, coefficients,
                                innovations, sums));
}

static PyObject *py_edit_gains(PyObject *module, PyObject *args) {
    Floats times, weights, whitened, covariance, coefficients, innovations, room, gains;
    double correlation;
    if (!PyArg_ParseTuple(args, "O&O&dO&O&O&O&O&O&", floats, &times, floats, &weights, &correlation,
                          floats, &whitened, floats, &covariance, floats, &coefficients,
                          floats, &innovations, floats_out, &room, floats_out, &gains)) return NULL;
    return finish(edit_gains(times, weights, correlation, whitened, covariance, coefficients,
                             innovations, room, gains));
}

static PyObject *py_best_window(PyObject *module, PyObject *args) {
    Floats whitened, weights, room, best;
    Integers widths;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&", floats, &whitened, floats, &weights,
                          integers, &widths, floats_out, &room, floats_out, &best)) return NULL;
    return finish(best_window(whitened, weights, widths, room, best));
}

static PyObject *py_polynomial_squares(PyObject *module, PyObject *args) {
    Floats whitened, weights, counts, room, squares;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&", floats, &whitened, floats, &weights, floats, &counts,
                          floats_out, &room, floats_out, &squares)) return NULL;
    return finish(polynomial_squares(whitened, weights, counts, room, squares));
}

static PyObject *py_over_background(PyObject *module, PyObject *args) {
    Floats power, room, ratios;
    Size gap, reach;
    if (!PyArg_ParseTuple(args, "O&nnO&O&", floats, &power, &gap, &reach, floats_out, &room,
                          floats_out, &ratios)) return NULL;
    return finish(over_background(power, gap, reach, room, ratios));
}

static PyObject *py_counts_below(PyObject *module, PyObject *args) {
    Floats values, limits, room, counts;
    Integers edges, order;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&O&", floats, &values, integers, &edges, floats, &limits,
                          integers, &order, floats_out, &room, floats_out, &counts)) return NULL;
    return finish(counts_below(values, edges, limits, order, room, counts));
}

static PyObject *py_share_squares(PyObject *module, PyObject *args) {
    Floats inside, around, sizes, room, squares;
    Integers cuts;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&O&", floats, &inside, floats, &around, floats, &sizes,
                          integers, &cuts, floats_out, &room, floats_out, &squares)) return NULL;
    return finish(share_squares(inside, around, sizes, cuts, room, squares));
}

static PyObject *py_medians_of_four(PyObject *module, PyObject *args) {
    Floats values, medians;
    if (!PyArg_ParseTuple(args, "O&O&", floats, &values, floats_out, &medians)) return NULL;
    return finish(medians_of_four(values, medians));
}

static PyObject *py_three_beyond(PyObject *module, PyObject *args) {
    Floats values;
    Integers counts;
    double low, high;
    if (!PyArg_ParseTuple(args, "O&ddO&", floats, &values, &low, &high, integers_out, &counts))
        return NULL;
    return finish(three_beyond(values, low, high, counts));
}

static PyObject *py_stretch_medians(PyObject *module, PyObject *args) {
    Floats values, room, found;
    Integers counts;
    if (!PyArg_ParseTuple(args, "O&O&O&O&", floats, &values, integers, &counts, floats_out, &room,
                          floats_out, &found)) return NULL;
    return finish(stretch_medians(values, counts, room, found));
}

static PyObject *py_weigh_models(PyObject *module, PyObject *args) {
    Floats precisions, log_priors, line, y, found;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&", floats, &precisions, floats, &log_priors, floats, &line,
                          floats, &y, floats_out, &found)) return NULL;
    return finish(weigh_models(precisions, log_priors, line, y, found));
}

static PyObject *py_mixed_student_p(PyObject *module, PyObject *args) {
    Floats weights, t, p;
    double dof;
    if (!PyArg_ParseTuple(args, "O&O&dO&", floats, &weights, floats, &t, &dof, floats_out, &p))
        return NULL;
    return finish(mixed_student_p(weights, t, dof, p));
}

static PyObject *py_running_median(PyObject *module, PyObject *args) {
    Floats values, room, medians;
    Size reach;
    if (!PyArg_ParseTuple(args, "O&nO&O&", floats, &values, &reach, floats_out, &room,
                          floats_out, &medians)) return NULL;
    return finish(running_median(values, reach, room, medians));
}

static PyObject *py_whiten_blocks(PyObject *module, PyObject *args) {
    Floats sums, variances, counts, merged;
    Integers edges;
    if (!PyArg_ParseTuple(args, "O&O&O&O&O&", floats, &sums, floats, &variances, floats, &counts,
                          integers, &edges, floats_out, &merged)) return NULL;
    return finish(whiten_blocks(sums, variances, counts, edges, merged));
}

#define METHOD(name) {#name, py_##name, METH_VARARGS, NULL}
static PyMethodDef methods[] = {
    METHOD(optimal_partition),
    METHOD(least_squares),
    METHOD(edit_gains),
    METHOD(best_window),
    METHOD(polynomial_squares),
    METHOD(over_background),
    METHOD(counts_below),
    METHOD(share_squares),
    METHOD(medians_of_four),
    METHOD(three_beyond),
    METHOD(stretch_medians),
    METHOD(weigh_models),
    METHOD(mixed_student_p),
    METHOD(running_median),
    METHOD(whiten_blocks),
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
