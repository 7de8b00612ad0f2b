"""What the model leaves, beyond independent noise: a level that scatters, and short bursts."""

from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.profiles import FINE_BLOCKS
from streamq.inference.robust_fit import clipped, mean, median, robust_deviation
from streamq.inference.trend.inflation import Inflation
from streamq.theory.grid import block_edges, block_widths

_LEAST_COUNT = 4  # values a block, to measure the noise within it
_CLIP = 3  # robust standard deviations, so that outliers are no scatter
_FAR = 8  # robust standard deviations, from which a value is far from the level
_LEAST_BURST_SHARE = 0.01  # of the values. Fewer are outliers, and do not shape the plot
_CLUSTERED = 4  # times as likely that a far value follows another, as it would be by chance


class Bursts(NamedTuple):
    """Runs of values far from the level: their share of all values, and their median height."""

    share: float
    height: float


def bursts_in(residuals: Array) -> Bursts | None:
    """The bursts among consecutive residuals, or None if far values are few or come singly."""
    residuals = residuals - median(residuals[:: residuals.size // 8192 + 1])
    is_far = np.abs(residuals) > _FAR * robust_deviation(residuals[:: residuals.size // 8192 + 1])
    share, pairs = (
        np.count_nonzero(is_far) / is_far.size,
        np.count_nonzero(is_far[1:] & is_far[:-1]),
    )
    if share < _LEAST_BURST_SHARE or pairs < max(_CLUSTERED * share**2 * is_far.size, 20):
        return None
    return Bursts(float(share), median(residuals[is_far]))


def scatter_in(residuals: Array) -> float | None:
    """The standard deviation of the level between blocks of the residuals, or None if it has none.

    It comes from a one-way analysis of variance.
    """
    blocks = min(residuals.size // _LEAST_COUNT, FINE_BLOCKS)
    some = residuals[:: residuals.size // 8192 + 1]
    centre = median(some)
    limit = _CLIP * robust_deviation(some - centre)
    if blocks < 2 or not limit:
        return None
    scores = clipped((residuals - centre) / limit, 1.0)
    scores -= mean(scores)
    sums = np.add.reduceat(scores, block_edges(scores.size, blocks)[:-1])
    between = float(sums.dot(sums / block_widths(scores.size, blocks)))
    within = (float(scores.dot(scores)) - between) / (scores.size - blocks)
    between /= blocks - 1
    # The noise within blocks is estimated too, which costs the ratio some degrees of freedom.
    dof = int(1 / (1 / (blocks - 1) + 1 / (scores.size - blocks))) or 1
    if not Inflation(between / max(within, 1e-12), dof).is_clear:
        return None
    unclipped = np.mean(np.abs(some - centre) < limit)
    return float(limit * np.sqrt((between - within) * blocks / scores.size) / unclipped)


def scatter_of_levels(residuals: Array, white_variances: Array) -> float | None:
    """The same, from the residuals of blocks whose variances under independent noise are known."""
    factor = float(np.mean(residuals**2 / white_variances))
    if not Inflation(factor, residuals.size - 1).is_clear:
        return None
    return float(np.sqrt((factor - 1) / np.mean(1 / white_variances)))
