"""From files and objects to sources. A file's format is known by its content."""

import importlib
import os
import stat
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

from streamq.errors import InputError, unreadable
from streamq.sources.objects.tables import object_source
from streamq.sources.paths import folder_error, is_parquet, paths_in
from streamq.sources.series import Entry, Source
from streamq.sources.text.decoding import FITS_SIGNATURE, HDF5_SIGNATURE, NPY_SIGNATURE
from streamq.sources.text.source import TextSource
from streamq.sources.text.text_format import TextFormat

_FORMATS = {
    NPY_SIGNATURE: ("ndarrays", "NpySource"),
    b"PAR1": ("parquet.source", "ParquetSource"),
    b"root\0": ("root.source", "RootSource"),
    FITS_SIGNATURE: ("fits.source", "FitsSource"),
    b"CDF\x01": ("netcdf3", "Netcdf3Source"),
    b"CDF\x02": ("netcdf3", "Netcdf3Source"),
    b"CDF\x05": ("netcdf3", "Netcdf3Source"),
}
_ZARR_MARKS = (".zarray", ".zgroup", "zarr.json")


def sources_in(source: Any, series: str | None, times: Any, text: TextFormat) -> Iterator[Source]:
    """Open each input that the source names. `times` is an array to go with an array, or None."""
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
        yield from _opened(paths, text)


def entries_in(path: str, text: TextFormat) -> tuple[list[Entry], list[str]]:
    """List the series of a file, or of several files, whose lengths add up.

    Also returns warnings about what had to be left out.
    """
    entries, warnings = dict[str, Entry](), list[str]()
    for source in _opened(paths_in(path) or [], text):
        for entry in source.entries():
            earlier = entries[entry.name].length if entry.name in entries else 0
            entries[entry.name] = replace(entry, length=earlier + entry.length)
        warnings += source.omissions()
    return list(entries.values()), warnings


def open_file(path: str, text: TextFormat) -> Source:
    """Open a file in the format that its content shows."""
    if path == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed. Pipe a table in, or name a file")
        return TextSource("<stdin>", text, sys.stdin.buffer)
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            if any(os.path.exists(os.path.join(path, mark)) for mark in _ZARR_MARKS):
                raise InputError(
                    f"{path} is a Zarr store, which the command does not read. Pass the opened "
                    "array to streamq.analyze in Python, or convert it with xarray's to_netcdf"
                )
            raise folder_error(path)
        if not stat.S_ISREG(status.st_mode):
            return TextSource(path, text, open(path, "rb"))
        with open(path, "rb") as file:
            head = file.read(4096)
            is_hdf5 = _is_hdf5(file, status.st_size)
    except OSError as error:
        raise unreadable(path, error) from None
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            inflated = zlib.decompressobj(wbits=31).decompress(head, len(FITS_SIGNATURE))
            head = inflated if inflated == FITS_SIGNATURE else head
    for signature, (module, name) in _FORMATS.items():
        if head.startswith(signature) and not is_hdf5:
            return getattr(importlib.import_module(f"streamq.sources.{module}"), name)(path)
    if not is_hdf5:
        return TextSource(path, text)
    from streamq.sources.hdf5.source import Hdf5Source  # text should not wait for h5py to load

    return Hdf5Source.of_path(path)


def _opened(paths: Sequence[str], text: TextFormat) -> Iterator[Source]:
    """Open the files. Parquet parts are given the columns of them all."""
    if len(paths) > 1 and all(map(is_parquet, paths)):
        from streamq.sources.parquet.source import as_one_table

        return iter(as_one_table(paths))
    return (open_file(path, text) for path in paths)


def _is_hdf5(file: BinaryIO, size: int) -> bool:
    """Whether the file has HDF5's signature, at its start or after a user block of 512·2ⁿ bytes."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
            return True
        offset = max(2 * offset, 512)
    return False
