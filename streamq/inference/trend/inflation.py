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
    if (waves := slow_waves(fold, variances, used)) is None:
        return None
    amplitudes = waves.dot((scores / np.sqrt(np.where(variances > 0.0, variances, np.inf))).ravel())
    return Inflation(float(amplitudes.dot(amplitudes)) / len(waves), len(waves))


def slow_waves(fold: Fold, variances: Array, used: int) -> Array | None:
    """The orthonormal waves (rows) that measure the noise, or None if there is room for too few."""
    count = min(MOST_WAVES, used // _VALUES_A_WAVE - 1)
    if count < _FEWEST_WAVES:
        return None
    # Rounded, so that series with the same pattern of variances find the same waves in the cache.
    shares = np.rint(variances * (1e12 / max(variances.max(), 1e-290)))
    waves = _independent_waves(fold.layout, shares.shape, shares.tobytes(), count)
    return waves if len(waves) >= _FEWEST_WAVES else None


@cached_within(_CACHE_BYTES, lambda waves: waves.nbytes + 8 * waves.shape[1])  # with the key
def _independent_waves(
    layout: Layout, shape: tuple[int, int], variances: bytes, count: int
) -> Array:
    """Orthonormal rows that span the slow waves, apart from the groups' levels and the line."""
    groups, blocks = shape
    order, spread = (
        (np.arange(blocks) + 0.5) / blocks,
        np.sqrt(np.frombuffer(variances).reshape(shape)),
    )
    # Ranking within trials removes each group's mean, and the linear part is the trend itself.
    level = _unit_rows(spread)
    line = spread * order
    line -= level * (line * level).sum(axis=1, keepdims=True)
    line = _unit_rows(line.reshape(1, -1))[0]
    waves = _waves(layout, groups, blocks, count) * spread
    waves = _unit_rows(waves.reshape(len(waves), spread.size)).reshape(waves.shape)
    waves -= level * (waves * level).sum(axis=2, keepdims=True)
    waves = waves.reshape(len(waves), spread.size)
    waves -= np.outer(waves @ line, line)
    products = waves @ waves.T
    if (2 * products.diagonal() - np.abs(products).sum(axis=1) > 0.1).all():
        return np.linalg.inv(np.linalg.cholesky(products)) @ waves  # all are, by Gershgorin
    lengths, mixes = np.linalg.eigh(products)
    independent = lengths > 0.1
    return (mixes[:, independent] / np.sqrt(lengths[independent])).T @ waves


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
    """The slow waves after the mean and the trend, with shape (waves, groups, blocks)."""
    order, trial = (np.arange(blocks) + 0.5) / blocks, (np.arange(groups)[:, None] + 0.5) / groups
    if layout == "interleaved":
        time = order + (trial - 0.5) / order.size
        return np.cos(np.pi * np.arange(2, count + 2)[:, None, None] * time)
    # Contiguous trials are replicates: first how their trends differ, then their slow waves.
    along, across = np.divmod(np.arange(1, min(count + 1, groups * (order.size - 1))), groups)
    within = np.cos(np.pi * np.outer(along + 1, order))
    within[along == 0] = order - 0.5
    return np.cos(np.pi * across[:, None, None] * trial) * within[:, None, :]


def _unit_rows(matrix: Array) -> Array:
    lengths = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))[:, None]
    return matrix / np.where(lengths > 0, lengths, 1)
