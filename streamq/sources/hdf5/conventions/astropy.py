"""astropy's tables: a mask in a field beside its column, and units in a dataset of YAML."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import h5py

from streamq.sources.hdf5.integrity import read_whole
from streamq.sources.hdf5.locations import Location
from streamq.sources.series import Series
from streamq.sources.times.dates import julian_series

_SCALAR = r"""('(?:[^']|'')*'|[^,{}\n]+)"""
_UNIT = re.compile(rf"- \{{?name: {_SCALAR},?\s+unit: {_SCALAR}")


def with_masks(fields: list[Location]) -> list[Location]:
    masks = {
        field.name.removesuffix(".mask"): field
        for field in fields
        if field.name.endswith(".mask") and field.element.dtype.kind == "b"
    }
    masked = {f"{field.name}.mask" for field in fields if field.name in masks}
    return [
        replace(field, mask=masks.get(field.name), is_label=field.name in masked)
        for field in fields
    ]


def with_times(fields: list[Location]) -> list[Location]:
    """The fields, and a date for each Time column, which is stored as two Julian parts."""
    by_name, times = {field.name: field for field in fields}, []
    for name, days in by_name.items():
        if name.endswith(".jd1") and (fractions := by_name.get(f"{name[:-1]}2")):
            implied = partial(_julian, days, fractions)
            times.append(
                replace(days, name=name.removesuffix(".jd1"), implied=implied, is_label=True)
            )
    parts = {f"{time.name}.jd{part}" for time in times for part in (1, 2)}
    return [replace(each, is_label=True) if each.name in parts else each for each in fields] + times


def _julian(
    days: Location, fractions: Location, name: str, read: Callable[[Location], Series]
) -> Series:
    return julian_series(name, read(days).column, read(fractions).column)


def units_of(location: Location) -> str | None:
    meta = location.dataset.file.get(f"{location.dataset.name}.__table_column_meta__")
    if not isinstance(meta, h5py.Dataset) or meta.dtype.kind != "S" or meta.ndim != 1:
        return None
    yaml = b"\n".join(read_whole(meta, location.name)).decode(errors="replace")
    units = {name.strip("'"): unit.strip("'") for name, unit in _UNIT.findall(yaml)}
    return units.get(location.element.fields[0]) or None
