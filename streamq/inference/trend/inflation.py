"""How much correlated noise inflates the variance of ⟨Q⟩.

⟨Q⟩ is the slowest wave in the rank scores. The next slowest waves feel the same noise and none of
a linear trend, so their power, against what white noise would give, estimates the inflation.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_within
from streamq.core.choices import Layout
from streamq.engine.sums import MOST_WAVES
from streamq.theory.folding import Fold

_FEWEST_WAVES = 4  # with fewer, Student's t is too wide to find any trend
_VALUES_A_WAVE = 20  # so that even the fastest wave is slow beside the noise's memory
_CACHE_BYTES = 6 << 20  # the waves of a dozen long series, or of sixty that have 500 values
_KEY_BYTES = 16 << 10  # the most that an entry's variances and cells add to its waves


class Inflation(NamedTuple):
    """The factor by which noise inflates the variance of ⟨Q⟩, with its degrees of freedom."""

    factor: float
    dof: int

    @property
    def is_clear(self) -> bool:
        """Whether white noise gives this much under once in 1,000, by Wilson and Hilferty's χ²."""
        variance = 2 / (9 * self.dof)
        return bool(self.factor > (1 - variance + 3.09 * variance**0.5) ** 3)


def variance_inflation(fold: Fold, scores: Array, variances: Array, used: int) -> Inflation | None:
    """Estimate the inflation from the cells' sums of scores and their variances under white noise.

    It is None where there is too little data.
    """
    if (count := min(MOST_WAVES, used // _VALUES_A_WAVE - 1)) < _FEWEST_WAVES:
        return None
    # Rounded, so that series with the same pattern of variances find the same waves in the cache.
    shares = np.rint(variances * (1e12 / max(variances.max(), 1e-290)))
    waves, cells = _independent_waves(fold.layout, shares.shape, shares.tobytes(), count)
    if len(waves) < _FEWEST_WAVES:
        return None
    amplitudes = waves.dot(scores.take(cells) / np.sqrt(variances.take(cells)))
    return Inflation(float(amplitudes.dot(amplitudes)) / len(waves), len(waves))


@cached_within(_CACHE_BYTES, lambda found: found[0].nbytes + _KEY_BYTES)
def _independent_waves(
    layout: Layout, shape: tuple[int, int], variances: bytes, count: int
) -> tuple[Array, Array]:
    """Orthonormal rows that span the slow waves, apart from the groups' levels and the line.

    Their columns are the cells that hold values, whose flat indices are returned too.
    """
    cells = np.frombuffer(variances).nonzero()[0]
    spread, (group, block) = np.sqrt(np.frombuffer(variances)[cells]), np.divmod(cells, shape[1])
    # Ranking within trials removes each group's mean, and the linear part is the trend itself.
    levels = _unit_rows(spread * (group == np.arange(shape[0])[:, None]))
    line = spread * (block + 0.5) / shape[1]
    taken = np.vstack([levels, _unit_rows((line - levels @ line @ levels)[None])])
    waves = _unit_rows(_waves(layout, *shape, count).take(cells, axis=1) * spread)
    waves -= waves @ taken.T @ taken
    products = waves @ waves.T
    if (2 * products.diagonal() - np.abs(products).sum(axis=1) > 0.1).all():
        return np.linalg.inv(np.linalg.cholesky(products)) @ waves, cells  # all are (Gershgorin)
    lengths, mixes = np.linalg.eigh(products)
    independent = lengths > 0.1
    return (mixes[:, independent] / np.sqrt(lengths[independent])).T @ waves, cells


def pooled_inflation(terms: Array, variances: Array, used: int, trials: int) -> Inflation | None:
    """Estimate the inflation for groups that may share their noise.

    `terms` is what each block of time adds to the trend. The trend is their sum, so their slow
    waves have its variance.
    """
    count = min(MOST_WAVES, used // _VALUES_A_WAVE - 1, max(used // trials // 2, _FEWEST_WAVES))
    if count < _FEWEST_WAVES or used < 6 * trials or not variances.any():
        return None
    shares = variances / variances.sum()
    waves = np.cos(
        np.pi * np.outer(np.arange(1, count + 1), np.arange(terms.size) + 0.5) / terms.size
    )
    waves -= (waves @ shares)[:, None]  # so that they are blind to a true trend
    lengths, mixes = np.linalg.eigh((waves * variances) @ waves.T)
    independent = lengths > 0.1 * lengths.mean()
    powers = (waves @ terms @ mixes[:, independent]) ** 2 / lengths[independent]
    return (
        Inflation(float(powers.mean()), powers.size) if powers.size >= _FEWEST_WAVES - 1 else None
    )


@lru_cache(maxsize=4)
def _waves(layout: Layout, groups: int, blocks: int, count: int) -> Array:
    """The slow waves (rows) after the mean and the trend, in each block of each group."""
    order, trial = (np.arange(blocks) + 0.5) / blocks, (np.arange(groups)[:, None] + 0.5) / groups
    if layout == "interleaved":
        time = order + (trial - 0.5) / order.size
        return np.cos(np.pi * np.outer(np.arange(2, count + 2), time))
    # Contiguous trials are replicates: first how their trends differ, then their slow waves.
    along, across = np.divmod(np.arange(1, min(count + 1, groups * (order.size - 1))), groups)
    within = np.cos(np.pi * np.outer(along + 1, order))
    within[along == 0] = order - 0.5
    waves = np.cos(np.pi * across[:, None, None] * trial) * within[:, None, :]
    return waves.reshape(len(waves), groups * blocks)


def _unit_rows(matrix: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))[:, None]
    return matrix / np.where(lengths > 0, lengths, 1)
