"""Columns of text, which can select and group rows. Each cell is UTF-8 of a fixed greatest size."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamq.core.arrays import Array, is_null
from streamq.core.columns import Column, Mapped
from streamq.sources.series import Series

LABEL = np.dtype("S48")  # holds usual names whole, and longer text ends in a digest


def label_of(cell: Any) -> bytes:
    """A cell of text as a label.

    Missing text is empty, and long text ends in a digest to stay distinct.
    """
    if not isinstance(cell, bytes):
        cell = b"" if is_null(cell) else str(cell).encode(errors="replace")
    cell = cell.partition(b"\0")[0].strip()
    if len(cell) <= LABEL.itemsize:
        return cell
    start = cell[: LABEL.itemsize - 19].decode(errors="ignore")
    return f"{start}…{hashlib.sha256(cell).hexdigest()[:16]}".encode()


def as_labels(cells: Iterable[Any]) -> Array:
    cells = list(cells)
    known = {cell: label_of(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], LABEL)


def text_series(name: str, cells: Column) -> Series:
    """A series of labels, from a column of strings of any kind."""
    return Series(name, _Labels(cells, LABEL))


class _Labels(Mapped):
    def change(self, block: Array) -> Array:
        return as_labels(block.tolist())
