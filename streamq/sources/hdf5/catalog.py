"""The names of the series in an HDF5 file, and where each one lies."""

import posixpath
from collections.abc import Iterator

import h5py

from streamq.errors import InputError
from streamq.sources.hdf5 import conventions
from streamq.sources.hdf5.conventions.netcdf import RENAMED
from streamq.sources.hdf5.locations import Location

_HIDDEN_PREFIXES = ("_i_", "_p_", "#refs#", "#subsystem#")  # of PyTables and MATLAB


def walk(node: h5py.HLObject, path: str, seen: set[h5py.Group] | None = None) -> Iterator[Location]:
    """The locations at or under a node, without index and bookkeeping datasets."""
    seen = set() if seen is None else seen
    if isinstance(node, h5py.Dataset):
        yield from conventions.locations_of_dataset(node, path)
    if not isinstance(node, h5py.Group) or node in seen:
        return
    seen.add(node)
    if (columns := conventions.locations_of_group(node, path)) is not None:
        yield from (column for column in columns if column.listed)
        return
    for key in node:
        if isinstance(key, str) and not key.startswith(_HIDDEN_PREFIXES):
            child = _follow(node, key)
            if not (isinstance(child, h5py.Dataset) and conventions.is_bookkeeping(child)):
                yield from walk(child, posixpath.join(path, key), seen)
    if time := conventions.implied_time(node, path):
        yield time


def locate(file: h5py.File, label: str, name: str) -> Location | None:
    """The location with this name, found without walking the file."""
    node, path, rest = file, "", [part for part in name.split("/") if part]
    wanted = "/" + "/".join(rest).replace(RENAMED, "")
    while isinstance(node, h5py.Group):
        for location in conventions.locations_of_group(node, path or "/") or ():
            if location.name == wanted:
                return location
        if not rest:
            return None
        key = rest.pop(0)
        key = RENAMED + key if RENAMED + key in node else key
        path += f"/{key}"
        link = node.get(key, getlink=True) if key != "." else None
        if link is None:
            time = (
                conventions.implied_time(node, posixpath.dirname(path))
                if key.endswith("time")
                else None
            )
            return time if time and time.name == wanted else None
        node = _follow(node, key)
        if node is None:
            raise _broken(label, path, link)
    if not isinstance(node, h5py.Dataset):
        raise InputError(
            f"{label}: {path} is a named datatype, and holds no values. Name a dataset"
        )
    if conventions.netcdf.is_bare_dimension(node):
        raise InputError(f"{label}: {path} is a dimension, and holds no values. Name a variable")
    return next((location for location in walk(node, path) if location.name == wanted), None)


def _follow(group: h5py.Group, key: str) -> h5py.HLObject | None:
    try:
        return group[key]
    except (KeyError, RuntimeError, OSError):
        return None


def _broken(label: str, path: str, link: object) -> InputError:
    if isinstance(link, h5py.ExternalLink):
        target = f"{link.path} in {link.filename}"
    elif isinstance(link, h5py.SoftLink):
        target = link.path
    else:
        return InputError(f"{label} is damaged at {path}. Copy it again from its source")
    return InputError(
        f"{label}: {path} is a broken link to {target}. Restore its target, or name another series"
    )
