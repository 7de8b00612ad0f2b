"""The names of the series in an HDF5 file, and where each one lies."""

import posixpath
from collections.abc import Iterator

import h5py

from streamq.core.arrays import is_numeric
from streamq.errors import InputError
from streamq.sources.hdf5 import conventions
from streamq.sources.hdf5.conventions.netcdf import RENAMED
from streamq.sources.hdf5.locations import Location
from streamq.sources.indexing import column_names
from streamq.sources.series import Entry

_HIDDEN_PREFIXES = ("_i_", "_p_", "#refs#", "#subsystem#")  # of PyTables and MATLAB


def walk(
    node: h5py.HLObject, holder: h5py.Group, path: str, broken: list[str], seen: set[h5py.Group]
) -> Iterator[Location]:
    """The locations at or under a node of a group, without index and bookkeeping datasets.

    `broken` gets a sentence on each link that leads nowhere.
    """
    if isinstance(node, h5py.Dataset):
        yield from conventions.locations_of_dataset(node, holder, path)
    if not isinstance(node, h5py.Group) or node in seen:
        return
    seen.add(node)
    if (columns := conventions.locations_of_group(node, path)) is not None:
        yield from (column for column in columns if column.listed)
        return
    for key in node:
        if isinstance(key, str) and not key.startswith(_HIDDEN_PREFIXES):
            child, child_path = _follow(node, key), posixpath.join(path, key)
            if child is None:
                broken.append(_fault_of(child_path, node.get(key, getlink=True)))
            elif not (isinstance(child, h5py.Dataset) and conventions.is_bookkeeping(child)):
                yield from walk(child, node, child_path, broken, seen)
    if time := conventions.implied_time(node, path):
        yield time


def entries_of(location: Location) -> Iterator[Entry]:
    """The lines of `ls` for a location. It has none unless it holds numbers or dates."""
    values = location.categories or location
    is_list = values.element.is_list and "PSEUDOATOM" not in location.dataset.attrs  # a pickle
    dtype = values.element.entry_dtype if is_list else values.element.dtype
    if location.is_implied_time or location.element.is_long_time:
        yield Entry(location.name, location.length, "float64", "s", is_label=True)
    elif is_numeric(dtype) and location.dataset.shape:
        kind = "date" if conventions.holds_dates(values) else dtype.name
        length, units = full_length(location), conventions.units_of(values)
        for name in column_names(location.name, location.widths if location.index is None else ()):
            family = location.name if name != location.name else None
            yield Entry(name, length, kind, units, location.is_label, family, is_list)


def full_length(location: Location) -> int:
    """The rows of a series, with any that netCDF adds as missing."""
    has_rows = location.dataset.shape and not location.empty
    return conventions.netcdf.full_length(location.dataset, location.axis) if has_rows else 0


def locate(file: h5py.File, label: str, name: str) -> Location | None:
    """The location with this name, found without walking the file."""
    node, holder, path, rest = file, file, "", [part for part in name.split("/") if part]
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
        holder, node = node, _follow(node, key)
        if node is None:
            raise InputError(f"{label}: {_fault_of(path, link)}")
    if not isinstance(node, h5py.Dataset):
        raise InputError(
            f"{label}: {path} is a named datatype, and holds no values. Name a dataset"
        )
    if conventions.netcdf.is_bare_dimension(node):
        raise InputError(f"{label}: {path} is a dimension, and holds no values. Name a variable")
    locations = conventions.locations_of_dataset(node, holder, path)
    return next((location for location in locations if location.name == wanted), None)


def _follow(group: h5py.Group, key: str) -> h5py.HLObject | None:
    try:
        return group[key]
    except (KeyError, RuntimeError, OSError):
        return None


def _fault_of(path: str, link: object) -> str:
    """Why a member of a group does not open, and what to do."""
    if isinstance(link, h5py.ExternalLink):
        target = f"{link.path} in {link.filename}"
    elif isinstance(link, h5py.SoftLink):
        target = link.path
    else:
        return f"the file is damaged at {path}. Copy it again from its source"
    return f"{path} is a broken link to {target}. Restore its target, or name another series"
