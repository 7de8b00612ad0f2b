"""vaex's columns. Each is a group: its `data`, and perhaps a mask, a bitmap or a dictionary."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import h5py
import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import BLOCK_ROWS, Column, ranges
from streamq.errors import unsupported
from streamq.sources.hdf5.access import text_attribute
from streamq.sources.hdf5.locations import Location, member
from streamq.sources.labels import LABEL, as_labels
from streamq.sources.masks import masked
from streamq.sources.raw import RawColumn
from streamq.sources.series import Series
from streamq.sources.times.dates import tick_series

Read = Callable[[Location], Series]

_TEXTS_AT_ONCE = 1 << 12  # so that long ones do not fill the memory


def locations(group: h5py.Group, path: str) -> list[Location] | None:
    """A column under the name of its `data`, and its other parts under their own."""
    if "/columns/" not in (group.name or "") or "column_order" not in group.parent.attrs:
        return None
    if text_attribute(group, "type") == "dictionary_encoded":
        codes, values = (_column(group[key], f"{path}/{key}") for key in ("indices", "dictionary"))
        if codes is None or values is None:
            return None
        coded = replace(codes, name=path, categories=values, is_label=True)
        return [coded, replace(codes, listed=False), replace(values, listed=False)]
    if "type" in group.attrs or (column := _column(group, path)) is None:
        return None
    others = (member(group, path, key) for key in group if key != "data")
    return [column, *(replace(each, listed=False) for each in others if each)]


def units_of(location: Location) -> str | None:
    units = text_attribute(location.group, "unit") if location.path.endswith("/data") else None
    return None if units == "None" or "/columns/" not in location.path else units


def _column(group: h5py.Group, path: str) -> Location | None:
    if (data := member(group, path, "data")) is None:
        return None
    kind = text_attribute(data.dataset, "dtype") or ""
    if kind.startswith(("datetime64", "timedelta64")):
        as_times = partial(tick_series, kind=kind, where=group.file.filename)
        data = replace(data, as_times=as_times, is_date=kind.startswith("datetime"))
    elif kind == "str" and (starts := member(group, path, "indices")):
        data = replace(data, implied=partial(_texts, data, starts), listed=False)
    elif kind == "utf32":
        data = replace(data, implied=partial(_refuse, data), listed=False)
    if bitmap := member(group, path, "null_bitmap"):
        return replace(data, implied=partial(_without_nulls, data, bitmap))
    return replace(data, mask=member(group, path, "mask"))


def _without_nulls(data: Location, bitmap: Location, name: str, read: Read) -> Series:
    series = replace(read(data), name=name)
    nulls = _UnsetBits(read(bitmap).column, series.column.length)
    return replace(series, column=masked(series.column, nulls))


def _texts(data: Location, starts: Location, name: str, read: Read) -> Series:
    size, offset = data.dataset.size, data.dataset.id.get_offset()
    if size and offset is None:
        return _refuse(data, name, read)
    path = os.path.abspath(data.dataset.file.filename)
    return Series(
        name, _Texts(RawColumn(path, offset, 1, np.dtype("u1"), size), read(starts).column)
    )


def _refuse(data: Location, name: str, _: Read) -> Series:
    subject = f"{data.dataset.file.filename}: {name}, written by vaex,"
    raise unsupported(subject, "text in this layout", "Export the table as Parquet")


class _UnsetBits(Column):
    """1 for each bit that is 0. Arrow numbers a byte's bits from the lowest."""

    def __init__(self, packed: Column, length: int) -> None:
        self._packed, self.length, self.dtype = packed, length, np.dtype(np.uint8)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for low, high in ranges(start, stop, BLOCK_ROWS):
            bits = np.unpackbits(~self._packed.read(low // 8, -(-high // 8)), bitorder="little")
            yield bits[low % 8 :][: high - low]


class _Texts(Column):
    """Texts that lie end to end. Text i has the bytes from starts[i] to starts[i + 1]."""

    def __init__(self, characters: Column, starts: Column) -> None:
        self._characters, self._starts = characters, starts
        self.dtype, self.length = LABEL, starts.length - 1

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for low, high in ranges(start, stop, _TEXTS_AT_ONCE):
            edges = self._starts.read(low, high + 1)
            text = self._characters.read(int(edges[0]), int(edges[-1])).tobytes()
            yield as_labels(text[a:b] for a, b in pairwise((edges - edges[0]).tolist()))
