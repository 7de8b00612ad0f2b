"""A pass that only looks at a column, for when the engine's own pass is yet to come."""

from functools import partial

import numpy as np

from streamq.core.arrays import Array, without_nan
from streamq.core.columns import Column, Span
from streamq.core.structs import struct
from streamq.engine.extremes import Extremes
from streamq.engine.sampling import blocks_and_picks, split_rows_by_task
from streamq.runtime.workspace import Workspace

_NO_ROWS = np.empty(0, np.int64)


@struct
class Survey:
    """A column's extremes, how many of its values are missing, and its values at some rows."""

    extremes: Extremes
    missing: int
    values: Array


def survey_of(column: Column, workspace: Workspace, rows: Array = _NO_ROWS) -> Survey:
    """Survey a column, and pick its values at the ascending `rows`."""
    items = split_rows_by_task(column, rows)
    parts = list(workspace.map("finding the range", partial(_of_span, column), items, Survey))
    return Survey(
        sum((part.extremes for part in parts), Extremes()),
        sum(part.missing for part in parts),
        np.concatenate([np.empty(0, column.dtype), *(part.values for part in parts)]),
    )


def _of_span(column: Column, item: tuple[Span, Array]) -> Survey:
    extremes, missing, parts = Extremes(), 0, []
    for block, picked in blocks_and_picks(column, *item):
        known = without_nan(candidates := extremes.candidates(block))
        extremes, missing = extremes.including(known), missing + candidates.size - known.size
        parts.append(picked)
    return Survey(extremes, missing, np.concatenate(parts))
