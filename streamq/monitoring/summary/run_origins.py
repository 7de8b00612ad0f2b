"""When a summarized series' rows came, and in which runs."""

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.core.columns import Column
from streamq.inference.rates.exposure import MOST_KNOTS
from streamq.monitoring.summary.series_summary import SeriesSummary
from streamq.runtime.workspace import Workspace

_LONG_GAP = 20  # times the usual one, which Poisson rows pass once in 5·10⁸


def time_knots(summary: SeriesSummary) -> tuple[Array, Array]:
    """Some rows, with the first and the last among them, and their times."""
    times = summary.latest_times if summary.latest_times.size else summary.order.ends[1:]
    rows = np.arange(summary.rows - times.size, summary.rows)
    if summary.strips and rows[0]:
        sample = summary.strips.sample
        older = sample[(sample.rows > 0) & (sample.rows < rows[0])]
        rows = np.concatenate([[0], older.rows, rows])
        times = np.concatenate([summary.order.ends[:1], older.times, times])
    firsts = run_edges(rows // (summary.rows // MOST_KNOTS + 1))[:-1]
    kept = firsts if firsts[-1] == rows.size - 1 else np.append(firsts, rows.size - 1)
    return rows[kept], np.maximum.accumulate(times[kept])


class RunOrigins:
    """Which run each row came from, by the runs' ranges of time."""

    def __init__(self, summary: SeriesSummary) -> None:
        self._summary, self._runs = summary, summary.runs

    def first_rows(self, workspace: Workspace) -> Array:
        return self._runs.first_rows(self._summary.rows)

    def time_ranges(self, times: Column | None, workspace: Workspace | None) -> tuple[Array, Array]:
        runs, known = self._ranges(), self._runs.numbers
        return runs, np.append(np.full(len(runs) - known.size, -1), known)

    def _ranges(self) -> Array:
        """Format 1 did not record its runs, so every long gap among them is taken to end one."""
        recorded = np.column_stack([self._runs.earliest, self._runs.latest])
        if self._runs.counts.sum() >= self._summary.rows:
            return recorded
        rows, known = time_knots(self._summary)
        is_older = known < recorded.min(initial=np.inf)
        rows, known = rows[is_older], known[is_older]
        if known.size < 2:
            return recorded if recorded.size else self._summary.order.ends[None]
        gaps, counts = np.diff(known), np.diff(rows)
        usual = np.median(gaps[gaps > 0] / counts[gaps > 0]) if gaps.any() else 0
        ends = np.flatnonzero(gaps > usual * (_LONG_GAP + 2 * counts))
        stops = np.append(known[ends] + usual * (counts[ends] - 1), known[-1])
        return np.r_[np.column_stack([known[np.append(0, ends + 1)], stops]), recorded]

    def files_at(self, rows: list[int], times: Array, workspace: Workspace) -> list[int | None]:
        summary, runs = self._summary, self._runs
        # The part that is judged may not begin with row 0.
        if not (summary.times or summary.spectra):
            times = np.array(rows) + summary.order.ends[0]
        is_recorded = times >= runs.earliest.min(initial=np.inf)  # format 1 did not record them
        # A time from the sample may lie in the gap before the run that holds its row.
        waits = np.where(
            times[:, None] <= runs.latest, (runs.earliest - times[:, None]).clip(0), np.inf
        )
        return [
            int(runs.numbers[wait.argmin()]) if known else None
            for wait, known in zip(waits, is_recorded, strict=True)
        ]
