"""Least squares on blocks of time, under noise whose spectrum is learned from what is left.

Each model of the noise is white, plus a part that grows towards the slow waves. The models are
weighed by their restricted likelihood, as those of a wandering trend are.
"""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array

_EXPONENTS = (1, 2)  # of 1/f noise, and of a random walk
_KNEES = 2.0 ** np.arange(0, 13)  # the wave at which that part meets the white one
_CORNERS = (0, 8, 64)  # the wave under which it levels off, as noise of short memory does
_WHITE_PRIOR = 0.3


class ColouredFit(NamedTuple):
    """The coefficients of some terms, averaged over the models of the noise."""

    coefficients: Array
    covariance: Array
    spectrum: Array
    """The noise's variance in each cosine wave."""


def cosine_waves(rows: Array) -> Array:
    """The orthonormal cosine transform of each row. scipy.fft would take longer to import."""
    size = rows.shape[-1]
    mirrored = np.fft.rfft(np.concatenate([rows, rows[..., ::-1]], axis=-1))[..., :size]
    waves = (mirrored * np.exp(-0.5j * np.pi * np.arange(size) / size)).real / np.sqrt(2 * size)
    waves[..., 0] /= np.sqrt(2)
    return np.asarray(waves)


def regress_waves(terms: Array, target: Array, *, is_white: bool = False) -> ColouredFit:
    """Fit the `cosine_waves` of some terms (rows) to those of the target."""
    variances, log_priors = (each[: 1 if is_white else None] for each in _spectra(target.size))
    weighted = terms / variances[:, None]
    information, overlaps = weighted @ terms.T, weighted @ target
    inverses = np.linalg.inv(information)
    estimates = np.einsum("mpq,mq->mp", inverses, overlaps)
    left = ((target - estimates @ terms) ** 2 / variances).sum(axis=1) + 1e-300
    dof = target.size - len(terms)
    evidence = log_priors - (np.linalg.slogdet(information)[1] + dof * np.log(left)) / 2
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    mean, scales = weights @ estimates, weights * left / dof
    between = (estimates - mean).T * weights @ (estimates - mean)
    return ColouredFit(mean, np.tensordot(scales, inverses, 1) + between, scales @ variances)


@lru_cache(maxsize=2)
def _spectra(size: int) -> tuple[Array, Array]:
    """Each model's variance at each wave, and its log prior with its likelihood's constant."""
    waves = np.arange(size) + 0.5
    coloured = [
        1 + (knee / np.hypot(waves, corner)) ** exponent
        for exponent, knee, corner in product(_EXPONENTS, _KNEES, _CORNERS)
    ]
    variances = np.array([np.ones(size), *coloured])
    priors = [_WHITE_PRIOR] + [(1 - _WHITE_PRIOR) / len(coloured)] * len(coloured)
    return variances, np.log(priors) - np.log(variances).sum(axis=1) / 2
