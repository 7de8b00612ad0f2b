"""A scan's rows as an xarray dataset."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.entries.scan_row import ScanRow
from streamq.result import TrendResult
from streamq.results.grids import grid_of
from streamq.sources.indexing import split_index

_UNITS_KEYS = {each.name: each.metadata.get("units") for each in fields(TrendResult)}
"""For each key that has units, the key that names them."""


def dataset_of(rows: Sequence[ScanRow]) -> Any:
    """A scan with a dimension for its series, for each axis of their arrays, and for its groups."""
    xarray = extras.required("xarray", "to_xarray")
    parts = [split_index(row["series"]) for row in rows]
    is_grid = len({len(index) for _, index in parts}) == 1 and bool(parts[0][1])
    labels = {"series": [base for base, _ in parts] if is_grid else [row["series"] for row in rows]}
    if any(row["group"] is not None for row in rows):
        labels["group"] = [row["group"] for row in rows]
    axes: dict[str, list[Any]] = {name: list(dict.fromkeys(each)) for name, each in labels.items()}
    numbers = {name: {label: n for n, label in enumerate(each)} for name, each in axes.items()}
    places = [
        np.array([numbers[name][label] for label in each], int) for name, each in labels.items()
    ]
    others = {}
    if is_grid:
        grid = grid_of([(row["series"], row.get("coordinates")) for row in rows])
        axes, others, places = axes | grid.axes, grid.others, places + list(grid.indices.T)
    shape, variables = [len(each) for each in axes.values()], {}
    for key in rows[0] if rows else ():
        kinds = {type(row[key]) for row in rows} - {type(None)}
        if key in (*axes, *others, "group") or not kinds <= {bool, int, float, str}:
            continue
        # A truth value that some cell lacks is 1, 0 or NaN. What was not tested is not flagged.
        is_whole = len(rows) == np.prod(shape) and all(row[key] is not None for row in rows)
        is_bool = kinds == {bool} and (is_whole or key == "flagged")
        blank, dtype = (
            ("", object) if str in kinds else (False, bool) if is_bool else (np.nan, float)
        )
        values = np.full(shape, blank, dtype)
        values[*places] = [blank if row[key] is None else row[key] for row in rows]
        variables[key] = list(axes), values, _attributes_of(key, rows)
    dataset = xarray.Dataset(variables, axes | others)
    return dataset.squeeze("series") if shape[0] == 1 and len(shape) > 1 else dataset


def _attributes_of(key: str, rows: Sequence[ScanRow]) -> dict[str, str]:
    """A variable's units, if every row that has a value gives the same ones."""
    if not (units_key := _UNITS_KEYS.get(key)):
        return {}
    units = {row.get(units_key) for row in rows if row[key] is not None}
    return {"units": name} if len(units) == 1 and (name := units.pop()) else {}
