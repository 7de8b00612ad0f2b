"""Rows that were allocated and never filled, as at the end of a run that stopped early."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.core.columns import BLOCK_ROWS, Column
from streamq.sources.series import Series

_FEWEST_ROWS = 3  # two equal values at the end are no surprise in counts
_LONGER = 4  # times any run of that value nearby, so that dry spells and sparse counts pass


def unfilled_warnings(
    series: Series,
    labels: Sequence[str],
    starts: Array,
    first_row: int,
    is_kept: Callable[[int], bool],
) -> list[str]:
    """A warning for each file that ends in a long run of zeros, or of its fill value.

    File i has the rows from starts[i] to starts[i + 1], and row 0 is the inputs' `first_row`.
    """
    if series.fill is None:
        return []
    column, notes = series.column, []
    begin = column.length
    spans = pairwise(starts.clip(0, column.length).tolist())
    for label, (start, stop) in reversed(list(zip(labels, spans, strict=True))):
        if start == stop or stop > begin:
            continue
        value = column.read(stop - 1, stop)[0]
        if value not in (0, series.fill):
            continue
        begin = _start_of_run(column, stop, value)
        low, high = (max(begin - BLOCK_ROWS, 0), begin) if begin else (stop, stop + BLOCK_ROWS)
        nearby = column.read(low, min(high, column.length))
        is_odd = nearby.size and stop - begin > _LONGER * _longest_run(nearby == value)
        if is_odd and stop - begin >= _FEWEST_ROWS and is_kept(stop - 1):
            spelled = f"{series.in_units(float(value)):.10g}"
            remedy = f"--stop {first_row + begin}" if not labels[1:] else "--stop at the very end"
            notes.append(
                f"{label}: the last {stop - max(begin, start):,} values of {series.name} are all "
                f"{spelled}. If those rows were allocated and never filled, leave them out with "
                f"{remedy}, or with --na={spelled}"
            )
    return notes[::-1]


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
