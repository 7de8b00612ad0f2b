"""Measuring many consecutive stretches of a column, such as its runs or its days, in one pass."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array, missing_mask, present, run_edges
from streamq.core.columns import Column, Sliced
from streamq.core.structs import struct
from streamq.engine.sampling import drawn_rows, values_at
from streamq.inference.measuring.stretches import (
    QUARTILE_RANGE,
    Stretch,
    of_long_column,
    of_quantiles,
    reach_of_a_share,
)
from streamq.runtime.workspace import InMemory, Workspace

_SORTED_ROWS = 1 << 18  # at once, which fits in any task. A longer stretch is counted
_MOST_AT_ONCE = 1 << 13  # stretches, each of which has a few dozen temporary numbers
_ONE_TASK_ROWS = 1 << 24  # a tenth of a second of counting. A longer stretch gets all the workers
_SAMPLE_ROWS = 1 << 15  # of a long stretch. They place its median to 1% of the median's error
_HUGE = 1e150  # stands in for infinity, and can be squared


class MidStretch(NamedTuple):
    """A stretch's mid-quantiles (Parzen, 2004), which move smoothly even if values are rounded.

    Equal values are all put at their mean rank. Without ties, these are the usual quantiles.
    """

    level: Any
    error: Any
    spread: Any
    spread_error: Any
    step: Any
    """From the median to the nearest other value, if the median is repeated. Otherwise 0."""


def measure_each(
    values: Column, edges: Array, workspace: Workspace, *, with_mid: bool = False
) -> Array:
    """Measure the rows from each edge to the next. Each stretch must have a row.

    It returns an array with a column for each stretch, and a row for each field of `Stretch`.
    `with_mid` adds a row for each field of `MidStretch`.
    """
    batches = list(_batches(edges))
    small = [batch for batch in batches if batch[-1] - batch[0] <= _ONE_TASK_ROWS]
    task = partial(_measured, values, with_mid, InMemory(workspace.capacity))
    done = iter(list(workspace.map("measuring", task, small, _Statistics)))
    parts = [
        next(done)
        if batch[-1] - batch[0] <= _ONE_TASK_ROWS
        else _measured(values, with_mid, workspace, batch)
        for batch in batches
    ]
    lines = len(Stretch._fields) + with_mid * len(MidStretch._fields)
    return np.hstack([np.empty((lines, 0)), *(part.lines for part in parts)])


@struct
class _Statistics:
    lines: Array


def _batches(edges: Array) -> Iterator[Array]:
    """The edges of as many stretches as are sorted at once, or of a single longer one."""
    first = 0
    while first < edges.size - 1:
        fitting = int(edges.searchsorted(edges[first] + _SORTED_ROWS, "right")) - 1
        last = min(max(fitting, first + 1), first + _MOST_AT_ONCE)
        yield edges[first : last + 1]
        first = last


@np.errstate(all="ignore")
def _measured(values: Column, with_mid: bool, workspace: Workspace, edges: Array) -> _Statistics:
    column = Sliced(values, int(edges[0]), int(edges[-1]))
    if column.length > _SORTED_ROWS:
        return _Statistics(_of_a_long_one(column, with_mid, workspace))
    ordered = _SortedStretches(column.read(0, column.length), edges - edges[0])
    return _Statistics(ordered.lines(with_mid))


def _of_a_long_one(column: Column, with_mid: bool, workspace: Workspace) -> Array:
    rows = drawn_rows(0, column.length, column.length // _SAMPLE_ROWS)
    sample = present(values_at(column, rows, workspace))
    if sample.size < _SAMPLE_ROWS // 8:  # most are missing
        sample = _some_present(column)
    lines = _SortedStretches(np.append(sample, np.nan), np.array([0, sample.size + 1])).lines(True)
    whole, mid = np.split(lines, [len(Stretch._fields)])
    if sample.size:
        found = of_long_column(column, sample, workspace, with_quartiles=True)
        whole, (_, error, _, spread_error, step) = np.array(found)[:, None], mid[:, 0]
        if step < error:  # the ties are slight, so all the rows tell more than the sample
            gain = (sample.size / found.size) ** 0.5
            errors = np.maximum([error * gain, spread_error * gain], step)
            mid[:4, 0] = found.level, errors[0], found.spread, errors[1]
    return np.vstack([whole, mid]) if with_mid else whole


def _some_present(column: Column) -> Array:
    """An even sample of the values that are not missing, which is all of them if they are few."""
    kept, stride, seen = np.empty(0, column.dtype), 1, 0
    for block in map(present, column.blocks(0, column.length)):
        kept, seen = np.append(kept, block[-seen % stride :: stride]), seen + block.size
        while kept.size > _SORTED_ROWS:
            kept, stride = kept[::2], 2 * stride
    return kept


class _SortedStretches:
    """Stretches that lie end to end in memory, each sorted and without its missing values."""

    def __init__(self, values: Array, edges: Array) -> None:
        sizes = np.diff(edges)
        if (missing := missing_mask(values)) is not None:
            sizes -= np.add.reduceat(missing, edges[:-1], dtype=np.int64)
        self._values = values.copy() if missing is None else values[~missing]
        self._is_filled, self._sizes = sizes > 0, sizes[sizes > 0]
        self._starts = self._sizes.cumsum() - self._sizes
        for start, stop in pairwise([*self._starts.tolist(), self._values.size]):
            self._values[start:stop].sort(kind="stable" if values.itemsize <= 2 else None)  # radix

    def lines(self, with_mid: bool) -> Array:
        count = len(Stretch._fields) + with_mid * len(MidStretch._fields)
        lines = np.full((count, self._is_filled.size), np.nan)
        lines[0] = 0
        if self._sizes.size:
            stretches = of_quantiles(self._sizes, self._quantiles)
            lines[:, self._is_filled] = [*stretches, *(self._mid() if with_mid else ())]
        return lines

    def _places(self, shares: Sequence[Array | float]) -> Array:
        return self._starts + np.array([share * (self._sizes - 1) for share in shares])

    def _quantiles(self, shares: Sequence[Array | float]) -> list[Array]:
        places = self._places(shares)
        low, high = (
            self._values[rounded(places).astype(np.intp)].astype(np.float64)
            for rounded in (np.floor, np.ceil)
        )
        return list(np.where(low == high, low, low + places % 1 * (high - low)))

    def _mid(self) -> MidStretch:
        is_first = np.zeros(self._values.size + 1, bool)
        is_first[run_edges(self._values)] = is_first[self._starts] = True
        ties = np.flatnonzero(is_first)  # the edges of the groups of equal values
        ranks = (ties[:-1] + ties[1:] - 1) / 2
        values = self._values[ties[:-1]].astype(np.float64).clip(-_HUGE, _HUGE)
        lowest, middle, highest = ties.searchsorted(self._places((0, 0.5, 1)), "right") - 1

        def quantiles(shares: Sequence[Array | float]) -> list[Array]:
            places = self._places(shares).clip(ranks[lowest], ranks[highest])
            return list(np.interp(places, ranks, values))

        found, reach = of_quantiles(self._sizes, quantiles), reach_of_a_share(self._sizes)
        # The textbook variance of a quartile range, from the slope of the values at each quartile.
        low, high = (
            np.subtract(*quantiles((at + reach, at - reach))) / reach / 2 for at in (0.25, 0.75)
        )
        spread_error = np.sqrt((3 * low**2 + 3 * high**2 - 2 * low * high) / 16 / self._sizes)
        gaps = np.abs(values[np.clip([middle - 1, middle + 1], lowest, highest)] - values[middle])
        step = np.where(gaps.all(axis=0), gaps.min(axis=0), gaps.max(axis=0))
        step *= ties[middle + 1] - ties[middle] > 1
        return MidStretch(
            found.level, found.error, found.spread, spread_error / QUARTILE_RANGE, step
        )
