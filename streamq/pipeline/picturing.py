"""The figure's arrays: the level and the mean rank against time, and the map of Q."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array, running_sums
from streamq.engine.sums import Plan
from streamq.inference.measuring.each_stretch import SortedStretches
from streamq.inference.selected_rows import SelectedRows
from streamq.picture import Picture
from streamq.pipeline.options import Options
from streamq.pipeline.testing import Outcomes
from streamq.results.timeline import Timeline
from streamq.theory.grid import MOST_DRAWN_CYCLES, PICTURE_BLOCKS, block_edges

_LEAST_VALUES_A_POINT = 16  # of the mean rank, which is then close enough to normal for its band
_LEAST_VALUES_A_BAND = 5  # the fewest that have a median and two quartiles
_SKETCH_BLOCKS = 40  # so that 15,000 sketches take under 3 MB
_FIRST_LETTER, _LETTER_STEPS = ord("#"), 90  # printable ASCII, as page.js reads them
_SPACINGS_IN_A_GAP = 20  # median ones. Random arrivals leave such a gap once in a million rows


class _DrawnFit(NamedTuple):
    """The fitted level at some rows, less the record's centre."""

    rows: Array
    levels: Array
    fast_cycles: float | None = None
    """The number of cycles in the record, if they are too many to draw and were left out."""


@np.errstate(all="ignore")
def picture_of(timeline: Timeline, options: Options, found: Outcomes) -> Picture | None:
    """The arrays of a record's figure, or None if they would take a pass that nobody asked for.

    It has the map of Q only if the options ask for a picture.
    """
    record, fold, sums = timeline.record, timeline.record.fold, timeline.record.sums
    if not (options.picture or record.has_sample):
        return None
    plan = Plan(fold, options.ties, options.picture)
    n = sums.used if fold.trials == 1 else fold.length
    points = min(PICTURE_BLOCKS, plan.order_blocks, max(sums.used // _LEAST_VALUES_A_POINT, 8))
    firsts = block_edges(plan.order_blocks, points)
    counts, scores, variances = (
        np.add.reduceat(cells.reshape(-1, plan.order_blocks).sum(axis=0), firsts[:-1])
        for cells in (sums.block_counts, sums.scores, sums.score_variances)
    )
    edges, filled = block_edges(n, plan.order_blocks)[firsts], counts > 0
    middles = ((edges[:-1] + edges[1:] - 1) // 2)[filled].clip(0)
    cuts = block_edges(n, plan.picture_blocks)[1:-1]
    cuts = cuts[: len(sums.grid)]  # pooled groups have no one map
    kept = np.flatnonzero((np.diff(cuts, prepend=0) > 0) & (cuts < n))  # a short trial has fewer

    def times_at(orders: Array) -> Array:
        rows = orders if timeline.is_within_trials else record.row_at(orders / n)
        return timeline.picture_times_of(rows)

    return Picture(
        time_label=timeline.picture_label,
        time_is_date=bool(timeline.real_clock),
        time=times_at(middles),
        mean_rank=(1 + scores[filled] / counts[filled]) / 2,
        mean_rank_sigma=np.sqrt(variances[filled]) / counts[filled] / 2,
        cuts=cuts[kept],
        cut_time=times_at(cuts[kept]),
        q=sums.grid[np.ix_(kept, kept)] / sums.used,
        **_levels(timeline, _fit_to_draw(record, found), 1 if found.line else _LEAST_VALUES_A_BAND),
        **{} if timeline.is_within_trials else found.rates.picture_arrays(),
        **_behind_the_series(timeline, found),
    )


def _behind_the_series(timeline: Timeline, found: Outcomes) -> dict[str, Any]:
    """The arrays of a line's spectra, and of the level before it was adjusted."""
    arrays = {"early_line": found.line.early, "late_line": found.line.late} if found.line else {}
    if found.adjusted:
        rows, levels, fit = found.adjusted.before
        arrays |= {
            "before_time": timeline.picture_times_of(rows),
            "before": levels,
            "before_fit": fit,
        }
    return arrays


def _fit_to_draw(record: SelectedRows, found: Outcomes) -> _DrawnFit | None:
    """The fitted level if it moved, or else the slope's line, which is level with no trend."""
    if (changes := found.changes) and (level := changes.level) and changes.has_moved:
        is_fast = level.cycles > MOST_DRAWN_CYCLES
        outline = level.outline(with_cycle=not is_fast)
        levels = outline.values * changes.analysis.quantities.unit
        return _DrawnFit(outline.rows, levels, level.cycles if is_fast else None)
    if not (slope := found.slope) or slope.estimate is None or slope.intercept is None:
        return None
    ends = np.array([0, record.fold.rows - 1])
    if found.trend == "none":
        return _DrawnFit(ends, np.zeros(2))
    start = slope.intercept - float(record.centre)
    return _DrawnFit(ends, start + np.array([0, slope.estimate * slope.span]))


def _levels(timeline: Timeline, fit: _DrawnFit | None, fewest: int) -> dict[str, Any]:
    """The level's quartiles in blocks of at least `fewest` values, its fit, and the long gaps."""
    record, series = timeline.record, timeline.chosen.values
    rows, values = record.sample.rows, record.deviations
    if timeline.is_within_trials:
        order = (rows % record.fold.length).argsort(kind="stable")
        rows, values, fit = rows[order] % record.fold.length, values[order], None
    fit = fit or _DrawnFit(rows[:0], values[:0])
    times = timeline.picture_times_of(rows)
    after_gaps = _after_long_gaps(times)
    phases = record.elapsed / record.span * fit.fast_cycles if fit.fast_cycles else None
    starts, stops = _blocks_between([0, *after_gaps.tolist(), values.size], phases, fewest)
    blocks = np.concatenate([values[start:stop] for start, stop in zip(starts, stops, strict=True)])
    found = SortedStretches(blocks, running_sums(stops - starts)).plain_statistics()
    quartiles = np.array([found[name] for name in ("lower", "level", "upper")])
    low, median, high = series.in_units(quartiles + float(record.centre))
    levels = series.in_units(fit.levels + float(record.centre))
    return {
        "level_time": times[(starts + stops - 1) // 2],
        "median": median,
        "median_error": np.nan_to_num(found["error"] * abs(float(series.scale))),
        "lower_quartile": low,
        "upper_quartile": high,
        "fit_time": timeline.picture_times_of(fit.rows)[np.isfinite(levels)],
        "fit": levels[np.isfinite(levels)],
        "by_whole_cycles": bool(fit.fast_cycles),
        "gap_start": times[after_gaps - 1],
        "gap_end": times[after_gaps],
    }


def _blocks_between(breaks: list[int], phases: Array | None, fewest: int) -> tuple[Array, Array]:
    """The starts and stops of blocks of about equal size, none of which crosses a break.

    With `phases`, which are the values' times in periods, the blocks hold whole periods.
    """
    size, blocks = max(breaks[-1] / PICTURE_BLOCKS, fewest), []
    for first, stop in pairwise(breaks):
        edges = block_edges(stop - first, max(int((stop - first) / size), 1))
        starts, stops = edges[:-1], edges[1:]
        if phases is not None and phases[stop - 1] - phases[first] >= 1:
            starts, stops = _whole_cycles(phases[first:stop] - phases[first], edges)
        blocks.append(first + np.array([starts, stops]))
    starts, stops = np.hstack(blocks)
    return starts, stops


def _whole_cycles(phases: Array, edges: Array) -> tuple[Array, Array]:
    """The starts and stops of blocks near the `edges` that each hold whole periods.

    `phases` are the values' times, in periods from the first. The last block ends with the values,
    and so may overlap the one before.
    """
    cuts = np.unique(np.append(0, phases[edges[1:-1]].round()))
    cuts = cuts[cuts < phases[-1] - 0.5]
    last = phases[-1] - np.ceil(phases[-1] - cuts[-1])
    starts = phases.searchsorted(np.append(cuts[:-1], last))
    stops = np.append(phases.searchsorted(cuts[1:]), phases.size)
    return starts[starts < stops], stops[starts < stops]


def _after_long_gaps(times: Array) -> Array:
    """The index of each time that follows a gap longer than a block would be on average."""
    spacings = np.diff(times)
    at = np.flatnonzero(spacings > (times[-1] - times[0]) / PICTURE_BLOCKS)
    if at.size:
        at = at[spacings[at] > _SPACINGS_IN_A_GAP * np.median(spacings[spacings > 0])]
    return at + 1


@np.errstate(all="ignore")
def sketch_of(timeline: Timeline) -> list[Any] | None:
    """A series' small figure, for a page with thousands: its range of values, and some letters.

    Each block of time has four letters: its time and its three quartiles, in steps of the range.
    """
    record, series = timeline.record, timeline.chosen.values
    values, elapsed = record.deviations, record.elapsed
    edges = block_edges(values.size, min(_SKETCH_BLOCKS, -(-values.size // _LEAST_VALUES_A_BAND)))
    quartiles = SortedStretches(values, edges).values_at_quartiles().T
    low, high = quartiles.min(), quartiles.max()
    times = (elapsed[edges[:-1]] + elapsed[edges[1:] - 1]) / 2 / record.span
    shares = np.nan_to_num(np.column_stack([times, (quartiles - low) / (high - low)]), nan=0.5)
    letters = (_FIRST_LETTER + np.rint(shares.clip(0, 1) * _LETTER_STEPS)).astype(np.uint8)
    ends = series.in_units(np.array([low, high]) + float(record.centre))
    return [*ends.tolist(), letters.tobytes().decode()] if np.isfinite(ends).all() else None
