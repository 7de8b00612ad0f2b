"""Trials of a monitor that looks every night. They skip the files, and nothing else."""

from collections.abc import Iterator

import numpy as np

from calibrate.noises import ALPHA, simulate
from streamq import TrendResult
from streamq.core.arrays import Array
from streamq.core.columns import ArrayColumn
from streamq.monitoring.reporting import Reporter
from streamq.monitoring.summary.axes import Axis
from streamq.monitoring.summary.series_summary import AddedFiles, SeriesSummary
from streamq.monitoring.summary.strips import resolution_for
from streamq.pipeline.options import Options
from streamq.runtime.workspace import InMemory
from streamq.selection.rows import Selection
from streamq.sources.series import Series

NIGHTS, QUIET_NIGHTS = 365, 100


def looks(x: Array, series: int) -> Iterator[TrendResult]:
    """At one among that many series, which sets the size of its summary."""
    summary, workspace = SeriesSummary(Axis("x")), InMemory(1 << 18)
    for run in np.split(x, NIGHTS):
        chosen = Selection(Series("x", ArrayColumn(run)))
        summary = summary.including(
            chosen, AddedFiles("summary", ["run"]), resolution_for(series), workspace
        )
        yield Reporter(["run"], Options(alpha=ALPHA)).interpretation_of(summary).result


def false_alarms(noise: str, rows: int, series: int, seed: int) -> list[bool]:
    """Whether a year ever raises the alarm, the trend's alone, and that of single looks."""
    found = [
        (look.changed, look.trend != "none", look.p_change < ALPHA)
        for look in looks(simulate(noise, NIGHTS * rows, 0, seed), series)
    ]
    return np.any(found, axis=0).tolist()


def delay(step: float, drift: float, rows: int, seed: int) -> list[float]:
    """The nights until the alarm, for a step or a drift a night that follows the quiet ones."""
    since = np.arange(NIGHTS * rows) / rows - QUIET_NIGHTS
    x = simulate("Gaussian", since.size, 0, seed) + (since >= 0) * (step + drift * since)
    alarms = (night for night, look in enumerate(looks(x, 1), 1) if look.changed)
    return [next((night for night in alarms if night > QUIET_NIGHTS), np.inf) - QUIET_NIGHTS]
