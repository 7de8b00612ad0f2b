"""--tolerance, which is a size or a percentage."""

from typing import Any


def size_of(tolerance: float | str, level: Any) -> Any:
    """A tolerance in the series' units. One such as "0.1%" is a share of the `level`."""
    if isinstance(tolerance, str):
        return float(tolerance.removesuffix("%")) / 100 * abs(level)
    return tolerance
