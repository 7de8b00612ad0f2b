"""Exact, stable ranking at the speed of NumPy's vector sort.

argsort is several times slower than sort. So each value becomes one 64-bit word, an
order-preserving key above its index, and the words are sorted.
"""

import numpy as np

from streamq.arrays import Array, fast_arange
from streamq.columns import ranges

_BAND = 1 << 15
# AVX2 sorts floats faster than integers. Words in this range are positive, normal floats.
_LEAST_NORMAL, _WORD_BITS = 1 << 52, 62


def sort_rows(values: Array) -> tuple[Array, Array | None]:
    """For a 2-D array without NaN: each row's stable argsort, and where the sorted values repeat.

    The second array is flat, and true where a value equals the one before it in its row. It is
    None if there are no ties.
    """
    n = values.shape[1]
    values = _narrowed(values)
    if values.dtype.itemsize > 8:
        order = values.argsort(axis=1, kind="stable")
        ordered = np.take_along_axis(values, order, axis=1).ravel()
        tied = np.append(False, ordered[1:] == ordered[:-1])
        tied[::n] = False
        return order, tied if tied.any() else None
    words, largest = _keys(values)
    index_bits = (n - 1).bit_length()
    dropped_bits = max(0, largest.bit_length() + index_bits - _WORD_BITS)
    _add_indices(words, dropped_bits, index_bits)
    words.view(np.float64).sort(axis=1)
    order = words.view(np.int64)
    tied = _strip_keys(order.reshape(-1), index_bits)
    tied[::n] = False
    if dropped_bits and tied.any():
        _resolve_collisions(values, order.reshape(-1), tied)
    return order, tied if tied.any() else None


def _narrowed(values: Array) -> Array:
    """Extended floats as float64 or int64, if that loses nothing."""
    if values.dtype.kind != "f" or values.dtype.itemsize <= 8:
        return values
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        narrower = (values.astype(dtype) for dtype in (np.float64, np.int64))
        return next((narrow for narrow in narrower if np.array_equal(narrow, values)), values)


def _keys(values: Array) -> tuple[Array, int]:
    """A new uint64 array, from 0 up, whose order is the values' order. And its largest key."""
    low, high = values.min(), values.max()
    if values.dtype.kind == "f":
        integer = np.dtype(f"i{values.itemsize}")
        if low <= 0 <= high:
            bits = np.add(values, 0).view(integer)  # adding zero turns −0.0 into 0.0
            flip = bits >> (8 * values.itemsize - 1)
            flip &= np.iinfo(integer).max
            bits ^= flip
            return _keys(bits)
        values, low, high = (each.view(integer) for each in (values, low, high))
    operands = (values, low) if low <= high else (low, values)  # negative floats' bits run down
    keys = np.subtract(*operands, dtype=np.int64, casting="unsafe", order="C")
    return keys.view(np.uint64), abs(int(high) - int(low))


def _add_indices(words: Array, key_shift: int, index_bits: int) -> None:
    """In bands, which stay in the cache from one step to the next."""
    for low, high in ranges(0, words.shape[1], _BAND):
        band = words[:, low:high]
        if key_shift:
            band >>= key_shift
        band <<= index_bits
        band += fast_arange(_LEAST_NORMAL + low, _LEAST_NORMAL + high, np.uint64)


def _strip_keys(words: Array, index_bits: int) -> Array:
    """Leave only the indices in the flat words, and tell where a key equals the one before it."""
    tied = np.zeros(words.size, dtype=bool)
    # From the end, since each band needs the key of the word before it.
    for low, high in reversed(list(ranges(0, words.size, _BAND))):
        band = words[max(low - 1, 0) : high]
        np.less(band[1:] ^ band[:-1], 1 << index_bits, out=tied[max(low, 1) : high])
        words[low:high] &= (1 << index_bits) - 1
    return tied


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
