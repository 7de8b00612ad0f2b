"""NeXus: times that count from a start, as in NXlog, and the axes of NXdata."""

import re
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

from streamq.sources import cf
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.locations import Location
from streamq.sources.series import Series
from streamq.sources.times.calendars import GREGORIAN, Clock


def clock_of(location: Location) -> Clock | None:
    start = _start_of(location)
    unit = text_attribute(location.dataset, "units") or "s"
    return Clock.parse(unit, start, GREGORIAN) if start else None


def interpret(series: Series, location: Location, subject: str) -> Series:
    dataset = location.dataset
    if text_attribute(_group_of(location), "NX_class") == "NXlog":
        factor = cf.one_number(partial(attribute, dataset), "scaling_factor", 1.0, subject)
        series = replace(series, scale=series.scale * factor)
    if text_attribute(_group_of(location), "NX_class") == "NXdata":
        factor, offset = (
            _correction(location, *each, subject)
            for each in (("scaling_factor", 1.0), ("offset", 0.0))
        )
        if (factor, offset) != (1, 0):
            series = replace(
                series, scale=series.scale * factor, offset=(series.offset + offset) * factor
            )
    if series.clock or not (start := _start_of(location)):
        return series
    if clock := clock_of(location):
        return replace(series, clock=clock)
    note = f"{subject} counts from {start[:40]!r} in a way that was not understood, nor applied"
    return replace(series, notes=(*series.notes, note))


def time_axis(location: Location) -> int | None:
    dataset, group = location.dataset, _group_of(location)
    if text_attribute(group, "NX_class") != "NXdata":
        return None
    given = attribute(group, "axes") if "axes" in group.attrs else attribute(dataset, "axes")
    names = [name for each in np.ravel(given) for name in re.split("[:,]", cf.text(each) or "")]
    if len(names) != dataset.ndim:
        return None
    return next(
        (axis for axis, name in enumerate(names) if cf.is_time(name, cf.no_attributes)), None
    )


def _correction(location: Location, key: str, default: float, subject: str) -> float:
    """One of the two numbers in NXdata's (value + offset) × scaling_factor."""
    dataset, group = location.dataset, _group_of(location)
    name = (location.path if group == location.group else dataset.name).rpartition("/")[2]
    is_signal = text_attribute(group, "signal") == name or "signal" in dataset.attrs
    # The older fields have no prefix, and are for the signal.
    found = (group.get(each) for each in (f"{name}_{key}", *[key] * is_signal))
    field = next((each for each in found if isinstance(each, h5py.Dataset)), None)
    return float(cf.one_number(lambda _: field and field[()], key, default, subject))


def _start_of(location: Location) -> str | None:
    """The date that a dataset's times count from. NXlog calls it start, and NXevent_data offset."""
    start = text_attribute(location.dataset, "start") or text_attribute(location.dataset, "offset")
    return start if start and text_attribute(_group_of(location), "NX_class") else None


def _group_of(location: Location) -> h5py.Group:
    """The group that gives a dataset its meaning. A master file's own outranks a link's target."""
    return location.group if "NX_class" in location.group.attrs else location.dataset.parent
