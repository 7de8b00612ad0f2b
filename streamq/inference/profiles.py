"""A score's mean in blocks of time, and regressions on it that allow for correlated noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference.kernels import loops
from streamq.theory.grid import block_edges

FINE_BLOCKS = 1024  # as many as the engine's sums have
COARSE_BLOCKS = 256  # few enough for short-lived correlation to fade between them
_LEAST_NOISE = 1e-9  # keeps a perfect fit from dividing by zero


@dataclass(frozen=True, eq=False)
class Profile:
    """The sums of a score over consecutive blocks of time, none of which is empty."""

    sums: Array
    variances: Array
    """The variance of each sum under white noise."""
    counts: Array
    skewness: float = 0.0
    """The skewness of one score."""
    kurtosis: float = 0.0
    """The excess kurtosis of one score."""

    @classmethod
    def of(cls, scores: Array, blocks: int = FINE_BLOCKS) -> "Profile":
        """Make the profile of scores that are in time order."""
        centred = scores - scores.mean()
        variance = max(float(centred @ centred) / (scores.size - 1), 1e-300)
        unit = centred / math.sqrt(variance)
        squares = unit * unit
        ones = np.ones(scores.size)
        return cls(
            centred,
            variance * ones,
            ones,
            float(np.mean(squares * unit)),
            float(np.mean(squares * squares)) - 3,
        ).merged(blocks)

    @property
    def size(self) -> int:
        return self.counts.size

    @cached_property
    def weights(self) -> Array:
        """What a level of 1 adds to each whitened sum."""
        return self.counts / np.sqrt(self.variances)

    @cached_property
    def whitened(self) -> Array:
        """The sums in units of their white noise, less their mean level."""
        return self.centred(self.sums / np.sqrt(self.variances))

    @cached_property
    def evenly_weighted(self) -> Array:
        """For a spectrum, in which blocks of 9 and 10 values would beat against a strong level."""
        is_nearly_even = self.counts.max() <= self.counts.min() + 1 and self.counts.min() > 1
        return self.whitened * (self.weights.mean() / self.weights if is_nearly_even else 1)

    @cached_property
    def running_sums(self) -> Array:
        """Before each block and after the last: Σ weight × whitened sum, and Σ weight²."""
        terms = np.zeros((2, self.size + 1))
        terms[0, 1:], terms[1, 1:] = self.whitened * self.weights, self.weights**2
        return terms.cumsum(axis=1)

    @cached_property
    def edges(self) -> Array:
        """The share of the values before each block, and then 1."""
        return np.append(0, np.cumsum(self.counts)) / self.counts.sum()

    @cached_property
    def middles(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def coarse(self) -> "Profile":
        """The same profile in at most `COARSE_BLOCKS` blocks."""
        return self.merged(COARSE_BLOCKS)

    def centred(self, whitened: Array) -> Array:
        """Remove the constant level from whitened sums, or from rows of them."""
        weights = self.weights
        return whitened - np.multiply.outer(whitened @ weights / (weights @ weights), weights)

    def merged(self, blocks: int) -> "Profile":
        """The same profile in at most that many blocks."""
        if self.size <= blocks:
            return self
        starts = block_edges(self.size, blocks)[:-1]
        sums, variances, counts = (
            np.add.reduceat(each, starts, axis=-1)
            for each in (self.sums, self.variances, self.counts)
        )
        return replace(self, sums=sums, variances=variances, counts=counts)


class Regression(NamedTuple):
    """A least-squares fit to a profile, and the noise that it leaves."""

    fitted: Array
    """The level in each block, about the mean."""
    explained: float
    """The χ² that the fit takes up, were the noise white."""
    gain: float
    """The χ² that the fit takes up, allowing for the size and the correlation of the noise left."""
    noise: float
    """The variance of that noise's innovations, which is 1 if it is white."""
    correlation: float
    """The correlation of that noise between neighbouring blocks."""


def regress(profile: Profile, shapes: Array, most_correlation: float = 0.9) -> Regression:
    """Least squares on the `shapes` (rows) and a constant, with AR(1) residuals (Prais–Winsten)."""
    weights, y, terms = profile.weights, profile.whitened, len(shapes) + 1
    rows = np.concatenate([shapes * weights, [weights, y]])
    white = loops.least_squares(rows)
    correlation = white.lag_sum / max(white.square_sum, _LEAST_NOISE)
    correlation += (terms + 1) * (1 + correlation) / y.size  # the fit takes this much away
    correlation = min(max(correlation, 0.0), most_correlation)
    before = loops.least_squares(rows[-2:], None, correlation).square_sum
    after = loops.least_squares(rows, None, correlation).square_sum
    noise, fitted = max(after / (y.size - terms), _LEAST_NOISE), y - white.innovations
    gain = max(before - after, 0) / noise
    return Regression(fitted / weights, float(fitted @ fitted), gain, noise, correlation)


def polynomials(places: Array, degree: int) -> Array:
    """Legendre's polynomials (rows) from the first degree, at places from 0 to 1."""
    x = 2 * places - 1
    rows = [np.ones(x.size), x]
    for k in range(1, degree):
        rows.append(((2 * k + 1) * x * rows[-1] - k * rows[-2]) / (k + 1))
    return np.array(rows[1:])


def waves(places: Array, frequency: float) -> Array:
    """The cosine and the sine (rows) of a frequency, at the places."""
    return np.array([wave(2 * np.pi * frequency * places) for wave in (np.cos, np.sin)])


def normal_scores(positions: Array) -> Array:
    """Approximate normal quantiles at positions in (−1, 1), from Tukey's lambda distribution."""
    return 4.91 * (((1 + positions) / 2) ** 0.14 - ((1 - positions) / 2) ** 0.14)
