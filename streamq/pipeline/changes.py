"""From the descriptions of what changed to the result's keys, in the user's units."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.columns import ArrayColumn
from streamq.core.structs import struct
from streamq.inference.band import FEWEST_VALUES, Band, changed_band
from streamq.inference.change.analysis import ChangeAnalysis
from streamq.inference.change.blocks import Readings
from streamq.inference.change.description import Description, Event
from streamq.inference.change.model import LINE
from streamq.inference.selected_rows import SelectedRows
from streamq.inference.slope.estimate import Slope
from streamq.pipeline.options import Options
from streamq.result import Change, Row, Step
from streamq.selection.rows import Selection
from streamq.sources.series import Series

_BESIDE_A_STEP = 0.02  # of the record: on a slope, only the rows this near show a step's medians
_BESIDE_BURSTS = 0.1  # of their height: a smaller cycle cannot be seen in a plot of the series
_CLEAR = 1e-3  # a p-value. A weaker change may be chance, and must not hide a band
_MARGIN = 1.5  # on a fitted change, whose size is uncertain, before the rest is called a band's
_SCATTERS = 3  # standard deviations, which the offsets of a few dozen runs span
_FEWEST_BESIDE = 8  # rows, for a median that is not just noise


@struct
class Described:
    """A series, and the descriptions of those of its level and its spread that changed."""

    record: SelectedRows
    chosen: Selection
    labels: list[str]
    analysis: ChangeAnalysis | None
    """None if the series is constant, or is too short or too folded to have a shape."""
    level: Description | None
    spread: Description | None

    def keys(self, options: Options, *, has_changed: bool) -> dict[str, Any]:
        """The result's keys that tell what changed."""
        if self.record.sums.constant:
            steady = {"shape": "steady", "spread_shape": "steady", "steps": [], "changes": []}
            return {"changed": False, "level_change": 0.0, "net_change": 0.0, **steady}
        if self.analysis is None:
            return {"changed": True} if has_changed else {}
        level, times = self.level, self.chosen.times
        scatter = self.analysis.scatter(level)
        extent = max(float(np.ptp(self._levels.values)), level.swing) if level else 0.0
        size = finite(extent and self._scale * extent)
        is_tolerated = False
        if options.tolerance is not None and level and size is not None:
            # Run offsets move the level too, by about two standard deviations from one to another.
            moved = max(size, 2 * self._scale * (scatter or 0) if level.has_run_offsets else 0)
            is_tolerated = moved < self._size_of(options.tolerance)
        changes = [*self._changes("level", level), *self._changes("spread", self.spread)]
        bursts = self.analysis.bursts(level) if has_changed else None
        shape, period = level.shape if level else "steady", None
        if level and level.waveform:
            period = (
                self.record.span / level.waveform.frequency * float(times.scale if times else 1)
            )
            if bursts and level.swing < _BESIDE_BURSTS * abs(bursts.height):
                shape, period = replace(level, waveform=None).shape, None
        return {
            "changed": self.spread is not None if is_tolerated else has_changed,
            "shape": shape,
            "spread_shape": self.spread.shape if self.spread else "steady",
            "changes": sorted(changes, key=lambda change: change.row),
            "steps": self._steps(level) if level and level.steps else [],
            "period": finite(period),
            "period_units": unit_of(times) if period else None,
            "cycle_change": finite(self._scale * level.swing) if level and period else None,
            "level_change": size,
            "net_change": finite(self._scale * _net(self._levels)) if level else 0.0,
            "spread_change": self._spread_change(self.spread) if self.spread else 0.0,
            "level_scatter": finite(scatter and self._scale * scatter),
            "burst_share": bursts and bursts.share,
            "burst_height": finite(self._scale * bursts.height) if bursts else None,
            "tolerated": bool(is_tolerated),
        }

    def time_keys(self, shares: Array) -> dict[str, Any]:
        """The record's range of time, and where some shares of its values lie within that."""
        record, times = self.record, self.chosen.times
        if times is None:
            return {}
        (start, end), dates = self.times_at([0, record.fold.rows - 1])
        axis = Row(start=start, end=end, date_start=dates[0], date_end=dates[1], units=times.units)
        axis["calendar"] = times.clock and times.clock.calendar
        if record.sums.constant or not (record.has_sample and 0 < record.span < math.inf):
            return {"time_axis": axis}
        # An edge lies at a whole row, so a quarter more keeps rounding errors from moving it.
        edges = record.elapsed.take(
            (shares * record.elapsed.size + 0.25).astype(np.intp), mode="clip"
        )
        return {"time_axis": axis, "mean_rank_edges": (edges / record.span).round(4).tolist()}

    def band(self, tolerance: float | str | None, p_level: float) -> Band | None:
        """The change in part of the distribution, beyond any clear ones of the level and
        the spread.
        """
        record = self.record
        if not self.analysis or record.sums.used < FEWEST_VALUES or not record.has_sample:
            return None
        quantities, shift, stretch = self.analysis.quantities, 0.0, 0.0
        if self.level and p_level < _CLEAR:
            extent = np.ptp(self._levels.values) + self.level.swing
            extent += _SCATTERS * (self.analysis.scatter(self.level) or 0)
            shift = _MARGIN * extent * quantities.unit
        if self.spread and self.analysis.p_spread < _CLEAR:
            spreads = self.spread.curve(quantities.sample, with_cycle=True).values
            stretch = _MARGIN * (np.ptp(spreads) + self.spread.swing) / max(spreads.min(), 1e-9)
        if tolerance is not None:
            shift = max(shift, self._size_of(tolerance) / float(self.chosen.values.scale))
            if isinstance(tolerance, str):  # a gain moves each value in proportion
                stretch = max(stretch, float(tolerance.removesuffix("%")) / 100)
        shift += record.rounding_step if shift or stretch else 0
        return changed_band(record.count_table(), lambda values: shift + stretch * np.abs(values))

    def band_keys(self, band: Band) -> Row:
        """The result's entry for a band."""
        ends = np.array([band.low, band.high]) + float(self.record.centre)
        low, high = map(finite, self.chosen.values.in_units(ends))
        row = int(self.record.row_at(np.array([band.share_of_record]))[0])
        return Row(
            low=low,
            high=high,
            share_before=band.share_before,
            share_after=band.share_after,
            row=row,
        )

    def step_resolution(self) -> int | None:
        """The rows to which a summary places the level's steps: 1 if it still has them all."""
        places = (
            [event.place for event in self.level.events if event.kind == "step"]
            if self.level
            else []
        )
        if places and self.record.sample_is_whole:
            return 1
        return max((max(row - low, high - row, 1) for row, low, high in places), default=None)

    def curve(self, slope: Slope | None) -> tuple[Array, Array] | None:
        """Some rows, and the fitted level at each, less the record's centre."""
        if self.level and self.analysis:
            quantities = self.analysis.quantities
            curve = self.level.curve(quantities.sample, with_cycle=True)
            return curve.rows, curve.values * quantities.unit
        if slope and slope.estimate is not None and slope.intercept is not None:
            start = slope.intercept - float(self.record.centre)
            return np.array([0, self.record.fold.rows - 1]), start + np.array(
                [0, slope.estimate * slope.span]
            )
        return None

    @cached_property
    def _levels(self) -> Readings:
        assert self.level and self.analysis
        return self.level.curve(self.analysis.quantities.sample, with_cycle=False)

    @property
    def _scale(self) -> float:
        """The size of a reading of 1, in the series' units."""
        assert self.analysis
        return self.analysis.quantities.unit * float(self.chosen.values.scale)

    @property
    def _centre(self) -> float:
        return float(self.chosen.values.in_units(float(self.record.centre)))

    def _size_of(self, tolerance: float | str) -> float:
        """A tolerance in the series' units. One such as "0.1%" is a share of the median."""
        if isinstance(tolerance, str):
            return float(tolerance.removesuffix("%")) / 100 * abs(self._centre)
        return tolerance

    def _spread_change(self, spread: Description) -> float | None:
        assert self.analysis
        return finite(
            self._scale * _net(spread.curve(self.analysis.quantities.sample, with_cycle=False))
        )

    def _changes(self, quantity: str, description: Description | None) -> list[Change]:
        events = description.events if description else []
        if not events:
            return []
        origin = self._centre if quantity == "level" else 0.0
        return changes_of(quantity, events, self._scale, origin, self)

    def _steps(self, level: Description) -> list[Step]:
        """The steps of the level, with the medians of the rows on each side."""
        rows, total = list(level.steps), self.record.fold.rows
        is_sloped = len(level.model.steps) < len(level.model.sizes)
        reach = max(int(_BESIDE_A_STEP * total), _FEWEST_BESIDE) if is_sloped else total
        sides = [
            ((max(row - reach, start), row), (row, min(row + reach, stop)))
            for start, row, stop in zip([0, *rows], rows, [*rows[1:], total], strict=False)
        ]
        medians = {
            span: finite(self.chosen.values.in_units(self.record.median_of(span)))
            for span in dict.fromkeys(span for both in sides for span in both)
        }
        times, dates = self.times_at([row + side for row in rows for side in (-1, 0)])
        return [
            Step(
                row=row,
                time=times[2 * index + 1],
                before=medians[sides[index][0]],
                after=medians[sides[index][1]],
                time_before=times[2 * index],
                date=dates[2 * index + 1],
                date_before=dates[2 * index],
            )
            for index, row in enumerate(rows)
        ]

    def times_at(self, rows: list[int]) -> tuple[list[float | None], list[str | None]]:
        """The time of each row in the user's units, and its date. Either may be None."""
        times, nothing = self.chosen.times, [None] * len(rows)
        if times is None:
            return [*nothing], [*nothing]
        stored = self.record.times_at(rows)
        numbers = [finite(times.in_units(float(time))) for time in stored]
        if times.clock is None:
            return numbers, [*nothing]
        instants = replace(times, column=ArrayColumn(stored)).instants().read(0, stored.size)
        return numbers, [times.clock.spelled(int(instant)) for instant in instants]


def changes_of(
    quantity: str, events: list[Event], scale: float, origin: float, series: Described
) -> list[Change]:
    """The result's entries for some events, whose levels are origin + scale·reading."""
    record, chosen = series.record, series.chosen
    duration = record.span * float(chosen.times.scale if chosen.times else 1)
    last = record.fold.rows - 1
    rows = [
        (row, low, min(high, last), max(low - 1, 0)) for row, low, high in (e.place for e in events)
    ]
    times, dates = series.times_at([row for four in rows for row in four])
    files = record.files_at([four[0] for four in rows])
    changes = []
    for index, event in enumerate(events):
        factor, zero = (scale, origin) if event.kind == "step" else (scale / duration, 0.0)
        own, ends, file = (
            slice(4 * index, 4 * index + 4),
            ("", "_low", "_high", "_before"),
            files[index],
        )
        changes.append(
            Change(
                quantity=quantity,
                kind=event.kind,
                **{f"row{end}": int(row) for end, row in zip(ends[:3], rows[index], strict=False)},
                **{f"time{end}": time for end, time in zip(ends, times[own], strict=True)},
                **{f"date{end}": date for end, date in zip(ends, dates[own], strict=True)},
                before=finite(zero + factor * event.before),
                after=finite(zero + factor * event.after),
                file=None if file is None else series.labels[file],
                size=finite(scale * event.size),
            )
        )
    return changes


def along_slope(level: Description, slope: Slope, record: SelectedRows, unit: float) -> Description:
    """A straight description, moved onto the line that --slope found from all the rows."""
    if slope.estimate is None or slope.intercept is None:
        return level
    rise, start = (
        slope.estimate * slope.span / unit,
        (slope.intercept - float(record.centre)) / unit,
    )
    constant = start + rise * level.model.blocks.times[0]
    return replace(level, model=replace(level.model, constant=constant, sizes={LINE: rise}))


def finite(number: float | None) -> float | None:
    """The number, or None if JSON could not hold it."""
    return float(number) if number is not None and math.isfinite(number) else None


def unit_of(times: Series | None) -> str:
    """The unit that a slope is per, and that a period is in."""
    return (times.units or f"unit of {times.name}").partition(" since ")[0] if times else "row"


def _net(curve: Readings) -> float:
    return float(curve.values[-1] - curve.values[0])
