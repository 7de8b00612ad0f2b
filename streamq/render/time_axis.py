"""The time axis of a figure or a page, with dates in any calendar."""

from typing import Any, NamedTuple

from streamq.core.arrays import Array
from streamq.render.figure import literal
from streamq.render.round_dates import round_dates, spelled_ticks
from streamq.sources.calendars import SECOND, Clock

# The seconds of the years 1583 and 9000. Matplotlib's dates are Gregorian, and end in 9999.
_NATIVE_DATES = -12.2e9, 221e9
_LONGEST_LABEL = 80  # characters, from its end, which fit under a panel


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
        """For a page: the label of an axis of dates, and the time and text of a few round ones."""
        assert self.calendar
        clock = Clock(calendar=self.calendar)
        instants = round_dates(clock, round(self.start * SECOND), round(self.end * SECOND))
        dates, times = zip(*spelled_ticks(clock, instants), strict=True)
        seconds = [instant / SECOND for instant in instants]
        if times[0] and dates[0] == dates[-1]:
            return f"time on {dates[0]}", list(zip(seconds, times, strict=True))
        ticks = zip(seconds, dates, times, strict=True)
        return self.label, [(second, f"{date} {time}".rstrip()) for second, date, time in ticks]

    def on_axes(self, times: Array) -> Array:
        """Times as matplotlib takes them. Ordinary dates are its own, so a user can add more."""
        return (times * 1e6).astype("datetime64[us]") if self._is_native else times

    def mark(self, axes: Any) -> None:
        """Give some axes this label, and ticks that suit it."""
        if self.calendar:
            from streamq.render.date_ticker import tick_with_dates  # it imports matplotlib

            tick_with_dates(axes.xaxis, self.calendar, is_native=self._is_native)
        axes.set_xlabel(literal(self.label[-_LONGEST_LABEL:]))

    @property
    def _is_native(self) -> bool:
        is_real = bool(self.calendar and Clock(calendar=self.calendar).is_real)
        return is_real and _NATIVE_DATES[0] < self.start <= self.end < _NATIVE_DATES[1]
