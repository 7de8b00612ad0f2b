"""The profiles of level and of spread: from the engine's sums, or from a sample."""

import numpy as np

from streamq.core.arrays import Array
from streamq.engine.sorting.ranking import sort_rows
from streamq.engine.sorting.ties import TieGroups
from streamq.engine.sums import Sums
from streamq.inference.profiles import Profile, normal_scores
from streamq.inference.robust_fit import clipped
from streamq.theory.grid import block_edges

_SKETCH_BLOCKS = 24  # as many as the report's small plot can show
_LEAST_VARIANCE = 1e-6  # two levels alone have no spread apart from their mean


def level_profile(sums: Sums) -> Profile:
    """The profile of the mean rank."""
    filled, moments = filled_blocks(sums), _moments(sums)
    scores, variances = _by_block(sums.scores)[filled], _by_block(sums.score_variances)[filled]
    return Profile(scores, variances, sums.block_counts[filled], *_shape_of(*moments[2:5]))


def spread_profile(sums: Sums) -> Profile | None:
    """The profile of the squared rank, less what the mean rank explains.

    None if nothing is left.
    """
    filled, moments = filled_blocks(sums), _moments(sums)
    linear, powers = -moments[3] / moments[2], []
    # The score is u² + linear·u − mean(u²). These are the means of u^k times each of its powers.
    terms = moments
    while len(terms) > 2:
        triples = zip(terms, terms[1:], terms[2:], strict=False)
        terms = [high + linear * middle - moments[2] * low for low, middle, high in triples]
        powers.append(terms[0])
    if (variance := powers[1]) < _LEAST_VARIANCE * moments[2] ** 2 + 1e-14:
        return None
    scores, counts = (
        sums.squared_scores + linear * _by_block(sums.scores),
        sums.block_counts[filled],
    )
    return Profile(scores[filled], variance * counts, counts, *_shape_of(*powers[1:]))


def with_local_noise(level: Profile, sums: Sums) -> Profile:
    """The profile with each block's noise raised to that of the ranks near it, if that is more."""
    mean_square = sums.powers[2] / sums.powers[0]
    squares = sums.squared_scores[filled_blocks(sums)] + mean_square * level.counts
    window = np.ones(min(2 * int(32 / level.counts.mean()) + 1, level.size - 1 | 1))
    within = np.convolve(squares - level.sums**2 / level.counts, window, "same")
    local = within / np.maximum(np.convolve(level.counts - 1, window, "same"), 1)
    variances = level.variances * np.maximum(local / mean_square, 1)
    return Profile(level.sums, variances, level.counts, level.skewness, level.kurtosis)


def with_line_shrunk(level: Profile, factor: float) -> Profile:
    """The profile with its straight trend divided by a factor.

    The errors of coefficients that were fitted with a drift add such a line, and no other shape.
    """
    if factor == 1:
        return level
    line = level.centred(level.middles * level.weights)
    excess = line * (line.dot(level.whitened) / (line.dot(line) or 1) * (1 - 1 / factor))
    sums = level.sums - excess * np.sqrt(level.variances)
    return Profile(sums, level.variances, level.counts, level.skewness, level.kurtosis)


def with_normal_scores(level: Profile) -> Profile:
    """The profile in normal scores, if its blocks are single values.

    They show short changes better.
    """
    if level.count_range[1] > 1.001:
        return level
    return Profile.of(normal_scores(clipped(level.sums, 1 - 1 / level.size)))


def profile_of_ranks(values: Array) -> Profile:
    """Rank values that are in time order, and return the profile of their mean rank."""
    order, tied = sort_rows(values[None])
    positions = np.empty(values.size)
    positions[order[0]] = TieGroups.from_mask(0, values.size, tied).positions(
        0, values.size, values.size
    )
    return Profile.of(positions)


def mean_ranks(level: Profile) -> list[float]:
    """The mean rank, from 0 to 1, in a few blocks of time: enough for a small plot."""
    starts = _sketch_edges(level)[:-1]
    means = np.add.reduceat(level.sums, starts) / np.add.reduceat(level.counts, starts)
    return ((1.0 + means) * 0.5).round(6).tolist()


def mean_rank_sigma(blocks: int, values: int) -> float:
    """The standard deviation of each of those mean ranks under white noise."""
    return (blocks / 12 / values) ** 0.5


def mean_rank_shares(level: Profile) -> Array:
    """The share of the values before each of those blocks, and then 1."""
    return level.edges[_sketch_edges(level)]


def filled_blocks(sums: Sums) -> Array:
    """A mask of the blocks of order that hold values that vary."""
    return np.minimum(sums.block_counts, _by_block(sums.score_variances)) > 0.0


def _sketch_edges(level: Profile) -> Array:
    return block_edges(level.size, min(level.size, _SKETCH_BLOCKS))


def _by_block(cells: Array) -> Array:
    """Add up the groups of trials."""
    return cells[0] if len(cells) == 1 else cells.sum(axis=0)


def _moments(sums: Sums) -> list[float]:
    """The mean of each power of the rank, from the zeroth to the eighth."""
    powers = sums.powers.tolist()
    return [power / (powers[0] or 1) for power in powers]


def _shape_of(second: float, third: float, fourth: float) -> tuple[float, float]:
    """The skewness and the excess kurtosis, from central moments."""
    return (third / second**1.5, fourth / second**2 - 3) if second > 1e-100 else (0.0, 0.0)
