"""The names of the series in an HDF5 file, and where each one lies."""

import posixpath
from collections import deque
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


class Walk:
    """A walk through a file's groups, which lists each once, however many links lead to it."""

    def __init__(self) -> None:
        self.broken = list[str]()
        """A sentence on each link that leads nowhere."""
        self._paths, self._second_links = dict[h5py.Group, str](), list[tuple[str, str]]()
        self._soft_links = deque[tuple[h5py.Group, h5py.Group, str]]()

    def locations(self, node: h5py.HLObject, holder: h5py.Group, path: str) -> Iterator[Location]:
        """The locations at or under a node of a group, without index and bookkeeping datasets."""
        yield from self._under(node, holder, path)
        while self._soft_links:  # last, so that a group is listed by its own name
            yield from self._under(*self._soft_links.popleft())

    def other_names(self, name: str) -> tuple[str, ...]:
        """The paths that a second link to one of its groups gives to a series."""
        return tuple(
            second + name.removeprefix(first)
            for second, first in self._second_links
            if name.startswith(f"{first}/") and not second.startswith(f"{first}/")
        )

    def _under(self, node: h5py.HLObject, holder: h5py.Group, path: str) -> Iterator[Location]:
        if isinstance(node, h5py.Dataset):
            yield from conventions.locations_of_dataset(node, holder, path)
        if not isinstance(node, h5py.Group):
            return
        if (first := self._paths.setdefault(node, path)) != path:
            self._second_links.append((path, first))
        elif (columns := conventions.locations_of_group(node, path)) is not None:
            yield from (column for column in columns if column.listed)
        else:
            yield from self._in_members(node, path)

    def _in_members(self, group: h5py.Group, path: str) -> Iterator[Location]:
        for key in (k for k in group if isinstance(k, str) and not k.startswith(_HIDDEN_PREFIXES)):
            child, child_path = _follow(group, key), posixpath.join(path, key)
            if child is None:
                self.broken.append(_fault_of(child_path, group.get(key, getlink=True)))
            elif isinstance(child, h5py.Group) and isinstance(
                group.get(key, getlink=True), h5py.SoftLink
            ):
                self._soft_links.append((child, group, child_path))
            elif not (isinstance(child, h5py.Dataset) and conventions.is_bookkeeping(child)):
                yield from self._under(child, group, child_path)
        if time := conventions.implied_time(group, path):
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
