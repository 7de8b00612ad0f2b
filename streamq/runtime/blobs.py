"""The bulk output of tasks: bytes in memory while they are few, otherwise in a file."""

import bisect
import os
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path
from typing import BinaryIO

import numpy as np

from streamq.core.arrays import Array, DType
from streamq.core.columns import BLOCK_ROWS, Column, overlaps, ranges
from streamq.core.open_files import kept_open
from streamq.core.structs import struct
from streamq.errors import ResourceError
from streamq.runtime.files import partial_name, write_failure

_WRITE_BYTES = 1 << 19  # the page cache takes larger writes more slowly
# They are numbered from 0, so this bounds all the threads together. The rest of the system's limit
# is for the inputs, and for the caller, whose select() fails past 1,024.
_MOST_DESCRIPTORS = min(os.sysconf("SC_OPEN_MAX") // 2, 768)
_OPEN_FILES = Path("/proc/self/fd")


@struct
class Blob:
    """The bytes that one task wrote: in a file, or `held` in memory."""

    path: str
    size: int
    held: Sequence[Array] | None = None
    held_starts: Sequence[int] = ()

    def read_into(self, out: memoryview, offset: int) -> None:
        if self.held is not None:
            piece = bisect.bisect_right(self.held_starts, offset) - 1
            while len(out):
                part = self.held[piece][offset - self.held_starts[piece] :][: len(out)]
                np.frombuffer(out, np.uint8, part.size)[:] = part  # NumPy lets other threads run
                out, offset, piece = out[part.size :], offset + part.size, piece + 1
            return
        try:
            whole = _read_into(self.path, out, offset) == len(out)
        except OSError:
            whole = False
        if not whole:
            raise ResourceError(
                f"the work file {self.path} was removed or cut short during the run. "
                "Run again, in a folder that nothing else cleans"
            )


def memory_files(count: int) -> dict[Path, FileIO] | None:
    """Empty files that lie in memory until they are closed, by path. None if Linux refuses.

    Forked workers can write and read them, and no process counts them in its resident size.
    """
    if sys.platform != "linux" or not _OPEN_FILES.is_dir():
        return None
    with suppress(OSError, AttributeError), ExitStack() as opened:
        files = [opened.enter_context(FileIO(os.memfd_create("streamq"))) for _ in range(count)]
        opened.pop_all()
        return {_OPEN_FILES / str(file.fileno()): file for file in files}
    return None


def _read_into(path: str, out: memoryview, offset: int) -> int:
    if (descriptor := path.removeprefix(f"{_OPEN_FILES}/")).isdecimal():  # it is open already
        return os.preadv(int(descriptor), [out], offset)
    with kept_open(FileIO, path, lambda file, _: file.fileno() < _MOST_DESCRIPTORS) as file:
        return os.preadv(file.fileno(), [out], offset)


class Spool:
    """Where a task writes its blob. A file gets its name only when it is complete."""

    def __init__(self, path: Path, allowance: int, checked: bool, poll: Callable[[], None]) -> None:
        self.size = self.checksum = 0
        self._path, self._is_named = path, path.parent != _OPEN_FILES
        self._partial = partial_name(path) if self._is_named else path
        self._allowance, self._checked, self._poll = allowance, checked, poll
        self._held, self._starts = list[Array](), list[int]()
        self._file: BinaryIO | None = None

    def append(self, values: Array, *, may_keep: bool = False) -> int:
        """Add the values, and return the offset of their first byte.

        If it `may_keep` the array, which the caller then leaves alone, that saves a copy.
        """
        self._poll()
        data = np.ascontiguousarray(values).reshape(-1).view(np.uint8).data
        offset, self.size = self.size, self.size + len(data)
        if self._checked:
            self.checksum = zlib.crc32(data, self.checksum)
        if self.size <= self._allowance:
            self._held.append(np.array(data, copy=not may_keep))
            self._starts.append(offset)
            return offset
        try:
            if self._file is None:
                if self._allowance:  # expected to fit in memory, so no folder was made
                    self._path.parent.mkdir(mode=0o700, exist_ok=True)
                self._file = self._partial.open("wb")
                self._file.writelines(each.data for each in self._held)
                self._held = []
            for low, high in ranges(0, len(data), _WRITE_BYTES):
                self._file.write(data[low:high])
        except OSError as error:
            raise write_failure(self._path, error) from None
        return offset

    def finish(self) -> Blob:
        if self._file is None:
            return Blob(str(self._path), self.size, self._held, self._starts)
        try:
            self._file.close()
            if self._is_named:
                self._partial.replace(self._path)
        except OSError as error:
            raise write_failure(self._path, error) from None
        return Blob(str(self._path), self.size)

    def abandon(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
            if self._is_named:
                self._partial.unlink(missing_ok=True)


class StoredColumn(Column):
    """A column whose piece i is counts[i] values at offsets[i] of blobs[i]."""

    def __init__(self, blobs: Sequence[Blob], offsets: Array, counts: Array, dtype: DType) -> None:
        self.blobs, self.offsets, self.dtype = blobs, offsets, dtype
        self.starts = np.append(0, np.cumsum(counts, dtype=np.int64))
        self.length = int(self.starts[-1])

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        return (self.read(*span) for span in ranges(start, stop, BLOCK_ROWS))

    def read(self, start: int, stop: int) -> Array:
        values = np.empty(stop - start, self.dtype)
        unfilled, width = values.view(np.uint8).data, self.dtype.itemsize
        for piece, low, high in overlaps(self.starts, start, stop):
            size = (high - low) * width
            self.blobs[piece].read_into(unfilled[:size], self.offsets.item(piece) + low * width)
            unfilled = unfilled[size:]
        return values
