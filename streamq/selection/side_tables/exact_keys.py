"""Keys that must be equal, such as a file and a channel, as one whole number for each row."""

import os
from collections.abc import Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from streamq.core.arrays import Array, common_type, convert
from streamq.core.columns import Column, Combined, Mapped, distinct
from streamq.core.structs import struct
from streamq.selection.expressions.terms import Stored
from streamq.selection.origins import FileNumbers
from streamq.selection.side_tables.lookup import is_blank
from streamq.sources.labels import label_of
from streamq.sources.text.cells import read_number

_CODE = np.dtype(np.int64)


@struct
class Codes:
    """A number from 1 to `count` for each of the side table's keys. Any other key has 0."""

    ours: Column
    theirs: Array
    count: int

    @classmethod
    def of(cls, ours: Column, theirs: Array) -> "Codes":
        keys = distinct(theirs[~is_blank(theirs)])
        return cls(Mapped(ours, _CODE, _coded, keys), _coded(theirs, keys), keys.size)

    def together_with(self, other: "Codes") -> "Codes":
        """The codes of the pairs of two keys."""
        theirs = _paired(other.count, [self.theirs, other.theirs])
        pairs = Combined([self.ours, other.ours], _CODE, partial(_paired, other.count))
        keys = distinct(theirs[theirs > 0])
        return Codes(Mapped(pairs, _CODE, _coded, keys), _coded(theirs, keys), keys.size)


def codes_of_columns(ours: Stored, theirs: Stored) -> Codes:
    """Match two columns: as text if both have it, as dates if both are, and else as numbers."""
    if all(each.series.is_text or each.names for each in (ours, theirs)):
        return Codes.of(ours.labels, _whole(theirs.labels))
    own, other = (
        Mapped(each.labels, np.float64, _numbers_in_text)
        if each.series.is_text
        else each.series.instants()
        if ours.clock and theirs.clock
        else each.numbers
        for each in (ours, theirs)
    )
    # Text has 0.1 to more digits than a float32 does.
    is_narrow = own.dtype == np.float32 and other.dtype.kind == "f"
    dtype = own.dtype if is_narrow else common_type([own.dtype, other.dtype])
    return Codes.of(own, convert(_whole(other), dtype))


def codes_of_files(labels: Sequence[str], starts: Array, theirs: Stored) -> Codes:
    """Match each input to the path that is its own, or else to the longest that ends its own."""
    paths = _whole(theirs.labels)
    listed = set(paths.tolist())
    spellings = ((each for each in _spellings_of(label) if each in listed) for label in labels)
    matched = np.array([next(each, b"") for each in spellings])
    keys = distinct(paths[~is_blank(paths)])
    ours = Mapped(FileNumbers(starts), _CODE, _coded(matched, keys).take)
    return Codes(ours, _coded(paths, keys), keys.size)


def _spellings_of(path: str) -> list[bytes]:
    whole = os.path.abspath(path)
    endings = accumulate(reversed(whole.split(os.sep)), lambda end, step: step + os.sep + end)
    near = os.path.relpath(whole)
    names = path, near, os.path.join(os.curdir, near), *reversed(list(endings))
    return list(map(label_of, names))


def _whole(column: Column) -> Array:
    return column.read(0, column.length)


def _paired(count: int, codes: list[Array]) -> Array:
    first, second = codes
    return np.where((first > 0) & (second > 0), first * (count + 1) + second, 0)


def _coded(block: Array, keys: Array) -> Array:
    """The place of each value among the ascending keys, from 1, or else 0."""
    if not keys.size:
        return np.zeros(block.size, _CODE)
    places = keys.searchsorted(block)
    return np.where(keys.take(places, mode="clip") == block, places + 1, 0)


def _numbers_in_text(block: Array) -> Array:
    cells, places = np.unique(block, return_inverse=True)
    return np.array([read_number(cell.decode(), ".") for cell in cells], np.float64)[places]
