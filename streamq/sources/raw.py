"""Values that lie in a file as plain bytes, at a fixed stride."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from streamq.arrays import Array, DType, native
from streamq.columns import BLOCK_ROWS, Column, ranges
from streamq.errors import InputError, unreadable

_BLOCK_BYTES = 8 * BLOCK_ROWS


class RawColumn(Column):
    """Read with pread: threads do not wait for each other, and no mapped page counts as ours."""

    def __init__(self, path: str, offset: int, stride: int, stored: DType, length: int) -> None:
        self._path, self._offset, self._stride, self._stored = path, offset, stride, stored
        self.dtype, self.length = native(stored), length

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
