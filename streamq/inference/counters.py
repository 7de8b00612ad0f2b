"""Series that rise by construction, such as event numbers and timestamps."""

import re

import numpy as np

from streamq.core.arrays import Array, present
from streamq.inference.selected_rows import SelectedRows

_NAME = re.compile(
    r"(\w*_)?(t|ts|time|timestamp|date|m?jd|utc|gps|unix|epoch|year|ticks?|clock|index|seq|counter"
    r"|(event|evt|entry|run|trigger|trig|frame|packet|spill|row)?_?(id|no|nr|num|number)"
    r"|event|evt|entry|run)(_?(s|ms|us|ns|sec|stamp))?",
    re.IGNORECASE,
)
_FIRST_LOOK = 12  # values, which noise has in order once in 5·10⁸
_LONG_RISE = 1000  # values. A measurement may rise for a century of years, but not for this many
_MOST_RESETS = 0.01  # of the rows, as when the count starts again in each run


def is_counter(record: SelectedRows, name: str) -> bool:
    """Whether the series never falls but to start again, and its name or its steps show why."""
    if record.sums.constant or not record.has_sample:
        return False
    if record.sample_is_whole:
        values = record.sample.values
    else:
        first = record.rows_in((start := record.stretch[0], start + _FIRST_LOOK))
        if not first or _falls(first[0]) > 1 or not (rows := record.rows_in(record.stretch)):
            return False
        values = present(rows[0])
    if (falls := _falls(values)) > _MOST_RESETS * values.size:
        return False
    rises = np.count_nonzero(values[1:] > values[:-1])
    if _NAME.fullmatch(re.sub(r"\W*[\[(].*", "", name).rpartition("/")[2]):
        return bool(falls <= _MOST_RESETS * rises and (rises or not _falls(record.sample.values)))
    counts_by_one = values.size >= _FIRST_LOOK and np.count_nonzero(np.diff(values) == 1) == rises
    return bool(
        rises > values.size / 2 and (counts_by_one or (values.size >= _LONG_RISE and not falls))
    )


def _falls(values: Array) -> int:
    return int(np.count_nonzero(values[1:] < values[:-1]))
