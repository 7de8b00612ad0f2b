"""A series' summary, or the alert state, as bytes: a line of JSON, and then its arrays.

Its fields are stored under their own names, so to rename one is to change the format. A field that
a file lacks takes its default.
"""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass, replace
from functools import cache
from typing import Any, BinaryIO, TypeVar, cast, get_args

import numpy as np

from streamq.core.arrays import Array
from streamq.monitoring.summary.samples import drawn_orders
from streamq.monitoring.summary.series_summary import SeriesSummary

Kept = TypeVar("Kept")


def packed(summary: object) -> bytes:
    """The bytes that a summary file holds for a dataclass."""
    return b"".join(packed_parts(summary))


def packed_parts(kept: object) -> list[memoryview]:
    """The same bytes in parts, which are the arrays themselves and no copies."""
    arrays: list[memoryview] = []
    return [memoryview(json.dumps(_as_json(kept, arrays)).encode() + b"\n"), *arrays]


def _as_json(value: Any, arrays: list[memoryview]) -> Any:
    """A value as JSON can hold it. The bytes of its arrays are added to `arrays`."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "i" and value.min(initial=0) >= 0:  # counts, which are small
            value = value.astype(np.min_scalar_type(value.max(initial=0)))
        start = sum(map(len, arrays))
        arrays.append(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        return {"type": value.dtype.str, "shape": value.shape, "start": start}
    if is_dataclass(value):
        return {each.name: _as_json(getattr(value, each.name), arrays) for each in fields(value)}
    return value.item() if isinstance(value, np.generic) else value


def unpacked(data: bytes, without: Collection[str] = ()) -> SeriesSummary:
    """The series that `packed` gave these bytes for. The fields `without` keep their defaults."""
    end = data.index(b"\n")

    def array_of(about: Any, _: str) -> Array:
        return np.ndarray(about["shape"], about["type"], data, end + 1 + about["start"])

    wanted = {key: value for key, value in json.loads(data[:end]).items() if key not in without}
    return cast(SeriesSummary, _from_json(SeriesSummary, wanted, "", array_of))


def read_packed(kind: type[Kept], file: BinaryIO, offset: int) -> Kept:
    """Read a dataclass from its place in a file, an array at a time, as it may be large."""
    file.seek(offset)
    line = file.readline()

    def array_of(about: Any, _: str) -> Array:
        shape, dtype = about["shape"], np.dtype(about["type"])
        file.seek(offset + len(line) + about["start"])
        return np.ndarray(shape, dtype, file.read(math.prod(shape) * dtype.itemsize))

    return cast(Kept, _from_json(kind, json.loads(line), "", array_of))


def from_format_1(group: Any) -> SeriesSummary:
    """The series in an HDF5 group of format 1, which had a dataset for each large array."""

    def array_of(about: Any, name: str) -> Array:
        return (
            np.array(about["values"], float if about["type"] == "f" else int)
            if about
            else group[name][()]
        )

    summary: SeriesSummary = _from_json(
        SeriesSummary, json.loads(group["description"][()]), "", array_of
    )
    if not (strips := summary.strips):
        return summary
    # Rows could only be added at the end, so they arrived in time order.
    sample = replace(strips.sample, arrivals=drawn_orders(strips.sample.stride, 0, summary.used))
    first, last = summary.order.ends
    known = np.r_[0, sample.rows, summary.rows - 1], np.r_[first, sample.times, last]
    means = first + strips.time_sums / strips.sizes.clip(1)
    first_times = np.minimum(np.interp(strips.first_rows, *known), means)
    first_times[1:] = np.maximum(first_times[1:], np.nextafter(means[:-1], np.inf))
    return replace(
        summary, strips=replace(strips, sample=sample, origin=float(first), first_times=first_times)
    )


@cache
def _dataclass_in(kind: Any) -> tuple[Any, dict[str, Any]]:
    """The dataclass that a type is or allows, and the types of its fields."""
    kind = next(each for each in (kind, *get_args(kind)) if is_dataclass(each))
    return kind, {each.name: each.type for each in fields(kind)}


def _from_json(kind: Any, values: Any, prefix: str, array_of: Callable[[Any, str], Array]) -> Any:
    """The dataclass with those stored values. The `prefix` leads the names of its arrays."""
    (kind, types), parts = _dataclass_in(kind), dict[str, Any]()
    for key in types.keys() & values.keys():
        value = values[key]
        if types[key] is Array:
            array = array_of(value, prefix + key)
            parts[key] = array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
        elif isinstance(value, dict):
            parts[key] = _from_json(types[key], value, f"{prefix}{key}.", array_of)
        else:
            parts[key] = tuple(value) if isinstance(value, list) else value
    return kind(**parts)
