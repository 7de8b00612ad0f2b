"""The groups of equal times among a long trial's values."""

from functools import partial

import numpy as np

from streamq.core.arrays import Array, missing_mask, without_nan
from streamq.core.columns import TASK_ROWS, Column, Span, aligned_blocks
from streamq.core.structs import struct
from streamq.runtime.workspace import Workspace
from streamq.theory.orders import Orders, kept_starts, orders_of


@struct
class _Count:
    value: int


@struct
class _Starts:
    orders: Array  # at which a new time begins within the span
    end_times: Array  # of the span's first and last value, if it has any


def count_present(column: Column, spans: list[Span], workspace: Workspace) -> Array:
    """How many values that are not NaN each span of the column holds."""
    parts = workspace.map("counting", partial(_count, column), spans, _Count)
    return np.array([part.value for part in parts])


def find_orders(values: Column, times: Column, workspace: Workspace) -> Orders | None:
    """The orders of a trial's values, with equal times grouped. None if under two are present."""
    spans = values.spans(TASK_ROWS)
    is_float = values.dtype.kind == "f"
    counts = count_present(values, spans, workspace) if is_float else np.diff(spans).ravel()
    if (n := int(counts.sum())) < 2:
        return None
    items = list(zip(spans, (np.cumsum(counts) - counts).tolist(), strict=True))
    parts = workspace.map("grouping times", partial(_starts, values, times, n), items, _Starts)
    starts, last = [], np.empty(0)
    for (_, first), part in zip(items, parts, strict=True):
        if part.end_times.size:
            starts += [np.full(np.count_nonzero(last != part.end_times[0]), first), part.orders]
            last = part.end_times[1:]
    return orders_of(np.concatenate(starts), n)


def _count(column: Column, span: Span) -> _Count:
    return _Count(sum(without_nan(block).size for block in column.blocks(*span)))


def _starts(values: Column, times: Column, n: int, item: tuple[Span, int]) -> _Starts:
    (span, order), starts, ends = item, [np.empty(0, np.int64)], np.empty(0, times.dtype)
    for block, time in aligned_blocks([values, times], *span):
        missing = missing_mask(block)
        time = time if missing is None else time[~missing]
        if time.size:
            is_new = np.append(ends.size and ends[1] != time[0], time[1:] != time[:-1])
            starts.append(kept_starts(np.flatnonzero(is_new) + order, n))
            ends = np.array([ends[0] if ends.size else time[0], time[-1]])
            order += time.size
    return _Starts(np.concatenate(starts), ends)
