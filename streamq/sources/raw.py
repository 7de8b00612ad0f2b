"""Values that lie in a file as plain bytes, at a fixed stride."""

import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from streamq.core.arrays import Array, DType, engine_dtype
from streamq.core.columns import BLOCK_ROWS, SLAB_BYTES, Column, ranges
from streamq.errors import InputError, unreadable

_BLOCK_BYTES = 8 * BLOCK_ROWS  # those of a block of float64, however wide the rows are


class RawColumn(Column):
    """A column that is read with pread: threads do not wait, and no mapped page counts as ours."""

    def __init__(self, path: str, offset: int, stride: int, stored: DType, length: int) -> None:
        self._path, self._offset, self._stride, self._stored = path, offset, stride, stored
        self.dtype, self.length = engine_dtype(stored), length

    @classmethod
    def of_view(cls, path: str, mapped: "np.memmap[Any, Any]", vector: Array) -> "RawColumn":
        """The same values as a view into a mapped file."""
        offset = mapped.offset + vector.ctypes.data - mapped.ctypes.data
        return cls(path, offset, max(vector.strides[0], vector.itemsize), vector.dtype, len(vector))

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        rows = min(max(_BLOCK_BYTES // self._stride, 1), BLOCK_ROWS)
        return (self._read_block(*span) for span in ranges(start, stop, rows))

    def read(self, start: int, stop: int) -> Array:
        is_dense = self._stride == self._stored.itemsize and start < stop
        return self._read_block(start, stop) if is_dense else super().read(start, stop)

    def shifted(self, items: int) -> "RawColumn":
        offset = self._offset + items * self._stored.itemsize
        return RawColumn(self._path, offset, self._stride, self._stored, self.length)

    @property
    def neighbourhood(self) -> Hashable:
        is_strided = self._stored.itemsize < self._stride <= SLAB_BYTES
        return (
            (self._path, self._stride, self.length, self._offset // self._stride)
            if is_strided
            else None
        )

    def blocks_with(
        self, neighbours: Sequence["RawColumn"], start: int, stop: int
    ) -> Iterator[list[Array]]:
        first = min(each._offset for each in neighbours)
        width = max(each._offset + each._stored.itemsize for each in neighbours) - first
        for low, high in ranges(start, stop, SLAB_BYTES // self._stride):
            data = np.empty((high - low - 1) * self._stride + width, np.uint8)
            self._fill(data.data, first + low * self._stride)
            yield [
                np.ndarray(high - low, c._stored, data, c._offset - first, (c._stride,))
                for c in neighbours
            ]

    def _read_block(self, start: int, stop: int) -> Array:
        data = np.empty((stop - start - 1) * self._stride + self._stored.itemsize, np.uint8)
        self._fill(data.data, self._offset + start * self._stride)
        values = np.ndarray(stop - start, self._stored, data, strides=(self._stride,))
        return np.ascontiguousarray(values, self.dtype)

    def _fill(self, unfilled: memoryview, offset: int) -> None:
        try:
            descriptor = os.open(self._path, os.O_RDONLY)
            try:
                while unfilled and (count := os.preadv(descriptor, [unfilled], offset)):
                    unfilled, offset = unfilled[count:], offset + count
            finally:
                os.close(descriptor)
        except OSError as error:
            raise unreadable(self._path, error) from None
        if unfilled:
            raise InputError(f"{self._path} is truncated: it ends inside its data. Copy it again")
