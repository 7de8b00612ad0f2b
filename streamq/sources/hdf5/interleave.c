/* The loop that undoes HDF5's shuffle filter. inflating.py has its NumPy fallback. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* With a constant width, the compiler turns this into the vector instructions of any processor. */
static inline void interleave(const char *restrict planes, Py_ssize_t stride, char *restrict out,
                              Py_ssize_t count, int width) {
    for (Py_ssize_t i = 0; i < count; i++)
        for (int byte = 0; byte < width; byte++) out[i * width + byte] = planes[byte * stride + i];
}

static PyObject *py_interleave(PyObject *module, PyObject *args) {
    Py_buffer planes, out;
    Py_ssize_t first;
    int width;
    (void)module;
    if (!PyArg_ParseTuple(args, "y*w*in", &planes, &out, &width, &first)) return NULL;
    int is_sound = width > 0 && first >= 0 && out.len / width <= planes.len / width - first;
    if (is_sound) {
        const char *from = (const char *)planes.buf + first;
        Py_ssize_t stride = planes.len / width, count = out.len / width;
        Py_BEGIN_ALLOW_THREADS
        if (width == 8) interleave(from, stride, out.buf, count, 8);
        else if (width == 4) interleave(from, stride, out.buf, count, 4);
        else if (width == 2) interleave(from, stride, out.buf, count, 2);
        else interleave(from, stride, out.buf, count, width);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&planes), PyBuffer_Release(&out);
    if (!is_sound) return PyErr_Format(PyExc_ValueError, "the planes do not hold those values");
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {{"interleave", py_interleave, METH_VARARGS, NULL}, {NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_interleave", .m_methods = methods};

PyMODINIT_FUNC PyInit__interleave(void) {
    PyObject *module = PyModule_Create(&definition);
#ifdef Py_GIL_DISABLED
    if (module) PyUnstable_Module_SetGIL(module, Py_MOD_GIL_NOT_USED); /* it keeps no state */
#endif
    return module;
}
