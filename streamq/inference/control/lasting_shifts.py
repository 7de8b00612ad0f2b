"""The test for a shift of the level that lasts, though no one run of it would raise an alert."""

from collections.abc import Callable

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.control.comparisons import Reading
from streamq.inference.control.windows import count_of, critical_ts, median_of

SHIFT_RUNS = 8
"""The runs whose mean shows a lasting shift of 3σ. With more, it would come too late."""

_SLOW_NOISE = 0.2  # of the variance is taken not to average out, as with 1/f noise and seasons
_LIKE_WHITE = 0.3  # the correlation of neighbouring residuals, up to which a level does not wander
_RANDOM_WALK = 4  # times the variance, by which such means differ at a correlation of 1
_BESIDE = 2  # runs on each side of a shift's start, between which a drift would hardly move


def has_shifted(
    reading: Reading, quiet: Array, misses: Array, scatter: Callable[[int], Array], alpha: float
) -> Array:
    """Whether this run and the last few `quiet` ones lie apart, together, from those before them.

    `misses` are the quiet runs' residuals. `scatter` gives their variance without the last so many.
    """
    older, recent = np.split(quiet, [1 - SHIFT_RUNS], axis=1)
    residuals = np.vstack([recent[0], reading.lines[0]]) - median_of(older[0])
    shift = residuals.mean(axis=0)
    is_a_step = np.abs(np.sign(residuals).sum(axis=0)) == SHIFT_RUNS
    is_a_step &= np.mean(recent[0, :_BESIDE] - older[0, -_BESIDE:], axis=0) / shift > 1 / 2
    if not is_a_step.any():
        return np.asarray(is_a_step)
    runs, misses = [*recent.swapaxes(0, 1), reading.lines], misses[: 1 - SHIFT_RUNS]
    noise = np.mean([reading.compare(each, older).noise for each in runs], axis=0)
    # The more that a level wanders, the less a mean of several runs tells beyond one.
    correlation = np.nansum(misses[1:] * misses[:-1], axis=0) / np.nansum(misses**2, axis=0)
    wander = (np.nan_to_num(correlation) - _LIKE_WHITE).clip(0) / (1 - _LIKE_WHITE)
    share = 1 / SHIFT_RUNS + 1 / count_of(older[0]) + _SLOW_NOISE + _RANDOM_WALK * wander
    sigma = np.sqrt(share * (noise + scatter(SHIFT_RUNS - 1)))
    limit = np.maximum(critical_ts(count_of(misses), 2 * alpha) * sigma, reading.least + sigma)
    return np.asarray(is_a_step & (np.abs(shift) > limit))
