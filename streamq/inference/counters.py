"""Series that rise by construction, such as event numbers and timestamps."""

import re

import numpy as np

from streamq.core.arrays import Array, without_nan
from streamq.inference.robust_fit import median
from streamq.inference.selected_rows import SelectedRows
from streamq.sources.series import Series
from streamq.sources.times.calendars import nanoseconds_in

_CLOCK = re.compile(
    # A capital T is a temperature.
    r"(\w*_)?((?-i:t)|ts|time|(time)?stamp|date|m?jd|utc|gps|unix|epoch|year|ticks?|clock)"
    r"(_?(s|ms|us|ns|sec|stamp))?",
    re.IGNORECASE,
)
_COUNTER = re.compile(
    r"(\w*_)?(index|seq|counter|event|evt|entry|run"
    r"|(event|evt|entry|run|trigger|trig|frame|packet|spill|row)?_?(id|no|nr|num|number))",
    re.IGNORECASE,
)
# So many first values are checked before the rest. Noise has them in order once in 5·10⁸.
_FIRST_LOOK = 12
# A measurement may rise unevenly for a hundred yearly values, but not for this many.
_MANY_GAPS = 1000
_MOST_RESETS = 0.01  # of the rows, as when the count starts again in each run


def is_counter(record: SelectedRows, series: Series) -> bool:
    """Whether the series is a counter or a clock, and falls only when it starts again."""
    if record.sums.constant or not record.has_sample:
        return False
    if record.sample_is_whole:
        values = record.sample.values
    else:
        first = record.rows_in((start := record.stretch[0], start + _FIRST_LOOK))
        if not first or _falls(first[0]) > 1 or not (rows := record.rows_in(record.stretch)):
            return False
        values = without_nan(rows[0])
    if (falls := _falls(values)) > _MOST_RESETS * values.size:
        return False
    rises = np.count_nonzero(values[1:] > values[:-1])
    name, is_whole = (
        re.sub(r"\W*[\[(].*", "", series.name).rpartition("/")[2],
        not (values % 1).any(),
    )
    # Units that are not of time show a measurement, whatever its name.
    is_timelike = not series.units or nanoseconds_in(series.units.partition(" since ")[0])
    is_named = _CLOCK.fullmatch(name) or (is_whole and _COUNTER.fullmatch(name))
    if series.clock or (is_named and is_timelike):
        return bool(falls <= _MOST_RESETS * rises and (rises or not _falls(record.sample.values)))
    if values.size < _FIRST_LOOK or rises <= values.size / 2 or not is_timelike:
        return False
    gaps = np.diff(values)
    if is_whole and np.count_nonzero(gaps == 1) == rises:
        return True
    # The times of random arrivals: each gap is unlike the last, as no smooth rise's is.
    gaps = gaps.astype(float)
    return (
        values.size >= _MANY_GAPS
        and not falls
        and median(np.abs(np.diff(gaps))) > median(gaps) / 1.5
    )


def _falls(values: Array) -> int:
    return int(np.count_nonzero(values[1:] < values[:-1]))
