"""The phrases for a size, a pair of levels and an event, in one form for every quantity."""

import os
from collections.abc import Sequence
from dataclasses import replace

from streamq.core.structs import struct
from streamq.entries import Change, Excursion
from streamq.result import TrendResult
from streamq.results.timeline import Locator
from streamq.wording.numbers import date_within, range_of_dates, range_of_numbers, rounded, spelled
from streamq.wording.units import rate_unit

_FLAT = 0.06  # of the steeper slope at a bend, under which the other one is called level
_ROUNDING = 1e-6  # of a change in a share, under which a share is 0 but for interpolation
_PARTS_OF_A_SPAN = 30  # its ends are given to about one of them
_LONGEST_UNITS = 24  # characters. A file may give a whole sentence for its units


def quantity_name(quantity: str) -> str:
    """A quantity's name in a sentence, as it follows "the"."""
    return "share of missing values" if quantity == "missing" else quantity


@struct
class Wording:
    """Spells the numbers of one quantity."""

    units: str
    """What follows a size, with its space."""
    factor: float = 1.0
    is_positive: bool = False
    """Whether a value is a size itself, which keeps its digits however small it is."""
    time_unit: str = ""
    names_files: bool = False

    @classmethod
    def of(
        cls, quantity: str, units: str | None, largest: float | None = 0, time: str = ""
    ) -> "Wording":
        """For values up to `largest`, and times in a unit. A rate's `units` are as in "per day".

        They are changed to suit the largest, unless that is None.
        """
        factor = 1.0
        if quantity == "missing":
            return cls("%", 100.0, True, time)
        if quantity == "rate":
            factor, unit = rate_unit(largest, (units or "").removeprefix("per "))
            units = f"per {unit}"
        units = f" {shortened(units, _LONGEST_UNITS)}" if units else ""
        return cls(units, factor, quantity != "level", time)

    @classmethod
    def in_result(cls, quantity: str, result: TrendResult, time: str = "") -> "Wording":
        """The one wording that a result's finding, text and figure share."""
        units = result.rate_units if quantity == "rate" else result.units
        rates = [result.rate_line.high] if result.rate_line else result.rate_ends or [0]
        wording = cls.of(quantity, units, None if result.options.get("per") else max(rates), time)
        return replace(wording, names_files=len(result.inputs) > 1)

    @property
    def unit(self) -> str:
        """What follows a value that stands without a size. A share has its sign already."""
        return "" if self.units == "%" else self.units

    def size(self, size: float) -> str:
        return f"{spelled(abs(size) * self.factor)}{self.units}"

    def value(self, value: float, size: float) -> str:
        """A value, with the digits that show a change of that size."""
        if self.units == "%" and value < abs(size) * _ROUNDING:
            value = 0.0
        scale = min(abs(size), abs(value)) if self.is_positive else abs(size)
        if abs(value) > scale / 1000:  # a small value keeps one digit, and does not become 0
            scale = min(scale, 10 * abs(value))
        return spelled(value * self.factor, scale * self.factor) + "%" * (self.units == "%")

    def move(self, before: float, after: float) -> str:
        """A size and its levels, such as "by 3 keV, from 662 to 665"."""
        size = after - before
        return f"by {self.size(size)}, from {self.value(before, size)} to {self.value(after, size)}"

    def range(self, low: float, high: float) -> str:
        """Two levels, such as "from 662 to 665 keV"."""
        return f"from {self.value(low, high - low)} to {self.value(high, high - low)}{self.unit}"

    def step(self, change: Change) -> str:
        """A step's direction, size and levels."""
        if not change.size or change.before is None or change.after is None:
            return "by more than a float can hold"
        way = "up" if change.after > change.before else "down"
        return f"{way} {self.move(change.before, change.after)}"

    def file(self, change: Change | Excursion) -> str:
        """The clause that names an event's file, if there are several."""
        return f", in {os.path.basename(change.file)}" if change.file and self.names_files else ""

    def event(self, change: Change) -> str:
        """What a quantity does at an event, such as "steps up by 2, from 3 to 5, at row 9"."""
        place = interval_of(change) + self.file(change)
        if change.kind == "step":
            return f"steps {self.step(change)}, {place}"
        return f"{_bend_in_words(change.before or 0, change.after or 0)} {place}"


def interval_of(change: Change) -> str:
    """When a change happened: from the row before its first possible place to its last."""
    if change.date_before and change.date_high:
        return range_of_dates(change.date_before, change.date_high)
    if change.time_before is not None and change.time_high is not None:
        low, high = range_of_numbers(change.time_before, change.time_high)
        return f"at {low}" if low == high else f"between {low} and {high}"
    if change.row_low == change.row_high:
        return f"at row {change.row:,}"
    return f"between rows {change.row_low:,} and {change.row_high:,}"


def span_of(start: float, stop: float, locate: Locator) -> str:
    """How long something lasted, such as "from 02:10 until 02:50"."""
    places = (start, start, stop), (start, stop, stop)
    first, last = times_in_words(places, locate, _PARTS_OF_A_SPAN)
    return f"from {first.removeprefix('at ')} until {last.removeprefix('at ')}"


def times_in_words(places: Sequence[Sequence[float]], locate: Locator, parts: int = 1) -> list[str]:
    """Word the middle one of each three positions, to one in so many `parts` of their span."""
    texts = []
    for low, at, high in map(locate, places):
        if low.date and at.date and high.date:
            texts.append(date_within(at.date, low.date, high.date, parts))
        elif low.time is None or at.time is None or high.time is None:
            texts.append(f"row {int(float(rounded(at.row, (high.row - low.row) / parts))):,}")
        else:
            texts.append(f"at {rounded(at.time, 3 * (high.time - low.time) / parts)}")
    days = ["", *(text.split()[0] + " " if ":" in text else "" for text in texts)]
    return [text.removeprefix(day) for text, day in zip(texts, days, strict=False)]


def _bend_in_words(before: float, after: float) -> str:
    """What the level does where its slope changes from one to the other."""
    rising = "rising" if after > 0 else "falling"
    if abs(after) < _FLAT * abs(before):
        return "levels off"
    if abs(before) < _FLAT * abs(after):
        return f"starts {rising}"
    if before * after < 0:
        return f"turns to {rising}"
    return f"starts {rising} {'faster' if abs(after) > abs(before) else 'more slowly'}"


def shortened(text: str, length: int) -> str:
    """The text, cut off if it is longer."""
    return text if len(text) <= length else f"{text[: length - 1]}…"
