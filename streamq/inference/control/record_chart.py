"""A control chart for the worst moment of each run, which must break the earlier runs' record.

Such extremes have no known distribution, and some sensors always spike or pause. So the limit is
what earlier runs did, with a margin that grows with how much they differed.
"""

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.control.inside_runs import Worst
from streamq.inference.control.windows import (
    FEWEST_RUNS,
    Verdict,
    count_of,
    critical_ts,
    empty_window,
    grown,
    median_of,
    push,
)
from streamq.inference.robust_fit import MEDIAN_SIZE

_RUNS = 30  # a month of nights, which holds a weekly event several times
_LEAST_MARGIN, _MOST_MARGIN = 1.5, 8  # times the record
_FEW = 3  # runs. With n of them, the record is beaten by about this over n, by chance
_WORSE = 3  # times an open alert's size, from which a fault is another one


@struct
class RecordChart:
    """The recent sizes of a few measures, which raise one alert between them."""

    sizes: Array
    """A line for each measure, of the last runs that raised no alert."""
    alarming: Array
    """The largest sizes of the open alert's runs, if there is one."""

    @classmethod
    def of(cls, measures: int) -> "RecordChart":
        return cls(empty_window(measures, _RUNS), empty_window(measures, 1))

    def widened(self, series: int) -> "RecordChart":
        """The chart with empty columns added, up to that many series."""
        return RecordChart(*(grown(each, each, series) for each in vars(self).values()))

    @property
    def is_open(self) -> Array:
        """Whether each series has an alert."""
        return np.asarray(~np.isnan(self.alarming[0, -1]))

    def limits(self, alpha: float) -> Array:
        """The size of each measure (rows) that raises an alert, at the level `alpha`."""
        return _limits_of(np.hstack([*self.sizes]), alpha).reshape(len(self.sizes), -1)

    def judge(self, worst: Worst, alpha: float, *, is_late: bool) -> tuple[Verdict, Array]:
        """Judge one run, and add it to the history. Each field has a row for each measure.

        Also returns the measure that lies furthest beyond its limit, for each series.
        """
        sizes, before = np.asarray(worst.size), self.alarming[:, 0]
        excess = np.nan_to_num(sizes / np.maximum(self.limits(alpha), worst.least))
        is_out, has_reading = (excess > 1).any(axis=0), ~np.isnan(sizes[0])
        is_open = self.is_open
        is_news = is_open & has_reading & (not is_late)
        is_worse = ((excess > 1) & (sizes > _WORSE * before)).any(axis=0)
        begins, ends = is_out & (~is_open | (is_news & is_worse)), is_news & ~is_out
        push(self.sizes, sizes, has_reading & ~is_out)
        push(self.alarming, np.fmax(sizes, before), is_out)
        self.alarming[:, :, ends] = np.nan
        measures = excess.argmax(axis=0)
        value, usual = (np.choose(measures, each) for each in (worst.value, worst.usual))
        events = begins, is_news & is_out & ~begins, np.zeros_like(ends), ends
        return Verdict(*events, value, usual, usual * np.nan, excess.max(axis=0)), measures

    def accept(self, column: int) -> None:
        """Take a series' open alert as a thing that its runs do."""
        is_taken = np.arange(self.sizes.shape[2]) == column
        for _ in range(2):  # once would be no record
            push(self.sizes, self.alarming[:, 0], is_taken)
        self.alarming[:, :, column] = np.nan


def _limits_of(sizes: Array, alpha: float) -> Array:
    """The limit of each column. Its record is the second largest, so that no bad run sets it."""
    count, logs = count_of(sizes), np.log(sizes + np.finfo(float).tiny)
    record = np.sort(sizes, axis=0)[count - 2, np.arange(count.size)] * (1 + _FEW / count)
    centre = median_of(logs)
    upper = np.sort(logs, axis=0)[3 * count // 4, np.arange(count.size)]
    deviation = (upper - centre) / MEDIAN_SIZE
    lognormal = np.exp(centre + critical_ts(count - 1, 2 * alpha) * deviation)
    limit = np.clip(lognormal, _LEAST_MARGIN * record, _MOST_MARGIN * record)
    return np.where(count >= FEWEST_RUNS, limit, np.inf)
