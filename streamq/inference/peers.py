"""The channels whose median or count is far from the others'.

No test of change can see a channel that was always different, so it is named, and not flagged.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array

_FEWEST_PEERS = 4  # channels. Among fewer, none is the usual one
_FAR = 6  # standard deviations among the channels
_LEAST_SHIFT = 0.5  # of a channel's spread. A median that is nearer looks alike in a plot
_LEAST_RATIO = 1.5  # of two counts


class Outlier(NamedTuple):
    """A row that is unlike its peers. Each pair is its number and the usual one, or None."""

    row: dict[str, Any]
    medians: tuple[float, float] | None
    counts: tuple[float, float] | None


def outliers_among(rows: Iterable[dict[str, Any]]) -> Iterator[Outlier]:
    """Yield each of a scan's rows that is far from its peers.

    Peers are the groups of one series, or series whose names differ in one number. The cells of a
    grid are places, and are not expected to agree.
    """
    families = defaultdict(list)
    for row in rows:
        name = row["series"] if row["group"] is not None else re.sub(r"\d+", "0", row["series"])
        numbers = row.get("median"), row.get("spread"), row.get("n_used")
        if None not in numbers and not row["counter"] and not re.search(r"\[0, ?0", name):
            brief = {key: row[key] for key in ("series", "group", "coordinates", "units")}
            families[name, row["units"]].append((brief, numbers))
    for family in families.values():
        if len(family) >= _FEWEST_PEERS:
            yield from _outliers(*zip(*family, strict=True))


@np.errstate(all="ignore")
def _outliers(rows: Any, numbers: Any) -> Iterator[Outlier]:
    medians, spreads, counts = np.array(numbers).T
    level, spread, count = (float(np.median(each)) for each in (medians, spreads, counts))
    errors = 1.25 * np.maximum(spreads, spread) / np.sqrt(counts)
    is_shifted = _is_far(medians - level, errors, _LEAST_SHIFT * spread)
    is_uneven = _is_far(np.log(counts / count), count**-0.5, np.log(_LEAST_RATIO))
    for at in np.flatnonzero(is_shifted | is_uneven):
        shift = (medians[at], level) if is_shifted[at] else None
        yield Outlier(rows[at], shift, (counts[at], count) if is_uneven[at] else None)


def _is_far(misses: Array, errors: Array | float, least: float) -> Array:
    scatter = 1.48 * np.median(np.abs(misses))  # the standard deviation, if they are normal
    return np.abs(misses) > np.maximum(_FAR * np.maximum(scatter, errors), least)
