"""What the libraries that write HDF5 mean by their attributes and layouts. A module for each."""

import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import h5py
import numpy as np
from h5py import h5d

from streamq.core.columns import Column
from streamq.sources import cf
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.conventions import (
    anndata,
    astropy,
    ctapipe,
    even_times,
    legend,
    matlab,
    netcdf,
    nexus,
    nexus_events,
    nrel,
    nwb,
    pandas,
    pytables,
    vaex,
)
from streamq.sources.hdf5.locations import Location, locations_in, member
from streamq.sources.indexing import row_axis
from streamq.sources.series import Series

_UNIT_NAMES = ("units", "unit", "Units", "UNITS", "Yunits", "psm_units")


def locations_of_group(group: h5py.Group, path: str) -> list[Location] | None:
    """The columns of a group that stands for a table or a column. None for any other."""
    if pandas.is_store(group):
        return pandas.locations(group, path)
    return anndata.locations(group, path) or vaex.locations(group, path)


def implied_time(group: h5py.Group, path: str) -> Location | None:
    """A time that the group does not store as a column, unless it has one of that name."""
    found = nexus_events.event_time(group, path)
    for key in group if found is None and "time" not in group else ():
        with suppress(KeyError, OSError, RuntimeError, TypeError):
            if (
                (data := member(group, path, key))
                and data.dataset.shape
                and (found := even_times.time_of(data))
            ):
                break
    return None if found is None or found.name.rpartition("/")[2] in group else found


def locations_of_dataset(dataset: h5py.Dataset, group: h5py.Group, path: str) -> Iterator[Location]:
    found = astropy.with_times(astropy.with_masks(list(locations_in(dataset, group, path))))
    axis = row_axis(dataset.shape or (), _declared_axis(found[0]) if dataset.ndim > 1 else None)
    name = netcdf.variable_name(path)
    is_axis = text_attribute(dataset, "CLASS") == "DIMENSION_SCALE" and dataset.ndim == 1
    if is_axis or path.endswith(f"/{legend.ENDS}") or nwb.is_index(dataset):
        found = [replace(each, is_label=True) for each in found]
    return (replace(each, name=name + each.name.removeprefix(path), axis=axis) for each in found)


def columns_are_alike(location: Location) -> bool:
    """Whether the same conventions apply to every column of the array."""
    return location.index is None and not location.beside("channel_conversion")


def is_bookkeeping(dataset: h5py.Dataset) -> bool:
    return netcdf.is_bare_dimension(dataset) or matlab.holds_no_numbers(dataset)


def units_of(location: Location) -> str | None:
    if location.element.is_time or location.as_times or location.is_implied_time:
        return "s"
    dataset, fields = location.dataset, location.element.fields
    if fields:
        own = text_attribute(dataset, f"{fields[-1]}_units")
        return own or ctapipe.units_of(location) or astropy.units_of(location)
    own = next(filter(None, (text_attribute(dataset, name) for name in _UNIT_NAMES)), None)
    return own or legend.units_of(location) or vaex.units_of(location)


def holds_dates(location: Location) -> bool:
    dataset = location.dataset
    if location.as_times or location.element.fields:
        return location.is_date
    return bool(cf.clock_of(partial(attribute, dataset)) or nexus.clock_of(location))


def interpret(
    name: str, location: Location, index: Sequence[int], column: Column, subject: str
) -> Series:
    """The series that the stored numbers stand for."""
    if location.as_times:
        return location.as_times(name, column)
    if location.element.is_long_time:
        return pytables.time64_series(name, column)
    legend.check_readable(location)
    dataset, attributes = location.dataset, partial(attribute, location.dataset)
    series = Series(name, column, units_of(location), code_names=location.element.code_names)
    if location.element.fields:
        return ctapipe.interpret(replace(series, fill=_fill_of(location)), location, subject)
    is_netcdf = netcdf.is_variable(dataset)
    series = cf.interpret(series, attributes, subject, is_netcdf=is_netcdf)
    if not is_netcdf:  # whose unfilled rows are missing already
        series = nrel.interpret(replace(series, fill=_fill_of(location)), location, subject)
    return nexus.interpret(nwb.interpret(series, location, index, subject), location, subject)


def _fill_of(location: Location) -> Any:
    """The value that HDF5 gives to a row that was never written."""
    if location.dataset.id.get_create_plist().fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED:
        with suppress(TypeError, ValueError, OSError, RuntimeError):  # a type that NumPy lacks
            fill = reduce(operator.getitem, location.element.fields, location.dataset.fillvalue)
            return np.ravel(fill)[0]
    return 0


def _declared_axis(location: Location) -> int | None:
    dataset = location.dataset
    axes = netcdf.time_axis(dataset), nexus.time_axis(location), matlab.time_axis(dataset)
    return next((axis for axis in axes if axis is not None), None)
