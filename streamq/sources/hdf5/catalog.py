"""The names of the series in an HDF5 file, and where each one lies."""

import posixpath
from collections.abc import Iterator

import h5py

from streamq.errors import InputError
from streamq.sources.hdf5 import pandas_store
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.locations import Location, locations_in

_HIDDEN_PREFIXES = ("_i_", "_p_", "#refs#", "#subsystem#")  # of PyTables and MATLAB
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def walk(group: h5py.Group, root: str, seen: set[h5py.Group] | None = None) -> Iterator[Location]:
    """The locations under a group, without index and bookkeeping datasets."""
    seen = {group} if seen is None else seen
    if pandas_store.is_store(group):
        yield from (location for location in pandas_store.locations(group, root) if location.listed)
        return
    for key in group:
        if not isinstance(key, str) or key.startswith(_HIDDEN_PREFIXES):
            continue
        node, path = _follow(group, key), posixpath.join(root, key)
        if isinstance(node, h5py.Dataset):
            if not _is_bookkeeping(node):
                yield from locations_in(node, path)
        elif isinstance(node, h5py.Group) and node not in seen:
            seen.add(node)
            yield from walk(node, path, seen)


def locate(file: h5py.File, label: str, name: str) -> Location | None:
    """The location with this name, found without walking the file."""
    node, path, rest = file, "", [part for part in name.split("/") if part]
    while isinstance(node, h5py.Group) and rest:
        if pandas_store.is_store(node):
            for location in pandas_store.locations(node, path or "/"):
                if location.name == "/".join([path, *rest]):
                    return location
        key = rest.pop(0)
        path += f"/{key}"
        link = node.get(key, getlink=True) if key != "." else None
        if link is None:
            return None
        node = _follow(node, key)
        if node is None:
            raise _broken(label, path, link)
    if not isinstance(node, h5py.Dataset):
        return None
    wanted = "/".join([path, *rest])
    return next(
        (location for location in locations_in(node, path) if location.name == wanted), None
    )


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


def _is_bookkeeping(dataset: h5py.Dataset) -> bool:
    is_dimension = (text_attribute(dataset, "NAME") or "").startswith(_BARE_DIMENSION)
    is_characters = text_attribute(dataset, "MATLAB_class") == "char"
    return is_dimension or is_characters or attribute(dataset, "MATLAB_empty") is not None
