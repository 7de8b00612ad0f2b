"""Columns that are stored together, read in one pass and copied so that each can be read alone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import SLAB_BYTES, Column, Span, base_of, rebased
from streamq.core.structs import struct
from streamq.runtime.blobs import Spool, StoredColumn
from streamq.runtime.workspace import Workspace
from streamq.sources.series import Series

# A copy costs a write and a read, so fewer columns than this are quicker read one by one.
_FEWEST_WORTH_A_COPY = 3
_SLABS_A_TASK = 4  # they make a task of about the usual bytes


@struct
class _Slabs:
    """Where a task wrote its slabs.

    Each is some rows of the first column, then of the next, and so on.
    """

    offsets: Array
    rows: Array


def read_together(series: Sequence[Series], workspace: Workspace) -> list[Series]:
    """The same series, with those that are stored together replaced by copies from one pass."""
    bases, neighbourhoods = [base_of(each.column) for each in series], defaultdict(list)
    for number, base in enumerate(bases):
        neighbourhoods[base.neighbourhood if base.length else None].append(number)
    copied = list(series)
    for key, numbers in neighbourhoods.items():
        if key is not None and len(numbers) >= _FEWEST_WORTH_A_COPY:
            for number, copy in zip(
                numbers, _copies([bases[n] for n in numbers], workspace), strict=True
            ):
                copied[number] = replace(
                    series[number], column=rebased(series[number].column, copy)
                )
    return copied


def _copies(columns: list[Column], workspace: Workspace) -> list[Column]:
    before = np.cumsum([0, *(column.dtype.itemsize for column in columns)])
    spans = columns[0].spans(max(_SLABS_A_TASK * SLAB_BYTES // int(before[-1]), 1))
    size = int(before[-1]) * columns[0].length
    outcomes = workspace.spill("separating columns", partial(_copy, columns), spans, _Slabs, size)
    blobs = [blob for slabs, blob in outcomes for _ in slabs.rows]
    offsets = np.concatenate([slabs.offsets for slabs, _ in outcomes])
    rows = np.concatenate([slabs.rows for slabs, _ in outcomes])
    return [
        StoredColumn(blobs, offsets + rows * at, rows, c.dtype)
        for c, at in zip(columns, before, strict=False)
    ]


def _copy(columns: list[Column], span: Span, out: Spool) -> _Slabs:
    offsets, rows = [], []
    for blocks in columns[0].blocks_with(columns, *span):
        parts = (
            np.ascontiguousarray(b, c.dtype).view(np.uint8)
            for b, c in zip(blocks, columns, strict=True)
        )
        offsets.append(out.append(np.concatenate(list(parts))))
        rows.append(blocks[0].size)
    return _Slabs(np.array(offsets), np.array(rows))
