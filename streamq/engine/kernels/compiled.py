"""The compiled kernels, with the signatures of their fallbacks. A type that C lacks falls back."""

import numpy as np

import streamq.engine.kernels._loops as _loops
import streamq.engine.kernels.numpy_fallback as numpy_fallback
from streamq.core.arrays import Array
from streamq.engine.kernels.numpy_fallback import Grid, Line
from streamq.theory.basis import Basis

_RADIX_SIZES = range(1 << 14, 1 << 21)  # where it beats NumPy's sort


def find_bins(values: Array, grid: Grid, table: Array, thresholds: Array) -> Array:
    if values.itemsize > 8:
        return numpy_fallback.find_bins(values, grid, table, thresholds)
    bins, keys = np.empty(values.size, np.int32), numpy_fallback.keys_of(thresholds)
    _loops.find_bins(_plain(values), _plain(table, np.int32), keys, bins, _type_of(values), *grid)
    return bins


def find_outer(values: Array, bounds: Array, most: int) -> Array | None:
    if values.itemsize > 8:
        return numpy_fallback.find_outer(values, bounds, most)
    places, count = np.empty(most, np.uint32), np.empty(1, np.int64)
    _loops.find_outer(_plain(values), _plain(bounds, values.dtype), places, count, _type_of(values))
    return places[: count[0]] if count[0] <= most else None


def count_bins(bins: Array, counts: Array) -> None:
    _loops.count_bins(_plain(bins, np.int32), counts)


def partition(bins: Array, items: Array, free: Array, out: Array, rows: Array, first: int) -> None:
    items = _plain(items, out.dtype)
    _loops.partition(_plain(bins, np.int32), items, free, out, rows, out.itemsize, first)


def pack_keys(values: Array, least_key: int, dropped_bits: int, index_bits: int) -> Array:
    words, width = np.empty(values.shape, np.uint64), max(values.shape[1], 1)
    _loops.pack_keys(
        _plain(values), words, _type_of(values), least_key, dropped_bits, index_bits, width
    )
    return words


def sort_words(words: Array, bits: int) -> None:
    is_sorted = np.zeros(1, dtype=bool)
    if len(words) == 1 and words.size in _RADIX_SIZES and _are_spread(words[0], bits):
        _loops.sort_words(words, np.empty_like(words), is_sorted, max(bits, 22))
    if not is_sorted:
        numpy_fallback.sort_words(words, bits)


def unpack_keys(words: Array, index_bits: int) -> Array:
    tied = np.empty(words.size, dtype=bool)
    _loops.unpack_keys(words, tied, index_bits)
    return tied


def mean_positions(edges: Array, first: int, stop: int, n: int) -> Array:
    positions = np.empty(stop - first)
    _loops.mean_positions(_plain(edges, np.int64), positions, first, n)
    return positions


def weigh_pairs(
    orders: Array,
    positions: Array,
    edges: Array,
    lines: Array,
    cells: tuple[int, int, int],
    scores: Array,
) -> Array:
    sums = np.empty((edges.size - 1, 2, lines.shape[2] + 1))
    orders, edges = _plain(orders, np.int64), _plain(edges, np.int64)
    _loops.weigh_pairs(orders, _plain(positions), edges, _plain(lines), sums, scores, *cells)
    return sums


def weigh_trials(
    orders: Array, tied: Array | None, basis: Basis, groups: Array, sums: tuple[Array, Array, Array]
) -> tuple[float, Array, Array]:
    square_sums, totals = np.empty(len(orders)), np.empty((2, basis.lines.shape[2]))
    inputs = _plain(orders, np.int64), b"" if tied is None else _plain(tied, bool), basis.lines
    outputs = *sums, square_sums, totals
    _loops.weigh_trials(
        *inputs, _plain(groups, np.int64), *outputs, basis.n, basis.pad, basis.shift
    )
    return sum(totals[0].tolist()), totals[1, : basis.eigenvalues.size], square_sums


def add_to_bins(bins: Array, first: int, sums: Array) -> None:
    _loops.add_to_bins(_plain(bins, np.int32), sums, first)


def empty_strip(strip: Array, line: Array, bin_scores: Array, totals: Array, score: Array) -> None:
    _loops.empty_strip(strip, _plain(line), _plain(bin_scores), totals, score)


def subtract_line(values: Array, times: Array | None, line: Line, first_row: int) -> Array:
    residuals, times = np.empty(values.size), np.empty(0) if times is None else times
    types = _type_of(values), _type_of(times)
    _loops.subtract_line(_plain(values), _plain(times), residuals, *types, *line, first_row)
    return residuals


def interpolate(times: Array, knots: Array, values: Array) -> Array:
    found = np.empty(times.size)
    _loops.interpolate(*(_plain(each, np.float64) for each in (times, knots, values)), found)
    return found


def _are_spread(words: Array, bits: int) -> bool:
    """Whether the leading bits, which the radix passes sort by, tell most of the words apart."""
    leading = np.sort(words[:: words.size // 2048] >> max(bits - 22, 0))
    is_crowded = leading[1:] == leading[:-1]
    return bool(np.count_nonzero(is_crowded) * words.size < leading.size**2)


def _plain(array: Array, dtype: "np.typing.DTypeLike | None" = None) -> Array:
    array = np.ascontiguousarray(array, dtype)
    return array if array.flags.aligned else array.copy()


def _type_of(values: Array) -> int:
    return ord(values.dtype.kind) << 8 | values.itemsize
