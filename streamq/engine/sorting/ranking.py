"""Exact, stable ranking at the speed of NumPy's vector sort.

argsort is several times slower than sort. So each value becomes one 64-bit word, an
order-preserving key above its index, and the words are sorted.
"""

import numpy as np

from streamq.core.arrays import Array
from streamq.engine.kernels import loops
from streamq.engine.kernels.numpy_fallback import keys_of

_WORD_BITS = 62  # so that a word is also a finite, positive float. See LEAST_WORD


def sort_rows(values: Array) -> tuple[Array, Array | None]:
    """The stable argsort of each row of a 2-D array without NaN, and a mask of its ties.

    The mask is flat, and true where a sorted value equals the one before it in its row. It is None
    if there are no ties.
    """
    n = values.shape[1]
    values = _narrowed(values)
    if values.dtype.itemsize > 8:
        order = values.argsort(axis=1, kind="stable")
        ordered = np.take_along_axis(values, order, axis=1).ravel()
        tied = np.append(False, ordered[1:] == ordered[:-1])
        tied[::n] = False
        return order, tied if tied.any() else None
    least, greatest = keys_of(values.take([values.argmin(), values.argmax()])).tolist()
    index_bits = (n - 1).bit_length()
    dropped_bits = max(0, (greatest - least).bit_length() + index_bits - _WORD_BITS)
    words = loops.pack_keys(values, least, dropped_bits, index_bits)
    loops.sort_words(words, (greatest - least).bit_length() - dropped_bits + index_bits)
    tied = loops.unpack_keys(words.reshape(-1), index_bits)
    order = words.view(np.int64)
    tied[::n] = False
    if dropped_bits and np.count_nonzero(tied):
        _resolve_collisions(values, order.reshape(-1), tied)
    return order, tied if np.count_nonzero(tied) else None


def _narrowed(values: Array) -> Array:
    """Extended floats as float64 or int64, if that loses nothing."""
    if values.dtype.kind != "f" or values.dtype.itemsize <= 8:
        return values
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        narrower = (values.astype(dtype) for dtype in (np.float64, np.int64))
        return next((narrow for narrow in narrower if np.array_equal(narrow, values)), values)


def _resolve_collisions(values: Array, order: Array, tied: Array) -> None:
    """Keys that were cut short can be equal when their values are not. Put those runs right."""
    n = values.shape[1]
    in_run = tied.copy()
    in_run[:-1] |= tied[1:]
    members = np.flatnonzero(in_run)
    source = order[members]
    if len(values) > 1:
        source += members // n * n
    exact = values.reshape(-1)[source]
    del source
    continues = tied[members]
    if ((exact[1:] < exact[:-1]) & continues[1:]).any():
        better = np.lexsort((exact, np.cumsum(~continues, dtype=np.int32)))
        exact = exact[better]
        order[members] = order[members][better]
    tied[members[1:]] = continues[1:] & (exact[1:] == exact[:-1])
