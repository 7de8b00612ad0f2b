"""HDF5 files, and so the many formats that are built on HDF5, as a source."""

import os
import posixpath
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import product

import h5py
import numpy as np

from streamq.core.arrays import engine_dtype, is_numeric
from streamq.core.columns import ArrayColumn, Sliced, base_of
from streamq.errors import InputError
from streamq.sources.coordinates import Coordinate, coordinates_at
from streamq.sources.event_tables import by_entry
from streamq.sources.hdf5 import conventions, lists
from streamq.sources.hdf5.access import CHUNK_CACHE_BYTES, Hdf5File
from streamq.sources.hdf5.catalog import Walk, entries_of, full_length, locate
from streamq.sources.hdf5.conventions import legend, netcdf
from streamq.sources.hdf5.integrity import examine
from streamq.sources.hdf5.locations import Location
from streamq.sources.hdf5.reading import (
    CharacterRows,
    column_at,
    column_of_same_dataset,
    reader_bytes,
)
from streamq.sources.indexing import (
    Index,
    column_index,
    column_names,
    indexed_name,
    named_axis,
    row_axis,
    split_index,
)
from streamq.sources.masks import categories_of, masked, padded, with_missing_at
from streamq.sources.naming import folders_of
from streamq.sources.series import (
    MOST_READ_AT_ONCE,
    Catalog,
    Entry,
    Found,
    RaggedVariable,
    Series,
    Source,
)

# A column under this share of the longest belongs to another table. No writer lags so far.
_SHORTEST_SHARE = 0.5


class Hdf5Source(Source):
    def __init__(self, file: Hdf5File, root: str = "/") -> None:
        self.label, self._file, self._root = file.label, file, root
        self._listed: dict[str, list[Entry]] = {}
        self._names: dict[str, None] = {}
        self._broken_links: list[str] = []
        self._with_dimensions = set[str]()
        """The groups in which a series with netCDF's dimensions has been found."""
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
        own = (self._with_list_length(e) if e.is_list else e for e, _ in self.catalog())
        return [each for entry in own for each in entry.under_each_name()]

    def catalog(self) -> Catalog:
        """The entries, without counting those of lists. Each list's rows go with no other's."""
        if (entries := self._listed.get(self._root)) is None:
            with self._file.open() as file:
                entries = self._entries(file, self._root)
        return [
            (e, e.name if e.is_list else (posixpath.dirname(e.name), e.length)) for e in entries
        ]

    @property
    def names(self) -> Collection[str]:
        if self._root not in self._listed:
            self.catalog()
        return self._names

    def omissions(self) -> list[str]:
        """The broken links among the groups that have been listed."""
        return [f"{self.label}: {fault}" for fault in dict.fromkeys(self._broken_links)]

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        with self._file.open() as file:
            is_on_disk = file.driver == "sec2" and file.mode == "r"
            found = Found(
                [], growing=self._file.is_growing, local=not is_on_disk, spells_dates=True
            )
            main = self._main_location(file, series, others)
            if "DIMENSION_LIST" in main[0].dataset.attrs:
                self._with_dimensions.add(posixpath.dirname(main[0].path))
            locate_once = cache(
                lambda base: self._exact_location(file, base, folders_of(main[0].name))
            )
            names_in = cache(partial(_names_in, file))
            siblings = {
                name: self._sibling(file, name, main[0], locate_once, names_in) for name in others
            }
            times = None if time is None else self._along_time_axis(*siblings[time], None)
            known: dict[str, tuple[Location, list[int], Series]] = {}
            places = [main, *(siblings[name] for name in others)]
            for location, index in places:
                found.series.append(self._column_of(location, index, times, found, known))
            locations = [location for location, _ in places]
            self._pair_lists_with_events(found, locations)
            if found.growing:
                _cut_to_one_length(found, locations)
                found.notes.append(
                    f"{self.label} is still being written. Only the rows so far were analyzed"
                )
        if times and conventions.nexus_events.is_offset(times):
            found.notes.append(conventions.nexus_events.OFFSET_IS_NO_TIME)
        found.notes += self.omissions()
        found.files = [path for path in found.files if os.path.exists(path)]
        return found

    def variables_beside(self, series: str) -> dict[str, RaggedVariable]:
        if (folder := posixpath.dirname(series)) not in self._with_dimensions:
            return {}
        with self._file.open() as file:
            return netcdf.ragged_variables(file[folder], folder)

    def members(self, family: str, time: str | None) -> list[str]:
        with self._file.open() as file:
            location, _ = self._location(file, family, ["/"])
            times = (
                None
                if time is None
                else self._along_time_axis(*self._location_beside(file, family, time), None)
            )
            return column_names(
                family, self._along_time_axis(location, (), times).widths, every=True
            )

    def _pair_lists_with_events(self, found: Found, locations: Sequence[Location]) -> None:
        """Apply the columns with one value an event to each of the main series' entries."""
        main, pairs = found.series[0], list(zip(found.series, locations, strict=True))
        if branches := {
            each.name: lists.VariableLists(base_of(each.column), location.element.entry_dtype)
            for each, location in pairs
            if location.element.is_list
        }:
            found.reader += sum(branch.reader_bytes for branch in branches.values())
            found.costly, found.complete = True, by_entry(self.label, found.series, branches)
        elif location := lists.ends_of(locations[0]):
            ends, subject = (
                self._series(location, (), found).column,
                f"{self.label}: {location.name}",
            )
            per_event = [
                place
                for place, (each, own) in enumerate(pairs)
                if each.column.length == ends.length and not lists.ends_of(own)
            ]
            for place in per_event:
                column = lists.PerEntry(pairs[place][0].column, ends, main.column.length, subject)
                found.series[place] = replace(found.series[place], column=column)
            if location.name.endswith("_index") and ends.length > 1 and not per_event:
                found.notes.append(
                    f"{self.label}: {main.name} holds the lists of {ends.length:,} rows, "
                    "such as units, which were taken as one series. To test each: scan --by id"
                )

    def _with_list_length(self, entry: Entry) -> Entry:
        """The entry of a list, with the number of its values."""
        with self._file.open() as file:
            location, index = self._location(file, entry.name, ["/"])
            cells = base_of(self._series(location, index, Found([])).column)
            branch = lists.VariableLists(cells, location.element.entry_dtype)
        return replace(entry, length=branch.count_entries())

    def _with_coordinates(self, series: Series, location: Location, index: Sequence[int]) -> Series:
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
        file: h5py.File,
        name: str,
        main: Location,
        locate_once: Callable[[str], tuple[Location, Index] | None],
        names_in: Callable[[str], set[str]],
    ) -> tuple[Location, Index]:
        base, index = split_index(name)
        with suppress(InputError):  # a scan names thousands of columns of one array
            is_indexed = index and posixpath.basename(name) not in names_in(posixpath.dirname(name))
            if is_indexed and (array := locate_once(base)):
                return array[0], index
        location, index = self._location_beside(file, main.name, name)
        own = conventions.even_times.time_of(main) if location.is_implied_time else None
        return own or location, index  # of a group's even axes, the series' own

    def _column_of(
        self,
        location: Location,
        index: Index,
        times: Location | None,
        found: Found,
        known: dict[str, tuple[Location, list[int], Series]],
    ) -> Series:
        """The series at a location, copied from a `known` column of its array if that is safe."""
        numbers = [i for i in index if i is not None]
        if len(numbers) == len(index) > 0 and location.name in known:
            location, first, model = known[location.name]
            chosen = column_index(self.label, location.name, location.widths, numbers)
            if column := column_of_same_dataset(model.column, location, chosen, first):
                series = replace(model, name=indexed_name(location.name, index), column=column)
                return self._with_coordinates(series, location, chosen)
        location = self._along_time_axis(location, index, times)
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
        if root not in self._listed:
            holder = file[posixpath.dirname(root)]
            entries, walk = list[Entry](), Walk()
            for each in walk.locations(file[root], holder, root):
                entries += entries_of(each)
                self._names |= {each.name: None} if each.dataset.shape else {}
            self._broken_links += walk.broken
            self._listed[root] = [replace(e, other_names=walk.other_names(e.name)) for e in entries]
        return self._listed[root]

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
        elif not self._exact_location(file, name, [self._root]):
            name = self.full_name(name, others)
        return self._location(file, name, [self._root])

    def _location_beside(self, file: h5py.File, series: str, name: str) -> tuple[Location, Index]:
        """The location of a column that goes with the series. An exact name needs no listing."""
        folders = folders_of(series)
        found = self._exact_location(file, name, folders)
        return found or self._location(file, self.full_name_beside(name, series), folders)

    def _location(
        self, file: h5py.File, name: str, parents: Sequence[str]
    ) -> tuple[Location, Index]:
        if found := self._exact_location(file, name, parents):
            return found
        choices = [entry.name for entry in self._entries(file, "/")]
        raise self.unknown(posixpath.join(parents[0], name), choices)

    def _exact_location(
        self, file: h5py.File, name: str, parents: Sequence[str]
    ) -> tuple[Location, Index] | None:
        """What a name stands for in the first of those groups that has it."""
        readings = dict.fromkeys([(name, ()), split_index(name), (f"{name}/{legend.ENTRIES}", ())])
        in_a_group = [(f"{name}/data", ())]  # as vaex and NWB keep a column
        for parent, (base, index) in (*product(parents, readings), *product(parents, in_a_group)):
            if location := locate(file, self.label, posixpath.join(parent, base)):
                return location, index
        return None

    def _along_time_axis(
        self, location: Location, index: Index, times: Location | None
    ) -> Location:
        """The location along the axis that the index names, or else that of the times."""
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
        if "PSEUDOATOM" in location.dataset.attrs:
            raise InputError(
                f"{subject} is pickled, as pandas stores text in its fixed format, and is not "
                "numeric. Write the store with to_hdf(..., format='table'), or as Parquet"
            )
        element = location.element
        if not (is_numeric(element.dtype) or element.is_text or element.is_list):
            raise InputError(f"{subject} is not numeric. Choose a series of integers or floats")
        if location.dataset.shape == ():
            raise InputError(f"{subject} is a single value. Choose a series of at least two")
        found.files.append(self._file.path)
        storage = examine(location.dataset, location.axis, subject)
        if not location.length:
            return Series(name, padded(ArrayColumn(np.empty(0)), full_length(location)))
        if (
            element.dtype == "S1"
            and not element.fields
            and location.dataset.ndim == 2
            and not index
        ):
            return Series(name, CharacterRows(self._file, location))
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
        if element.is_list:  # its cells stand in for their entries, until those are counted
            entries = lists.Uncounted(column, engine_dtype(element.entry_dtype))
            series = conventions.interpret(name, location, full_index, entries, subject)
        elif element.is_text:
            series = Series(name, column)
        elif location.categories:
            series = self._series(location.categories, (), found)
            categories = series.column.read(0, series.column.length)
            series = replace(
                series, name=name, column=categories_of(column, categories), ordinals=None
            )
        else:
            column = with_missing_at(column, (), location.least)
            series = conventions.interpret(name, location, full_index, column, subject)
            series = self._with_coordinates(series, location, full_index)
        column = series.column
        if location.mask and location.mask.dataset.shape == location.dataset.shape:
            mask = self._series(replace(location.mask, axis=location.axis), index, found)
            column = masked(column, mask.column)
        column = padded(column, full_length(location))
        fill = None if storage.notes else series.fill  # one warning of unwritten rows is enough
        return replace(series, column=column, fill=fill, notes=(*storage.notes, *series.notes))


def _cut_to_one_length(found: Found, locations: Sequence[Location]) -> None:
    """End all the columns with the shortest, if a writer has only got further with some."""
    lengths = [each.column.length for each in found.series]
    shortest, longest = min(lengths), max(lengths)
    grow = all(None in (location.dataset.maxshape or ()) for location in locations)
    if grow and not found.complete and _SHORTEST_SHARE * longest <= shortest < longest:
        found.series = [replace(e, column=Sliced(e.column, 0, shortest)) for e in found.series]


def _names_in(file: h5py.File, path: str) -> set[str]:
    group = file.get(path or "/")
    return set(group) if isinstance(group, h5py.Group) else set()
