"""Columns of HDF5 datasets, each read in whole chunks by the fastest way that suits it."""

import copy
import math
import os
import zlib
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import h5py
import numpy as np
from h5py import h5s, h5z

from streamq.core.arrays import Array, engine_dtype
from streamq.core.columns import BLOCK_ROWS, SLAB_BYTES, Column, base_of, ranges, rebased
from streamq.sources.hdf5.access import Hdf5File
from streamq.sources.hdf5.elements import Element, elements, has_fixed_layout
from streamq.sources.hdf5.inflating import inflater, unshuffle
from streamq.sources.hdf5.integrity import Storage, filters_of
from streamq.sources.hdf5.locations import Location
from streamq.sources.labels import LABEL, as_labels
from streamq.sources.raw import RawColumn

_LEAST_READ_ROWS = 1 << 14  # opening the file costs as much as reading these rows
_MOST_CHUNKS_A_READ = 1024  # HDF5 keeps kilobytes of records for each
_WIDEST_RAW_ROW = 4096  # bytes: a page. In wider rows most of what is read would be thrown away
# For chunks of fewer rows, Python's cost for each outweighs what the threads gain.
_LEAST_INFLATED_ROWS = 1024
_COPIES_OF_A_CHUNK = 4  # as stored, inflated, unshuffled, and the column taken from it
_PIECE_BYTES = 1 << 20  # inflated at a time from a huge chunk: one block
_DEFLATE_PIPELINES = ([h5z.FILTER_DEFLATE], [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE])


def column_at(file: Hdf5File, location: Location, index: list[int], storage: Storage) -> Column:
    dataset, element = location.dataset, location.element
    if element.is_text:
        return _TextColumn(file, location, index, storage)
    column = _LibraryColumn(file, location, index, storage)
    if not (element.is_plain and has_fixed_layout(dataset.id.get_type())):
        return column
    filters = list(filters_of(dataset))
    is_checked = filters[-1:] == [h5z.FILTER_FLETCHER32]  # gzip has a checksum of its own too
    if storage.is_mostly_empty and filters[: len(filters) - is_checked] in _DEFLATE_PIPELINES:
        return _StreamedColumn(file, location, index, storage)
    if filters in _DEFLATE_PIPELINES:
        is_worth_it = dataset.chunks[location.axis] >= _LEAST_INFLATED_ROWS
        return _InflatedColumn(file, location, index, storage) if is_worth_it else column
    return column.raw(dataset) or column


def column_of_same_dataset(
    column: Column, location: Location, index: list[int], first: list[int]
) -> Column | None:
    """Another column of the dataset, without asking HDF5 again. `column` is the one at `first`."""
    base = base_of(column)
    if isinstance(base, _LibraryColumn):
        return rebased(column, base.at(index))
    if not isinstance(base, RawColumn) or location.element.fields or location.element.shape:
        return None
    shape, axis = location.dataset.shape, location.axis
    moved = _flat([*index[:axis], 0, *index[axis:]], shape) - _flat(
        [*first[:axis], 0, *first[axis:]], shape
    )
    return rebased(column, base.shifted(moved))


def reader_bytes(column: Column, storage: Storage) -> int:
    """The memory that a worker needs for the column's chunks."""
    if not storage.is_mostly_empty:
        return _COPIES_OF_A_CHUNK * storage.chunk_bytes
    inflated = 2 * _PIECE_BYTES if isinstance(column, _StreamedColumn) else 2 * storage.chunk_bytes
    return inflated + 2 * storage.used_bytes + storage.chunk_bytes // 128


class _LibraryColumn(Column):
    """A column of any dataset, read through HDF5's own conversion and filters."""

    def __init__(
        self, file: Hdf5File, location: Location, index: list[int], storage: Storage
    ) -> None:
        dataset, element, axis = location.dataset, location.element, location.axis
        self._file, self._path, self._fields = file, location.path, element.fields
        outer = dataset.ndim - 1
        self._axis, self._corner = axis, [*index[:axis], 0, *index[axis:outer]]
        self._entry = tuple(index[outer:])
        self._row_bytes = dataset.id.get_type().get_size()
        self._stored = element.dtype
        self._offset = element.offset + _flat(self._entry, element.shape) * self._stored.itemsize
        self.dtype, self.length = engine_dtype(self._stored), location.length
        chunk = storage.chunk_rows
        self.chunk_rows = chunk * -(-_LEAST_READ_ROWS // chunk)
        rows = BLOCK_ROWS // math.prod(element.shape)
        if dataset.chunks:
            rows = min(rows, _MOST_CHUNKS_A_READ * dataset.chunks[axis])
        self._step = chunk * max(rows // chunk, 1)
        self._shape, self._field_shape, self._field_offset = (
            dataset.shape,
            element.shape,
            element.offset,
        )
        self._chunk = dataset.chunks or (1,) * dataset.ndim
        self._is_plain = element.is_plain and has_fixed_layout(dataset.id.get_type())
        self._is_plain &= not (storage.is_mostly_empty or dataset.is_virtual)

    def at(self, index: list[int]) -> "_LibraryColumn":
        """The column of the same dataset at another index."""
        other, outer = copy.copy(self), len(self._shape) - 1
        other._corner, other._entry = (
            [*index[: self._axis], 0, *index[self._axis : outer]],
            tuple(index[outer:]),
        )
        other._offset = (
            self._field_offset + _flat(other._entry, self._field_shape) * self._stored.itemsize
        )
        return other

    @property
    def neighbourhood(self) -> Hashable:
        """A key for the band of columns, as wide as a slab allows, that this one is read with."""
        others = [axis for axis in range(len(self._shape)) if axis != self._axis]
        rest = (
            self._row_bytes
            * self._chunk[self._axis]
            * math.prod(self._shape[axis] for axis in others[1:])
        )
        if not self._is_plain or (others and rest * self._chunk[others[0]] > 4 * SLAB_BYTES):
            return None
        band = [
            self._corner[a] // (self._chunk[a] * max(SLAB_BYTES // (rest * self._chunk[a]), 1))
            for a in others[:1]
        ]
        return self._file.path, self._path, self._axis, *band

    def blocks_with(
        self, neighbours: Sequence["_LibraryColumn"], start: int, stop: int
    ) -> Iterator[list[Array]]:
        corners, axis = np.array([each._corner for each in neighbours]), self._axis
        corner, count = corners.min(axis=0), np.ptp(corners, axis=0) + 1
        rows = self._chunk[axis] * max(
            SLAB_BYTES // (int(count.prod()) * self._row_bytes * self._chunk[axis]), 1
        )
        places = (corners - corner).tolist()
        with self._file.open() as file:
            dataset = file[self._path]
            for low, high in ranges(start - start % rows, stop, rows):
                corner[axis], count[axis] = max(low, start), high - max(low, start)
                space, data = dataset.id.get_space(), np.empty(count, f"V{self._row_bytes}")
                space.select_hyperslab(tuple(corner), tuple(count))
                dataset.id.read(h5s.create_simple(tuple(count)), space, data, dataset.id.get_type())
                offsets = np.dot(places, data.strides).tolist()
                yield [
                    np.ndarray(
                        count[axis],
                        each._stored,
                        data,
                        at + each._offset,
                        data.strides[axis : axis + 1],
                    )
                    for each, at in zip(neighbours, offsets, strict=True)
                ]

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        with self._file.open() as file:
            dataset = file[self._path]
            kinds = elements(dataset.id.get_type())
            element = next(each for each in kinds if each.fields == self._fields)
            for low, high in ranges(start - start % self._step, stop, self._step):
                values = self._read(dataset, element, max(low, start), high)
                for first, last in ranges(0, values.size, BLOCK_ROWS):
                    yield self._convert(values[first:last])

    def raw(self, dataset: h5py.Dataset) -> Column | None:
        """The same column read straight from the file, if it lies there in one piece."""
        file = dataset.file
        stride = self._row_bytes * math.prod(dataset.shape[self._axis + 1 :])
        is_written = dataset.id.get_storage_size() and not (dataset.external or dataset.is_virtual)
        offset = dataset.id.get_offset() if is_written else None
        if offset is None or stride > _WIDEST_RAW_ROW or (file.driver, file.mode) != ("sec2", "r"):
            return None
        offset += self._row_bytes * _flat(self._corner, dataset.shape) + self._offset
        return RawColumn(os.path.abspath(file.filename), offset, stride, self._stored, self.length)

    def _convert(self, values: Array) -> Array:
        return np.ascontiguousarray(values, self.dtype)

    def _read(self, dataset: h5py.Dataset, element: Element, start: int, stop: int) -> Array:
        corner, count = list(self._corner), [1] * len(self._corner)
        corner[self._axis], count[self._axis] = start, stop - start
        space = dataset.id.get_space()
        space.select_hyperslab(tuple(corner), tuple(count))
        values = np.zeros((stop - start, *element.shape), self._stored)
        dataset.id.read(h5s.create_simple(tuple(count)), space, values, element.memory_type())
        return np.moveaxis(values, 0, -1)[self._entry]


class _InflatedColumn(_LibraryColumn):
    """Gzip chunks, inflated here because h5py would make the threads take turns."""

    def __init__(
        self, file: Hdf5File, location: Location, index: list[int], storage: Storage
    ) -> None:
        super().__init__(file, location, index, storage)
        self._chunk_bytes = math.prod(self._chunk) * self._row_bytes
        self._shuffled = h5z.FILTER_SHUFFLE in filters_of(location.dataset)

    def _read(self, dataset: h5py.Dataset, element: Element, start: int, stop: int) -> Array:
        within: list[Any] = [i % c for i, c in zip(self._corner, self._chunk, strict=True)]
        origin = [i - i % c for i, c in zip(self._corner, self._chunk, strict=True)]
        rows, values = self._chunk[self._axis], np.empty(stop - start, self._stored)
        buffer = np.empty(self._chunk_bytes * 129 // 128, np.uint8)  # noise grows a little
        for low, high in ranges(start - start % rows, stop, rows):
            first = max(low, start)
            origin[self._axis], within[self._axis] = low, slice(first - low, high - low)
            out = values[first - start : high - start]
            try:
                skipped_filters, packed = dataset.id.read_direct_chunk(tuple(origin), out=buffer)
                is_read = not skipped_filters and self._inflate(packed, within, out)
            except (OSError, RuntimeError, ValueError, MemoryError, zlib.error, inflater().error):
                is_read = False
            if not is_read:  # HDF5 reads or reports whatever is out of the ordinary
                out[:] = super()._read(dataset, element, first, high)
        return values

    def _inflate(self, packed: memoryview, within: list[Any], out: Array) -> bool:
        """Put the chunk's values at `within` into `out`. False if the chunk has the wrong size."""
        data = np.frombuffer(inflater().decompress(packed, bufsize=self._chunk_bytes), np.uint8)
        if data.size != self._chunk_bytes:
            return False
        field = slice(self._offset, self._offset + out.itemsize)
        if self._shuffled:
            whole = [slice(None) if isinstance(i, slice) else i for i in within]
            planes = data.reshape(-1, *self._chunk)[field, *whole]
            unshuffle(planes, within[self._axis].start, out)
        else:
            out[:] = data.reshape(*self._chunk, -1)[..., field].view(self._stored)[*within, 0]
        return True


class _StreamedColumn(_InflatedColumn):
    """Gzip chunks that are far larger than their dataset, inflated a piece at a time."""

    def _inflate(self, packed: memoryview, within: list[Any], out: Array) -> bool:
        first = _flat([getattr(i, "start", i) for i in within], self._chunk)
        byte_step, row_step = (
            (math.prod(self._chunk), 1) if self._shuffled else (1, self._row_bytes)
        )
        step = row_step * math.prod(self._chunk[self._axis + 1 :])
        stream, done = zlib.decompressobj(), 0
        rest: bytes | memoryview = packed
        while piece := stream.decompress(rest, _PIECE_BYTES):
            for byte, into in enumerate(out.view(np.uint8).reshape(-1, out.itemsize).T):
                at = first * row_step + (self._offset + byte) * byte_step - done
                row = max(-(at // step), 0)
                found = np.frombuffer(piece, np.uint8)[at + row * step :: step][: into[row:].size]
                into[row : row + found.size] = found
            rest, done = stream.unconsumed_tail, done + len(piece)
        return stream.eof and done == self._chunk_bytes


class _TextColumn(_LibraryColumn):
    def __init__(
        self, file: Hdf5File, location: Location, index: list[int], storage: Storage
    ) -> None:
        super().__init__(file, location, index, storage)
        self.dtype = LABEL
        self._step = storage.chunk_rows * max(_LEAST_READ_ROWS // storage.chunk_rows, 1)

    def _convert(self, values: Array) -> Array:
        return as_labels(values.tolist())


class CharacterRows(Column):
    """The strings of a table of single characters, which is how netCDF's classic model has text."""

    def __init__(self, file: Hdf5File, location: Location) -> None:
        self._file, self._path = file, location.path
        self.dtype, self.length = LABEL, len(location.dataset)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for low, high in ranges(start, stop, _LEAST_READ_ROWS):
            with self._file.open() as file:
                rows = file[self._path][low:high]
            yield as_labels(map(bytes, rows))


def _flat(index: list[int] | tuple[int, ...], shape: tuple[int, ...]) -> int:
    return sum(i * math.prod(shape[axis + 1 :]) for axis, i in enumerate(index))
