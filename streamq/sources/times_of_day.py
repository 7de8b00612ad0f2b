"""Text such as 12:30:05, which a logger writes in a column beside the date."""

import re

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Column, Mapped
from streamq.errors import InputError
from streamq.sources.series import Series
from streamq.sources.text.cells import is_missing
from streamq.sources.times.calendars import SECOND
from streamq.sources.times.spellings import read_date

_FIRST_CELLS = 1024  # among which one should not be missing


def read_time_of_day(text: str) -> float | None:
    """The seconds since midnight, or None if the text is no time of day."""
    instant = read_date(f"1970-01-01 {text}")[0] if re.match(r"\d\d?:\d\d", text) else None
    return None if instant is None else instant / SECOND


def holds_times_of_day(series: Series) -> bool:
    """Whether the series is text, whose first value is a time of day."""
    if not series.is_text:
        return False
    cells = series.column.read(0, min(series.column.length, _FIRST_CELLS))
    texts = (bytes(cell).decode(errors="replace") for cell in cells)
    return read_time_of_day(next((t for t in texts if not is_missing(t)), "")) is not None


class TimesOfDay(Mapped):
    """The seconds since midnight that a column of text spells."""

    def __init__(self, source: Column, subject: str) -> None:
        super().__init__(source, np.dtype(np.float64))
        self._subject = subject

    def change(self, block: Array) -> Array:
        cells, places = np.unique(block, return_inverse=True)
        return np.array([self._seconds(c.decode(errors="replace")) for c in cells.tolist()])[places]

    def _seconds(self, text: str) -> float:
        seconds = np.nan if is_missing(text) else read_time_of_day(text)
        if seconds is None:
            raise InputError(
                f"{self._subject} holds {text!r}, which is no time of day. Write it like 23:59:59"
            )
        return seconds
