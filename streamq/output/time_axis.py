"""The time axis of a figure or a page, with dates in any calendar."""

import math
from typing import Any, NamedTuple

from streamq.core.arrays import Array
from streamq.output.figure import literal
from streamq.sources.calendars import DAY, SECOND, Clock, day_number

_MOST_TICKS = 6
_LETTER_INCHES = 0.1  # in a tick's label of 11 points, so that narrow axes get fewer ticks
_ROUND = (1, 2, 5)
_MINUTE = 60 * SECOND
_SHORT_STEPS = [  # in nanoseconds, from a microsecond to ten days
    *(factor * 10**power for power in range(3, 10) for factor in _ROUND),
    *(count * SECOND for count in (10, 15, 30)),
    *(count * _MINUTE for count in (*_ROUND, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(count * DAY for count in (*_ROUND, 10)),
]
_MONTH_STEPS = [1, 2, 3, 6, *(12 * factor * 10**power for power in range(7) for factor in _ROUND)]
# The seconds of the years 1583 and 9000. Matplotlib's dates are Gregorian, and end in 9999.
_NATIVE_DATES = -12.2e9, 221e9


class TimeRange(NamedTuple):
    """The ends of a time axis. Dates are in seconds since 1970, in their own `calendar`."""

    start: float
    end: float
    label: str
    calendar: str | None = None

    @classmethod
    def of(cls, row: dict[str, Any]) -> "TimeRange":
        """The time axis of a result, or of a scan's row."""
        axis = row.get("time_axis")
        if not axis or axis["start"] is None or axis["end"] is None:
            return cls(0, max(row["n_used"] + row["n_missing"] - 1, 1), "row")
        calendar = axis["calendar"]
        start, end = (
            axis[key] and Clock.parse("s", axis[key], calendar)
            for key in ("date_start", "date_end")
        )
        if start and end:
            label = "date" if start.is_real else f"date ({calendar} calendar)"
            return cls(start.epoch / SECOND, end.epoch / SECOND, label, calendar)
        units = f" ({axis['units']})" if axis["units"] else ""
        return cls(axis["start"], axis["end"], f"{row['options']['time']}{units}")

    def date_ticks(self) -> tuple[str, list[tuple[float, str]]]:
        """The label of an axis of dates, and the time and the text of a few round ones."""
        assert self.calendar
        clock = Clock(calendar=self.calendar)
        start, end = round(self.start * SECOND), round(self.end * SECOND)
        step = next((each for each in _SHORT_STEPS if end - start < _MOST_TICKS * each), None)
        if step is None:
            return self.label, _month_ticks(clock, start, end)
        instants = range(-(-start // step) * step, end + 1, step) or range(start, start + 1)
        days, times = zip(*(_day_and_time(clock, at, step) for at in instants), strict=True)
        is_one_day = step < DAY and days[0] == days[-1]
        texts = (
            times
            if is_one_day
            else [" ".join(each).strip() for each in zip(days, times, strict=True)]
        )
        ticks = [(at / SECOND, text) for at, text in zip(instants, texts, strict=True)]
        return f"time on {days[0]}" if is_one_day else self.label, ticks

    def on_axes(self, times: Array) -> Array:
        """Times as matplotlib takes them. Ordinary dates are its own, so a user can add more."""
        return (times * 1e6).astype("datetime64[us]") if self._is_native else times

    def mark(self, axes: Any) -> None:
        """Give some axes this label, and ticks that suit it."""
        label = self.label
        if self._is_native:
            from matplotlib import dates

            library: Any = dates
            axes.xaxis.set_major_locator(locator := library.AutoDateLocator(minticks=3, maxticks=8))
            axes.xaxis.set_major_formatter(library.ConciseDateFormatter(locator))
        elif self.calendar:
            label, ticks = self.date_ticks()
            needed = sum(len(text) + 1 for _, text in ticks) * _LETTER_INCHES * axes.figure.dpi
            axes.set_xticks(*zip(*ticks[:: math.ceil(needed / axes.bbox.width)], strict=True))
        axes.set_xlabel(literal(label[-80:]))

    @property
    def _is_native(self) -> bool:
        is_real = bool(self.calendar and Clock(calendar=self.calendar).is_real)
        return is_real and _NATIVE_DATES[0] < self.start <= self.end < _NATIVE_DATES[1]


def _day_and_time(clock: Clock, instant: int, step: int) -> tuple[str, str]:
    """A tick's day, and its time of day with the digits that the step between ticks needs."""
    day, _, time = clock.spelled(instant).partition(" ")
    whole = time + "00:00:00.000000"[len(time) :]
    decimals = 9 - math.floor(math.log10(step))
    length = 0 if step >= DAY else 5 if step >= _MINUTE else 9 + decimals if decimals > 0 else 8
    return day, whole[:length]


def _month_ticks(clock: Clock, start: int, end: int) -> list[tuple[float, str]]:
    first, last = (12 * year + month - 1 for year, month, _ in map(clock.date_of, (start - 1, end)))
    step = next((s for s in _MONTH_STEPS if last - first <= _MOST_TICKS * s), _MONTH_STEPS[-1])
    ticks = []
    for count in range((first // step + 1) * step, last + 1, step):
        year, month = count // 12, count % 12 + 1
        second = day_number(clock.calendar, year, month, 1) * DAY / SECOND
        ticks.append((second, f"{year:04}-{month:02}" if step < 12 else str(year)))
    return ticks
