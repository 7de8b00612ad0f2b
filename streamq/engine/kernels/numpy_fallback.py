"""Each kernel in plain NumPy: its definition, its test reference, and the fallback."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import UNCHECKED, Array, fast_arange, running_sums
from streamq.core.columns import ranges
from streamq.theory.basis import Basis, centred
from streamq.theory.grid import block_of

LEAST_WORD = 1 << 52
"""From here up to 2⁶², words also sort as positive floats, which AVX2 does faster."""

ONE_VALUE = 1 << 40
"""A bin's word has its count from this bit, above the sum of up to 2²⁰ places."""
_BAND = 1 << 15  # stays in the cache from one step to the next


class Grid(NamedTuple):
    """2·side + 1 equal cells in y/(1 + |y|), where y = (value − centre)·scale."""

    centre: float
    scale: float
    side: int


class Line(NamedTuple):
    """The line that `subtract_line` takes away, and the dither that it adds."""

    value_origin: float
    time_origin: float
    beta: float
    rounding_step: float
    seed: int


def keys_of(values: Array) -> Array:
    """Map values to int64 keys in the same order. −0.0 and 0.0 get the same key."""
    if values.dtype.kind != "f":
        return (values ^ np.uint64(1 << 63) if values.dtype == np.uint64 else values).astype(
            np.int64
        )
    bits = values.view(f"i{values.itemsize}")
    sign, keys = bits >> (8 * values.itemsize - 1), bits & ((1 << 8 * values.itemsize - 1) - 1)
    keys ^= sign
    keys -= sign
    return keys.astype(np.int64, copy=False)


def find_bins(values: Array, grid: Grid, table: Array, thresholds: Array) -> Array:
    """Each value's cell of the grid or, if there is a `table`, its bin.

    A row of the table has the bins that end before that cell at a cell's edge, and the thresholds
    before it. A value's bin is the first number, plus the number of thresholds under the value.
    """
    bins = np.empty(values.size, np.int32)
    for low, high in ranges(0, values.size, _BAND):
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            y = np.subtract(values[low:high], grid.centre, dtype=np.float64, casting="unsafe")
            y *= grid.scale
            reach = np.abs(y)  # becomes side − side/(1 + |y|), which is monotone after rounding
            reach += 1
            np.subtract(grid.side, np.divide(grid.side, reach, out=reach), out=reach)
        if np.isnan(reach.min()):
            np.nan_to_num(reach, copy=False)
        sign, bits = y.view(np.uint64), reach.view(np.uint64)
        sign &= 1 << 63
        bits |= sign  # np.copysign is not vectorized
        reach += grid.side
        bins[low:high] = reach
    if not table.size:
        return bins
    passed = table[:, 1].take(bins, mode=UNCHECKED)
    crowded = np.flatnonzero(table[1:, 1].take(bins, mode=UNCHECKED) > passed)
    passed[crowded] = thresholds.searchsorted(values[crowded])
    return table[:, 0].take(bins, mode=UNCHECKED) + passed


def find_outer(values: Array, bounds: Array, most: int) -> Array | None:
    """The places of the values, NaN among them, that are not strictly between the two bounds.

    It is None if there are more than `most`.
    """
    is_inside = (values > bounds[0]) & (values < bounds[1])
    return np.flatnonzero(~is_inside) if values.size - np.count_nonzero(is_inside) <= most else None


def count_bins(bins: Array, counts: Array) -> None:
    """Add to `counts` how many times each bin occurs."""
    counts += np.bincount(bins, minlength=counts.size)


def partition(bins: Array, items: Array, free: Array, out: Array, rows: Array, first: int) -> None:
    """Put each item at its bin's `free` place in `out`, and move that place on.

    If `rows` is not empty, it gets the item's number there, counted from `first`.
    """
    order = bins.astype(np.min_scalar_type(free.size), copy=False).argsort(kind="stable")  # radix
    counts = np.bincount(bins, minlength=free.size)
    places = (free - (np.cumsum(counts) - counts)).repeat(counts)
    places += fast_arange(0, bins.size, np.int64)
    out[places] = items.take(order, mode=UNCHECKED)
    if rows.size:
        rows[places] = np.add(order, first, dtype=rows.dtype, casting="unsafe")
    free += counts


def pack_keys(values: Array, least_key: int, dropped_bits: int, index_bits: int) -> Array:
    """A word for each value of a 2-D array: its key, perhaps cut short, above its column."""
    words = np.empty(values.shape, np.uint64)
    for low, high in ranges(0, values.shape[1], _BAND):
        band = words[:, low:high]
        np.subtract(keys_of(values[:, low:high]), least_key, out=band.view(np.int64))
        band >>= dropped_bits
        band <<= index_bits
        band += fast_arange(LEAST_WORD + low, LEAST_WORD + high, np.uint64)
    return words


def sort_words(words: Array, bits: int) -> None:
    """Sort each row of words in place. Above `LEAST_WORD`, each word has at most `bits` bits."""
    words.view(np.float64).sort(axis=1)


def unpack_keys(words: Array, index_bits: int) -> Array:
    """Leave only the columns in the flat words, and tell where a key equals the one before it."""
    tied = np.zeros(words.size, dtype=bool)
    np.less(words[1:] ^ words[:-1], 1 << index_bits, out=tied[1:])
    words &= (1 << index_bits) - 1
    return tied


def mean_positions(edges: Array, first: int, stop: int, n: int) -> Array:
    """The centred mean rank of each of the ranks from first to stop, among n.

    `edges` are those of the tie groups that hold them.
    """
    means = (np.add(edges[:-1], edges[1:], dtype=np.float64) - n) / n
    return means.repeat(np.diff(edges.clip(first, stop)))


def weigh_pairs(
    orders: Array,
    positions: Array,
    edges: Array,
    lines: Array,
    cells: tuple[int, int, int],
    scores: Array,
) -> Array:
    """For the pairs between each two edges: Σ a_r(order) and Σ a_r(order)·position.

    a_r is a line in each cell of the orders. `lines` has shape (cells, 2, 6), and `cells` is the
    basis' n, pad and shift. The result has shape (pieces, 2, 7): its last column is Σ position and
    Σ position². `scores` gets those two for each of its equal blocks of orders.
    """
    n, pad, shift = cells
    cell, time = (orders + pad) >> shift, centred(orders, n)
    block, sums = (
        block_of(orders, n, len(scores)),
        np.empty((edges.size - 1, 2, lines.shape[2] + 1)),
    )
    for power, weights in enumerate((positions, positions**2)):
        scores[:, power] += np.bincount(block, weights, len(scores))
        sums[:, power, -1] = np.add.reduceat(weights, edges[:-1])
    has_long_pieces = edges.size * len(lines) < orders.size
    if has_long_pieces:  # sum by cell before the lines apply
        terms = np.empty(orders.size, complex)
        for side, weights in enumerate((np.ones(1), positions)):
            terms.real = weights
            np.multiply(time, weights, out=terms.imag)
            for piece, (low, high) in zip(sums, pairwise(edges), strict=True):
                by_cell = np.zeros(len(lines), complex)
                np.add.at(by_cell, cell[low:high], terms[low:high])
                piece[side, :-1] = by_cell.view(float) @ lines.reshape(2 * len(lines), -1)
    else:
        for r, (intercepts, gradients) in enumerate(lines.T.copy()):
            a_r = gradients.take(cell, mode=UNCHECKED) * time
            a_r += intercepts.take(cell, mode=UNCHECKED)
            sums[:, 0, r] = np.add.reduceat(a_r, edges[:-1])
            sums[:, 1, r] = np.add.reduceat(a_r * positions, edges[:-1])
    return sums


def weigh_trials(
    orders: Array, tied: Array | None, basis: Basis, groups: Array, sums: tuple[Array, Array, Array]
) -> tuple[float, Array, Array]:
    """Weigh whole trials, whose `orders` (rows) and ties are as `sort_rows` gives them.

    Returns Σ q, each vector's sum of squares on the rank side, and each trial's Σ score². It adds
    to three `sums`: the scores by each trial's group and by block of order, their squares by
    block, and their powers.
    """
    n, (scores, squared_scores, powers) = basis.n, sums
    start: Array
    size: Array
    if tied is None:  # every trial then has the same rank side
        start, size, copies = np.arange(n), np.ones(1, np.int64), len(orders)
    else:
        edges = np.flatnonzero(np.append(~tied, True))
        sizes, copies = np.diff(edges), 1
        start, size = (each.repeat(sizes).reshape(-1, n) for each in (edges[:-1] % n, sizes))
    q, squares = 0.0, []
    for vector in basis.at(np.arange(n)):
        below = running_sums(vector)
        mean = (below.take(start + size, mode=UNCHECKED) - below.take(start, mode=UNCHECKED)) / size
        q += np.einsum("...k,...k", vector.take(orders, mode=UNCHECKED), mean).sum()
        squares.append(copies * np.vdot(mean, mean))
    score = centred(start + (size - 1) / 2, n)
    term = np.full(score.shape, float(copies))
    for power in range(powers.size):
        powers[power] += term.sum()
        term *= score
    score = np.broadcast_to(score, orders.shape)
    block = block_of(np.arange(n), n, squared_scores.size).take(orders, mode=UNCHECKED)
    np.add.at(squared_scores, block.ravel(), (score * score).ravel())
    block += groups[:, None] * squared_scores.size
    np.add.at(scores.reshape(-1), block.ravel(), score.ravel())
    return float(q), np.array(squares), np.einsum("tk,tk->t", score, score)


def add_to_bins(bins: Array, first: int, sums: Array) -> None:
    """In each bin's word of `sums`, count its values, and add up their places from `first`."""
    np.add.at(sums, bins, fast_arange(ONE_VALUE + first, ONE_VALUE + first + bins.size, np.int64))


def empty_strip(strip: Array, line: Array, bin_scores: Array, totals: Array, score: Array) -> None:
    """Move what `add_to_bins` gathered into each bin's 8 totals, by a `line` of shape (2, 8).

    `score` gets the sum of the values' two bin scores.
    """
    filled = np.flatnonzero(strip != 0)
    used = slice(filled[0], filled[-1] + 1) if filled.size else slice(0)
    gathered = np.array([strip[used] // ONE_VALUE, strip[used] & ONE_VALUE - 1], np.float64)
    totals[used] += gathered.T @ line
    score += gathered[0] @ bin_scores[used]
    strip[used] = 0


def subtract_line(values: Array, times: Array | None, line: Line, first_row: int) -> Array:
    """The residuals x − β·t, each taken from its origin, and dithered.

    Without times, t is the row.
    """
    rows = fast_arange(first_row, first_row + values.size, np.int64)
    with np.errstate(over="ignore", invalid="ignore"):
        since = np.subtract(rows if times is None else times, line.time_origin, dtype=np.float64)
        residuals = np.subtract(values, line.value_origin, dtype=np.float64) - line.beta * since
    step = line.rounding_step
    return residuals + dither(rows, step, line.seed) if step else residuals


def interpolate(times: Array, knots: Array, values: Array) -> Array:
    """The values at some times, on straight lines between ascending knots, and NaN outside."""
    return np.asarray(np.interp(times, knots, values, np.nan, np.nan))


def dither(rows: Array, step: float, seed: int) -> Array:
    """A pseudo-random number for each row, triangular between −step and step."""
    bits: Array = rows.astype(np.uint32) + np.uint32(seed)
    bits = (bits ^ bits >> 16) * np.uint32(0x7FEB352D)  # the mixer is Wellons' lowbias32
    bits = (bits ^ bits >> 15) * np.uint32(0x846CA68B)
    bits ^= bits >> 16
    return step / 65536 * ((bits >> 16).view(np.int32) - (bits & 0xFFFF).view(np.int32))
