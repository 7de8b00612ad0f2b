"""How netCDF-4 lays out variables and dimensions. cf.py has what their attributes mean."""

import posixpath
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import h5py
import numpy as np

from streamq.sources import cf
from streamq.sources.coordinates import USUAL_NAMES, Coordinate, as_labels, is_coordinate
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.integrity import read_whole
from streamq.sources.series import RaggedVariable

RENAMED = "_nc4_non_coord_"  # the prefix of a variable that has the name of another dimension

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_MARKS = {"_Netcdf4Dimid", "_Netcdf4Coordinates"}
_RAGGED = b"sample_dimension", b"instance_dimension"
_FEW_VARIABLES = 64  # in a group, up to which each is asked whether it names the stations
_UNREADABLE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError)


def variable_name(path: str) -> str:
    folder, name = posixpath.split(path)
    return posixpath.join(folder, name.removeprefix(RENAMED))


def is_bare_dimension(dataset: h5py.Dataset) -> bool:
    return (text_attribute(dataset, "NAME") or "").startswith(_BARE_DIMENSION)


def is_variable(dataset: h5py.Dataset) -> bool:
    """Whether netCDF wrote it. Plain HDF5 can have dimensions too."""
    if any(_MARKS & node.attrs.keys() for node in (dataset, *dimensions(dataset)) if node):
        return True
    if "DIMENSION_LIST" not in dataset.attrs:
        return False
    fill = cf.DEFAULT_FILLS.get(dataset.dtype.str[1:])
    return "_NCProperties" in dataset.file.attrs or dataset.fillvalue.item() == fill


def dimensions(dataset: h5py.Dataset) -> list[h5py.Dataset | None]:
    """The dimension scale of each axis, where it has one."""
    if text_attribute(dataset, "CLASS") == "DIMENSION_SCALE":
        numbers = np.ravel(attribute(dataset, "_Netcdf4Coordinates"))  # a scale can have no scales
        others = numbers[1:] if numbers.size == dataset.ndim else [None] * (dataset.ndim - 1)
        return [dataset, *(_dimension_numbered(number, dataset.parent) for number in others)]
    with suppress(*_UNREADABLE):
        scales = attribute(dataset, "DIMENSION_LIST")
        if len(scales) == dataset.ndim:
            return [dataset.file[each[0]] if len(each) else None for each in scales]
    return [None] * dataset.ndim


def time_axis(dataset: h5py.Dataset) -> int | None:
    labels = attribute(dataset, "DIMENSION_LABELS")
    labels = np.ravel(labels) if np.size(labels) == dataset.ndim else [None] * dataset.ndim
    for axis, (scale, label) in enumerate(zip(dimensions(dataset), labels, strict=True)):
        name = cf.text(label) or posixpath.basename(getattr(scale, "name", None) or "")
        is_time = cf.is_time(name, partial(attribute, scale) if scale else cf.no_attributes)
        if is_time and dataset.shape[axis] != 1:
            return axis
    return None


def shared_axis(dataset: h5py.Dataset, time: h5py.Dataset, time_axis: int) -> int | None:
    """The axis that has the same dimension as the time."""
    scale = dimensions(time)[time_axis]
    axes = (axis for axis, own in enumerate(dimensions(dataset)) if own and own == scale)
    return next(axes, None)


def coordinates_of(dataset: h5py.Dataset, axis: int) -> list[Coordinate]:
    """The variables that say where the columns along an axis are. Their dimensions are axes."""
    scales, of_array = dimensions(dataset), partial(attribute, dataset)
    if not any(scales):
        return []
    names = [
        *(cf.text(of_array("coordinates")) or "").split(),
        *(USUAL_NAMES if dataset.ndim > 1 else ()),
    ]
    names += (
        list(dataset.parent) if dataset.ndim > 1 and len(dataset.parent) < _FEW_VARIABLES else []
    )
    found = []
    with suppress(*_UNREADABLE):
        for node in dict.fromkeys([*scales, *map(dataset.parent.get, names)]):
            if not isinstance(node, h5py.Dataset) or node == dataset or is_bare_dimension(node):
                continue
            name, own = posixpath.basename(variable_name(node.name)), partial(attribute, node)
            if is_coordinate(name, node.shape, own, of_array, is_axis=node in scales):
                axes = [
                    scales.index(each) if each and each in scales else None
                    for each in dimensions(node)
                ]
                if axis not in axes:
                    found.append(
                        Coordinate(name, axes, as_labels(np.asarray(read_whole(node, name)), own))
                    )
    return found


def ragged_variables(group: h5py.Group, folder: str) -> dict[str, RaggedVariable]:
    """The variables of a group by their paths, or none if it holds no ragged array."""
    found = {}
    with suppress(*_UNREADABLE):
        marks = (
            h5py.h5a.exists(group.id, mark, obj_name=key) for key in group.id for mark in _RAGGED
        )
        for key, node in group.items() if any(marks) else ():
            is_one = isinstance(node, h5py.Dataset) and node.shape and not is_bare_dimension(node)
            if is_one and (scale := dimensions(node)[0]):
                dimension, own = posixpath.basename(scale.name), partial(attribute, node)
                name = variable_name(posixpath.join(folder, key))
                found[name] = cf.variable_of(dimension, full_length(node, 0), own)
    return found


def full_length(dataset: h5py.Dataset, axis: int) -> int:
    """The length of a variable's axis.

    An unlimited dimension is as long as its longest variable.
    """
    scale = dimensions(dataset)[axis] if dataset.maxshape[axis] is None else None
    if not scale or not is_variable(dataset):
        return dataset.shape[axis]
    return max(dataset.shape[axis], *scale.shape[:1], *_lengths_along(scale))


def _dimension_numbered(number: int | None, group: h5py.Group) -> h5py.Dataset | None:
    for node in group.values():
        is_scale = node and text_attribute(node, "CLASS") == "DIMENSION_SCALE"
        if is_scale and number is not None and attribute(node, "_Netcdf4Dimid") == number:
            return node
    return None if group.name == "/" else _dimension_numbered(number, group.parent)


def _lengths_along(scale: h5py.Dataset) -> Iterator[int]:
    with suppress(*_UNREADABLE):
        for reference, axis in attribute(scale, "REFERENCE_LIST"):
            yield scale.file[reference].shape[axis]
