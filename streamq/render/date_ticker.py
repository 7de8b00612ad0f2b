"""Matplotlib's ticks for an axis of dates, which follow the axis when a user zooms or narrows it.

Its own know only the Gregorian calendar, and name the month or the day of the last tick alone, so
that a record of February can be labelled as March.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates, ticker

from streamq.render.round_dates import round_dates, spelled_ticks
from streamq.sources.times.calendars import DAY, SECOND, Clock

_LETTER_WIDTH = 0.65  # of the font's size, for a digit and its share of the space between labels
_MICROSECOND = 1000


def tick_with_dates(axis: Any, calendar: str, *, is_native: bool) -> None:
    """Give an axis round dates. Its numbers are matplotlib's dates, or else seconds since 1970."""
    clock = Clock(SECOND, 0, calendar)
    if is_native:
        library: Any = dates
        clock = Clock(DAY, -round(library.date2num(np.datetime64("1970")) * DAY), calendar)
    axis.set_major_locator(_Locator(clock))
    axis.set_major_formatter(_Formatter(clock))


class _Locator(ticker.Locator):
    """Finds round dates, and skips some where their labels would overlap."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        clock = self._clock
        start, end = sorted(_instant_of(clock, each) for each in axis.get_view_interval())
        instants = round_dates(clock, start, end)
        if len(instants) > 1:
            letters = max(len(part) for text in spelled_ticks(clock, instants) for part in text)
            needed = letters * _LETTER_WIDTH * axis.majorTicks[0].label1.get_size()
            width = 72 * axis.axes.bbox.width / axis.axes.figure.dpi  # in points, as a font is
            room = max(width * (instants[1] - instants[0]) / (end - start), 1)
            instants = instants[:: math.ceil(needed / room)]
        return [(instant - clock.epoch) / clock.unit for instant in instants]


class _Formatter(ticker.Formatter):
    """Labels ticks with dates. Times of day have the date beneath them wherever it is new."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._clock.spelled(_instant_of(self._clock, x))

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        instants = [_instant_of(self._clock, each) for each in values]
        labels, last_date = [], None
        for date, time in spelled_ticks(self._clock, instants):
            labels.append(time if time and date == last_date else f"{time}\n{date}".lstrip())
            last_date = date
        return labels


def _instant_of(clock: Clock, number: float) -> int:
    """The instant of a place on the axis, less the digits that a float does not hold."""
    error = 2 * math.ulp(number) * clock.unit
    step = 10 ** math.ceil(math.log10(max(error, _MICROSECOND)))
    return clock.epoch + round(number * clock.unit / step) * step
