"""HDF5 files, and so netCDF-4, MATLAB v7.3, PyTables and pandas, as a source."""

import os
import posixpath
from collections.abc import Iterator, Sequence
from dataclasses import replace

import h5py
import numpy as np

from streamq.arrays import is_numeric
from streamq.columns import ArrayColumn
from streamq.errors import InputError
from streamq.sources.dates import date_series, tick_series
from streamq.sources.hdf5.access import CHUNK_CACHE_BYTES, Hdf5File
from streamq.sources.hdf5.catalog import locate, walk
from streamq.sources.hdf5.conventions import interpret, units_of
from streamq.sources.hdf5.integrity import examine
from streamq.sources.hdf5.locations import Location, locations_in
from streamq.sources.hdf5.reading import column_at
from streamq.sources.series import (
    Entry,
    Found,
    Series,
    Source,
    column_index,
    column_names,
    split_index,
)

_COPIES_OF_A_CHUNK = 4  # as stored, inflated, unshuffled, and the column taken from it


class Hdf5Source(Source):
    def __init__(self, file: Hdf5File, root: str = "/") -> None:
        self.label, self._file, self._root = file.label, file, root

    @classmethod
    def of_path(cls, path: str) -> "Hdf5Source":
        return cls(Hdf5File(path))

    @classmethod
    def of_open(cls, node: h5py.HLObject) -> "Hdf5Source":
        """Names are taken from the node: a table's fields, or a group's datasets."""
        if not node.id.valid or node.name is None:
            raise InputError("the h5py dataset is closed or has no name. Pass an open, named one")
        return cls(Hdf5File(str(node.file.filename), node.file), node.name)

    def entries(self) -> list[Entry]:
        with self._file.open() as file:
            return self._entries(file, self._root)

    def find(self, series: str | None, others: Sequence[str]) -> Found:
        with self._file.open() as file:
            is_on_disk = file.driver == "sec2" and file.mode == "r"
            found = Found([], growing=self._file.is_growing, local=not is_on_disk)
            location, index = self._main_location(file, series, others)
            self._add(found, location, index)
            for name in others:
                self._add(found, *self._location(file, name, _parents(location.name)))
        if found.growing:
            note = f"{self.label} is still being written. Only the rows so far were analyzed"
            found.series[0] = replace(found.series[0], notes=(*found.series[0].notes, note))
        found.files = [path for path in found.files if os.path.exists(path)]
        return found

    def _entries(self, file: h5py.File, root: str) -> list[Entry]:
        node = file[root]
        locations = walk(node, root) if isinstance(node, h5py.Group) else locations_in(node, root)
        return [entry for location in locations for entry in _entries_of(location)]

    def _main_location(
        self, file: h5py.File, name: str | None, others: Sequence[str]
    ) -> tuple[Location, tuple[int, ...]]:
        if name is not None and name.startswith("[") and self._root != "/":
            name = self._root + name
        path = posixpath.join(self._root, name) if name else self._root
        location = locate(file, self.label, path)
        if location is not None:
            return location, ()
        if not name or file.get(path) is not None:  # a group or a table: take its only series
            name = self.only_series(self._entries(file, path), others)
        return self._location(file, name, [self._root])

    def _location(
        self, file: h5py.File, name: str, parents: Sequence[str]
    ) -> tuple[Location, tuple[int, ...]]:
        for parent in parents:
            for base, index in dict.fromkeys([(name, ()), split_index(name)]):
                if location := locate(file, self.label, posixpath.join(parent, base)):
                    return location, index
        choices = [entry.name for entry in self._entries(file, "/")]
        raise self.unknown(posixpath.join(parents[0], name), choices)

    def _add(self, found: Found, location: Location, index: tuple[int, ...]) -> None:
        subject = f"{self.label}: {location.name}"
        if not (is_numeric(location.element.dtype) or location.element.is_text):
            raise InputError(f"{subject} is not numeric. Choose a series of integers or floats")
        if location.dataset.shape == ():
            raise InputError(f"{subject} is a single value. Choose a series of at least two")
        name = location.name + (f"[{','.join(map(str, index))}]" if index else "")
        if not location.length:
            found.series.append(Series(name, ArrayColumn(np.empty(0))))
            found.files.append(self._file.path)
            return
        if location.index is None:
            full_index = column_index(self.label, location.name, location.widths, index)
        else:
            full_index = [*location.index, *column_index(self.label, location.name, (), index)]
        storage = examine(location.dataset, location.axis, subject)
        self._file.needs_plugins |= storage.needs_plugins
        column = column_at(self._file, location, full_index, storage)
        if location.element.is_text:
            column.read(0, 1)  # text that is no date fails now
            series = date_series(name, column)
        elif location.holds_ticks:
            series = tick_series(name, column, location.kind, self.label)
        else:
            series = interpret(name, location, column, self.label)
        found.series.append(replace(series, notes=tuple(storage.notes)))
        found.files += [self._file.path, *storage.files]
        found.reader += CHUNK_CACHE_BYTES + _COPIES_OF_A_CHUNK * storage.chunk_bytes


def _entries_of(location: Location) -> Iterator[Entry]:
    dtype = location.element.dtype
    if is_numeric(dtype) and location.dataset.shape:
        kind = "date" if location.kind.startswith("datetime") else dtype.name
        names = column_names(location.name, location.widths if location.index is None else ())
        yield from (Entry(name, location.length, kind, units_of(location)) for name in names)


def _parents(name: str) -> list[str]:
    """Where to look for a sibling: beside the series, and then in each group above it."""
    parts = name.split("/")
    return ["/".join(parts[:depth]) or "/" for depth in range(len(parts) - 1, 0, -1)]
