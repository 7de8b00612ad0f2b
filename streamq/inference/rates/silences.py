"""Gaps between rows that are far longer than the other long gaps.

Counts in bins cannot show these: one empty bin has an ordinary rank. The longest gaps are taken to
fall off as a power, as those of the burstiest arrivals do, with the exponent from the gaps
themselves (Hill, Annals of Statistics, 1975).
"""

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.change.detection import FAMILY_FACTOR

_LONGEST = 50  # gaps, which give the exponent to about 15%
# With more long gaps than this, they are normal for the series, and are left to the counts.
_MOST_SILENCES = 10
# Between two sampled rows, the rate may have been this many times lower without a silence.
_SLOWEST = 3
_LEAST_INDEX = 0.15  # so a gap must be over three times the next, even among regular ones
_BY_CHANCE = 0.05  # the standard error of the index that Poisson gaps give


@struct
class Silences:
    """The p-value that the longest gaps are chance, and which gaps they are."""

    p_value: float
    gaps: Array
    usual: float
    """The usual time from one row to the next."""


def silences_in(lengths: Array, rows: Array) -> Silences:
    """Find the silences among gaps of those lengths, which each span so many rows."""
    count = min(_LONGEST, lengths.size // 4)
    if count < 4:
        return Silences(1.0, np.empty(0, np.intp), 0.0)
    each = lengths / rows
    usual = float(
        np.minimum(each, np.sort(each)[-1 - min(_MOST_SILENCES, count)]) @ rows / rows.sum()
    )
    places, tried = np.arange(1, count + 1), min(_MOST_SILENCES, count // 3)
    rest, lengths = count - places[:tried], lengths / (usual or np.inf)
    plain = np.sort(lengths)[: -count - 2 : -1].clip(1)
    # Poisson gaps fall off faster than any power, yet the estimate gives them an index. That much
    # is taken off, and given back as far as the gaps are heavier than Poisson's.
    spacings = -places * np.diff(np.log(plain))
    poisson = _poisson_indices(lengths, rows, places)
    seen, expected = ((each.sum() - each.cumsum()[:tried]) / rest for each in (spacings, poisson))
    heavier = (seen - expected).clip(0)
    index = (
        _LEAST_INDEX + heavier + np.minimum(heavier - _BY_CHANCE, expected - _LEAST_INDEX).clip(0)
    )
    excess = lengths - _SLOWEST * (rows - 1)
    longest = excess.argpartition(-tried)[-tried:]
    longest = longest[(-excess[longest]).argsort()]
    # A gap is compared with the next, which counts as no shorter than Poisson's longest.
    least = np.maximum(plain[1 : tried + 1], np.log(rows.sum()))
    spacings = places[:tried] * np.log((excess[longest] / least).clip(1))
    p_values = FAMILY_FACTOR * (1 + spacings / (index * rest)) ** -rest
    clear = np.flatnonzero(p_values <= max(p_values.min(), 1 / FAMILY_FACTOR))
    return Silences(min(float(p_values.min()), 1.0), np.sort(longest[: clear[-1] + 1]), usual)


def _poisson_indices(lengths: Array, rows: Array, places: Array) -> Array:
    """The index that Poisson gaps would seem to have, at those places from the longest.

    The `lengths` are in usual gaps. Only what exceeds the shortest is random, as after a
    detector's dead time. The two at the record's ends are cut short, and do not count.
    """
    # A gap that spans several rows is never very short, even with no dead time.
    dead = min(float(np.partition(lengths / rows**2, 2)[2]), 1.0)
    index = (1 - dead) / (dead + (1 - dead) * np.log(lengths.size / places))
    return index / rows.mean() ** 0.5
