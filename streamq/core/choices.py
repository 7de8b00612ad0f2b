"""The values that options and results may hold. The modules that use them would load NumPy."""

from typing import Any, Literal

Layout = Literal["interleaved", "contiguous"]
Ties = Literal["average", "ordinal"]
Missing = Literal["omit", "raise"]
Method = Literal["pairs", "histogram"]
Noise = Literal["short", "long"]
DateOrder = Literal["day-first", "month-first"]
Per = Literal["second", "minute", "hour", "day", "year"]

ShapeName = Literal["steady", "linear", "curved", "steps", "cycle"]


def tolerance_size(tolerance: float | str, level: Any) -> Any:
    """A tolerance in the series' units. One such as "0.1%" is a share of the `level`."""
    if isinstance(tolerance, str):
        return float(tolerance.removesuffix("%")) / 100 * abs(level)
    return tolerance
