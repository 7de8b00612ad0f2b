"""--table and --every: from the selected rows to their measured stretches, in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.engine.sampling import values_at
from streamq.errors import InputError
from streamq.inference.lines.spectra import LINE_COLUMNS, measure_lines
from streamq.inference.measuring.each_stretch import Statistics, in_units, measure_each
from streamq.inference.rates.exposure import Arrivals, Exposure, exposure_of, live_times
from streamq.pipeline.job import Job
from streamq.pipeline.options import Arguments
from streamq.pipeline.rates import arrivals_in
from streamq.results.stretch_table import (
    AXIS,
    NO_STRETCHES,
    NUMBERS,
    ROW_NUMBERS,
    STRETCH,
    Stretches,
)
from streamq.results.timeline import absolute_per, absolute_unit
from streamq.runtime.budget import bytes_for_table
from streamq.runtime.workspace import Workspace
from streamq.selection.rows import Selection
from streamq.selection.stretch_rows import MONTH_SECONDS, Periods, StretchRows, by_file, time_span
from streamq.sources.series import Series
from streamq.sources.times.calendars import CALENDARS, SECOND, nanoseconds_in
from streamq.sources.times.formats import format_advice

_EQUAL_STRETCHES = 64  # they fill a plot, and two screens
_STRETCH_BYTES = 2 * STRETCH.itemsize  # with the copy that is made as the parts are joined
_LINE_BYTES = 2 * 8 * len(LINE_COLUMNS)
FittedLevel = Callable[[Array, Array], Array]
"""Gives the fitted level from each of some stored times to each of some others."""


@struct
class SharedTime:
    """When any of a scan's channels was running."""

    span: Array
    """The absolute times of the first and the last row."""
    exposure: Exposure

    @classmethod
    def of(cls, channels: Sequence[Arrivals]) -> "SharedTime":
        runs = np.concatenate([each.runs for each in channels])
        return cls(np.array([runs.min(), runs.max()]), exposure_of(channels))


@struct
class Tabulator:
    """Cuts a series into stretches, and measures them."""

    every: str | float | timedelta | None
    files: int
    most: int
    """The stretches that there is memory for."""
    peak: Sequence[float]
    """The limits of --peak, if it was given."""
    shared: SharedTime | None = None

    @classmethod
    def of(cls, arguments: Arguments, files: int) -> "Tabulator | None":
        """The tabulator that the arguments ask for, or None."""
        if not arguments.is_tabulated:
            return None
        every = arguments.every or ("file" if files > 1 else None)
        size = _STRETCH_BYTES + _LINE_BYTES * bool(arguments.peak)
        return cls(every, files, bytes_for_table(arguments.memory) // size, arguments.peak_limits)

    def shared_among(self, series: int, shared: SharedTime | None = None) -> "Tabulator":
        """A tabulator for each of so many series, on their `shared` time if they are channels."""
        return replace(self, most=self.most // max(series, 1), shared=shared)

    def with_remaining_budget(self, made: Stretches) -> "Tabulator":
        """A tabulator with the memory that is left after some stretches."""
        return replace(self, most=self.most - made.cells.size)

    def unused_bytes(self, series: int) -> int:
        """The memory that a table of so many series is sure to leave of its share."""
        if self.every not in (None, "file"):  # the stretches are counted as they are cut
            return 0
        lines = series * (self.files if self.every else _EQUAL_STRETCHES)
        return max(self.most - lines, 0) * _STRETCH_BYTES

    def check_room(self, stretches: float) -> None:
        if not stretches <= self.most:
            raise InputError(
                f"the table would have {stretches:,.0f} stretches a series, and --memory has room "
                f"for {self.most:,}. Raise --memory, or give a longer --every"
            )

    @np.errstate(all="ignore")
    def measure(self, job: Job) -> "MeasuredStretches":
        """The stretches of the selected rows, without their fitted level."""
        chosen, workspace = (job.line and job.line.rows) or job.chosen, job.workspace
        times, length = chosen.times, chosen.values.column.length
        if self.every == "file":
            self.check_room(self.files)
            found = self._measure(chosen, by_file(chosen, self.files, workspace), workspace)
            found.cells["file"] = np.arange(self.files)
            if times:
                set_live_times(found.stretches, times.dead_times)
        elif not length:
            found = MeasuredStretches(NO_STRETCHES, np.empty((2, 0)))
        elif times and self.every:
            found = self._by_period(chosen, times, workspace)
        else:
            found = self._measure(
                chosen, StretchRows.at(chosen, edges := self._edges(length, job)), workspace
            )
            if times:
                arrivals = arrivals_in(chosen, workspace)
                found.cells["live"] = arrivals.live_between(edges, found.cells["start"])
        return found

    def _edges(self, length: int, job: Job) -> Array:
        if self.every is None:  # a weak line takes longer stretches
            self.check_room(count := min(_EQUAL_STRETCHES, job.chosen.values.column.length))
            return np.arange(count + 1) * length // count
        assert isinstance(self.every, float)  # the options allow no duration without times
        self.check_room(length / self.every)
        return np.append(np.arange(0, length, int(min(self.every, length))), length)

    def _by_period(
        self, chosen: Selection, times: Series, workspace: Workspace
    ) -> "MeasuredStretches":
        shared, span = self.shared, time_span(times, workspace)
        if shared:
            span = np.array([min(span[0], shared.span[0]), max(span[1], shared.span[1])])
        periods = Periods(times, self._length_in(times), isinstance(self.every, str))
        self.check_room(float(span[1] - span[0]) / periods.length + 1)
        cut, bounds = periods.cut(chosen, span, workspace, is_shared=shared is not None)
        found = self._measure(chosen, cut, workspace)
        exposure = shared.exposure if shared else arrivals_in(chosen, workspace).exposure
        cells, is_empty = found.cells, cut.counts == 0
        cells["live"] = np.diff(exposure.at(bounds))
        cells["start"][is_empty], cells["end"][is_empty] = (
            bounds[:-1][is_empty],
            bounds[1:][is_empty],
        )
        return found

    def _measure(
        self, chosen: Selection, cut: StretchRows, workspace: Workspace
    ) -> "MeasuredStretches":
        filled, edges = cut.filled()
        ends = np.column_stack([edges[:-1], edges[1:] - 1]).ravel()
        if cut.times and ends.size:
            ends = values_at(cut.times, ends, workspace)
        found, back = dict(measure_each(cut.values, edges, workspace)), filled.argsort()
        if self.peak:
            values = replace(chosen.values, column=cut.values)
            found |= measure_lines(values, self.peak, edges, workspace)
        found = {name: each[back] for name, each in found.items()}
        return MeasuredStretches.of(
            chosen.values, chosen.times, cut.counts, ends.reshape(-1, 2)[back].T, found
        )

    def _length_in(self, times: Series) -> float:
        """The length of a period, in the unit of absolute times."""
        if isinstance(self.every, float):
            return self.every * absolute_unit(times)
        if isinstance(self.every, str) and times.clock:
            return int(self.every.removesuffix("mo")) * MONTH_SECONDS
        unit = SECOND if times.clock else nanoseconds_in(times.units)
        if unit and isinstance(self.every, timedelta):
            return self.every.total_seconds() * SECOND / unit
        lack = "holds no dates" if isinstance(self.every, str) else "states no unit of time"
        raise InputError(
            f"--every is a duration, but {times.name} {lack}. Give a plain number, in its own "
            f"unit. {format_advice(times)}"
        )


@struct
class MeasuredStretches:
    """One series' stretches, and the stored times of the first and the last row of each."""

    stretches: Stretches
    ends: Array
    """Only of the stretches that have rows."""

    @property
    def cells(self) -> Array:
        return self.stretches.cells

    @classmethod
    def of(
        cls, values: Series, times: Series | None, counts: Array, ends: Array, stored: Statistics
    ) -> "MeasuredStretches":
        """From each stretch's count of rows, and the `ends` and measures of those that have any."""
        cells, is_filled = np.zeros(counts.size, STRETCH), counts > 0
        for name, (dtype, *_) in (STRETCH.fields or {}).items():
            cells[name] = np.nan if dtype.kind == "f" else -1 if name == "file" else 0
        (start, end), found = times.absolute(ends) if times else ends, in_units(stored, values)
        columns = {
            "start": start,
            "end": end,
            "rows": found["size"],
            "missing": counts[is_filled] - found["size"],
            "median": found["level"],
            "median_error": found["error"],
            "lower_quartile": found["lower"],
            "upper_quartile": found["upper"],
        }
        for name, column in columns.items():
            cells[name][is_filled] = column
        kind = NUMBERS if times else ROW_NUMBERS
        kind = CALENDARS.index(times.clock.calendar) if times and times.clock else kind
        axis = np.array([(counts.size, kind, absolute_per(times))], AXIS)
        lines = np.full((counts.size if "peak" in found else 0, len(LINE_COLUMNS)), np.nan)
        if lines.size:
            lines[is_filled] = np.transpose([found[name] for name in LINE_COLUMNS])
        return cls(Stretches(cells, axis, lines), ends)

    def with_fit(self, level: FittedLevel | None) -> Stretches:
        """The stretches, with the fitted level in each that has rows."""
        if level and self.ends.size:
            self.cells["fit"][self.cells["rows"] + self.cells["missing"] > 0] = level(*self.ends)
        return self.stretches


def set_live_times(stretches: Stretches, dead_times: Array | None) -> None:
    """Give each file its live time, from its first row in any of the series to its last."""
    if (cells := stretches.cells).size:
        files, count = cells["file"], int(cells["file"].max()) + 1
        start, end, rows = np.full(count, np.nan), np.full(count, np.nan), np.zeros(count)
        np.fmin.at(start, files, cells["start"])
        np.fmax.at(end, files, cells["end"])
        np.add.at(rows, files, cells["rows"] + cells["missing"])
        cells["live"] = live_times(start, end, rows, dead_times)[files]
