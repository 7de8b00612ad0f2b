"""What attributes say about stored numbers: units, and netCDF's missing values and packing."""

from typing import Any

import h5py
import numpy as np

from streamq.arrays import Array, is_numeric, nan_where, with_nan
from streamq.columns import Column, Mapped
from streamq.errors import InputError
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.locations import Location
from streamq.sources.series import Series

_UNIT_NAMES = ("units", "unit", "Units", "UNITS", "Yunits")
_NETCDF_MARKS = ("_Netcdf4Dimid", "_Netcdf4Coordinates", "DIMENSION_LIST")
# netCDF writes these where a variable that declares no _FillValue was given no value.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_DEFAULT_FILLS |= {"i8": 2 - 2**63, "u8": 2**64 - 2, "f4": 15 * 2**119, "f8": 15 * 2**119}


def units_of(location: Location) -> str | None:
    if location.element.is_time or location.holds_ticks:
        return "s"
    fields = location.element.fields
    names = [f"{fields[-1]}_{name}" for name in ("units", "UNIT")] if fields else _UNIT_NAMES
    return next(filter(None, (text_attribute(location.dataset, name) for name in names)), None)


def interpret(name: str, location: Location, column: Column, label: str) -> Series:
    dataset = location.dataset
    if location.element.fields:
        return Series(name, column, units_of(location))
    subject = f"{label}: {name}"
    declared = [_numbers(dataset, key, subject) for key in ("_FillValue", "missing_value")]
    fills = [fill for values in declared for fill in values] + _default_fill(dataset, column)
    unsigned = (text_attribute(dataset, "_Unsigned") or "").lower() == "true"
    if column.dtype.kind == "i" and unsigned:
        bits = 8 * column.dtype.itemsize
        column = _Unsigned(column, np.dtype(f"u{column.dtype.itemsize}"))
        fills = [fill.item() + 2**bits if fill < 0 else fill for fill in fills]
    if (marks := _representable(fills, column)).size:
        column = _Masked(column, marks)
    scale, offset = (
        _one(dataset, key, default, subject)
        for key, default in (("scale_factor", 1.0), ("add_offset", 0.0))
    )
    return Series(name, column, units_of(location), scale, offset)


class _Unsigned(Mapped):
    def change(self, block: Array) -> Array:
        return block.astype(self.dtype)


class _Masked(Mapped):
    def __init__(self, source: Column, marks: Array) -> None:
        super().__init__(source, with_nan(source.dtype))
        self._marks = marks

    def change(self, block: Array) -> Array:
        return nan_where(block, np.any([block == mark for mark in self._marks], axis=0))


def _numbers(dataset: h5py.Dataset, key: str, subject: str) -> list[Any]:
    value = attribute(dataset, key)
    if value is None or isinstance(value, h5py.Empty):
        return []
    if is_numeric(np.asarray(value).dtype):
        return list(np.ravel(value))
    try:
        return [np.float64(text_attribute(dataset, key) or "")]
    except ValueError:
        raise InputError(f"{subject} has a {key} that is not a number. Correct it") from None


def _one(dataset: h5py.Dataset, key: str, default: float, subject: str) -> Any:
    """A float32 stays one, since the unpacked values then have that type."""
    values = _numbers(dataset, key, subject) or [default]
    if len(values) > 1 or not np.isfinite(values[0]):
        raise InputError(f"{subject} has a {key} that is not one finite number. Correct it")
    return values[0] if isinstance(values[0], np.float32) else float(values[0])


def _default_fill(dataset: h5py.Dataset, column: Column) -> list[Any]:
    fill = _DEFAULT_FILLS.get(column.dtype.str[1:])
    applies = "_FillValue" not in dataset.attrs and any(k in dataset.attrs for k in _NETCDF_MARKS)
    return [dataset.fillvalue] if applies and dataset.fillvalue.item() == fill else []


def _representable(fills: list[Any], column: Column) -> Array:
    """The fill values as the column stores them. NaN is missing already."""
    if column.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.array([fill for fill in fills if not np.isnan(fill)], column.dtype)
    limits = np.iinfo(column.dtype)
    whole = [int(fill) for fill in fills if np.isfinite(fill) and fill == int(fill)]
    return np.array([fill for fill in whole if limits.min <= fill <= limits.max], column.dtype)
