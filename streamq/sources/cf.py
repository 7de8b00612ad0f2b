"""The attributes of netCDF and the CF conventions: missing values, packing and times.

They mean the same in netCDF-3, netCDF-4, plain HDF5, Zarr and xarray.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import is_numeric
from streamq.core.columns import as_type
from streamq.errors import InputError
from streamq.sources.labels import bytes_of, decoded, label_of
from streamq.sources.masks import with_missing_at
from streamq.sources.series import RaggedVariable, Series
from streamq.sources.times.calendars import Clock, nanoseconds_in
from streamq.sources.times.dates import NOT_A_TIME

Attributes = Callable[[str], Any]
"""An attribute by its name, or None."""

# netCDF writes these where a variable that declares no _FillValue was given no value.
DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
DEFAULT_FILLS |= {"i8": 2 - 2**63, "u8": 2**64 - 2, "f4": 15 * 2**119, "f8": 15 * 2**119}


def no_attributes(_: str) -> None:
    return None


def interpret(series: Series, attributes: Attributes, subject: str, *, is_netcdf: bool) -> Series:
    """Apply a variable's attributes to its series.

    `subject` names the file and the series, for messages.
    """
    column, stored = series.column, series.column.dtype
    series = replace(series, units=with_since(series.units))
    fills = [
        n for key in ("_FillValue", "missing_value") for n in numbers(attributes, key, subject)
    ]
    if is_netcdf and attributes("_FillValue") is None and stored.str[1:] in DEFAULT_FILLS:
        fills.append(stored.type(DEFAULT_FILLS[stored.str[1:]]))
    is_duration = is_netcdf and nanoseconds_in(series.units)
    if stored.itemsize == 8 and (is_duration or " since " in (series.units or "")):
        fills.append(np.int64(NOT_A_TIME))  # as xarray writes it
    scale = one_number(attributes, "scale_factor", 1.0, subject)
    offset = one_number(attributes, "add_offset", 0.0, subject)
    bounds, notes = _valid_range(attributes, stored, scale, offset, subject)
    if stored.kind == "i" and (text(attributes("_Unsigned")) or "").lower() == "true":
        column, wrap = as_type(column, f"u{stored.itemsize}"), 256**stored.itemsize
        fills = [fill.item() + wrap if fill < 0 else fill for fill in fills]
        bounds = [
            bound + wrap if isinstance(bound, int) and bound < 0 else bound for bound in bounds
        ]
    if None not in bounds and bounds[0] > bounds[1]:
        bounds, notes = [None, None], [f"{subject} has a valid range that is empty. It was ignored"]
    return replace(
        series,
        column=with_missing_at(column, fills, *bounds),
        scale=scale,
        offset=offset,
        clock=clock_of(attributes),
        notes=(*series.notes, *notes),
        **{} if series.code_names else _flags_of(attributes),
    )


def clock_of(attributes: Attributes) -> Clock | None:
    unit, since, epoch = (with_since(text(attributes("units"))) or "").partition(" since ")
    return Clock.parse(unit, epoch, text(attributes("calendar"))) if since else None


def variable_of(dimension: str, length: int, attributes: Attributes) -> RaggedVariable:
    """A variable with rows along that dimension, as a ragged array knows it."""
    counts, indexes = (text(attributes(f"{key}_dimension")) for key in ("sample", "instance"))
    return RaggedVariable(dimension, length, counts, indexes, attributes("cf_role") is not None)


def is_time(name: str, attributes: Attributes) -> bool:
    """Whether a dimension, with its coordinate's attributes, is the one of time."""
    marks = [name, *(text(attributes(key)) or "" for key in ("axis", "standard_name"))]
    is_named = any(mark.lower() in ("t", "time", "times", "date") for mark in marks)
    return is_named or " since " in (with_since(text(attributes("units"))) or "")


def text(value: Any) -> str | None:
    """An attribute's value as text, if it is any."""
    if getattr(value, "shape", None) == (1,):
        value = value[0]
    value = bytes_of(value) if isinstance(value, str) else value
    return decoded(value) or None if isinstance(value, bytes) else None


def numbers(attributes: Attributes, key: str, subject: str) -> list[Any]:
    """The numbers in an attribute, which may spell them as text."""
    value = attributes(key)
    if value is None:
        return []
    if is_numeric(np.asarray(value).dtype):
        return list(np.ravel(value))
    try:
        return [np.float64(word) for word in (text(value) or "?").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{subject} has a {key} that is not a number. Correct it") from None


def one_number(attributes: Attributes, key: str, default: float, subject: str) -> Any:
    """An attribute that must be one finite number.

    A float32 stays one, as the unpacked values then do.
    """
    values = numbers(attributes, key, subject) or [default]
    if len(values) > 1 or not np.isfinite(values[0]):
        raise InputError(f"{subject} has a {key} that is not one finite number. Correct it")
    return values[0] if isinstance(values[0], np.float32) else float(values[0])


def _flags_of(attributes: Attributes) -> dict[str, Any]:
    """The fields of a series of flags: the names of its codes, or with masks those of its bits."""
    names = list(map(label_of, (text(attributes("flag_meanings")) or "").split()))
    codes, masks = (
        each.tolist() if each.dtype.kind in "iu" and each.size == len(names) else None
        for each in (
            np.ravel(attributes(f"flag_{key}") if names else ()) for key in ("values", "masks")
        )
    )
    if masks:
        return {"bit_names": tuple(zip(names, masks, codes or [None] * len(names), strict=True))}
    return {"code_names": tuple(zip(codes, names, strict=True))} if codes else {}


def with_since(units: str | None) -> str | None:
    """Units of time with "since", for which UDUNITS has four other words."""
    parts = re.fullmatch(
        r"\s*(\w+)(?:\s+(?:since|after|from|ref)\s+|\s*@\s*)(.+)", units or "", re.I
    )
    return f"{parts[1]} since {parts[2]}" if parts and nanoseconds_in(parts[1]) else units


def _valid_range(
    attributes: Attributes, stored: np.dtype[Any], scale: float, offset: float, subject: str
) -> tuple[list[Any], list[str]]:
    """The least and the greatest valid value as stored, each perhaps None, and any doubts."""
    try:
        both, low, high = (
            numbers(attributes, f"valid_{key}", subject) for key in ("range", "min", "max")
        )
    except InputError:
        return [None, None], [f"{subject} has a valid range that is no number. It was ignored"]
    given = both if len(both) == 2 else [next(iter(side), None) for side in (low, high)]
    bounds = [None if bound is None or np.isnan(bound) else bound.item() for bound in given]
    is_packed = stored.kind in "iu" and scale != 0 and (scale, offset) != (1, 0)
    if not (is_packed and any(isinstance(bound, float) for bound in bounds)):
        return bounds, []
    # CF wants the stored type here. Writers that use floats mostly mean the unpacked values.
    packed = [None if b is None else float(np.rint((b - offset) / scale)) for b in bounds]
    fits = all(abs(bound) <= 256**stored.itemsize for bound in packed if bound is not None)
    note = (
        f"{subject} is packed in integers, but its valid range is in floats. The range was "
        f"applied to the {'unpacked' if fits else 'stored'} values"
    )
    return (packed[:: 1 if scale > 0 else -1] if fits else bounds), [note]
