"""When rows came, and how much chance they had to come."""

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import distinct
from streamq.core.structs import struct

MOST_KNOTS = 1 << 14
"""The most rows whose times are used: 16 for each bin of the counts."""


@struct
class Exposure:
    """The live time up to each of some times. It is linear between them, and flat in dead time."""

    times: Array
    live: Array

    @classmethod
    def of(cls, runs: Array, dead_times: Array) -> "Exposure":
        """The time that is within some run, and in no dead time.

        Both are rows of start and stop.
        """
        times = distinct(np.append(runs, dead_times.clip(runs.min(), runs.max())))
        is_live = _is_within(times[:-1], runs) & ~_is_within(times[:-1], dead_times)
        return cls(times, np.append(0, np.cumsum(np.diff(times) * is_live)))

    def at(self, times: Array) -> Array:
        return np.interp(times, self.times, self.live)

    def time_at(self, live: Array) -> Array:
        return np.interp(live, self.live, self.times)

    def since(self, time: float) -> "Exposure":
        times = np.append(time, self.times[self.times > time])
        return Exposure(times, self.at(times) - self.at(times[:1]))


@struct
class Arrivals:
    """A series' count of rows against time."""

    times: Array
    """The distinct times of some rows, with the first and the last among them."""
    rows: Array
    """The number of rows before each."""
    total: float
    runs: Array
    """The start and the stop of each run."""
    dead_times: Array

    @classmethod
    def of(cls, rows: Array, times: Array, runs: Array, dead_times: Array) -> "Arrivals":
        """From some rows in order, their times, and the first and the last time of each run."""
        steps, total = np.diff(times), int(rows[-1]) + 1
        # A run lasts as long after its last row as from one row, or one tick, to the next.
        tick = steps[steps > 0].min() if steps.any() and not steps.all() else 0.0
        pause = max(np.ptp(runs, axis=1).sum() / total, tick)
        if not pause:  # no run has two times, so the gaps between runs are all that there is
            runs, pause = times[None, [0, -1]], np.ptp(times) / total
        is_first = np.append(True, steps > 0)
        return cls(times[is_first], rows[is_first], total, runs + np.array([0, pause]), dead_times)

    @property
    def exposure(self) -> Exposure:
        return Exposure.of(self.runs, self.dead_times)


def _is_within(times: Array, intervals: Array) -> Array:
    starts, stops = np.sort(intervals, axis=0).T
    return starts.searchsorted(times, "right") > stops.searchsorted(times, "right")
