"""Neurodata Without Borders: a series' value in its unit is data·conversion + offset."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import h5py
import numpy as np

from streamq.errors import InputError
from streamq.sources import cf
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.integrity import read_whole
from streamq.sources.hdf5.locations import Location, member
from streamq.sources.series import Series
from streamq.sources.times.calendars import GREGORIAN, Clock

_TIMES = "/timestamps", "/timestamp", "/spike_times", "/start_time", "/stop_time", "/obs_intervals"


def interpret(series: Series, location: Location, index: Sequence[int], subject: str) -> Series:
    dataset = location.dataset
    is_nwb = "neurodata_type" in location.group.attrs or "nwb_version" in dataset.file.attrs
    if is_nwb and location.path.endswith(_TIMES):
        return replace(series, units=series.units or "s", clock=clock_of(dataset.file))
    if not (is_nwb and {"conversion", "offset"} & dataset.attrs.keys()):
        return series
    scale = float(cf.one_number(partial(attribute, dataset), "conversion", 1.0, subject))
    offset = float(cf.one_number(partial(attribute, dataset), "offset", 0.0, subject))
    if location.path.endswith("/data") and (stored := location.beside("channel_conversion")):
        factors = np.ravel(read_whole(stored, subject))
        channel = index[0] if index else 0
        if location.axis != 0 or channel >= factors.size:
            raise InputError(
                f"{subject} has no one factor in channel_conversion. Choose a channel, as data[0]"
            )
        scale *= float(factors[channel])
    return replace(series, scale=scale, offset=offset)


def is_index(dataset: h5py.Dataset) -> bool:
    """Whether it says where each row's list ends, in a table's ragged column."""
    return text_attribute(dataset, "neurodata_type") == "VectorIndex"


def ends_of(location: Location) -> Location | None:
    """The number of entries up to each row's end, if the location is a table's ragged column."""
    folder, _, name = location.path.rpartition("/")
    ends = member(location.group, folder, f"{name}_index")
    is_table = "colnames" in location.group.attrs
    return ends if ends and (is_table or is_index(ends.dataset)) else None


def clock_of(file: h5py.File) -> Clock | None:
    """The clock of a session, whose times are seconds from its reference time."""
    for key in ("timestamps_reference_time", "session_start_time"):
        if isinstance(start := file.get(key), h5py.Dataset) and start.shape == ():
            return Clock.parse("s", cf.text(start[()]) or "", GREGORIAN)
    return None
