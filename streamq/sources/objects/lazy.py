"""Arrays that are read a slice at a time: those of Dask, netCDF4, Zarr, h5py and xarray."""

import math
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from streamq.core.arrays import (
    Array,
    DType,
    convert,
    engine_dtype,
    float_dtype_for,
    is_numeric,
    nan_where,
    split_mask,
)
from streamq.core.columns import BLOCK_ROWS, Column, ranges
from streamq.errors import InputError
from streamq.sources import cf
from streamq.sources.coordinates import Coordinate, as_labels, coordinates_at, is_coordinate
from streamq.sources.labels import text_series
from streamq.sources.ndarrays import Field, type_name
from streamq.sources.objects.vectors import LABEL, eager_field
from streamq.sources.series import MOST_READ_AT_ONCE, Found, Series
from streamq.sources.times.dates import NOT_A_TIME, tick_series

_LEAST_SLICE_ROWS = 1 << 18  # each slice costs the library about a millisecond, however short
_COPIES_OF_A_CHUNK = 3  # as the library reads it, as it decodes it, and as our column
_ONE_READER = threading.Lock()  # netCDF4 is not safe on several threads


def is_lazy(data: Any) -> bool:
    is_array = all(hasattr(data, key) for key in ("shape", "dtype", "__getitem__"))
    is_in_memory = isinstance(data, np.ndarray | np.generic) or hasattr(data, "isna")
    return is_array and not is_in_memory and hasattr(data.dtype, "kind")


def lazy_field(array: Any, holder: Any) -> Field:
    """A field for an array that is read by slices.

    `holder` has its dimensions' coordinates, if any.
    """
    shape = tuple(array.shape)
    if not all(isinstance(extent, int | np.integer) for extent in shape):
        raise InputError("the array's length is unknown. Call its compute_chunk_sizes() first")
    dimensions = tuple(getattr(array, "dims", None) or getattr(array, "dimensions", None) or ())
    time_axes = (
        axis
        for axis, name in enumerate(dimensions)
        if shape[axis] != 1 and _is_time(name, array if holder is None else holder)
    )
    coordinates = cache(partial(_coordinates_of, array, array if holder is None else holder))

    def series(name: str, index: list[Any], found: Found) -> Series:
        at = {key: i for key, i in zip(dimensions, index, strict=False) if not isinstance(i, slice)}
        along = dimensions[index.index(slice(None))] if dimensions else None
        return replace(
            _series(array, name, index, found), coordinates=coordinates_at(coordinates(along), at)
        )

    described = Field(
        shape,
        "date" if cf.clock_of(_attributes(array)) else type_name(array.dtype),
        series,
        dimensions,
        next(time_axes, None),
        attributes=_attributes(array),
    )
    if array.dtype == object and len(shape) == 1:  # such as cftime's dates, which are in memory
        eager = eager_field(array[:], "the array")
        return replace(described, type=eager.type, series=eager.series)
    return described


def _series(array: Any, name: str, index: list[Any], found: Found) -> Series:
    column = _Slices(array, index)
    needed = _COPIES_OF_A_CHUNK * column.slice_bytes
    found.reader = max(found.reader + needed * (len(found.series) < MOST_READ_AT_ONCE), needed)
    if column.stored.kind in "mM":
        return tick_series(name, column, column.stored.name, LABEL)
    if column.stored.kind in "OSU":
        return text_series(name, column)
    if not is_numeric(column.stored):
        raise InputError(f"{LABEL}: {name} holds {column.stored}. Choose a numeric series")
    attributes = _attributes(array)
    series = Series(name, column, cf.text(attributes("units")))
    return cf.interpret(series, attributes, f"{LABEL}: {name}", is_netcdf=False)


def _attributes(array: Any) -> cf.Attributes:
    """An array's attributes, without those that its own library has applied or made meaningless."""
    if hasattr(array, "ncattrs"):
        applied = ["scale_factor", "add_offset", "_Unsigned"] if array.scale else []
        if array.mask:
            applied += ["_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"]
        return {key: array.getncattr(key) for key in array.ncattrs() if key not in applied}.get
    attributes = dict(getattr(array, "attrs", {}))
    packing = getattr(array, "encoding", {})
    if {"scale_factor", "add_offset"} & set(packing):  # xarray unpacks all but the valid range
        scale, offset = packing.get("scale_factor", 1), packing.get("add_offset", 0)
        for key, sides in (("valid_range", [-0.5, 0.5]), ("valid_min", -0.5), ("valid_max", 0.5)):
            bounds = np.asarray(attributes.pop(key, None))
            if bounds.dtype.kind in "iu" and bounds.size == np.size(sides) and scale > 0:
                attributes[key] = (bounds + np.array(sides)) * scale + offset
    return attributes.get


def _coordinates_of(array: Any, holder: Any, along: Any) -> list[Coordinate]:
    """The coordinates that xarray or netCDF4 has for the array's columns."""
    is_xarray, found = hasattr(type(holder), "coords"), []
    known = (
        holder.coords
        if is_xarray
        else holder.variables
        if hasattr(type(holder), "variables")
        else {}
    )
    for name, each in known.items() if along is not None else ():
        dimensions = getattr(each, "dims", None) or getattr(each, "dimensions", ())
        own, is_axis = _attributes(each), is_xarray or name in dimensions
        if along not in dimensions and is_coordinate(
            str(name), each.shape, own, _attributes(array), is_axis=is_axis
        ):
            found.append(Coordinate(str(name), dimensions, as_labels(np.asarray(each[...]), own)))
    return found


def _is_time(dimension: Any, holder: Any) -> bool:
    variables = (
        holder.variables if hasattr(type(holder), "variables") else getattr(holder, "coords", {})
    )
    if dimension not in variables:
        return cf.is_time(str(dimension), cf.no_attributes)
    coordinate = variables[dimension]
    is_date = getattr(coordinate.dtype, "kind", "") == "M"
    if coordinate.dtype == object:
        is_date = eager_field(coordinate[:1], "the coordinate").type == "date"
    return is_date or cf.is_time(str(dimension), _attributes(coordinate))


class _Slices(Column):
    def __init__(self, array: Any, index: list[Any]) -> None:
        self._array, self._index, self._axis = array, index, index.index(slice(None))
        self.length = int(array.shape[self._axis])
        chunk = _chunk_shape(array)
        rows = chunk[self._axis]
        self.chunk_rows = rows * max(_LEAST_SLICE_ROWS // rows, 1)
        first = self._slice(0, min(self.length, 1))
        self.stored: DType = split_mask(first)[0].dtype
        self.slice_bytes = max(math.prod(chunk), self.chunk_rows) * max(self.stored.itemsize, 8)
        if self.stored.kind in "mM":
            self.dtype = np.dtype(np.int64)
        else:
            may_mask = np.ma.isMaskedArray(first) or getattr(array, "mask", None) is True
            self.dtype = (
                float_dtype_for(engine_dtype(self.stored))
                if may_mask
                else engine_dtype(self.stored)
            )

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for low, high in ranges(start - start % self.chunk_rows, stop, self.chunk_rows):
            values, mask = split_mask(self._slice(max(low, start), high))
            if self.stored.kind in "mM":
                values = values.astype(self.stored, copy=False).view(np.int64)
                values = values if mask is None else np.where(mask, NOT_A_TIME, values)
            elif mask is not None:
                if self.dtype.kind != "f":
                    raise InputError(
                        "only some chunks of the array are masked. Convert it to floats"
                    )
                values = nan_where(values, mask)
            for first, last in ranges(0, values.size, BLOCK_ROWS):
                yield convert(values[first:last], self.dtype)

    def _slice(self, start: int, stop: int) -> Any:
        index = list(self._index)
        index[self._axis] = slice(start, stop)
        with _ONE_READER:
            part = self._array[tuple(index)]
            part = part.data if hasattr(part, "dims") else part  # xarray's wrapper
            return part.compute() if hasattr(part, "__dask_graph__") else part


def _chunk_shape(array: Any) -> list[int]:
    """The shape of the largest piece that the library reads or computes at once."""
    chunks = array.chunking() if hasattr(array, "chunking") else getattr(array, "chunks", None)
    chunks = chunks or getattr(array, "encoding", {}).get("chunksizes")
    if not isinstance(chunks, list | tuple) or len(chunks) != len(array.shape):
        return [1] * len(array.shape)
    return [max(min(int(np.max(c)), n), 1) for c, n in zip(chunks, array.shape, strict=True)]
