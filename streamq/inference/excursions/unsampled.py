"""The flare or the dip of a long record that is so brief that its sample passes over it.

The first pass keeps the extreme values. Only if those lie far beyond the sample's own tail are the
rows read again, to see whether they come together.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from streamq.core.arrays import Array, offsets
from streamq.core.columns import TASK_ROWS, Column, Span
from streamq.inference.change.detection import FAMILY_FACTOR
from streamq.inference.excursions.finder import RUNNING
from streamq.inference.selected_rows import SelectedRows

_FAR_RANK, _NEAR_RANK = 16, 1024  # from an end of the sample: they give the tail's power to a tenth
_BEYOND = 1.5  # times the distance at which that tail would end
_AROUND = 64  # strides of the sample on each side, which hold what is too brief for it, and more


def unsampled_runs(record: SelectedRows) -> Iterator[tuple[Span, float]]:
    """Yield the rows around the highest and the lowest such run, each with its p-value."""
    if record.sample_is_whole or not record.can_be_read_again or record.shares_orders:
        return
    ordered, extremes, rows = record.levels.values, record.sums.extremes, record.fold.rows
    stride = record.sums.used / ordered.size
    for side, values, counts in (
        (1, extremes.highest[::-1], extremes.highest_counts[::-1]),
        (-1, extremes.lowest, extremes.lowest_counts),
    ):
        tail = side * ordered[::-side][: _NEAR_RANK + 1]
        third = side * offsets(values.repeat(counts.clip(0, RUNNING))[:RUNNING], record.centre)[-1]
        if not (
            tail.size > _NEAR_RANK and tail[RUNNING] < (limit := _end_of(tail, stride)) < third
        ):
            continue
        task = partial(_far_rows_in, record.values, side, float(record.centre) + side * limit)
        spans = record.values.spans(TASK_ROWS)
        parts = np.array(list(record.workspace.map("finding a flare", task, spans, np.ndarray)))
        _, height, row = parts[parts[:, 1].argmax()].tolist()
        if height > -math.inf:
            p_value = FAMILY_FACTOR * rows * (parts[:, 0].sum() / rows) ** RUNNING
            reach = math.ceil(_AROUND * stride)
            yield (max(int(row) - reach, 0), min(int(row) + reach, rows)), min(float(p_value), 1.0)


def _end_of(tail: Array, stride: float) -> float:
    """The distance that three rows of the record would not reach, if its tail were a power."""
    far, near = tail[_FAR_RANK], tail[_NEAR_RANK]
    power = math.log(far / near) / math.log(_NEAR_RANK / _FAR_RANK) if near > 0 else 0.0
    # A heavy tail's power is known more roughly, and so it is given more room.
    return float(_BEYOND * far * (_FAR_RANK * stride / RUNNING * math.e**2) ** min(power, 10))


def _far_rows_in(values: Column, side: int, limit: float, span: Span) -> Array:
    """The number of rows beyond a limit, and the height and the row of their highest run."""
    count, best, start = 0, (-math.inf, 0), span[0]
    for block in values.blocks(*span):
        far = np.flatnonzero(block > limit if side > 0 else block < limit)
        if (middles := far[1:-1][far[2:] - far[:-2] == 2]).size:
            heights = (side * block[middles[:, None] + [-1, 0, 1]].astype(float)).min(axis=1)
            best = max(best, (float(heights.max()), start + int(middles[heights.argmax()])))
        count, start = count + far.size, start + block.size
    return np.array([count, *best])
