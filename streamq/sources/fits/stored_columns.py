"""The forms in which a FITS table stores a column."""

import gzip
from collections.abc import Iterator

import numpy as np

from streamq.core.arrays import Array, nan_where
from streamq.core.columns import BLOCK_ROWS, Column, ranges
from streamq.errors import InputError, reading_errors_of
from streamq.sources.raw import RawColumn


def sign_flipped(block: Array) -> Array:
    """Unsigned integers that were stored as signed ones, less half their range."""
    return block.view(f"u{block.itemsize}") ^ 1 << (8 * block.itemsize - 1)


def ascii_numbers(block: Array, null: str, decimals: int, subject: str) -> Array:
    """The numbers of an ASCII table. One with no point has so many implied `decimals`."""
    cells: Array = np.char.strip(block)
    cells = np.where((cells == b"") | (cells == null.strip().encode()), b"nan", cells)
    try:
        values = np.char.replace(np.char.replace(cells, b"d", b"E"), b"D", b"E").astype(np.float64)
    except ValueError:
        raise InputError(f"{subject} has a cell that is no number. Correct it") from None
    return np.where(np.char.find(cells, b".") < 0, values / 10**decimals, values)


def one_bit(block: Array, shift: int) -> Array:
    """One bit of each byte."""
    return block >> shift & 1


def logicals(block: Array) -> Array:
    """T as 1, F as 0, and a zero byte as missing."""
    return nan_where((block == ord("T")).view(np.uint8), block == 0)


class GzipColumn(RawColumn):
    """A column of a gzipped file.

    It is read from the start by one task, and later passes read a copy.
    """

    @property
    def neighbourhood(self) -> None:
        return None

    def split_points(self, size: int) -> Array:
        return np.array([0, self.length][: 1 + bool(self.length)])

    def read(self, start: int, stop: int) -> Array:
        return Column.read(self, start, stop)

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        with reading_errors_of(self._path), gzip.open(self._path) as file:
            for low, high in ranges(start, stop, max(8 * BLOCK_ROWS // self._stride, 1)):
                file.seek(self._offset + low * self._stride)
                data = file.read((high - low - 1) * self._stride + self._stored.itemsize)
                yield np.ndarray(high - low, self._stored, data, strides=(self._stride,)).astype(
                    self.dtype
                )
            while stop == self.length and file.read(1 << 20):  # the checksum is at the end
                pass
