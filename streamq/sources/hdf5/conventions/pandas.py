"""The columns and the index of pandas' "fixed" and "table" stores, by name."""

import posixpath
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import h5py

from streamq.core.arrays import WIDE
from streamq.core.columns import Column, Mapped
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.integrity import read_whole
from streamq.sources.hdf5.locations import Location, locations_in, member
from streamq.sources.hdf5.pickles import PickledCall, describe
from streamq.sources.labels import decoded
from streamq.sources.series import Series
from streamq.sources.times.calendars import DAY
from streamq.sources.times.dates import date_series, from_ticks, tick_series
from streamq.sources.times.periods import period_series

_DAYS_BEFORE_1970 = 719_163  # as date.toordinal counts


def is_store(group: h5py.Group) -> bool:
    return "pandas_type" in group.attrs


def locations(group: h5py.Group, path: str) -> list[Location]:
    """A store's columns and index. A column named `index` hides the row index, as in pandas."""
    found: dict[str, Location] = {}
    for location in (_table_locations if "table" in group else _fixed_locations)(group, path):
        found.setdefault(name := posixpath.join(path, location.name), replace(location, name=name))
    return list(found.values())


def pickled_names(pickled: object) -> list[str] | None:
    """The items of a pickled list of labels. A label of several levels is joined by slashes."""
    labels = describe(pickled)
    if type(labels) is not list:
        return None
    levels = [label if type(label) is tuple else (label,) for label in labels]
    if not all(isinstance(part, str | int | float) for parts in levels for part in parts):
        return None
    return ["/".join(map(str, parts)) for parts in levels]


def _table_locations(group: h5py.Group, path: str) -> Iterator[Location]:
    table, root = group["table"], posixpath.join(path, "table")
    fields = {each.name.removeprefix(f"{root}/"): each for each in locations_in(table, group, root)}
    index = fields.pop("index", None)
    for field, location in fields.items():
        location = _with_time_type(
            replace(location, name=field), text_attribute(table, f"{field}_dtype")
        )
        if text_attribute(table, f"{field}_meta") == "category":
            place = f"meta/{field}/meta"
            if place not in group:
                continue
            categories = next(_table_locations(group[place], posixpath.join(path, place)))
            location = replace(location, categories=categories, is_label=True)
        yield from _columns(location, pickled_names(attribute(table, f"{field}_kind")))
    if index:
        info = describe(attribute(group, "info"))
        about = info.get("index") if isinstance(info, dict) else None
        about = about if isinstance(about, dict) else {}
        index = _with_time_type(index, text_attribute(table, "index_kind"), about.get("freq"))
        yield from _index(index, about.get("index_name"))


def _fixed_locations(group: h5py.Group, path: str) -> Iterator[Location]:
    for key in group:
        if (key == "values" or key.endswith("_values")) and (block := _array(group, path, key)):
            if key != "values":
                yield from _columns(block, _labels(group, key.replace("_values", "_items")))
                continue
            yield block
            if name := _name_of(group):
                yield replace(block, name=name, listed=False)
    for key in ("axis1", "index"):
        if index := _array(group, path, key):
            yield from _index(index, _name_of(index.dataset))
        for level, (values, codes) in enumerate(_levels(group, key)):
            categories, location = _array(group, path, values), _array(group, path, codes)
            if categories and location:
                name = _name_of(categories.dataset) or f"level_{level}"
                yield replace(location, name=name, categories=categories, is_label=True)


def _array(group: h5py.Group, path: str, key: str) -> Location | None:
    if (location := member(group, path, key)) is None:
        return None
    dataset = location.dataset
    location = replace(
        location,
        name=key,
        axis=0 if attribute(dataset, "transposed") else max(dataset.ndim - 1, 0),
        empty="shape" in dataset.attrs,  # pandas stores one dummy value in place of none
    )
    kind = text_attribute(dataset, "value_type") or text_attribute(dataset, "kind")
    kind = kind or ("datetime64" if "tz" in dataset.attrs else None)
    return _with_time_type(location, kind, describe(attribute(dataset, "freq")))


def _with_time_type(location: Location, kind: str | None, frequency: Any = None) -> Location:
    """The location, with the dates or durations that pandas says its integers stand for."""
    if kind and kind.startswith(("datetime64", "timedelta64")):
        unit = kind.partition(",")[0].removesuffix("]")  # a zone may follow, and the count is UTC
        as_times = partial(tick_series, kind=unit, where=location.dataset.file.filename)
        return replace(location, as_times=as_times, is_date=kind.startswith("datetime"))
    if kind == "date":
        return replace(location, as_times=_days, is_date=True)
    if kind == "integer" and isinstance(frequency, PickledCall):
        return replace(location, as_times=partial(period_series, *frequency), is_date=True)
    return location


def _days(name: str, ordinals: Column) -> Series:
    days = date_series(name, Mapped(ordinals, WIDE, from_ticks, DAY, -_DAYS_BEFORE_1970 * DAY))
    return replace(days, ordinals=ordinals)


def _index(location: Location, name: object) -> Iterator[Location]:
    """Yield the index under its own name, and under those that DataFrame.query gives it."""
    own = [str(name)] if isinstance(name, str | int) else []
    for place, each in enumerate([*own, "index", "ilevel_0"]):
        is_listed = place == 0 and bool(own or location.as_times)
        yield replace(location, name=each, listed=is_listed, is_label=True)


def _name_of(node: h5py.HLObject) -> str | None:
    """The name that pandas gave a node. One that is not text is pickled."""
    name = text_attribute(node, "name")
    if name == "N.":
        return None
    pickled = describe(attribute(node, "name")) if name and name.endswith("\n.") else None
    return name if pickled is None else str(pickled)


def _levels(group: h5py.Group, key: str) -> Iterator[tuple[str, str]]:
    """The datasets of the values and of the codes, for each level of a MultiIndex."""
    level = 0
    while f"{key}_level{level}" in group and f"{key}_label{level}" in group:
        yield f"{key}_level{level}", f"{key}_label{level}"
        level += 1


def _labels(group: h5py.Group, key: str) -> list[str] | None:
    if levels := [[_labels(group, part) for part in level] for level in _levels(group, key)]:
        try:
            parts = [[values[int(code)] for code in codes] for values, codes in levels]  # type: ignore[index, union-attr]
            return ["/".join(label) for label in zip(*parts, strict=True)]
        except (TypeError, ValueError, IndexError):
            return None
    items = group.get(key)
    if not isinstance(items, h5py.Dataset) or items.dtype.kind not in "Siuf" or items.ndim != 1:
        return None
    labels = read_whole(items, f"{group.file.filename}: {group.name}").tolist()
    return [decoded(item) if type(item) is bytes else str(item) for item in labels]


def _columns(block: Location, names: list[str] | None) -> Iterator[Location]:
    """Yield a block's columns. If their names cannot be read, the block keeps its own."""
    widths = block.widths
    if names is None or not (block.empty or len(names) == (widths[0] if widths else 1)):
        yield block
    else:
        for column, name in enumerate(names):
            yield replace(block, name=name, index=(column,) if widths else ())
