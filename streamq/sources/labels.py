"""Columns of text, which can select and group rows. Each cell is UTF-8 of a fixed greatest size."""

import hashlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamq.core.arrays import Array, is_null
from streamq.core.columns import Column, Mapped
from streamq.sources.series import Series

LABEL = np.dtype("S48")  # holds usual names whole, and longer text ends in a digest
_MISSING = {"", "na", "n/a", "#n/a", "#na", "<na>", "nan", "-nan", "nat", "null", "none", "-", "--"}
# Windows-1252 is Latin-1 with signs for most of its control codes. The five others stay distinct.
_WINDOWS_SIGNS = {n: bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(0x80, 0xA0)}


def is_missing(cell: str) -> bool:
    """Whether a cell of text marks a missing number or time."""
    return cell.lower() in _MISSING or not cell.strip("*")


def decoded(data: bytes) -> str:
    """Bytes as UTF-8, or else as Windows-1252, so that no letter is lost."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1").translate(_WINDOWS_SIGNS)


def label_of(cell: Any) -> bytes:
    """A cell of text as a label.

    Missing text is empty, and long text ends in a digest to stay distinct.
    """
    if not isinstance(cell, bytes):
        cell = b"" if is_null(cell) else bytes_of(str(cell))
    cell = decoded(cell.partition(b"\0")[0].strip()).encode()
    if len(cell) <= LABEL.itemsize:
        return cell
    start = cell[: LABEL.itemsize - 19].decode(errors="ignore")
    return f"{start}…{hashlib.sha256(cell).hexdigest()[:16]}".encode()


def bytes_of(text: str) -> bytes:
    """The bytes of text. h5py and the command line hand on those that are not UTF-8 as escapes."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="backslashreplace")


def as_labels(cells: Iterable[Any]) -> Array:
    cells = cells.tolist() if isinstance(cells, np.ndarray) else list(cells)
    known = {cell: label_of(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], LABEL)


def text_series(name: str, cells: Column) -> Series:
    """A series of labels, from a column of strings of any kind."""
    return Series(name, Mapped(cells, LABEL, as_labels))
