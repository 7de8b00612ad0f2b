"""An even axis of time that is given by its start and its spacing, as GWOSC, GWpy and NWB
give it.
"""

from dataclasses import replace
from functools import partial

from streamq.core.columns import RowNumbers
from streamq.errors import InputError
from streamq.sources import cf
from streamq.sources.hdf5.access import attribute, text_attribute
from streamq.sources.hdf5.conventions.nwb import clock_of
from streamq.sources.hdf5.locations import Location
from streamq.sources.series import Series
from streamq.sources.times.calendars import nanoseconds_in

_AXES = ("Xstart", "Xspacing", "Xunits"), ("x0", "dx", "xunit")


def time_of(data: Location) -> Location | None:
    """The time of each of the data's rows, if that is implied."""
    dataset, folder = data.dataset, data.path.rpartition("/")[0]
    subject = f"{dataset.file.filename}: {data.name}"
    keys = next((each for each in _AXES if set(each[:2]) <= dataset.attrs.keys()), None)
    # GWpy stores a spectrum in the same way, along an axis in Hz.
    if keys and nanoseconds_in(text_attribute(dataset, keys[2]) or "s"):
        start, step = (
            cf.one_number(partial(attribute, dataset), key, 0, subject) for key in keys[:2]
        )
        units, clock = text_attribute(dataset, keys[2]) or "s", None
    elif data.path.endswith("/data") and (first := data.beside("starting_time")):
        rate = cf.one_number(partial(attribute, first), "rate", 0, subject)
        start = cf.one_number(lambda _: first[()], "starting_time", 0, subject)
        step, units, clock = rate and 1 / float(rate), "s", clock_of(first.file)
    else:
        return None

    def series(name: str, _: object) -> Series:
        if step <= 0:
            raise InputError(f"{subject} has no positive spacing in time. Leave --time out")
        return Series(name, RowNumbers(data.length), units, float(step), float(start), clock)

    return replace(
        data, name=f"{folder}/time", implied=series, is_implied_time=True, is_label=True, mask=None
    )
