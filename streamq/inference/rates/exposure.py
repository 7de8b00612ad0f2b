"""The arrival times of rows, and the live time in which rows could have arrived."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.core.columns import distinct
from streamq.core.structs import struct
from streamq.selection.origins import FileRanges

MOST_KNOTS = 1 << 14
"""The most rows whose times are used: 16 for each bin of the counts."""


@struct
class Exposure:
    """The live time up to each of some times. It is linear between them, and flat in dead time."""

    times: Array
    live: Array
    files: FileRanges | None = None
    """When each file was written, if they follow one another."""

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
        return replace(self, times=times, live=self.at(times) - self.at(times[:1]))

    def files_at(self, times: Array) -> Array:
        """The number of the last file to begin by each time, or −1 where that is not known."""
        if not self.files:
            return np.full(times.size, -1)
        order = self.files.time_order
        return self.files.numbers[order][
            self.files.earliest[order][1:].searchsorted(times, "right")
        ]


@struct
class Arrivals:
    """A series' count of rows against time."""

    times: Array
    """The distinct times of some rows, with the first and the last among them."""
    rows: Array
    """The number of rows before each."""
    total: float
    runs: Array
    """The times of the first and the last row of each run."""
    dead_times: Array
    tick: float
    """The step of the clock, if rows share their times, or else 0."""
    numbers: Array | None = None
    """The number of each run's file."""

    @classmethod
    def of(cls, rows: Array, times: Array, runs: Array, dead_times: Array) -> "Arrivals":
        """From some rows in order, their times, and the first and the last time of each run."""
        steps, total = np.diff(times), int(rows[-1]) + 1
        tick = steps[steps > 0].min() if steps.any() and not steps.all() else 0.0
        if not (tick or np.ptp(runs, axis=1).any()):
            runs = times[None, [0, -1]]  # no run has two times, so the gaps are all that there is
        is_first = np.append(True, steps > 0)
        return cls(times[is_first], rows[is_first], total, runs, dead_times, tick)

    @property
    def rate(self) -> float:
        return self.total / (float(np.ptp(self.runs, axis=1).sum()) or 1e-300)

    @property
    def exposure(self) -> Exposure:
        return exposure_of([self])

    def live_between(self, edges: Array, starts: Array) -> Array:
        """The live time of the rows between some edges, of which the first have those times."""
        if not self.tick:
            return np.diff(self.exposure.at(np.append(starts, np.inf)))
        # Rows that share a time are spread over it, so that an edge among them falls inside it.
        known = self.exposure.at(np.append(self.times, np.inf))
        return np.diff(np.interp(edges, np.append(self.rows, self.total), known))


def exposure_of(channels: Sequence[Arrivals]) -> Exposure:
    """The time in which any of the channels was running."""
    # A run lasts as long after its last row as from any row, or one tick, to the next.
    pause = max(1 / sum(each.rate for each in channels), min(each.tick for each in channels))
    runs = np.concatenate([each.runs for each in channels]) + np.array([0, pause])
    exposure = Exposure.of(runs, np.concatenate([each.dead_times for each in channels]))
    return replace(exposure, files=_files_of(channels)) if len(runs) > len(channels) else exposure


def _files_of(channels: Sequence[Arrivals]) -> FileRanges | None:
    """The range of times that each file has in any channel, or None if they overlap."""
    known = [(each.numbers, each.runs) for each in channels if each.numbers is not None]
    if not known:
        return None
    numbers, runs = (np.concatenate(each) for each in zip(*known, strict=True))
    order = numbers.argsort()
    starts = run_edges(numbers := numbers[order].astype(np.intp))[:-1]
    ends = np.minimum.reduceat(runs[order, 0], starts), np.maximum.reduceat(runs[order, 1], starts)
    files = FileRanges(numbers[starts], np.ones(starts.size, int), *ends)
    return None if files.overlapping().size else files


def live_times(starts: Array, ends: Array, rows: Array, dead_times: Array | None) -> Array:
    """How long each of some runs was live, from its first and last time and its count of rows."""
    spans = ends - starts
    if dead_times is not None and dead_times.size and (spans > 0).any():
        exposure = Exposure.of(np.array([[np.nanmin(starts), np.nanmax(ends)]]), dead_times)
        spans = exposure.at(ends) - exposure.at(starts)
    return spans * rows / np.maximum(rows - 1, 1)  # it lasts for one more gap after its last row


def _is_within(times: Array, intervals: Array) -> Array:
    starts, stops = np.sort(intervals, axis=0).T
    return starts.searchsorted(times, "right") > stops.searchsorted(times, "right")
