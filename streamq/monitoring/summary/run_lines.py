"""--peak in a monitor: each run gives its summary a few positions, and its alerts one line."""

from collections.abc import Sequence
from dataclasses import field
from functools import partial
from itertools import pairwise

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Column, distinct
from streamq.core.structs import struct
from streamq.inference.lines.gaussian_fit import fit_lines
from streamq.inference.lines.spectra import LINE_STATISTICS, Spectra, Window, halved_cuts
from streamq.inference.measuring.each_stretch import Statistics
from streamq.runtime.workspace import Workspace

_MOST_STRETCHES = 16  # of a run. A week of runs then has the values that the record's test needs


@struct
class EndSpectra:
    """The spectra of the first and the last run that have a line, for the figure."""

    early: Array = field(default_factory=partial(np.empty, 0))
    late: Array = field(default_factory=partial(np.empty, 0))
    times: Array = field(default_factory=lambda: np.array([np.inf, -np.inf]))

    def including(self, drawn: Array, time: float) -> "EndSpectra":
        """With the spectrum of a run at that time, as `Window.drawn` gives it."""
        first, last = self.times
        early, late = drawn if time < first else self.early, drawn if time >= last else self.late
        return EndSpectra(early, late, np.array([min(first, time), max(last, time)]))

    def without(self, start: float, end: float) -> "EndSpectra":
        """Nothing, if either is of the run between those times. The next run then gives both."""
        return EndSpectra() if ((start <= self.times) & (self.times <= end)).any() else self


@struct
class RunLines:
    """The line in some runs."""

    statistics: Statistics
    """Each run's `LINE_STATISTICS`, in the series' units, and all its `rows`."""
    counts: Array
    """How many positions each run has."""
    positions: Array
    times: Array
    """Those of the positions, which ascend."""
    spectra: EndSpectra
    notes: list[str]

    @classmethod
    def of(
        cls,
        columns: Sequence[Column],
        edges: Array,
        limits: Sequence[float],
        spectra: EndSpectra,
        workspace: Workspace,
    ) -> "RunLines":
        """Fit the runs between some edges. The `columns` are the values and the times."""
        window, wholes, parts, notes = Window.of(columns[0], limits, workspace), [], [], []
        for first, stop in pairwise(edges.tolist()):
            cuts = [first + each for each in halved_cuts(stop - first, _MOST_STRETCHES)]
            finest = Spectra.of(window, columns, distinct(np.concatenate(cuts)), workspace)
            (own, fits), whole = finest.shortest_with_a_line(cuts), finest.merged(cuts[-1])
            parts.append([window.statistics_of(fits)["peak"], own.means[0]])
            notes += own.warnings_on(fits)
            wholes.append([*window.statistics_of(line := fit_lines(whole.counts)).values()])
            if (drawn := window.drawn(whole.counts[0], line)).size:
                spectra = spectra.including(drawn, whole.means.item())
        statistics = dict(zip(LINE_STATISTICS, np.hstack(wholes), strict=True), rows=np.diff(edges))
        positions, times = np.hstack(parts)
        order, counts = times.argsort(kind="stable"), np.array([len(part[0]) for part in parts])
        return cls(statistics, counts, positions[order], times[order], spectra, notes)


def as_level_and_spread(runs: Statistics) -> Statistics:
    """The statistics that the charts read, with the line's position and width in their places.

    The values of a run in which no line stands out count as missing.
    """
    width = runs["peak_width"]
    return {
        "size": runs["size"] * ~np.isnan(width),
        "mid_level": runs["peak"],
        "mid_error": runs["peak_error"],
        "spread": width,
        "mid_spread": width,
        "mid_spread_error": runs["peak_width_error"],
        "rounding_step": 0 * width,
    }
