"""A copy of a column in the workspace, where the original is slow to read or out of reach."""

from functools import partial

import numpy as np

from streamq.core.columns import TASK_ROWS, Column, Span
from streamq.runtime.blobs import Spool, StoredColumn
from streamq.runtime.workspace import Workspace


def copy_of(column: Column, workspace: Workspace, *, here: bool = False) -> Column:
    size, spans = column.length * column.dtype.itemsize, column.spans(TASK_ROWS)
    outcomes = workspace.spill("copying", partial(_copy, column), spans, int, size, here=here)
    counts = np.array([count for count, _ in outcomes], dtype=np.int64)
    return StoredColumn([blob for _, blob in outcomes], 0 * counts, counts, column.dtype)


def inflated_once(column: Column, workspace: Workspace) -> Column:
    """The column for many passes: a copy if it is stored in chunks, and there is room to spare."""
    is_worth_it = column.chunk_rows > 1 and column.length > workspace.capacity
    size = column.length * column.dtype.itemsize
    return copy_of(column, workspace) if is_worth_it and workspace.can_spare(size) else column


def _copy(column: Column, span: Span, out: Spool) -> int:
    for block in column.blocks(*span):
        out.append(block)
    return span[1] - span[0]
