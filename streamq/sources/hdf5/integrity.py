"""Checks on a dataset before it is read, since HDF5 reads absent data as fill values, silently."""

import math
import os
from dataclasses import dataclass, field

import h5py
from h5py import h5d, h5s, h5z

from streamq import extras
from streamq.errors import InputError
from streamq.sources.hdf5.access import Hdf5File

_DEEPEST_VIRTUAL = 16
_HDF5PLUGIN_FILTERS = {307, 32001, 32004, 32008, 32013, 32015, 32017, 32018, 32024, 32026, 32028}


@dataclass
class Storage:
    """Where and how a dataset's values are kept, through any virtual layers."""

    files: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    chunk_rows: int = 1
    chunk_bytes: int = 0
    needs_plugins: bool = False


def examine(dataset: h5py.Dataset, axis: int, subject: str) -> Storage:
    """`subject` names the file and the series, for messages."""
    storage = Storage()
    _examine(dataset, axis, subject, storage, 0)
    return storage


def filters_of(dataset: h5py.Dataset) -> dict[int, str]:
    plist = dataset.id.get_create_plist()
    found = map(plist.get_filter, range(plist.get_nfilters()))
    return {code: name.decode(errors="replace") for code, _, _, name in found}


def _examine(dataset: h5py.Dataset, axis: int, subject: str, storage: Storage, depth: int) -> None:
    storage.files.append(os.path.abspath(dataset.file.filename))
    if not dataset.size:
        return
    if dataset.is_virtual:
        if depth == _DEEPEST_VIRTUAL:
            raise InputError(f"{subject} is a virtual dataset that refers to itself. Rebuild it")
        _examine_sources(dataset, axis, subject, storage, depth)
    elif dataset.chunks:
        _check_filters(dataset, subject, storage)
        chunk_bytes = math.prod(dataset.chunks) * dataset.id.get_type().get_size()
        if filters_of(dataset):  # HDF5 reads part of an unfiltered chunk without loading the rest
            storage.chunk_bytes = max(storage.chunk_bytes, chunk_bytes)
            storage.chunk_rows = max(storage.chunk_rows, dataset.chunks[axis % dataset.ndim])
        chunks = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        if (absent := chunks - dataset.id.get_num_chunks()) > 0:
            storage.notes.append(_unwritten(subject, f"{absent:,} of its {chunks:,} chunks were"))
    elif dataset.external:
        _examine_external(dataset, subject, storage)
    elif dataset.id.get_space_status() == h5d.SPACE_STATUS_NOT_ALLOCATED:
        storage.notes.append(_unwritten(subject, "its values were"))


def _unwritten(subject: str, what: str) -> str:
    return (
        f"{subject}: {what} never written, and read as the fill value. "
        "Leave them out with --start, --stop or --where"
    )


def _check_filters(dataset: h5py.Dataset, subject: str, storage: Storage) -> None:
    for code, name in filters_of(dataset).items():
        if code < h5z.FILTER_RESERVED or code == h5z.FILTER_LZF:
            has_plugins = True
        else:
            storage.needs_plugins = True
            has_plugins = extras.optional("hdf5plugin") is not None
        if h5z.filter_avail(code):
            continue
        if code in _HDF5PLUGIN_FILTERS and not has_plugins:
            remedy = f"hdf5plugin has it. {extras.install_hint('hdf5plugin')}"
        else:
            remedy = "Install its plugin, and set HDF5_PLUGIN_PATH to the plugin's folder"
        known_as = f" ({name.split(';')[0]})" if name else ""
        raise InputError(
            f"{subject} needs HDF5 filter {code}{known_as}, which is missing. {remedy}"
        )


def _examine_external(dataset: h5py.Dataset, subject: str, storage: Storage) -> None:
    prefix = os.fsdecode(dataset.id.get_access_plist().get_efile_prefix())
    needed = dataset.size * dataset.id.get_type().get_size()
    for name, offset, size in dataset.external:
        path, size = os.path.join(prefix, name), min(size, needed)
        if size and not (os.path.isfile(path) and os.path.getsize(path) >= offset + size):
            raise InputError(
                f"{subject} is kept in {path}, which is missing or cut short. Restore it"
            )
        storage.files.append(os.path.abspath(path))
        needed -= size


def _examine_sources(
    dataset: h5py.Dataset, axis: int, subject: str, storage: Storage, depth: int
) -> None:
    plist, mapped = dataset.id.get_create_plist(), 0
    for index in range(plist.get_virtual_count()):
        file_name, name = plist.get_virtual_filename(index), plist.get_virtual_dsetname(index)
        space = plist.get_virtual_vspace(index)
        if _is_unlimited(space):
            mapped = dataset.size  # HDF5 sizes the dataset by the sources that it finds
            file_name, name = (text.replace("%b", "0") for text in (file_name, name))
        else:
            mapped += space.get_select_npoints()
        file_name, name = (text.replace("%%", "%") for text in (file_name, name))
        source_file = _source_file(dataset, file_name, subject)
        with source_file.open() as file:
            if source_file.is_growing:  # HDF5 opens sources without SWMR, and reads fills
                raise InputError(f"{subject} is virtual, and {file_name} is being written. Wait")
            source = file.get(name)
            if not isinstance(source, h5py.Dataset) or not _holds(source, plist, index):
                raise InputError(
                    f"{subject} is virtual, and its source {name} in {file.filename} is missing "
                    "or too short. Restore that file, or rebuild the virtual dataset"
                )
            _examine(source, axis, f"{subject} (from {file.filename})", storage, depth + 1)
    if mapped < dataset.size:
        storage.notes.append(_unwritten(subject, f"{dataset.size - mapped:,} of its values were"))


def _is_unlimited(space: h5s.SpaceID) -> bool:
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    return any(h5s.UNLIMITED in sizes for sizes in space.get_regular_hyperslab()[2:])


def _holds(source: h5py.Dataset, plist: h5py.h5p.PropDCID, index: int) -> bool:
    wanted, target = plist.get_virtual_srcspace(index), plist.get_virtual_vspace(index)
    if _is_unlimited(target) or not target.get_select_npoints():
        return True
    if wanted.get_select_type() == h5s.SEL_ALL:
        return bool(source.size >= target.get_select_npoints())
    last = wanted.get_select_bounds()[1]
    return len(last) == source.ndim and all(map(int.__lt__, last, source.shape))


def _source_file(dataset: h5py.Dataset, name: str, subject: str) -> Hdf5File:
    """The file that HDF5 will use, by the search that H5Pset_virtual documents."""
    if name == ".":
        return Hdf5File(dataset.file.filename, dataset.file)
    home = os.path.dirname(os.path.abspath(dataset.file.filename))
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", home).split(os.pathsep)
    relative = os.path.basename(name) if os.path.isabs(name) else name
    real_home = os.path.dirname(os.path.realpath(dataset.file.filename))
    folders = [*filter(None, prefixes), home, "", real_home]
    paths = [name] * os.path.isabs(name) + [os.path.join(folder, relative) for folder in folders]
    for path in paths:
        if os.path.exists(path):
            return Hdf5File(path)
    raise InputError(
        f"{subject} is virtual, and its source file {name} is missing. "
        "Restore it, or set HDF5_VDS_PREFIX to its folder"
    )
