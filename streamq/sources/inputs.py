"""From what the user names to sources: globs are expanded, and formats known by their content."""

import glob
import os
import re
import stat
import sys
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from streamq.errors import InputError, unreadable
from streamq.sources.ndarrays import NpySource
from streamq.sources.objects.tables import object_source
from streamq.sources.series import Source
from streamq.sources.text.decoding import HDF5_SIGNATURE, NPY_SIGNATURE
from streamq.sources.text.settings import TextFormat
from streamq.sources.text.source import TextSource


def paths_in(source: Any) -> list[str] | None:
    """The files that the source names, or None if it is an array or an open dataset."""
    items = source if isinstance(source, list | tuple) else [source]
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        return None
    return [path for item in items for path in _expand(os.fsdecode(item))]


def sources_in(source: Any, series: str | None, times: Any, text: TextFormat) -> Iterator[Source]:
    """`times` is an array to go with an array, or None."""
    paths = paths_in(source)
    is_dataset = "h5py" in sys.modules and isinstance(source, sys.modules["h5py"].HLObject)
    if paths is None and not is_dataset:
        yield object_source(source, series, times)
    elif times is not None:
        raise InputError("time must name a column, as the series comes from a file")
    elif paths is None:
        from streamq.sources.hdf5.source import Hdf5Source

        yield Hdf5Source.of_open(source)
    else:
        yield from (open_file(path, text) for path in paths)


def open_file(path: str, text: TextFormat) -> Source:
    if path == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed. Pipe a table in, or name a file")
        return TextSource("<stdin>", text, sys.stdin.buffer)
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            pattern = os.path.join(path, "*.h5")
            raise InputError(f"{path} is a folder. Name its files, with a glob such as '{pattern}'")
        if not stat.S_ISREG(status.st_mode):
            return TextSource(path, text, open(path, "rb"))
        with open(path, "rb") as file:
            if file.read(len(NPY_SIGNATURE)) == NPY_SIGNATURE:
                return NpySource(path)
            is_hdf5 = _is_hdf5(file, status.st_size)
    except OSError as error:
        raise unreadable(path, error) from None
    if not is_hdf5:
        return TextSource(path, text)
    from streamq.sources.hdf5.source import Hdf5Source  # text should not wait for h5py to load

    return Hdf5Source.of_path(path)


def _expand(pattern: str) -> Sequence[str]:
    if not re.search(r"[*?[]", pattern) or os.path.lexists(pattern):
        return [pattern]
    matches = glob.glob(pattern, recursive=True)
    if not matches:
        raise InputError(f"no file matches {pattern!r}. Check the pattern and the folder")
    return sorted(matches, key=_natural_order)


def _natural_order(path: str) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", path)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def _is_hdf5(file: BinaryIO, size: int) -> bool:
    """The signature may follow a user block, such as MATLAB's, of 512 bytes times a power of 2."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
            return True
        offset = max(2 * offset, 512)
    return False
