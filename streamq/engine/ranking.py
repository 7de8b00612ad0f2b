"""Exact, stable ranking at the speed of NumPy's vector sort.

argsort is several times slower than sort. So each value becomes one 64-bit word, an
order-preserving key above its index, and the words are sorted.
"""

import numpy as np

from streamq.arrays import Array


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
    keys = _keys(values)
    index_bits = (n - 1).bit_length()
    lowest = keys.min()
    dropped_bits = max(0, (int(keys.max()) - int(lowest)).bit_length() + index_bits - 64)
    keys -= lowest
    words = keys.view(np.uint64)
    if dropped_bits:
        words >>= dropped_bits
    words <<= index_bits
    words |= np.arange(n, dtype=np.uint64)
    words.sort(axis=1)
    flat = words.reshape(-1)
    tied = np.empty(flat.size, dtype=bool)
    np.less(flat[1:] ^ flat[:-1], 1 << index_bits, out=tied[1:])
    tied[::n] = False
    words &= (1 << index_bits) - 1
    if dropped_bits and tied.any():
        _resolve_collisions(values, keys.reshape(-1), tied)
    return keys, tied if tied.any() else None


def _narrowed(values: Array) -> Array:
    """Extended floats as float64 or int64, if that loses nothing."""
    if values.dtype.kind != "f" or values.dtype.itemsize <= 8:
        return values
    with np.errstate(over="ignore", under="ignore", invalid="ignore"):
        narrower = (values.astype(dtype) for dtype in (np.float64, np.int64))
        return next((narrow for narrow in narrower if np.array_equal(narrow, values)), values)


def _keys(values: Array) -> Array:
    """A new int64 array whose order is the values' order."""
    if values.dtype.kind == "f":
        width = values.dtype.itemsize
        bits = np.add(values, 0, order="C").view(f"i{width}")  # adding zero turns −0.0 into 0.0
        if bits.min() < 0:
            flip = bits >> (8 * width - 1)
            flip &= np.iinfo(bits.dtype).max
            bits ^= flip
        return bits.astype(np.int64, copy=False)
    keys = values.astype(np.int64, order="C")
    if values.dtype.kind == "u" and values.dtype.itemsize == 8:
        keys ^= np.iinfo(np.int64).min
    return keys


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
