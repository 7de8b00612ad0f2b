"""The named fields of whatever the caller passed. No library that made it is imported."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import check_vector
from streamq.errors import InputError
from streamq.sources.ndarrays import WHOLE, Field, FieldSource
from streamq.sources.objects.lazy import is_lazy, lazy_field
from streamq.sources.objects.vectors import LABEL, eager_field


def object_source(data: Any, series: str | None, times: Any) -> FieldSource:
    """A source for an array or a table in memory. `times` is an array to go with it, or None."""
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        # Polars' LazyFrame. All at once, as a query need not give its rows in one order twice.
        data = data.collect()
    fields: dict[str, Field] = {}
    for name, field in _fields_of(data):
        fields.setdefault(name, field)
    if series is None and WHOLE in fields and not fields[WHOLE].dimensions and _is_bare(data):
        check_vector(fields[WHOLE].shape, "the series")
    if times is not None:
        fields["time"] = replace(_field(times, "time"), is_label=True)
        check_vector(fields["time"].shape, "time")
    index, notes = data.index if hasattr(data, "iat") else None, []
    is_of_times = type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")
    if index is not None and is_of_times and not index.dropna().is_monotonic_increasing:
        notes.append(
            "the index holds times that are out of order, and the rows were taken as they stand. "
            f"To sort them by it, pass time={str(index.name or 'index')!r}"
        )
    return FieldSource(fields, LABEL, notes_without_time=notes)


def _fields_of(data: Any) -> Iterator[tuple[str, Field]]:
    """Yield the columns, index and coordinates of a table.

    An earlier one hides a later namesake.
    """
    if hasattr(type(data), "variables"):  # a Dataset of xarray or netCDF4
        for name, variable in data.variables.items():
            is_label = name in getattr(data, "coords", ()) or name in getattr(
                data, "dimensions", ()
            )
            yield str(name), replace(_field(variable, str(name), data), is_label=is_label)
    elif names := _column_names(data):
        for place, name in enumerate(names):
            label = "/".join(map(str, name)) if isinstance(name, tuple) else str(name)
            if names.count(name) > 1:
                label = f"col{place + 1}"
            column = data.iloc[:, place] if hasattr(data, "iat") else data[name]
            yield label, _field(column, label)
    else:
        whole = _field(data, "the series", data)
        if whole.type is None:
            raise InputError("the series holds no numbers. Pass integers, floats or booleans")
        yield WHOLE, whole
        if isinstance(getattr(data, "name", None), str):
            yield data.name, replace(whole, is_label=True)
        for name, coordinate in getattr(data, "coords", {}).items():
            yield str(name), replace(_field(coordinate.variable, str(name)), is_label=True)
    if hasattr(data, "iat"):
        yield from _index_fields(data.index)


def _index_fields(index: Any) -> Iterator[tuple[str, Field]]:
    for level, name in enumerate(index.names):
        field = replace(_field(index.get_level_values(level), "index"), is_label=True)
        aliases = ["index", "ilevel_0"] if index.nlevels == 1 else [f"level_{level}"]
        yield from ((str(each), field) for each in (name, *aliases) if each is not None)


def _column_names(data: Any) -> list[Any]:
    """The columns of a table from pandas, Polars, Arrow, astropy or NumPy, or of a dict."""
    if isinstance(data, dict):
        return list(data) if all(np.ndim(column) for column in data.values()) else []
    for key in ("column_names", "colnames", "columns"):
        if hasattr(type(data), key) or key in getattr(data, "__dict__", ()):
            return list(getattr(data, key))
    return list(getattr(getattr(data, "dtype", None), "names", None) or ())


def _is_bare(data: Any) -> bool:
    return not hasattr(type(data), "variables") and not _column_names(data)


def _field(data: Any, name: str, holder: Any = None) -> Field:
    return lazy_field(data, holder) if is_lazy(data) else eager_field(data, name)
