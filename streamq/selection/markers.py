"""Numbers that stand for a missing value, such as −999: declared by --na, or suspected."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.engine.extremes import Extremes
from streamq.sources.masks import with_missing_at
from streamq.sources.series import Series
from streamq.sources.text.cells import read_number

_USUAL = re.compile(r"-9|-?9\.?9+(\.9+)?|-?9{2,}(\.9+|\.25)?|-(7{3,}|8{3,})(\.[78]+)?")
_OF_TYPES = {-32768, -32767, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1}
# from here a value is a fill, such as the largest int64 or 1e20, and no measurement
_HUGE = 2.0**62


def without_markers(series: Series, words: Sequence[str]) -> Series:
    """The series, with missing values where it equals a number that one of the words spells."""
    spelled = (read_number(word, "," if "," in word else ".") for word in words)
    markers = [number for number in spelled if number is not None]
    if series.is_date or series.is_text or not markers or not series.scale:
        return series
    if (series.scale, series.offset) != (1, 0):
        stored = (np.array(markers, float) - series.offset) / series.scale
        is_whole = np.isclose(stored, np.rint(stored), rtol=1e-6, atol=1e-3)
        markers = np.where(is_whole, np.rint(stored), stored).tolist()
    return replace(series, column=with_missing_at(series.column, markers))


def marker_warnings(series: Series, extremes: Extremes, *, only_usual: bool = False) -> list[str]:
    """A warning for each repeated extreme that does not look like a measurement."""
    notes = []
    ends = (
        (extremes.lowest, extremes.lowest_counts, extremes.highest[::-1], "lowest"),
        (extremes.highest[::-1], extremes.highest_counts[::-1], extremes.lowest, "highest"),
    )
    for values, counts, far_end, side in () if series.is_date else ends:
        if values.size < 2 or counts[0] < 2 or not np.isfinite(values[0]):
            continue
        if _follows_its_neighbours(values.tolist(), counts.tolist()):
            continue
        spelling = _shortest_text(values[0], series)
        is_usual = _is_usual(spelling) or _is_usual(_shortest_text(values[0], None))
        if only_usual and not is_usual:
            continue
        if _stands_apart(values.astype(np.longdouble), far_end, is_usual=is_usual):
            notes.append(
                f"{spelling} occurs {counts[0]:,} times as the {side} value of {series.name}, "
                f"apart from the rest. If it marks a missing value, add --na={spelling}"
            )
    return notes


def _follows_its_neighbours(values: list[float], counts: list[int]) -> bool:
    """Whether an extreme follows on from the next values, both in its spacing and in its count."""
    if len(values) < 3 or counts[0] > 3 * counts[1] + 3:
        return False
    return abs(values[1] - values[0]) <= 2 * abs(values[2] - values[1])


def _stands_apart(values: Array, far_end: Array, *, is_usual: bool) -> bool:
    """Whether an extreme lies far from the rest.

    `values` and `far_end` each run inwards from an end.
    """
    if values.size < 3:
        return is_usual
    with np.errstate(all="ignore"):
        gap, next_gap = np.abs(np.diff(values[:3]))
        rest = np.abs(far_end[np.isfinite(far_end)][0] - values[1])
    is_lone_negative = values[0] == -1 and values[1] >= 0 and gap > 2 * next_gap
    return bool(is_usual or is_lone_negative or gap > max(2 * rest, 8 * next_gap))


def _is_usual(spelling: str) -> bool:
    number = float(spelling)
    return bool(_USUAL.fullmatch(spelling)) or number in _OF_TYPES or abs(number) >= _HUGE


def _shortest_text(stored: Any, series: Series | None) -> str:
    """A stored value in the fewest digits that --na takes for it."""
    if series and (series.scale, series.offset) != (1, 0):
        digits = 7 if isinstance(series.scale, np.float32) else 14
        return f"{float(stored) * float(series.scale) + float(series.offset):.{digits}g}"
    if stored == np.floor(stored) and abs(float(stored)) <= 2.0**64:
        return str(int(stored))
    return str(stored if stored.itemsize <= 8 else float(stored))
