"""The summary file. docs/monitor.md describes it."""

import hashlib
import io
import json
import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from streamq.core.structs import struct
from streamq.errors import InputError, unreadable
from streamq.monitoring.summary.packing import (
    Kept,
    from_format_1,
    packed,
    packed_parts,
    read_packed,
    unpacked,
)
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.runtime.files import atomic
from streamq.version import __version__

FORMAT = "streamq summary"
FORMAT_VERSION = 6

Key = tuple[str, Any]
"""A series' name, and its group."""

_CHECKSUM_BYTES = 64  # SHA-256, in hexadecimal
# the checksum and the attributes are written first, and lie well within these
_HEAD_BYTES = 1 << 14
_CACHE_BYTES = 1 << 19  # of metadata as stored. It holds the names of all the series


@dataclass(frozen=True)
class Run:
    """A file that a summary holds."""

    path: str
    size: int
    modified: int
    """In nanoseconds since 1970. With the size, it spares a known file from being read again."""
    sha256: str
    """The digest of its content, inflated, and of any other files that hold its series."""


@struct
class Unread:
    """A packed series that still lies in an open summary, for a worker on this machine to read."""

    descriptor: int
    size: int
    offset: int

    def __len__(self) -> int:
        return self.size

    def __bytes__(self) -> bytes:
        return os.pread(self.descriptor, self.size, self.offset)


class SummaryFile:
    """A stored summary, open for reading. Its series are read one at a time."""

    def __init__(self, file: h5py.File, stream: BinaryIO) -> None:
        self._stream, self._new_names = stream, set[str]()
        self._file, self.checksum = file, file["checksum"][()].decode()
        self.settings: dict[str, Any] = json.loads(file["settings"][()])
        self.runs = [
            Run(os.fsdecode(path), size, modified, digest.decode())
            for path, size, modified, digest in file["runs"][()].tolist()
        ]
        self.settings = {
            "exclude": [],
            **dict.fromkeys(["define", "time_format", "join", "on", "peak"]),
            "runs_without_rows": len(self.runs),
        } | self.settings
        self.is_single: bool = self.settings.pop("is_single")
        self.removed = [Run(*each) for each in self.settings.get("removed", ())]
        contents = json.loads(file["contents"][()])
        self.keys: dict[Key, int] = {(name, group): n for n, (name, group) in enumerate(contents)}
        rejected = json.loads(file["rejected"][()]) if "rejected" in file else []
        self.rejected: dict[Key, int] = {(name, group): rows for (name, group), rows in rejected}

    def rename(self, names: Mapping[str, str]) -> None:
        """Know some series by new names from now on."""
        self._new_names = set(names.values()) - {name for name, _ in self.keys}
        self.keys, self.rejected = (
            dict(zip(renamed(each, names), each.values(), strict=True))
            for each in (self.keys, self.rejected)
        )

    def packed(self, key: Key) -> bytes:
        """A series' summary as bytes, in the present format."""
        return bytes(self.for_a_task(key, is_local=True))

    def for_a_task(self, key: Key, *, is_local: bool) -> bytes | Unread:
        """The same, left unread if it can be, for a task that `is_local`."""
        if isinstance(node := self._node(key), h5py.h5g.GroupID):
            return packed(from_format_1(h5py.Group(node)))
        data = Unread(self._stream.fileno(), node.get_storage_size(), node.get_offset())
        if key[0] in self._new_names:
            old = unpacked(bytes(data))
            return packed(replace(old, values=replace(old.values, name=key[0])))
        return data if is_local else bytes(data)

    def size_of(self, key: Key) -> int:
        """The bytes of a series, which grow with its rows and its runs."""
        if isinstance(node := self._node(key), h5py.h5g.GroupID):
            return int(h5py.Group(node)["description"].nbytes)
        return int(node.get_storage_size())

    def summary(self, key: Key) -> SeriesSummary:
        return unpacked(self.packed(key))

    def runs_of(self, key: Key) -> SeriesSummary:
        """A series' summary without its histograms, for a caller that needs only its runs."""
        return unpacked(self.packed(key), without={"strips"})

    def alert_state(self, kind: type[Kept]) -> Kept | None:
        """The alert state. A file of an earlier format has none."""
        node = self._file.get("watch")  # its name in the stored format
        return None if node is None else read_packed(kind, self._stream, node.id.get_offset())

    def _node(self, key: Key) -> Any:
        # Here and in `_store`, h5py's usual interface would take longer than a short series' test.
        return h5py.h5o.open(self._file.id, b"series/%d" % self.keys[key])


def renamed(keys: Collection[Key], names: Mapping[str, str]) -> list[Key]:
    """The keys, with the new name of each series that has one. No name that is taken is given."""
    taken = {name for name, _ in keys}
    return [
        (name if names.get(name, name) in taken else names[name], group) for name, group in keys
    ]


@contextmanager
def opened(path: Path, *, is_checked: bool = True) -> Iterator[SummaryFile | None]:
    """Open a summary, or yield None if there is no such file yet.

    A call checks the file once, and then holds its lock. Until it `is_checked`, all of it is read.
    """
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(path.open("rb"))
        except FileNotFoundError:
            stream = None
        except OSError as error:
            raise unreadable(str(path), error) from None
        if stream and not is_checked:
            _check_whole(path, stream)
        yield SummaryFile(stack.enter_context(_hdf5(stream, "r")), stream) if stream else None


def write(
    path: Path,
    settings: dict[str, Any],
    runs: list[Run],
    summaries: Iterable[tuple[Key, bytes]],
    rejected: Mapping[Key, int],
    alert_state: object,
) -> None:
    """Replace the file, whole or not at all."""
    with atomic(path) as partial, _DeferredErrorFile(partial, "w+") as stream:
        with _hdf5(stream, "w") as file:
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, version=__version__)
            file["checksum"] = np.bytes_("0" * _CHECKSUM_BYTES)
            place, keys = file["checksum"].id.get_offset(), list[Key]()
            group = file.create_group("series").id
            for key, summary in summaries:
                _store(group, b"%d" % len(keys), [memoryview(summary)])
                keys.append(key)
                stream.check()
            file["settings"], file["contents"] = (
                np.bytes_(json.dumps(x)) for x in (settings, keys)
            )
            _store(file.id, b"watch", packed_parts(alert_state))
            if rejected:
                file["rejected"] = np.bytes_(json.dumps(list(rejected.items())))
            listed = [(os.fsencode(run.path), run.size, run.modified, run.sha256) for run in runs]
            width = max((len(each[0]) for each in listed), default=1)
            columns = [("path", f"S{width}"), ("size", "i8"), ("modified", "i8"), ("sha256", "S64")]
            file.create_dataset("runs", data=np.array(listed, columns), compression="gzip")
        checksum = _checksum(stream, place)
        stream.seek(place)
        stream.write(checksum)
        stream.check()
        if path.exists():
            shutil.copymode(path, partial)


def rewrite(
    path: Path, stored: SummaryFile, summaries: Iterable[tuple[Key, bytes]], alert_state: object
) -> None:
    """Replace an open file with one that has the same runs and settings."""
    settings = stored.settings | {"is_single": stored.is_single}
    write(path, settings, stored.runs, summaries, stored.rejected, alert_state)


def _hdf5(stream: Any, mode: str) -> h5py.File:
    """Open a summary. HDF5's cache would otherwise grow by 5 KiB for each series."""
    file = h5py.File(stream, mode)
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = _CACHE_BYTES
    file.id.set_mdc_config(cache)
    return file


def _store(group: Any, name: bytes, parts: list[memoryview]) -> None:
    """Write bytes as a contiguous dataset, which `SummaryFile.packed` reads from its offset."""
    space, kind = h5py.h5s.create_simple((sum(map(len, parts)),)), h5py.h5t.NATIVE_UINT8
    dataset, start = h5py.h5d.create(group, name, kind, space, _without_timestamps()), 0
    for part in filter(len, parts):
        space.select_hyperslab((start,), (len(part),))
        dataset.write(
            h5py.h5s.create_simple((len(part),)), space, np.frombuffer(part, np.uint8), kind
        )
        start += len(part)


@cache
def _without_timestamps() -> Any:
    """The setting that keeps the time of writing out of a dataset, as h5py's own default does."""
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_obj_track_times(False)
    return settings


class _DeferredErrorFile(io.FileIO):
    """Keeps a failed write until it is asked: HDF5 cannot close a file after one."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = left = memoryview(data).cast("B")
        with self._keeping_failure():
            while left and not self._failure:
                left = left[super().write(left) :]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        with self._keeping_failure():
            super().truncate(size)
        return size or 0

    def check(self) -> None:
        if self._failure:
            raise self._failure

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error


def _check_whole(path: Path, stream: BinaryIO) -> None:
    """Raise InputError unless the checksum holds: HDF5 can crash on a file that is damaged."""
    head = stream.read(_HEAD_BYTES)
    stored = re.search(rb"[0-9a-f]{%d}" % _CHECKSUM_BYTES, head)
    if not (stored and FORMAT.encode() in head):
        raise InputError(
            f"{path} is damaged, or is not a streamq summary. Name the summary before the runs. "
            "If this is it, restore it from a backup, or remove it and add the runs again"
        )
    # In an attribute's message, the value follows its name, type and shape, of 40 bytes in all.
    version = int.from_bytes(head.partition(b"format_version\0")[2][25:33], "little")
    if FORMAT_VERSION < version < 1 << 16:
        raise InputError(
            f"{path} has format version {version}, and this streamq reads up to "
            f"{FORMAT_VERSION}. Upgrade streamq"
        )
    if _checksum(stream, stored.start()) != stored[0]:
        raise InputError(
            f"{path} is damaged: it fails its checksum. Restore it from a backup, or remove it "
            "and add the runs again"
        )


def _checksum(stream: BinaryIO, place: int) -> bytes:
    """SHA-256 of every byte but those of the checksum itself, which lies at that place."""
    stream.seek(0)
    digest = hashlib.sha256(stream.read(place))
    stream.seek(place + _CHECKSUM_BYTES)
    while data := stream.read(1 << 20):
        digest.update(data)
    return digest.hexdigest().encode()
