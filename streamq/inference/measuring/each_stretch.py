"""Measuring many consecutive stretches of a column, such as its runs or its days, in one pass."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from streamq.core.arrays import (
    Array,
    fast_arange,
    missing_mask,
    run_edges,
    running_sums,
    without_nan,
)
from streamq.core.columns import Column, Sliced
from streamq.engine.quantiles import quantiles_of
from streamq.engine.sampling import drawn_rows, values_at
from streamq.inference.control import inside_runs
from streamq.inference.measuring.stretches import (
    QUARTILE_RANGE,
    Stretch,
    measure_long_column,
    quantile_margin,
    stretch_from_quantiles,
)
from streamq.inference.robust_fit import clipped
from streamq.runtime.workspace import InMemory, Workspace
from streamq.sources.series import Series

Statistics = Mapping[str, Array]
"""For each name, an array with that statistic of each stretch. It is NaN where it has no value."""

STATISTICS: dict[str, Literal["count", "value", "distance"]] = {
    # The fields of `Stretch`, which the table lists.
    "size": "count",
    "level": "value",
    "spread": "distance",
    "error": "distance",
    "lower": "value",
    "upper": "value",
    # What only a monitor's runs need.
    "mid_level": "value",
    "mid_error": "distance",
    "mid_spread": "distance",
    "mid_spread_error": "distance",
    "rounding_step": "distance",
}
"""Every statistic of a stretch, and its kind, which says how it takes the series' units."""

_SORTED_ROWS = 1 << 18  # at once, which fits in any task. A longer stretch is counted
_MOST_AT_ONCE = 1 << 13  # stretches, each of which has a few dozen temporary numbers
_ONE_TASK_ROWS = 1 << 24  # a tenth of a second of counting. A longer stretch gets all the workers
# The sample of a long stretch places its median to 1% of its error, and shows a fault of 0.01%.
_SAMPLE_ROWS = 1 << 15
_HUGE = 1e150  # stands in for infinity, and can be squared


def measure_each(
    values: Column, edges: Array, workspace: Workspace, times: Column | None = None
) -> Statistics:
    """Measure the rows from each edge to the next. Each stretch must have a row.

    Each gets the fields of `Stretch`. With `times` they are a monitor's runs, and get all the
    `STATISTICS`, their `earliest` and `latest` times, and the numbers of their worst moments.
    """
    names, batches = list(STATISTICS if times else Stretch._fields), list(_batches(edges))
    small = [batch for batch in batches if batch[-1] - batch[0] <= _ONE_TASK_ROWS]
    task = partial(_measure_batch, values, times, names, InMemory(workspace.capacity))
    done = iter(list(workspace.map("measuring", task, small, np.ndarray)))
    parts = [
        next(done)
        if batch[-1] - batch[0] <= _ONE_TASK_ROWS
        else _measure_batch(values, times, names, workspace, batch)
        for batch in batches
    ]
    names = [*names, "earliest", "latest", *inside_runs.NAMES] if times else names
    table = np.hstack([np.empty((len(names), 0)), *parts])
    return dict(zip(names, table, strict=True))


def in_units(stored: Statistics, series: Series) -> Statistics:
    """Convert the statistics of stored values to the series' units."""
    kinds = {name: STATISTICS.get(name) for name in stored}
    values = {name: series.in_units(stored[name]) for name in stored if kinds[name] == "value"}
    lengths = (name for name in stored if kinds[name] == "distance")
    return {**stored, **values, **{name: stored[name] * float(series.scale) for name in lengths}}


def measure_equal_parts(
    values: Array, count: int, *, by_means: bool = False
) -> tuple[Array, Array, Array]:
    """The levels, the spreads and the errors of so many equal parts of the values."""
    width, starts = values.size // count, np.arange(count) * values.size // count
    parts = values[starts[:, None] + np.arange(width)]
    if by_means:
        spreads = parts.std(axis=1)
        return parts.mean(axis=1), spreads, spreads / width**0.5
    parts.sort()
    found: Any = stretch_from_quantiles(width, partial(quantiles_of, parts.T))
    return found.level, found.spread, found.error


def _batches(edges: Array) -> Iterator[Array]:
    """Yield the edges of as many stretches as are sorted at once, or of a single longer one."""
    first = 0
    while first < edges.size - 1:
        fitting = int(edges.searchsorted(edges[first] + _SORTED_ROWS, "right")) - 1
        last = min(max(fitting, first + 1), first + _MOST_AT_ONCE)
        yield edges[first : last + 1]
        first = last


@np.errstate(all="ignore")
def _measure_batch(
    values: Column, times: Column | None, names: list[str], workspace: Workspace, edges: Array
) -> Array:
    """The named statistics (rows) of the stretches between some edges, and then those of runs."""
    span, edges = (int(edges[0]), int(edges[-1])), edges - edges[0]
    column = Sliced(values, *span)
    if column.length > _SORTED_ROWS:
        rows = _examined_rows(column.length)
        read, edges = partial(values_at, rows=rows, workspace=workspace), np.array([0, rows.size])
        table = _measure_long_stretch(column, without_nan(seen := read(column)), names, workspace)
    else:
        rows, read = fast_arange(0, column.length, np.int64), partial(_read_whole)
        table = SortedStretches(seen := read(column), edges).table(names)
    if not times:
        return table
    stamps, insides = read(Sliced(times, *span)), []
    for start, stop in pairwise(edges.tolist()):
        at = (
            slice(start, stop)
            if stop - start < 2 * _SAMPLE_ROWS
            else start + _examined_rows(stop - start)
        )
        worst = inside_runs.worst_moments(seen[at], stamps[at], rows[at] - rows[start])
        insides.append([stamps[start], stamps[stop - 1], *worst])
    return np.vstack([table, np.transpose(insides)])


def _read_whole(column: Column) -> Array:
    return column.read(0, column.length)


def _examined_rows(length: int) -> Array:
    """An even sample of so many rows, with the first and the last."""
    if (stride := length // _SAMPLE_ROWS) < 2:
        return np.arange(length)
    return np.r_[0, drawn_rows(1, length - 1, stride), length - 1]


def _measure_long_stretch(
    column: Column, sample: Array, names: list[str], workspace: Workspace
) -> Array:
    """Measure a sample, and then count all the rows about its quartiles."""
    if sample.size < _SAMPLE_ROWS // 8:  # most are missing
        sample = _sample_of_present(column)
    ordered = SortedStretches(np.append(sample, np.nan), np.array([0, sample.size + 1]))
    found = dict(zip(STATISTICS, ordered.table(list(STATISTICS))[:, 0], strict=True))
    if sample.size:
        whole = measure_long_column(column, sample, workspace, with_quartiles=True)
        found |= whole._asdict()
        # If the ties are slight, all the rows tell more than the sample.
        if (step := found["rounding_step"]) < found["mid_error"]:
            found |= {"mid_level": whole.level, "mid_spread": whole.spread}
            for name in ("mid_error", "mid_spread_error"):
                found[name] = np.maximum(found[name] * (sample.size / whole.size) ** 0.5, step)
    return np.array([[found[name]] for name in names], np.float64)


def _sample_of_present(column: Column) -> Array:
    """An even sample of the values that are not missing, which is all of them if they are few."""
    kept, stride, seen = np.empty(0, column.dtype), 1, 0
    for block in map(without_nan, column.blocks(0, column.length)):
        kept, seen = np.append(kept, block[-seen % stride :: stride]), seen + block.size
        while kept.size > _SORTED_ROWS:
            kept, stride = kept[::2], 2 * stride
    return kept


class SortedStretches:
    """Stretches that lie end to end in memory, each sorted and without its missing values.

    All quartiles by block come from here. But for `table`, it leaves out stretches with no value.
    """

    def __init__(self, values: Array, edges: Array) -> None:
        sizes = np.diff(edges)
        if (missing := missing_mask(values)) is not None:
            sizes -= np.add.reduceat(missing, edges[:-1], dtype=np.int64)
        self._values = values.copy() if missing is None else values[~missing]
        self._is_filled, self._sizes = sizes > 0, sizes[sizes > 0]
        self._starts = self._sizes.cumsum() - self._sizes
        parts = (self._values[a:b] for a, b in pairwise(running_sums(self._sizes).tolist()))
        is_even = sizes.size and sizes.min() == sizes.max()  # then one call sorts them all
        for part in [self._values.reshape(sizes.size, sizes[0])] if is_even else parts:
            part.sort(kind="stable" if values.itemsize <= 2 else None)  # radix

    def quantiles(self, shares: Sequence[Array | float]) -> list[Array]:
        """Each stretch's quantile at each share, interpolated as NumPy's are."""
        places = self._places(shares)
        low, high = (
            self._values[rounded(places).astype(np.intp)].astype(np.float64)
            for rounded in (np.floor, np.ceil)
        )
        return list(np.where(low == high, low, low + places % 1 * (high - low)))

    def values_at_quartiles(self) -> Array:
        """The three quartiles (rows) of each stretch, as values that it holds."""
        return self._values[self._starts + np.outer([1, 2, 3], self._sizes) // 4]

    def plain_statistics(self) -> dict[str, Array]:
        """The fields of `Stretch`."""
        return stretch_from_quantiles(self._sizes, self.quantiles)._asdict()

    def table(self, names: Sequence[str]) -> Array:
        """The named statistics (rows) of every stretch. An empty one has a size of 0, and NaN."""
        table = np.full((len(names), self._is_filled.size), np.nan)
        table[names.index("size")] = 0
        if self._sizes.size:
            found = self.plain_statistics()
            found |= self._run_statistics() if len(names) > len(found) else {}
            table[:, self._is_filled] = [found[name] for name in names]
        return table

    def _places(self, shares: Sequence[Array | float]) -> Array:
        return self._starts + np.array([share * (self._sizes - 1) for share in shares])

    def _run_statistics(self) -> dict[str, Array]:
        """What only runs need. Their mid-quantiles (Parzen, 2004) move smoothly under rounding.

        Those put equal values at their mean rank, and without ties are the usual quantiles. The
        rounding step is from a repeated median to the nearest other value, and otherwise 0.
        """
        ties = run_edges(self._values, also=self._starts)  # those of the groups of equal values
        lowest, middle, highest = ties.searchsorted(self._places((0, 0.5, 1)), "right") - 1

        def around(groups: Array) -> tuple[Array, Array]:
            """The mean ranks and the values of some groups, and of those beside them."""
            near = np.minimum(np.maximum([groups - 1, groups, groups + 1], lowest), highest)
            values = clipped(self._values[ties[near]].astype(np.float64), _HUGE)
            return (ties[near] + ties[near + 1] - 1) / 2, values

        def quantiles(shares: Sequence[Array | float]) -> list[Array]:
            places = self._places(shares)
            ranks, values = around(ties.searchsorted(places, "right") - 1)
            order = ranks.argsort(axis=None)
            places = np.minimum(np.maximum(places, ranks[0]), ranks[2])
            return list(np.interp(places, ranks.take(order), values.take(order)))

        found, reach = stretch_from_quantiles(self._sizes, quantiles), quantile_margin(self._sizes)
        # The textbook variance of a quartile range, from the slope of the values at each quartile.
        sides = np.array(quantiles([at + way * reach for way in (1, -1) for at in (0.25, 0.75)]))
        low, high = (sides[:2] - sides[2:]) / reach / 2
        spread_error = np.sqrt((3 * low**2 + 3 * high**2 - 2 * low * high) / 16 / self._sizes)
        gaps = np.abs(np.diff(around(middle)[1], axis=0))
        step = np.where(gaps.all(axis=0), gaps.min(axis=0), gaps.max(axis=0))
        return {
            "mid_level": np.asarray(found.level),
            "mid_error": np.asarray(found.error),
            "mid_spread": np.asarray(found.spread),
            "mid_spread_error": spread_error / QUARTILE_RANGE,
            "rounding_step": step * (ties[middle + 1] - ties[middle] > 1),
        }
