"""The transform file: P and Q in full, in HDF5, with a format version."""

import shutil
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from streamq.core.arrays import Array
from streamq.errors import InputError, ResourceError
from streamq.runtime.budget import format_size
from streamq.runtime.files import atomic
from streamq.sources.hdf5.access import Hdf5File, attribute, text_attribute
from streamq.version import __version__

FORMAT = "streamq transform"
FORMAT_VERSION = 1


def entries_of_q(path: str) -> int:
    with Hdf5File(path).open() as file:
        return _stored_q(file, path).size


def read_q(path: str) -> tuple[Array, dict[str, Any]]:
    """Q, and the file's attributes."""
    with Hdf5File(path).open() as file:
        return _stored_q(file, path)[()], dict(file.attrs)


def write(path: Path, P: Array, Q: Array, attributes: dict[str, Any]) -> None:
    with atomic(path) as partial:
        if (size := P.nbytes + Q.nbytes) > shutil.disk_usage(partial.parent).free:
            raise ResourceError(f"no room for the {format_size(size)} of {path}. Free some space")
        # Through Python's file, a full disk is an ordinary OSError, and no lock is needed.
        with partial.open("w+b") as stream, h5py.File(stream, "w") as file:
            file.attrs.update(attributes)
            file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, version=__version__)
            file["P"], file["Q"] = P, Q


def _stored_q(file: h5py.File, path: str) -> h5py.Dataset:
    stored, version = file.get("Q"), attribute(file, "format_version")
    if text_attribute(file, "format") != FORMAT or not isinstance(stored, h5py.Dataset):
        raise InputError(f"{path} holds no Q from streamq. Make one with: streamq transform")
    if not np.array_equal(version, FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {version}, and this streamq reads {FORMAT_VERSION}. "
            "Upgrade streamq"
        )
    return stored
