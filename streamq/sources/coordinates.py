"""Where each column of an array was measured: its latitude, its station, and so on."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.sources import cf
from streamq.sources.indexing import MOST_SERIES
from streamq.sources.labels import decoded

Coordinates = tuple[tuple[str, Any], ...]

USUAL_NAMES = ("lat", "latitude", "lon", "longitude", "station", "station_id", "station_name")
_SAME_FLOAT = 1e-6  # relative: one file may have float32 where another has float64


class Coordinate(NamedTuple):
    """A variable that labels an array's columns."""

    name: str
    dimensions: Sequence[Hashable]
    values: Array


def is_coordinate(
    name: str, shape: Sequence[int], own: cf.Attributes, of_array: cf.Attributes, *, is_axis: bool
) -> bool:
    """Whether a variable says where an array's columns are. One that says when is no place."""
    is_named = (
        name in (cf.text(of_array("coordinates")) or "").split() or own("cf_role") is not None
    )
    is_usual = bool(shape) and name.lower() in USUAL_NAMES
    is_small = math.prod(shape) <= 64 * MOST_SERIES
    return (is_axis or is_named or is_usual) and is_small and not cf.is_time(name, own)


def as_labels(values: Array, attributes: cf.Attributes) -> Array:
    """A coordinate's values unpacked, or with the characters along its last axis joined."""
    if values.dtype == "S1" and values.ndim and values.size:
        return np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    scale, offset = attributes("scale_factor"), attributes("add_offset")
    if values.dtype.kind not in "iuf" or (scale is None and offset is None):
        return values
    keys = ("scale_factor", 1.0), ("add_offset", 0.0)
    scale, offset = (cf.one_number(attributes, *key, "a coordinate") for key in keys)
    return np.asarray(values * scale + offset)


def coordinates_at(coordinates: Iterable[Coordinate], index: dict[Hashable, int]) -> Coordinates:
    """The values at a column's index in each dimension, of the coordinates that it settles."""
    found = []
    for name, dimensions, values in coordinates:
        place = [index.get(dimension, -1) for dimension in dimensions[: values.ndim]]
        if len(place) == values.ndim and all(
            0 <= i < n for i, n in zip(place, values.shape, strict=True)
        ):
            found.append((name, _plain(values[*place])))
    return tuple(found)


def first_difference(ours: Coordinates, theirs: Coordinates) -> tuple[str, Any, Any] | None:
    """The name and the two values of a coordinate that both have, and that differs."""
    others = dict(theirs)
    for name, value in ours:
        other: Any = others.get(name, value)
        are_floats = all(isinstance(each, int | float) for each in (value, other)) and (
            isinstance(value, float) or isinstance(other, float)
        )
        if not (math.isclose(value, other, rel_tol=_SAME_FLOAT) if are_floats else value == other):
            return name, value, other
    return None


def _plain(value: Any) -> Any:
    """A value in a type that JSON has. A float32 keeps its own few digits."""
    if isinstance(value, bytes):
        return decoded(value).strip("\0 ")
    if isinstance(value, np.floating | float):
        return float(str(value)) if np.isfinite(value) else None
    return int(value) if isinstance(value, np.integer | int) else str(value)
