"""netCDF's classic formats, CDF-1, CDF-2 and CDF-5, whose values are read in place.

The header is read here. SciPy's reader fails on CDF-5, on a lone record variable of bytes or
shorts, on a file that was streamed, and on attributes that share a name with one of its members.
"""

import math
import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, BinaryIO, TypeVar

import numpy as np

from streamq.core.arrays import DType
from streamq.errors import reading_errors_of
from streamq.sources import cf
from streamq.sources.coordinates import Coordinate, as_labels, coordinates_at, is_coordinate
from streamq.sources.labels import decoded, text_series
from streamq.sources.ndarrays import Field, FieldSource
from streamq.sources.raw import RawColumn
from streamq.sources.series import Found, Series

T = TypeVar("T")

_TYPES = dict(
    enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1)
)


@dataclass
class _Variable:
    dimensions: tuple[str, ...]
    shape: list[int]
    attributes: dict[str, Any]
    dtype: DType
    offset: int
    strides: list[int]


class Netcdf3Source(FieldSource):
    def __init__(self, path: str) -> None:
        with reading_errors_of(path), open(path, "rb") as stream:
            self._variables = _NetcdfHeader(stream).variables()
        self._coordinates = cache(self._coordinates_of)
        fields = {f"/{name}": self._field(name, each) for name, each in self._variables.items()}
        super().__init__(fields, path, os.path.abspath(path))

    def _field(self, name: str, variable: _Variable) -> Field:
        attributes, is_text = variable.attributes.get, variable.dtype.kind == "S"
        # A string lies along the last axis.
        shape = variable.shape[: -1 if is_text and len(variable.shape) > 1 else None]
        dimensions = variable.dimensions[: len(shape)]
        time_axes = (
            axis for axis, each in enumerate(dimensions) if shape[axis] != 1 and self._is_time(each)
        )
        kind = None if is_text else "date" if cf.clock_of(attributes) else variable.dtype.name
        series, units = partial(self._series, name), cf.text(attributes("units"))
        return Field(
            tuple(shape),
            kind,
            series,
            dimensions,
            next(time_axes, None),
            name in dimensions,
            units,
            attributes,
        )

    def _is_time(self, dimension: str) -> bool:
        coordinate = self._variables.get(dimension)
        return cf.is_time(dimension, coordinate.attributes.get if coordinate else cf.no_attributes)

    def _series(self, key: str, name: str, index: list[Any], found: Found) -> Series:
        variable, axis = self._variables[key], index.index(slice(None))
        place = [0 if number == axis else each for number, each in enumerate(index)]
        offset = variable.offset + sum(
            i * stride for i, stride in zip(place, variable.strides, strict=False)
        )
        dtype = (
            variable.dtype
            if len(index) == len(variable.shape)
            else np.dtype(f"S{variable.shape[-1] or 1}")
        )
        stride = max(variable.strides[axis], dtype.itemsize)
        column = RawColumn(os.path.abspath(self.label), offset, stride, dtype, variable.shape[axis])
        if dtype.kind == "S":
            return text_series(name, column)
        at: dict[Hashable, int] = dict(zip(variable.dimensions, place, strict=True))
        at.pop(variable.dimensions[axis])
        attributes = variable.attributes.get
        coordinates = coordinates_at(self._coordinates(key, variable.dimensions[axis]), at)
        series = Series(name, column, cf.text(attributes("units")), coordinates=coordinates)
        return cf.interpret(series, attributes, f"{self.label}: {name}", is_netcdf=True)

    def _coordinates_of(self, key: str, along: str) -> list[Coordinate]:
        found, of_array = [], self._variables[key].attributes.get
        for name, each in self._variables.items():
            own, is_axis = each.attributes.get, each.dimensions[:1] == (name,)
            if along not in each.dimensions and is_coordinate(
                name, each.shape, own, of_array, is_axis=is_axis
            ):
                mapped = np.memmap(self.label, mode="r")
                values = np.ndarray(each.shape, each.dtype, mapped, each.offset, each.strides)
                found.append(Coordinate(name, each.dimensions, as_labels(values.copy(), own)))
        return found


class _NetcdfHeader:
    """The header, as "The NetCDF Classic Format Specification" lays it out."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream, self._file_bytes = stream, os.fstat(stream.fileno()).st_size
        version = self._bytes(4)[3]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def variables(self) -> dict[str, _Variable]:
        records = self._count()
        dimensions = self._list(lambda: (self._name(), self._count()))
        self._list(self._attribute)
        variables = dict(self._list(partial(self._variable, dimensions)))
        growing = [each for each in variables.values() if each.shape[:1] == [0]]
        # Each variable's part of a record is padded, unless it is the only one.
        sizes = [each.strides[0] for each in growing]
        record = sum(size + -size % 4 for size in sizes) if len(sizes) > 1 else sum(sizes)
        if growing and records == 256**self._count_bytes - 1:  # a stream leaves the count open
            records = (self._file_bytes - growing[0].offset) // max(record, 1)
        for each in growing:
            each.shape[0], each.strides[0] = records, record
        for each in variables.values():
            last = sum((n - 1) * stride for n, stride in zip(each.shape, each.strides, strict=True))
            if (
                all(each.shape)
                and (end := each.offset + last + each.dtype.itemsize) > self._file_bytes
            ):
                raise EOFError(f"it should have at least {end:,} bytes")
        return variables

    def _variable(self, dimensions: list[tuple[str, int]]) -> tuple[str, _Variable]:
        name, own = self._name(), [dimensions[self._count()] for _ in range(self._count())]
        attributes, dtype = dict(self._list(self._attribute)), self._type()
        self._count()  # its size, which is wrong from 4 GiB
        offset, shape = int.from_bytes(self._bytes(self._offset_bytes)), [size for _, size in own]
        strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        return name, _Variable(
            tuple(each for each, _ in own), shape, attributes, dtype, offset, strides
        )

    def _attribute(self) -> tuple[str, Any]:
        name, dtype = self._name(), self._type()
        data = self._bytes(self._count() * dtype.itemsize)
        if dtype.kind == "S":
            return name, data.rstrip(b"\0")
        return name, np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))

    def _list(self, read: Callable[[], T]) -> list[T]:
        self._bytes(4)  # the tag, which tells what the order already does
        return [read() for _ in range(self._count())]

    def _name(self) -> str:
        return decoded(self._bytes(self._count()))

    def _type(self) -> DType:
        return np.dtype(_TYPES[int.from_bytes(self._bytes(4))])

    def _count(self) -> int:
        return int.from_bytes(self._bytes(self._count_bytes))

    def _bytes(self, count: int) -> bytes:
        if self._stream.tell() + count > self._file_bytes:
            raise EOFError("it ends within its header")
        return self._stream.read(count + -count % 4)[:count]
