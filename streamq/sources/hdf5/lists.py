"""Columns with a list for each event: of variable length, or flat beside the end of each list."""

import bisect
import io
from collections.abc import Iterator
from functools import cache

import h5py
import numpy as np

from streamq.core.arrays import Array, DType
from streamq.core.columns import BLOCK_ROWS, Column, aligned_blocks, ranges
from streamq.errors import InputError
from streamq.sources.event_tables import Branch, blocks_in_range, repeat_in_blocks
from streamq.sources.hdf5.conventions import legend, nwb
from streamq.sources.hdf5.locations import Location

_SAMPLED_PLACES, _SAMPLED_EVENTS = 8, 16  # from which the length of the lists is guessed
_MOST_EVENTS_A_PIECE = 1 << 14  # h5py makes an array of about 150 bytes for each
_COPIES_OF_A_PIECE = 4  # in HDF5's heap, as h5py's arrays, joined, and room for longer lists


def ends_of(location: Location) -> Location | None:
    """The number of entries up to each event's end, if the location holds such entries."""
    return legend.ends_of(location) or nwb.ends_of(location)


class PerEntry(Column):
    """Each event's value, once for each of its entries."""

    def __init__(self, values: Column, ends: Column, entries: int, subject: str) -> None:
        self._values, self._ends = values, ends
        self.dtype, self.length = values.dtype, entries
        if (self._end_of(ends.length - 1) if ends.length else 0) != entries:
            raise InputError(f"{subject} does not end at the last entry. Write the file again")

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        first = bisect.bisect_right(range(self._ends.length), start, key=self._end_of)
        before = self._end_of(first - 1) if first else 0
        return blocks_in_range(self._from_event(first, before), before, start, stop)

    def _from_event(self, first: int, before: int) -> Iterator[Array]:
        for values, ends in aligned_blocks([self._values, self._ends], first, self._ends.length):
            yield from repeat_in_blocks(values, np.diff(ends.astype(np.int64), prepend=before))
            before = int(ends[-1])

    def _end_of(self, event: int) -> int:
        return int(self._ends.read(event, event + 1)[0])


class Uncounted(Column):
    """Stands for the entries of lists, before they are counted. Its blocks hold whole lists."""

    def __init__(self, cells: Column, dtype: DType) -> None:
        self._cells, self.dtype, self.length = cells, dtype, cells.length

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return self._cells.blocks(start, stop)


class VariableLists(Branch):
    """The entries of a dataset of HDF5's variable-length type. `cells` has an array an event."""

    def __init__(self, cells: Column, stored: DType) -> None:
        self._is_swapped = not stored.isnative and _ignores_byte_order()
        self._cells, self.dtype, self.is_list, self.is_costly = cells, cells.dtype, True, True
        step = max(cells.length // _SAMPLED_PLACES, _SAMPLED_EVENTS)
        sizes = [
            cell.size
            for low, high in ranges(0, cells.length, step)
            for cell in cells.read(low, min(low + _SAMPLED_EVENTS, high))
        ]
        longest = max([1, *sizes])
        events = min(-(-BLOCK_ROWS // longest), _MOST_EVENTS_A_PIECE)
        self.edges = np.append(np.arange(0, cells.length, events), cells.length)
        self.reader_bytes = _COPIES_OF_A_PIECE * events * (longest * self.dtype.itemsize + 150)

    def read(self, first: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        for piece in range(first, stop):
            cells = self._cells.read(int(self.edges[piece]), int(self.edges[piece + 1]))
            counts = np.fromiter(map(len, cells), np.int64, cells.size)
            lists = [each.byteswap() for each in cells] if self._is_swapped else cells.tolist()
            yield np.concatenate(lists, dtype=self.dtype, casting="unsafe"), counts


@cache
def _ignores_byte_order() -> bool:
    """Whether h5py hands on the bytes of a list as they are stored, under the machine's order."""
    foreign = np.dtype(np.int16).newbyteorder()
    with h5py.File(io.BytesIO(), "w") as file:
        file.create_dataset("list", (1,), h5py.vlen_dtype(foreign))[0] = np.ones(2, foreign)
        return bool(file["list"][0][0] != 1)
