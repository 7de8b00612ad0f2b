"""Rows that were allocated and never filled, as at the end of a run that stopped early."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.core.columns import BLOCK_ROWS, Column
from streamq.core.structs import struct
from streamq.runtime.workspace import Workspace
from streamq.sources.series import Series

_FEWEST_ROWS = 3  # two equal values at the end are no surprise in counts
# The final run must be this many times as long as any nearby, which dry spells and sparse counts
# are not.
_LONGER = 4


@struct
class _Tails:
    places: Array  # rows of (series, file, first row)
    values: Array


def unfilled_warnings(
    series: Sequence[Series],
    passing: Column | None,
    labels: Sequence[str],
    starts: Array,
    workspace: Workspace,
) -> dict[Series, list[str]]:
    """A warning for each file in which a series ends in a long run of zeros, or of its fill value.

    File i has the rows from starts[i] to starts[i + 1]. Rows that are not `passing` do not matter.
    """
    series = [each for each in series if each.fill is not None and not each.is_text]
    notes: dict[Series, list[str]] = {}
    if not series:
        return notes
    edges = starts.clip(0, series[0].column.length).tolist()
    (tails,) = workspace.map("checking the ends", partial(_tails, edges, passing), [series], _Tails)
    for (number, file, begin), value in zip(tails.places.tolist(), tails.values, strict=True):
        own, rows = series[number], edges[file + 1] - max(begin, edges[file])
        spelled = f"{own.in_units(float(value)):.10g}"
        remedy = "--stop at the very end" if labels[1:] else f"--stop {begin - starts[0]}"
        notes.setdefault(own, []).insert(
            0,
            f"{labels[file]}: the last {rows:,} values of {own.name} are all {spelled}. If those "
            f"rows were allocated and never filled, leave them out with {remedy}, or with "
            f"--na={spelled}",
        )
    return notes


def _tails(edges: list[int], passing: Column | None, series: Sequence[Series]) -> _Tails:
    found = [
        ((number, file, begin), value)
        for number, each in enumerate(series)
        for file, begin, value in _odd_runs(each, edges)
        if not passing or passing.read(edges[file + 1] - 1, edges[file + 1])[0]
    ]
    places = np.array([place for place, _ in found], np.int64).reshape(-1, 3)
    return _Tails(places, np.array([value for _, value in found], float))


def _odd_runs(series: Series, edges: list[int]) -> Iterator[tuple[int, int, Any]]:
    """Yield the file, the first row and the value of each such run, from the last file back."""
    column, begin = series.column, series.column.length
    for file, (start, stop) in reversed(list(enumerate(pairwise(edges)))):
        if start == stop or stop > begin:
            continue
        value = column.read(stop - 1, stop)[0]
        if value not in (0, series.fill):
            continue
        begin = _start_of_run(column, stop, value)
        low, high = (max(begin - BLOCK_ROWS, 0), begin) if begin else (stop, stop + BLOCK_ROWS)
        nearby = column.read(low, min(high, column.length))
        longest = _longest_run(nearby == value)
        if nearby.size and stop - begin >= max(_LONGER * longest + 1, _FEWEST_ROWS):
            yield file, begin, value


def _start_of_run(column: Column, stop: int, value: Any) -> int:
    """The first row of the run of that value which ends at `stop`."""
    while stop:
        start = max(stop - max(BLOCK_ROWS, column.chunk_rows), 0)
        if (others := np.flatnonzero(column.read(start, stop) != value)).size:
            return start + int(others[-1]) + 1
        stop = start
    return 0


def _longest_run(is_equal: Array) -> int:
    edges = run_edges(is_equal)
    return int(np.diff(edges)[is_equal[edges[:-1]]].max(initial=0))
