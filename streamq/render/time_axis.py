"""The time axis of a figure or a page, with dates in any calendar."""

from typing import Any

from streamq.core.arrays import Array
from streamq.render.figure import escaped_for_matplotlib
from streamq.render.round_dates import round_dates, spelled_ticks
from streamq.results.timeline import TimeRange
from streamq.sources.times.calendars import SECOND, Clock

# The seconds of the years 1583 and 9000. Matplotlib's dates are Gregorian, and end in 9999.
_NATIVE_DATES = -12.2e9, 221e9
_LONGEST_LABEL = 80  # characters, from its end, which fit under a panel


def date_ticks(axis: TimeRange) -> tuple[str, list[tuple[float, str]]]:
    """For a page: the label of an axis of dates, and the time and text of a few round ones."""
    assert axis.calendar
    clock = Clock(calendar=axis.calendar)
    instants = round_dates(clock, round(axis.start * SECOND), round(axis.end * SECOND))
    dates, times = zip(*spelled_ticks(clock, instants), strict=True)
    seconds = [instant / SECOND for instant in instants]
    if times[0] and dates[0] == dates[-1]:
        return f"time on {dates[0]}", list(zip(seconds, times, strict=True))
    ticks = zip(seconds, dates, times, strict=True)
    return axis.label, [(second, f"{date} {time}".rstrip()) for second, date, time in ticks]


def for_matplotlib(axis: TimeRange, times: Array) -> Array:
    """Times as matplotlib takes them. Ordinary dates are its own, so a user can add more."""
    times = axis.origin + axis.unit * times
    return (times * 1e6).astype("datetime64[us]") if _has_native_dates(axis) else times


def label_time_axis(axes: Any, axis: TimeRange) -> None:
    """Give some axes the label of the time, and ticks that suit it."""
    if axis.calendar:
        from streamq.render.date_ticker import tick_with_dates  # it imports matplotlib

        tick_with_dates(axes.xaxis, axis.calendar, is_native=_has_native_dates(axis))
    axes.set_xlabel(escaped_for_matplotlib(axis.label[-_LONGEST_LABEL:]))


def _has_native_dates(axis: TimeRange) -> bool:
    is_real = bool(axis.calendar and Clock(calendar=axis.calendar).is_real)
    return is_real and _NATIVE_DATES[0] < axis.start <= axis.end < _NATIVE_DATES[1]
