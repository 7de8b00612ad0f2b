"""ctapipe's tables: units, and floats stored in fixed point with integers for NaN and ±∞."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamq.core.arrays import Array, convert, float_dtype_for
from streamq.core.columns import Mapped
from streamq.sources import cf
from streamq.sources.hdf5.access import attribute
from streamq.sources.hdf5.locations import Location
from streamq.sources.series import Series

_SPECIAL = {"NAN_VALUE": np.nan, "POSINF_VALUE": np.inf, "NEGINF_VALUE": -np.inf}
_TIME_UNITS = {"mjd": "d", "jd": "d", "unix": "s", "unix_tai": "s"}


def units_of(location: Location) -> str | None:
    unit, time_format = (cf.text(_attribute(location, key)) for key in ("UNIT", "TIME_FORMAT"))
    return unit or _TIME_UNITS.get(time_format or "")


def interpret(series: Series, location: Location, subject: str) -> Series:
    attributes = partial(_attribute, location)
    special = [
        (stored, meant)
        for key, meant in _SPECIAL.items()
        for stored in cf.numbers(attributes, key, subject)
    ]
    column = (
        Mapped(series.column, float_dtype_for(series.column.dtype), _with_special_values, special)
        if special
        else series.column
    )
    steps = float(cf.one_number(attributes, "TRANSFORM_SCALE", 1.0, subject)) or 1.0
    zero = float(cf.one_number(attributes, "TRANSFORM_OFFSET", 0.0, subject))
    return replace(series, column=column, scale=1 / steps, offset=-zero / steps)


def _attribute(location: Location, key: str) -> Any:
    """A column's attribute, which goes by its position, and in older files by its name."""
    dataset, field = location.dataset, location.element.fields[0]
    position = dataset.id.get_type().get_member_index(field.encode(errors="surrogateescape"))
    names = (f"CTAFIELD_{position}_{key}", f"{location.element.fields[-1]}_{key}")
    return next((v for name in names if (v := attribute(dataset, name)) is not None), None)


def _with_special_values(block: Array, special: list[tuple[Any, float]]) -> Array:
    values = convert(block, float_dtype_for(block.dtype)).copy()
    for stored, meant in special:
        values[block == stored] = meant
    return values
