"""Faults of a clock: stray timestamps, counters that wrap, and files whose times overlap."""

import os
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamq.core.arrays import Array, offsets, without_nan
from streamq.core.columns import TASK_ROWS, Column, Mapped, Span
from streamq.core.structs import struct
from streamq.engine.sampling import read_sample
from streamq.runtime.workspace import Workspace
from streamq.selection.origins import FileRanges

_MOST_STRAYS = 16  # rows at each end. More are a run of their own
_ROWS_A_STRAY = 20  # of sound times, at the least, for one to be called a stray
_FAR = 100  # times the span of all the other rows, from which a timestamp is a stray
_MOSTLY_ASCENDING = 0.9  # of the rows, for a fall of the time to be a clock's and not disorder
_NEAR_THE_TOP = 0.9  # of a counter's range, by which its time falls when it wraps


def without_strays(times: Column, name: str, workspace: Workspace) -> tuple[Column, list[str]]:
    """Ascending times, with the few that lie absurdly far from the rest moved in beside them.

    The order of the rows stays. One such time would otherwise squeeze all the others into a point.
    """
    count = min(_MOST_STRAYS, times.length // _ROWS_A_STRAY)
    if not count:
        return times, []
    ends = read_sample(times, [(0, count + 1), (times.length - count - 1, times.length)], workspace)
    near = offsets(ends, ends[count])
    reach = _FAR * near[count + 1]
    is_stray = (near < -reach) | (near > near[count + 1] + reach)
    if not (reach > 0 and is_stray.any()):
        return times, []
    strays = np.count_nonzero(is_stray)
    note = (
        f"{name} is far outside the rest of the record in {strays} row{'s' if strays > 1 else ''}. "
        "Such a time keeps its place in the order, and is taken to be beside its neighbour"
    )
    return Mapped(times, times.dtype, np.clip, ends[~is_stray][0], ends[~is_stray][-1]), [note]


def overlap_warnings(name: str, labels: Sequence[str], files: FileRanges) -> list[str]:
    """A warning if the ranges of time of any files overlap. `labels` names them by number."""
    if not (overlapping := files.overlapping()).size:
        return []
    order = files.time_order
    second = overlapping[0]
    pair = order[[np.argmax(files.latest[order][:second]), second]]
    first_file, second_file = (
        os.path.basename(labels[each]) for each in sorted(files.numbers[pair])
    )
    more = f", and so do {overlapping.size - 1:,} more files" if overlapping.size > 1 else ""
    return [
        f"{first_file} and {second_file} overlap in {name}{more}. Their rows were merged by time. "
        "If each run's clock restarts, drop --time. If the files repeat rows, leave those out"
    ]


def restart_warnings(
    times: Column, name: str, file_starts: Array, workspace: Workspace
) -> list[str]:
    """A warning if times that otherwise ascend fall back, as those of a clock that wraps do."""
    parts = list(
        workspace.map(
            "checking the clock", partial(_falls_in, times), times.spans(TASK_ROWS), _Falls
        )
    )
    rows, before, after = (
        np.concatenate([getattr(part, key) for part in parts])
        for key in ("rows", "before", "after")
    )
    low, high = min(part.low for part in parts), max(part.high for part in parts)
    if sum(part.descents for part in parts) > (1 - _MOSTLY_ASCENDING) * times.length:
        return []
    # A stray time falls back too, but only for one row.
    is_reset = (before - after > (high - low) / 2) & (after - low < (high - low) / 4)
    if not is_reset.any():
        return []
    row, drop = int(rows[is_reset][0]), float((before - after)[is_reset].max())
    bits = int(np.ceil(np.log2(drop)))
    is_counter = drop > _NEAR_THE_TOP * 2.0**bits and bits >= 8
    cause = (
        f"wraps around, as a {bits}-bit counter does" if is_counter else "wraps around or restarts"
    )
    if not is_counter and np.isin(rows[is_reset], file_starts).all():
        return []  # the files are only out of order
    return [
        f"{name} {cause}: it falls back {np.count_nonzero(is_reset):,} times, first at row "
        f"{row:,}. Sorting by it shuffles the record. If the rows are in order, drop --time"
    ]


@struct
class _Falls:
    """The largest lasting falls of the time in some rows, and the range of their times."""

    rows: Array
    before: Array
    after: Array
    descents: int
    low: float
    high: float


def _falls_in(times: Column, span: Span) -> _Falls:
    first = max(span[0] - 2, 0)
    values = times.read(first, min(span[1] + 1, times.length)).astype(np.float64)
    at = np.flatnonzero(values[1:] < values[:-1]) + 1
    descents, at = at.size, at[(at > 1) & (at < values.size - 1)]
    before, after = (
        np.minimum(values[at - 2], values[at - 1]),
        np.maximum(values[at], values[at + 1]),
    )
    largest = np.sort(np.argsort(after - before)[:4096])
    ends = without_nan(values)
    return _Falls(
        first + at[largest], before[largest], after[largest], descents, ends.min(), ends.max()
    )
