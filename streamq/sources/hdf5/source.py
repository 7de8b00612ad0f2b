"""HDF5 files, and so the many formats that are built on HDF5, as a source."""

import os
import posixpath
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product

import h5py
import numpy as np

from streamq.core.arrays import is_numeric
from streamq.core.columns import ArrayColumn, Column
from streamq.errors import InputError
from streamq.sources.coordinates import Coordinate, coordinates_at
from streamq.sources.dates import date_series
from streamq.sources.hdf5 import conventions
from streamq.sources.hdf5.access import CHUNK_CACHE_BYTES, Hdf5File
from streamq.sources.hdf5.catalog import locate, walk
from streamq.sources.hdf5.conventions import legend, netcdf
from streamq.sources.hdf5.integrity import examine
from streamq.sources.hdf5.locations import Location
from streamq.sources.hdf5.reading import column_at, reader_bytes, same_at
from streamq.sources.indexing import (
    Index,
    column_index,
    column_names,
    indexed_name,
    named_axis,
    row_axis,
    split_index,
)
from streamq.sources.labels import LABEL
from streamq.sources.masks import Decoded, Masked, padded, without
from streamq.sources.naming import matching
from streamq.sources.series import MOST_READ_AT_ONCE, Entry, Found, Series, Source


class Hdf5Source(Source):
    def __init__(self, file: Hdf5File, root: str = "/") -> None:
        self.label, self._file, self._root = file.label, file, root
        self._coordinates: dict[tuple[str, int], list[Coordinate]] = {}

    @classmethod
    def of_path(cls, path: str) -> "Hdf5Source":
        return cls(Hdf5File(path))

    @classmethod
    def of_open(cls, node: h5py.HLObject) -> "Hdf5Source":
        """A source for an open node, whose names are a table's fields or a group's datasets."""
        if not node.id.valid or node.name is None:
            raise InputError("the h5py dataset is closed or has no name. Pass an open, named one")
        return cls(Hdf5File(str(node.file.filename), node.file), node.name)

    def entries(self) -> list[Entry]:
        with self._file.open() as file:
            return self._entries(file, self._root)

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        with self._file.open() as file:
            is_on_disk = file.driver == "sec2" and file.mode == "r"
            found = Found([], growing=self._file.is_growing, local=not is_on_disk)
            main = self._main_location(file, series, others)
            locate_once = cache(lambda base: self._location(file, base, _parents(main[0].name)))
            names_in = cache(partial(_names_in, file))
            siblings = {
                name: self._sibling(name, main[0], locate_once, names_in) for name in others
            }
            times = None if time is None else self._oriented(*siblings[time], None)
            known: dict[str, tuple[Location, list[int], Series]] = {}
            for location, index in (main, *(siblings[name] for name in others)):
                found.series.append(self._column_of(location, index, times, found, known))
            if ends := legend.ends_of(main[0]):
                self._repeat_for_entries(found, self._series(ends, (), found).column)
        if times and conventions.nexus_events.is_offset(times):
            found.series[0] = replace(
                found.series[0],
                notes=(*found.series[0].notes, conventions.nexus_events.OFFSET_IS_NO_TIME),
            )
        if found.growing:
            note = f"{self.label} is still being written. Only the rows so far were analyzed"
            found.series[0] = replace(found.series[0], notes=(*found.series[0].notes, note))
        found.files = [path for path in found.files if os.path.exists(path)]
        return found

    def members(self, family: str, time: str | None) -> list[str]:
        with self._file.open() as file:
            location, _ = self._location(file, family, ["/"])
            times = (
                None
                if time is None
                else self._oriented(*self._location(file, time, _parents(family)), None)
            )
            return column_names(family, self._oriented(location, (), times).widths, every=True)

    def _repeat_for_entries(self, found: Found, ends: Column) -> None:
        """Apply the columns with one value an event to each of the main series' entries."""
        main = found.series[0]
        for place, each in enumerate(found.series):
            if each.column.length == ends.length and not each.name.endswith(legend.ENTRIES):
                subject = f"{self.label}: {main.name}"
                column = legend.PerEntry(each.column, ends, main.column.length, subject)
                found.series[place] = replace(each, column=column)

    def _located(self, series: Series, location: Location, index: Sequence[int]) -> Series:
        """The series with the coordinates of its column."""
        key = location.path, location.axis
        if key not in self._coordinates:
            self._coordinates[key] = netcdf.coordinates_of(location.dataset, location.axis)
        if not self._coordinates[key]:
            return series
        axes = (axis for axis in range(len(index) + 1) if axis != location.axis)
        at: dict[Hashable, int] = dict(zip(axes, index, strict=True))
        return replace(series, coordinates=coordinates_at(self._coordinates[key], at))

    def _sibling(
        self,
        name: str,
        main: Location,
        locate_once: Callable[[str], tuple[Location, Index]],
        names_in: Callable[[str], set[str]],
    ) -> tuple[Location, Index]:
        base, index = split_index(name)
        with suppress(InputError):  # a scan names thousands of columns of one array
            if index and posixpath.basename(name) not in names_in(posixpath.dirname(name)):
                return locate_once(base)[0], index
        location, index = locate_once(name)
        own = conventions.even_times.time_of(main) if location.implied else None
        return own or location, index  # of a group's even axes, the series' own

    def _column_of(
        self,
        location: Location,
        index: Index,
        times: Location | None,
        found: Found,
        known: dict[str, tuple[Location, list[int], Series]],
    ) -> Series:
        """The series at a location, copied from a `known` column of the same array where that is
        sound.
        """
        numbers = [i for i in index if i is not None]
        if len(numbers) == len(index) > 0 and location.name in known:
            location, first, model = known[location.name]
            chosen = column_index(self.label, location.name, location.widths, numbers)
            if column := same_at(model.column, location, chosen, first):
                series = replace(model, name=indexed_name(location.name, index), column=column)
                return self._located(series, location, chosen)
        location = self._oriented(location, index, times)
        series = self._series(location, index, found)
        if (
            len(numbers) == len(index) > 0
            and location.length
            and conventions.columns_are_alike(location)
        ):
            known[location.name] = (
                location,
                column_index(self.label, location.name, location.widths, numbers),
                series,
            )
        return series

    def _entries(self, file: h5py.File, root: str) -> list[Entry]:
        return [entry for location in walk(file[root], root) for entry in _entries_of(location)]

    def _main_location(
        self, file: h5py.File, name: str | None, others: Sequence[str]
    ) -> tuple[Location, Index]:
        if name is not None and name.startswith("[") and self._root != "/":
            name = self._root + name
        path = posixpath.join(self._root, name) if name else self._root
        location = locate(file, self.label, path)
        if location is not None:
            return location, ()
        if not name or file.get(path) is not None:  # a group or a table: take its only series
            entries = self._entries(file, path)
            name = self.only_series([e for e in entries if not e.is_list] or entries, others)
        elif not name.startswith("/") and not self._at(file, name, [self._root]):
            name = self._full_name(file, name)
        return self._location(file, name, [self._root])

    def _full_name(self, file: h5py.File, short: str) -> str:
        """The one series whose path ends in a name, or else the name as it is."""
        base, index = split_index(short)
        catalog = [(entry, None) for entry in self._entries(file, self._root)]
        found = [replace(e, name=e.family or e.name) for e, _ in matching(catalog, base)]
        return indexed_name(self.only_series(found, ()), index) if found else short

    def _location(
        self, file: h5py.File, name: str, parents: Sequence[str]
    ) -> tuple[Location, Index]:
        if found := self._at(file, name, parents):
            return found
        choices = [entry.name for entry in self._entries(file, "/")]
        raise self.unknown(posixpath.join(parents[0], name), choices)

    def _at(
        self, file: h5py.File, name: str, parents: Sequence[str]
    ) -> tuple[Location, Index] | None:
        """What a name stands for in the first of those groups that has it."""
        readings = dict.fromkeys([(name, ()), split_index(name), (f"{name}/{legend.ENTRIES}", ())])
        in_a_group = [(f"{name}/data", ())]  # as vaex and NWB keep a column
        for parent, (base, index) in (*product(parents, readings), *product(parents, in_a_group)):
            if location := locate(file, self.label, posixpath.join(parent, base)):
                return location, index
        return None

    def _oriented(self, location: Location, index: Index, times: Location | None) -> Location:
        """The location along the axis that the index names, or else the one that the times lie
        along.
        """
        dataset = location.dataset
        if location.index is not None or not dataset.shape:
            return location
        axis, _ = named_axis(f"{self.label}: {location.name}", dataset.ndim, index)
        if axis is None and dataset.ndim > 1 and times and times.length:
            axis = netcdf.shared_axis(dataset, times.dataset, times.axis)
            if axis is None:
                axis = row_axis(dataset.shape, location.axis, times.length)
        return location if axis is None else replace(location, axis=axis)

    def _series(self, location: Location, index: Index, found: Found) -> Series:
        """The series at the location. What it takes to read it is added to `found`."""
        subject, name = f"{self.label}: {location.name}", indexed_name(location.name, index)
        if location.implied:
            found.files.append(self._file.path)
            return location.implied(name, lambda stored: self._series(stored, (), found))
        if not (is_numeric(location.element.dtype) or location.element.is_text):
            raise InputError(f"{subject} is not numeric. Choose a series of integers or floats")
        if location.dataset.shape == ():
            raise InputError(f"{subject} is a single value. Choose a series of at least two")
        found.files.append(self._file.path)
        storage = examine(location.dataset, location.axis, subject)
        if not location.length:
            return Series(name, padded(ArrayColumn(np.empty(0)), _full_length(location)))
        widths = location.widths if location.index is None else ()
        chosen = column_index(
            self.label, location.name, widths, [i for i in index if i is not None]
        )
        full_index = [*(location.index or ()), *chosen]
        self._file.needs_plugins |= storage.needs_plugins
        column = column_at(self._file, location, full_index, storage)
        found.files += storage.files
        # A scan's columns are read one at a time, or together from the same chunks.
        if len(found.series) < MOST_READ_AT_ONCE:
            found.reader += CHUNK_CACHE_BYTES + reader_bytes(column, storage)
        found.reader = max(found.reader, reader_bytes(column, storage))
        found.costly |= storage.is_mostly_empty
        if location.element.is_text:
            series = Series(name, column) if column.dtype == LABEL else date_series(name, column)
        elif location.categories:
            series = self._series(location.categories, (), found)
            categories = series.column.read(0, series.column.length)
            series = replace(series, name=name, column=Decoded(column, categories), ordinals=None)
        else:
            column = without(column, (), location.least)
            series = conventions.interpret(name, location, full_index, column, subject)
            series = self._located(series, location, full_index)
        column = series.column
        if location.mask and location.mask.dataset.shape == location.dataset.shape:
            mask = self._series(replace(location.mask, axis=location.axis), index, found)
            column = Masked(column, mask.column)
        column = padded(column, _full_length(location))
        return replace(series, column=column, notes=(*storage.notes, *series.notes))


def _full_length(location: Location) -> int:
    has_rows = location.dataset.shape and not location.empty
    return netcdf.full_length(location.dataset, location.axis) if has_rows else 0


def _entries_of(location: Location) -> Iterator[Entry]:
    values = location.categories or location
    dtype = values.element.dtype
    if location.implied:
        yield Entry(location.name, location.length, "float64", "s", is_label=True)
    elif is_numeric(dtype) and location.dataset.shape:
        kind = "date" if conventions.holds_dates(values) else dtype.name
        length, units = _full_length(location), conventions.units_of(values)
        for name in column_names(location.name, location.widths if location.index is None else ()):
            yield Entry(
                name,
                length,
                kind,
                units,
                location.is_label,
                location.name if name != location.name else None,
            )


def _parents(name: str) -> list[str]:
    """Where to look for a sibling: beside the series, and then in each group above it."""
    parts = name.split("/")
    return ["/".join(parts[:depth]) or "/" for depth in range(len(parts) - 1, 0, -1)]


def _names_in(file: h5py.File, path: str) -> set[str]:
    group = file.get(path or "/")
    return set(group) if isinstance(group, h5py.Group) else set()
