"""When each of a summary's runs was taken, and how many rows the whole detector gave."""

from collections import defaultdict
from dataclasses import field
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.lines.spectra import LINE_COLUMNS
from streamq.inference.measuring.each_stretch import STATISTICS
from streamq.inference.rates.exposure import live_times
from streamq.monitoring.summary.run_rows import columns_of_runs
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.monitoring.summary.storage import Key, SummaryFile
from streamq.monitoring.summary.summarized_rows import selection_of
from streamq.pipeline.tabulating import MeasuredStretches
from streamq.sources.series import Series


@struct
class RunTimes:
    """The start, live time and total count of some runs, over all series. NaN is unknown."""

    numbers: Array
    starts: Array
    ends: Array
    live: Array
    """In the unit of `Series.absolute`, as the starts are."""
    totals: Array
    times: Series | None = None
    """The units and the clock of the times, if there are any."""
    absent: dict[Key, Array] = field(default_factory=dict)
    """The places of the runs in which a series has no value, if there are any."""

    @classmethod
    def of(
        cls, stored: SummaryFile | None, first: int, stop: int | None = None, per: str | None = None
    ) -> "RunTimes":
        """Gather them for the runs from that number on, up to any `stop`."""
        if stored is None:
            return cls(np.empty(0, int), *np.empty((4, 0)))
        numbers = np.arange(first, len(stored.runs) if stop is None else stop)
        starts, ends = np.full((2, numbers.size), np.nan)
        totals, groups = np.zeros(numbers.size), defaultdict[Any, list[Any]](list)
        times, dead_times, absent = None, np.empty((0, 2)), dict[Key, Array]()
        for key in stored.keys if numbers.size else ():
            groups[key[1]].append(key)
        for keys in groups.values():
            rows = np.zeros(numbers.size)  # the series of one group are columns of the same rows
            for key in keys:
                counts, *ranges = ranges_in(summary := stored.runs_of(key), numbers)
                if not (sizes := summary.run_rows.at(numbers, ["size"])["size"]).all():
                    absent[key] = np.flatnonzero(sizes == 0)
                rows = np.fmax(rows, counts)
                if own := selection_of(summary, per).times:
                    first_times, last_times = own.absolute(ranges)
                    starts, ends = np.fmin(starts, first_times), np.fmax(ends, last_times)
                    if times is None or len(summary.dead_times) > len(dead_times):
                        times, dead_times = own, summary.dead_times
            totals += rows
        live = live_times(starts, ends, totals, dead_times)
        return cls(numbers, starts, ends, live, totals, times, absent)

    def absences(self) -> dict[Key, Array]:
        """The start and the end (rows) of each run in which a series has no value.

        A run lasts until the next one, and begins with the end of the last. One that is empty has
        no times of its own.
        """
        order = in_time_order(self.starts)
        ranges = np.empty((2, order.size))
        ranges[0, order] = np.fmax.accumulate(np.append(-np.inf, self.ends[order]))[:-1]
        ranges[1, order] = np.fmin.accumulate(np.append(self.starts[order], np.inf)[::-1])[-2::-1]
        return {key: ranges[:, places] for key, places in self.absent.items() if self.times}

    def stretches_of(self, summary: SeriesSummary, *, has_lines: bool) -> MeasuredStretches:
        """A series' rows of the table: one for each of these runs, in time order."""
        per = self.times.per[0] if self.times and self.times.per else None
        chosen, ranges = selection_of(summary, per), ranges_in(summary, self.numbers)
        order = in_time_order(ranges[1])
        counts, ends, numbers = ranges[0, order], ranges[1:, order], self.numbers[order]
        found = summary.run_rows.at(numbers[counts > 0], [*STATISTICS, *LINE_COLUMNS * has_lines])
        measured = MeasuredStretches.of(
            chosen.values, chosen.times, counts, ends[:, counts > 0], found
        )
        measured.cells["file"], measured.cells["live"] = numbers, self.live[order]
        return measured


def ranges_in(summary: SeriesSummary, runs: Array) -> Array:
    """A series' count of rows in each of some runs, and its first and last times there, as kept."""
    own = summary.runs
    lines = columns_of_runs(own.numbers, np.array([own.counts, own.earliest, own.latest]), runs)
    counts = summary.run_rows.at(runs, ["rows"])["rows"] if summary.spectra else lines[0]
    lines[0] = np.nan_to_num(counts)
    return lines


def record_order(stored: SummaryFile) -> Array:
    """The numbers of all the runs, in the order of their times, or with none of their rows."""
    times = RunTimes.of(stored, 0)
    if times.times or not stored.keys:
        return in_time_order(times.starts)
    longest = max(map(stored.runs_of, stored.keys), key=lambda each: each.runs.numbers.size)
    return in_time_order(ranges_in(longest, times.numbers)[1])


def in_time_order(starts: Array) -> Array:
    """The order of some runs by their starts. One with none stays after the run before it."""
    known = np.maximum.accumulate(np.where(np.isnan(starts), 0, np.arange(1, starts.size + 1)))
    return np.append(-np.inf, starts)[known].argsort(kind="stable")
