"""Interleaved trials put one after another, in one pass through scratch."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import BLOCK_ROWS, Column, Span, batches, ranges
from streamq.core.structs import struct
from streamq.runtime.blobs import Blob, Spool
from streamq.runtime.workspace import Workspace
from streamq.theory.folding import Fold


@struct
class _Tiles:
    """Where a task wrote its tiles: rows of (offset, first order, end order, first trial, end
    trial).
    """

    table: Array


class _Transposed(Column):
    """The trials end to end, from tiles that are each stored trial by trial."""

    def __init__(self, source: Column, fold: Fold, blobs: list[Blob], table: Array) -> None:
        self.dtype, self.length = source.dtype, fold.rows
        self._n, self._blobs, self._table = fold.length, blobs, table

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return (self.read(*span) for span in ranges(start, stop, BLOCK_ROWS))

    def read(self, start: int, stop: int) -> Array:
        values = np.empty(stop - start, self.dtype)
        for at, trials, orders in _rectangles(start, stop, self._n):
            height, width = trials[1] - trials[0], orders[1] - orders[0]
            self._fill(values[at : at + height * width].reshape(height, width), trials, orders)
        return values

    def _fill(self, out: Array, trials: Span, orders: Span) -> None:
        _, order_from, order_to, trial_from, trial_to = self._table.T
        meets = (order_from < orders[1]) & (order_to > orders[0])
        meets &= (trial_from < trials[1]) & (trial_to > trials[0])
        for tile in np.flatnonzero(meets).tolist():
            offset, first_order, order_end, first_trial, trial_end = self._table[tile].tolist()
            top, bottom = max(first_trial, trials[0]), min(trial_end, trials[1])
            left, right = max(first_order, orders[0]), min(order_end, orders[1])
            # Either one trial or whole trials are wanted, so the part is contiguous.
            skipped = (top - first_trial) * (order_end - first_order) + left - first_order
            place = out[top - trials[0] : bottom - trials[0], left - orders[0] : right - orders[0]]
            part = place if place.flags.c_contiguous else np.empty(place.shape, self.dtype)
            self._blobs[tile].read_into(
                part.reshape(-1).view(np.uint8).data, offset + skipped * self.dtype.itemsize
            )
            if part is not place:
                place[...] = part


def transpose(column: Column, fold: Fold, workspace: Workspace) -> Column:
    """A column with the fold's interleaved trials one after another."""
    size = workspace.capacity * (2 if column.dtype.itemsize <= 8 else 1)
    task = partial(_transpose_span, column, fold.trials, size)
    nbytes = fold.rows * column.dtype.itemsize
    outcomes = workspace.spill("separating trials", task, column.spans(size), _Tiles, nbytes)
    blobs = [blob for tiles, blob in outcomes for _ in tiles.table]
    return _Transposed(column, fold, blobs, np.concatenate([tiles.table for tiles, _ in outcomes]))


def _transpose_span(column: Column, trials: int, size: int, span: Span, out: Spool) -> _Tiles:
    table = []
    size = min(size, span[1] - span[0])
    for (start, stop), batch in zip(
        ranges(*span, size), batches(column.blocks(*span), size), strict=True
    ):
        for at, orders, members in _rectangles(start, stop, trials):
            height, width = orders[1] - orders[0], members[1] - members[0]
            tile = batch[at : at + height * width].reshape(height, width)
            table.append([out.append(_transposed(tile)), *orders, *members])
    return _Tiles(np.array(table))


def _transposed(tile: Array) -> Array:
    """A transposed copy, made in bands because NumPy's own copy misses the cache on each value."""
    result = np.empty(tile.shape[::-1], tile.dtype)
    for top, bottom in ranges(0, len(tile), max(64, (1 << 15) // tile.shape[1])):
        result[:, top:bottom] = tile[top:bottom].T
    return result


def _rectangles(start: int, stop: int, width: int) -> Iterator[tuple[int, Span, Span]]:
    """A flat range of a matrix as up to three rectangles: (offset in the range, rows, columns)."""
    at = start
    while at < stop:
        row, column = divmod(at, width)
        height = max((stop - at) // width, 1) if column == 0 else 1
        end = min(width, column + stop - at)
        yield at - start, (row, row + height), (column, end)
        at += height * (end - column)
