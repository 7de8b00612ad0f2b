"""The sources of a virtual dataset, each checked to hold all that is mapped from it."""

import math
import os
import re
from collections.abc import Iterator

import h5py
from h5py import h5s

from streamq.errors import BeingWritten, InputError
from streamq.sources.hdf5.access import Hdf5File

_WIDEST_GAP = 256  # in numbered sources: how far past the last one to look for more


def sources_of(dataset: h5py.Dataset, subject: str) -> Iterator[tuple[h5py.Dataset, int]]:
    """Yield each source of a virtual dataset, and how many values it supplies.

    It is open until the next.
    """
    plist = dataset.id.get_create_plist()
    for index in range(plist.get_virtual_count()):
        names = plist.get_virtual_filename(index), plist.get_virtual_dsetname(index)
        target, wanted = plist.get_virtual_vspace(index), plist.get_virtual_srcspace(index)
        points = _points_within(target, dataset.shape)
        shares = [points]
        if any("%b" in name.replace("%%", "") for name in names):  # a source for each block
            block = _points_in_a_block(target)
            shares = [min(block, points - done) for done in range(0, points, block)]
            _check_for_a_gap(dataset, names, len(shares), subject)
        for number, share in enumerate(shares):
            file_name, name = (_numbered(each, number) for each in names)
            source_file = _source_file(dataset, file_name)
            if source_file is None:
                raise _missing_file(subject, file_name)
            with source_file.open() as file:
                if source_file.is_growing:  # HDF5 opens sources without SWMR, and reads fills
                    raise BeingWritten(
                        f"{subject} is virtual, and {file_name} is being written. Wait"
                    )
                source = file.get(name)
                if not isinstance(source, h5py.Dataset) or not _holds(source, wanted, share):
                    raise InputError(
                        f"{subject} is virtual, and its source {name} in {file.filename} is "
                        "missing or too short. Restore that file, or rebuild the virtual dataset"
                    )
                yield source, share


def _numbered(pattern: str, number: int) -> str:
    return re.sub("%([%b])", lambda code: "%" if code[1] == "%" else str(number), pattern)


def _check_for_a_gap(
    dataset: h5py.Dataset, names: tuple[str, str], count: int, subject: str
) -> None:
    """Raise InputError if a numbered source is absent, since HDF5 would ignore all after it."""
    for number in range(count + 1, count + _WIDEST_GAP):
        file_name, name = (_numbered(each, number) for each in names)
        if source_file := _source_file(dataset, file_name):
            with source_file.open() as file:
                if name in file:
                    absent = (_numbered(each, count) for each in reversed(names))
                    raise InputError(
                        f"{subject} is virtual, and its source {' in '.join(absent)} is missing, "
                        "which hides those after it. Restore it, or rebuild the virtual dataset"
                    )


def _is_unlimited(space: h5s.SpaceID) -> bool:
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    return any(h5s.UNLIMITED in sizes for sizes in space.get_regular_hyperslab()[2:])


def _points_within(space: h5s.SpaceID, shape: tuple[int, ...]) -> int:
    """How many points the selection holds in a dataset of this shape."""
    if not _is_unlimited(space):
        return int(space.get_select_npoints())
    points = 1
    for extent, start, stride, count, block in zip(
        shape, *space.get_regular_hyperslab(), strict=True
    ):
        whole, rest = divmod(max(extent - start, 0), max(stride, block))
        points *= count * block if whole >= count else whole * block + min(rest, block)
    return points


def _points_in_a_block(space: h5s.SpaceID) -> int:
    counts, blocks = space.get_regular_hyperslab()[2:]
    return math.prod(size for size in (*counts, *blocks) if size != h5s.UNLIMITED)


def _holds(source: h5py.Dataset, wanted: h5s.SpaceID, points: int) -> bool:
    if not points or wanted.get_select_type() == h5s.SEL_ALL:
        return bool(source.size >= points)
    if len(wanted.shape) != source.ndim:
        return False
    if _is_unlimited(wanted):
        return _points_within(wanted, source.shape) >= points
    return all(map(int.__lt__, wanted.get_select_bounds()[1], source.shape))


def _missing_file(subject: str, name: str) -> InputError:
    return InputError(
        f"{subject} is virtual, and its source file {name} is missing. "
        "Restore it, or set HDF5_VDS_PREFIX to its folder"
    )


def _source_file(dataset: h5py.Dataset, name: str) -> Hdf5File | None:
    """The file that HDF5 will use, by the search that H5Pset_virtual documents."""
    if name == ".":
        return Hdf5File(dataset.file.filename, dataset.file)
    home = os.path.dirname(os.path.abspath(dataset.file.filename))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", home).split(os.pathsep)
    relative = os.path.basename(name) if os.path.isabs(name) else name
    real_home = os.path.dirname(os.path.realpath(dataset.file.filename))
    folders = [*filter(None, prefixes), home, "", real_home]
    paths = ([name] if os.path.isabs(name) else []) + [
        os.path.join(folder, relative) for folder in folders
    ]
    return next((Hdf5File(path) for path in paths if os.path.exists(path)), None)
