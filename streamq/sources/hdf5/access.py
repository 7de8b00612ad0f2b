"""Opening HDF5 files wherever they lie, and saying why HDF5 failed."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from streamq.core import extras
from streamq.errors import BeingWritten, InputError, unreadable
from streamq.runtime import traces
from streamq.sources import cf

CHUNK_CACHE_BYTES = 1 << 20  # small, as a pass reads each chunk once
_NO_LOCKING = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)  # the last is Cray's ENOTSUPP


class Hdf5File:
    """A file that is opened for each use, or one that the caller holds open."""

    def __init__(self, label: str, held: h5py.File | None = None) -> None:
        self.label, self.path, self._held = label, os.path.abspath(label), held
        self.needs_plugins = self.is_growing = False

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_held": None}

    @contextmanager
    def open(self) -> Iterator[h5py.File]:
        """Open the file. Whatever HDF5 raises within the block becomes an error that names it."""
        if self.needs_plugins:
            extras.optional("hdf5plugin")
        try:
            if self._held is not None:
                yield self._held
            else:
                with traces.reading(self.label), self._open_path() as file:
                    yield file
        except (OSError, RuntimeError, KeyError) as error:
            raise self._explain(error) from None

    def _open_path(self) -> h5py.File:
        options: dict[str, Any] = {"rdcc_nbytes": CHUNK_CACHE_BYTES}
        while True:
            try:
                return h5py.File(self.path, "r", **options)
            except OSError as error:
                if "locking" not in options and _lacks_locking(error):
                    options["locking"] = False
                elif "swmr" not in options and "already open for write" in str(error):
                    options["swmr"] = self.is_growing = True
                else:
                    raise

    def _explain(self, error: Exception) -> InputError:
        text = " ".join(str(error).split())
        if "unable to lock" in text.lower() or "already open" in text:
            return BeingWritten(
                f"{self.label} is open for writing in another program, or that program died. "
                "Wait for it to close the file, or analyze a copy. If it died, run: h5clear -s FILE"
            )
        if isinstance(error, OSError) and error.errno in (errno.ENOENT, errno.EACCES):
            return unreadable(self.label, error)
        if "truncated file" in text:
            cause = "is truncated"
        elif "filter returned failure" in text or "checksum" in text:
            cause = "is damaged: some data failed its checksum or would not decompress"
        else:
            cause = "is damaged"
        return InputError(f"{self.label} {cause}. Copy it again from its source. HDF5 says: {text}")


def _lacks_locking(error: OSError) -> bool:
    """Whether to retry without locks, as the file system has none or we hold the file unlocked."""
    return error.errno in _NO_LOCKING or "locking flag values" in str(error)


def attribute(node: h5py.HLObject, name: str) -> Any:
    """The attribute, or None if it is absent, empty or of a type that h5py cannot read."""
    try:
        # Most that are asked for are absent, which this tells six times as fast as `get`.
        value = _read_attribute(node, name) if h5py.h5a.exists(node.id, name.encode()) else None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return None
    return None if isinstance(value, h5py.Empty) else value


def _read_attribute(node: h5py.HLObject, name: str) -> Any:
    try:
        return node.attrs[name]
    except OSError:
        stored = node.attrs.get_id(name)
        kind = stored.get_type()
        if kind.get_class() != h5py.h5t.BITFIELD or kind.get_size() != 1:
            raise
        # PyTables 3.12 writes a bool as a bit field that HDF5 cannot convert, so it is copied.
        value = np.empty(stored.shape, np.uint8)
        stored.read(value, kind)
        return value[()]


def text_attribute(node: h5py.HLObject, name: str) -> str | None:
    return cf.text(attribute(node, name))
