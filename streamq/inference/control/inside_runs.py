"""The worst moments inside one run, which its median and its quartiles cannot show."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.inference.excursions.finder import RUNNING, far_runs
from streamq.inference.excursions.outer_runs import FAR
from streamq.inference.excursions.scales import Scale, scales_of_values
from streamq.inference.robust_fit import median, noise_of_differences

MEASURES = ("rise", "fall", "jump", "stuck", "gap")

_MOST_BLOCKS = 128  # for a rise or a fall, so that it lasts for a few percent of the run
_BY_CHANCE = 1e-6  # for one run, so that even a thousand channels seldom have such a fault
_FEWEST_ROWS = 2 * RUNNING
_CONSTANT = 16  # equal values, from which a whole run of them may be stuck
_FEWEST_SPACINGS, _LEAST_SHARE = 4, 0.01  # of a gap. A few lost rows are no pause


class Worst(NamedTuple):
    """The furthest that one measure goes in a run. Times count from the run's first row."""

    size: float = math.nan
    """A height, a number of values, or a length of time."""
    least: float = math.nan
    """The size that the run's own noise could give."""
    start: float = math.nan
    end: float = math.nan
    usual: float = math.nan
    value: float = math.nan


NAMES = [f"{measure}_{field}" for measure in MEASURES for field in Worst._fields]
"""The numbers that `worst_moments` gives."""


def worst_moments(values: Array, times: Array, rows: Array) -> list[float]:
    """The fields of each of the `MEASURES`, from the values and the times at some of the rows."""
    values, times = np.asarray(values, np.float64), times - times[0]
    gap = _longest_gap(times, rows) if rows.size >= _FEWEST_ROWS else Worst()
    if not (is_present := np.isfinite(values)).all():
        values, times = values[is_present], times[is_present]
    found = [Worst()] * (len(MEASURES) - 1)
    if values.size >= _FEWEST_ROWS:
        centre = median(values)
        found = [
            *_rise_and_fall(values, centre),
            _sharpest_jump(values, centre),
            _longest_repeat(values, centre),
        ]
        found = [e._replace(start=times[int(e.start)], end=times[int(e.end) - 1]) for e in found]
    return [number for each in (*found, gap) for number in each]


def _rise_and_fall(values: Array, centre: float) -> Iterator[Worst]:
    """Yield the furthest that a few wide blocks go on each side, or any clearer excursion."""
    scales = list(scales_of_values(values)) or [Scale(values, 1, 0)]
    wide = next((each for each in scales if each.levels.size < _MOST_BLOCKS), scales[-1])
    clear = [] if wide is scales[0] else far_runs(scales, values.size)
    least, first = FAR * noise_of_differences(wide.levels), values.size % wide.width
    for side in (1, -1):
        heights = side * (wide.levels - centre)
        held = _held(heights)
        height, (start, stop) = max(held.max(), 0), _around(heights, int(held.argmax()))
        span = first + start * wide.width, first + stop * wide.width
        for run in clear:
            if run.p_value < _BY_CHANCE and side * run.height > height:
                height, span = side * run.height, (run.start, run.stop)
        yield Worst(height, least, *span, centre, centre + side * height)


def _sharpest_jump(values: Array, centre: float) -> Worst:
    """The largest move between neighbours that holds on both sides. It shows under a daily cycle.

    It lasts for as long as the values on its unusual side stay beyond half of it.
    """
    lows, highs = _held(values), _held(values, np.maximum)
    ups, downs = lows[RUNNING:] - highs[:-RUNNING], lows[:-RUNNING] - highs[RUNNING:]
    at = int(np.maximum(ups, downs).argmax())
    (usual, _), (peak, place) = sorted(
        ((median(values[first : first + RUNNING]), first) for first in (at, at + RUNNING)),
        key=lambda side: abs(side[0] - centre),
    )
    span = _around(np.sign(peak - usual) * (values - usual), place)
    return Worst(max(ups[at], downs[at], 0), FAR * noise_of_differences(values), *span, usual, peak)


def _longest_repeat(values: Array, centre: float) -> Worst:
    """The longest stretch of one value. Chance gives longer ones where neighbours often tie."""
    edges = run_edges(values)
    start, stop = edges[(edges[1:] - edges[:-1]).argmax() :][:2].tolist()
    others = values.size - (stop - start)
    tie = (others - (edges.size - 2) + 1) / (others + 2)  # by Laplace's rule of succession
    least = 1 + math.log(_BY_CHANCE / values.size) / math.log(tie)
    least = min(least, max(values.size - 1, _CONSTANT))  # a constant run has no ties to go by
    return Worst(stop - start, least, start, stop, centre, values[start])


def _longest_gap(times: Array, rows: Array) -> Worst:
    """The longest time with no row. Chance gives longer ones where the rows come at random."""
    lapses, counts = times[1:] - times[:-1], np.subtract(rows[1:], rows[:-1], dtype=np.float64)
    at = int((lapses - counts * (times[-1] / rows[-1])).argmax())
    others, due = lapses.size - 1, rows[-1] - counts[at]  # the other lapses, and their rows
    spacing = (times[-1] - lapses[at]) / due
    excess = lapses - counts * spacing
    size, excess[at] = lapses[at] - (counts[at] - 1) * spacing, 0
    # The gaps' standard deviation is their mean for random arrivals, and 0 for a steady clock.
    deviation = math.sqrt(min(excess.dot(excess), spacing**2 * due) / others)
    least = _FEWEST_SPACINGS * spacing + deviation * math.log(rows.size / _BY_CHANCE)
    least = max(least, _LEAST_SHARE * times[-1])
    return Worst(size, least, times[at], times[at + 1], spacing, size)


def _held(values: Array, extreme: np.ufunc = np.minimum) -> Array:
    """The least of each few values running, or another `extreme` of them."""
    return reduce(extreme, (values[at:][: values.size - RUNNING + 1] for at in range(RUNNING)))


def _around(heights: Array, first: int) -> tuple[int, int]:
    """The stretch that holds a few heights from the `first`, and stays above half of theirs."""
    below = np.flatnonzero(heights <= heights[first : first + RUNNING].min() / 2)
    before, after = below.searchsorted([first, first + RUNNING])
    start = int(below[before - 1]) + 1 if before else 0
    return start, int(below[after]) if after < below.size else heights.size
