"""The row of a step, and its interval.

A step's place has a likelihood at each cut, from the clipped values on its two sides. With no
place preferred, that is a posterior distribution, whose quantiles are the interval. It is found
among the blocks, then in the sample, and then in the rows themselves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.robust_fit import median, noise_of_differences

_CLIP = 1.5  # standard deviations, as in Huber's estimate, which loses 4% on normal noise
# The chance that is allowed of a step lying outside the window in which it is refined.
_SURE = 1e-5
# Each side of that window holds enough rows for the step to have this z², or z = 14.
_WINDOW_SQUARE = 400
_LEAST_MARGIN = 64  # values on each side, which measure the noise and its tails
# The powers to which the likelihood may be raised, for noise that is far from normal.
_TEMPERINGS = 0.7 ** np.arange(8)
# The variance inflation is estimated only to about a quarter. Without this margin, the 95%
# intervals would cover 88% of steps.
_INFLATION_MARGIN = 1.3


class Place(NamedTuple):
    """The first row after a change, and the ends of its interval."""

    row: int
    low: int
    high: int


@struct
class _Posterior:
    cumulative: Array
    """The chance that the step comes before each of the values, from the second."""

    def quantiles(self, alpha: float) -> Array:
        """The first value after the step, and the ends of its 1 − α interval, as indices."""
        found = self.cumulative.searchsorted([0.5, alpha / 2, 1 - alpha / 2])
        return np.minimum(found + 1, self.cumulative.size)


def place_step(
    blocks: Readings,
    cut: int,
    height: float,
    bounds: Span,
    closer: list[Callable[[Span], Readings | None]],
    alpha: float,
    *,
    shares_times: bool,
) -> Place:
    """Place the step that the model has before the block `cut`, within the rows of `bounds`.

    `blocks` has the first row of each, and the model's slopes are taken out of every value. Each
    of `closer` gives the readings of a range of rows, or None if it cannot.
    """
    first, stop = blocks.rows.searchsorted(bounds).tolist()
    first, stop = min(first, cut - 1), max(stop, cut + 1)
    low = high = sure_low = sure_high = cut
    if posterior := _posterior(blocks[first:stop], height, shares_times=False):
        _, low, high = first + posterior.quantiles(alpha)
        _, sure_low, sure_high = first + posterior.quantiles(_SURE)
    row, starts = int(blocks.rows[cut]), np.append(blocks.rows, bounds[1])
    if not closer:  # the blocks are single values
        return Place(row, int(starts[min(low, cut)]), int(starts[max(high, cut)]))

    def rows_of(low: int, high: int) -> Span:
        """The step may lie inside the block on either side of a cut."""
        return int(starts[min(low, cut) - 1]) + 1, int(starts[max(high, cut) + 1]) - 1

    place, sure = Place(row, *rows_of(low, high)), rows_of(sure_low, sure_high)
    block_rows = (starts[stop] - starts[first]) / (stop - first)
    noise = noise_of_differences(blocks.values) * block_rows**0.5  # of one row, or more
    margin = min(_WINDOW_SQUARE * (noise / height) ** 2, bounds[1]) if height else bounds[1]
    for read in closer:
        reach = int(max(margin, _LEAST_MARGIN, (sure[1] - sure[0]) / 4))
        readings = read((max(sure[0] - reach, bounds[0]), min(sure[1] + reach, bounds[1])))
        if readings and (posterior := _posterior(readings, height, shares_times=shares_times)):
            # The step may come just after the reading before, where rows were not sampled.
            (row, _, high), before = posterior.quantiles(alpha), readings.rows[:-1] + 1
            low, rows = before[posterior.quantiles(alpha)[1] - 1], readings.rows
            if rows[high] - low < place.high - place.low or read is closer[-1]:
                place = Place(int(rows[row]), int(low), int(rows[high]))
                _, first, last = posterior.quantiles(_SURE)
                sure = int(before[first - 1]), int(rows[last])
    return Place(place.row, min(place.low, place.row), max(place.high, place.row))


def place_burst(readings: Readings, height: float) -> tuple[int, int, float] | None:
    """The first row of a short excursion, the first after it, and its height. None if none shows.

    A block that it only partly fills understates that `height`, so the two are found in turn.
    """
    base, noise = median(readings.values), noise_of_differences(readings.values)
    values, size = (readings.values - base) * np.sign(height), abs(height)
    for _ in range(3):
        reach = max(size / 2, _CLIP * noise)
        sums = np.append(0, np.cumsum((values - size / 2).clip(-reach, reach)))
        stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
        if not 0 < (start := int(sums[: stop + 1].argmin())) < stop < values.size:
            return None
        size = median(values[start:stop])
    return int(readings.rows[start]), int(readings.rows[stop]), float(size * np.sign(height))


def _posterior(readings: Readings, height: float, *, shares_times: bool) -> _Posterior | None:
    """Where one step of about that height lies among the readings. None if none shows."""
    size = readings.size
    if size < 2:
        return None
    values = readings.values if height > 0 else -readings.values
    some = np.sort(values[:: size // 1024 + 1])
    noise = noise_of_differences(values[:4096]) if size > 2 else 0.0
    # Most values are on one of the two levels, so these bounds hold both and little more.
    middle, reach = median(some), abs(height) + _CLIP * noise
    low, high = middle - reach, middle + reach
    for _ in range(2):
        scores = (values.clip(low, high) - low) / ((high - low) or 1.0)
        evidence = _evidence(scores)
        if shares_times:  # rows that share a time have no order
            evidence *= np.diff(readings.times) > 0
        if not evidence.max() > 0:
            return None
        cut = int(evidence.argmax()) + 1
        before, after = (
            median(side[:: side.size // 1024 + 1]) for side in (values[:cut], values[cut:])
        )
        if not before < after:
            break
        reach = max((after - before) / 2, _CLIP * noise)
        low, high = (before + after) / 2 - reach, (before + after) / 2 + reach
    before, after = float(scores[:cut].mean()), float(scores[cut:].mean())
    residuals = scores - np.repeat([before, after], [cut, size - cut])
    variance = max(float(residuals @ residuals) / max(size - 2, 1), 1e-6 * (after - before) ** 2)
    ratios = (after - before) / variance * (scores - (before + after) / 2)
    log_likelihood = _tempering(ratios, cut) * (evidence - evidence.max()) / (2 * variance)
    posterior = _normalized(log_likelihood)
    for _ in range(2):  # correlated noise widens the interval, over which it then counts for more
        _, first, last = posterior.quantiles(0.05)
        posterior = _normalized(
            log_likelihood / _inflation(residuals, variance, 4 * (last - first + 1))
        )
    return posterior


def _evidence(scores: Array) -> Array:
    """The sum of squares that a step up explains, at each cut."""
    before = np.arange(1.0, scores.size)
    deficits = -np.cumsum(scores[:-1] - scores.mean())
    return deficits.clip(0) ** 2 * scores.size / (before * (scores.size - before))


def _tempering(ratios: Array, cut: int) -> float:
    """The power of the normal likelihood that is valid for this noise.

    On either side, a true likelihood ratio in favour of the other side has a mean of at most 1.
    Outliers that land on the other level break that, and would be taken for certain.
    """
    sides = [side[:: side.size // 2048 + 1] for side in (ratios[:cut], -ratios[cut:])]
    for power in _TEMPERINGS.tolist():
        if all(np.exp(np.minimum(power * side, 50)).mean() <= 1.1 for side in sides):
            break
    return power


def _inflation(residuals: Array, variance: float, length: int) -> float:
    """How much more than white noise the sums over that many values vary, and at least 1."""
    length = min(length, residuals.size // 24)  # leave enough sums to measure it
    if length < 2:
        return 1.0
    running = np.cumsum(residuals)
    sums = running[length:] - running[:-length]
    kept = 1 - 2 * length / residuals.size  # the two fitted levels take the rest
    excess = float(sums @ sums) / sums.size / (kept * length * variance) - 1
    return 1 + _INFLATION_MARGIN * max(excess, 0)


def _normalized(log_likelihood: Array) -> _Posterior:
    cumulative = np.exp(np.maximum(log_likelihood, -60)).cumsum()
    return _Posterior(cumulative / cumulative[-1])
