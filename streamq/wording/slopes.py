"""A slope as people are shown it: per the unit of time that suits the record."""

from decimal import ROUND_CEILING, Context
from typing import Any, NamedTuple

from streamq.entries import Adjustment
from streamq.sources.times.calendars import SECOND, nanoseconds_in
from streamq.wording.numbers import confidence, rounded, spelled
from streamq.wording.units import WORDS, largest_unit_in, singular


class ShownSlope(NamedTuple):
    """A slope and the ends of its interval, in the `units` that are printed."""

    value: float
    low: float | None
    high: float | None
    units: str

    @property
    def text(self) -> str:
        """Such as "0.0019 keV per day"."""
        return f"{self._spelled(self.value)} {self.units}"

    @property
    def interval(self) -> str:
        """Such as "0.0015 to 0.0023"."""
        return f"{self._spelled(self.low)} to {self._spelled(self.high)}"

    def _spelled(self, number: float | None) -> str:
        width = None if self.low is None or self.high is None else self.high - self.low
        return "unbounded" if number is None else rounded(number, width)


def slope_in(row: dict[str, Any]) -> ShownSlope | None:
    """The slope of a result or of a scan's row, if it has one."""
    if row.get("slope") is None:
        return None
    factor, units = slope_unit(row)
    low, high = (row[key] and row[key] * factor for key in ("slope_low", "slope_high"))
    return ShownSlope(row["slope"] * factor, low, high, units)


def coefficient_in_words(entry: Adjustment, units: str | None, alpha: float) -> str:
    """Such as "0.5 keV per °C of temperature (95% interval 0.47 to 0.53)"."""
    per = entry.units.removeprefix(f"{units}/" if units else "per ").removesuffix(
        f" of {entry.name}"
    )
    shown = ShownSlope(
        entry.coefficient or 0, entry.low, entry.high, f"{units or ''} per {per}".lstrip()
    )
    interval = f"{confidence(alpha)} interval {shown.interval}"
    name = entry.name.removesuffix(f" ({per})").removesuffix(f" [{per}]")
    return f"{shown.text} of {name} ({'no interval' if entry.low is None else interval})"


def drift_in_words(row: dict[str, Any]) -> str:
    """A steady series' upper limit, or another's slope as a share of its median, or else ""."""
    factor, units = slope_unit(row)
    limit, share = row.get("drift_limit"), row.get("relative_slope")
    per = (units.rpartition("per ") if "per " in units else units.rpartition("/"))[2]
    each = {"hour": "an hour"}.get(per, f"a {per}" if per in WORDS else f"per {per}")
    is_steady = row["trend"] == "none" and row["shape"] in (None, "steady")
    if is_steady and limit is not None:
        if share is None:
            return f"no drift above {_rounded_up(limit * factor)} {units}"
        return f"no drift above {_rounded_up(100 * limit * factor / abs(row['median']))}% {each}"
    return "" if share is None else f"{spelled(100 * share * factor)}% of the median {each}"


def _rounded_up(limit: float) -> str:
    """A limit to two digits, and never below itself."""
    return f"{float(Context(2, ROUND_CEILING).create_decimal(f'{limit:.12g}')):g}"


def slope_unit(row: dict[str, Any]) -> tuple[float, str]:
    """The units in which a row's slope is shown, after the factor that puts it in them."""
    units, axis = row["slope_units"], row.get("time_axis")
    if (unnamed := units.find("unit of ")) >= 0:
        units = units[:unnamed] + singular(units[unnamed:])
    if per := row["options"].get("per"):
        return 1.0, f"{row['units'] or ''} per {per}".lstrip()
    if not axis or axis["start"] is None or axis["end"] is None:
        return 1.0, units
    own_seconds = (nanoseconds_in((axis["units"] or "").partition(" since ")[0]) or 0) / SECOND
    suiting = largest_unit_in((axis["end"] - axis["start"]) * own_seconds, axis["calendar"])
    if not suiting:
        return 1.0, units
    name, seconds = suiting
    return seconds / own_seconds, f"{row['units'] or ''} per {name}".lstrip()
