"""A score's mean in blocks of time, and regressions on it that allow for correlated noise."""

import math
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array, running_sums
from streamq.core.caching import cached_property
from streamq.inference.kernels import loops
from streamq.inference.robust_fit import mean
from streamq.theory.grid import block_edges

_MANY_PLACES = 1 << 12  # from which the sines cost more than the calls around them
FINE_BLOCKS = 1024  # as many as the engine's sums have
COARSE_BLOCKS = 256  # few enough for short-lived correlation to fade between them
_LEAST_NOISE = 1e-9  # keeps a perfect fit from dividing by zero


class Profile:
    """The sums of a score over consecutive blocks of time, none of which is empty."""

    def __init__(
        self,
        sums: Array,
        variances: Array,
        counts: Array,
        skewness: float = 0.0,
        kurtosis: float = 0.0,
        most_blocks: int = FINE_BLOCKS,
    ) -> None:
        """`variances` are those of the sums under white noise. Blocks beyond the most are merged.

        The `skewness` and the excess `kurtosis` are those of one score.
        """
        self.size, self.skewness, self.kurtosis = min(counts.size, most_blocks), skewness, kurtosis
        rows = loops.whiten_blocks(sums, variances, counts, block_edges(counts.size, self.size))
        self.sums, self.variances, self.counts = rows[0], rows[1], rows[2]
        self.weights = rows[3]
        """What a level of 1 adds to each whitened sum."""
        self.whitened = rows[4]
        """The sums in units of their white noise, less their mean level."""

    @classmethod
    def of(cls, scores: Array) -> "Profile":
        """Make the profile of scores that are in time order."""
        size, centred = scores.size, scores - mean(scores)
        variance = max(float(centred.dot(centred)) / (size - 1), 1e-300)
        unit, ones = centred / math.sqrt(variance), np.ones(size)
        squares = unit * unit
        shape = float(squares.dot(unit)) / size, float(squares.dot(squares)) / size - 3
        return cls(centred, variance * ones, ones, *shape)

    @cached_property
    def total(self) -> float:
        """The number of values."""
        return float(np.add.reduce(self.counts))

    @cached_property
    def count_range(self) -> tuple[float, float]:
        """The fewest and the most values that a block has."""
        counts = self.counts
        return float(counts[counts.argmin()]), float(counts[counts.argmax()])

    @property
    def evenly_weighted(self) -> Array:
        """For a spectrum, in which blocks of 9 and 10 values would beat against a strong level."""
        fewest, most = self.count_range
        is_nearly_even = most <= fewest + 1 and fewest > 1
        return (
            self.whitened * (mean(self.weights) / self.weights) if is_nearly_even else self.whitened
        )

    @cached_property
    def edges(self) -> Array:
        """The share of the values before each block, and then 1."""
        before = running_sums(self.counts)
        return before / (before[-1] or 1)

    @cached_property
    def middles(self) -> Array:
        return (self.edges[:-1] + self.edges[1:]) * 0.5

    @property
    def coarse(self) -> "Profile":
        """The same profile in at most `COARSE_BLOCKS` blocks."""
        # Were it to keep itself, only the garbage collector could free it.
        return self if self.size <= COARSE_BLOCKS else self._coarser

    @cached_property
    def _coarser(self) -> "Profile":
        return self.merged(COARSE_BLOCKS)

    def centred(self, whitened: Array) -> Array:
        """Remove the constant level from whitened sums."""
        weights = self.weights
        return whitened - weights.dot(whitened) / weights.dot(weights) * weights

    def merged(self, blocks: int) -> "Profile":
        """The same profile in at most that many blocks."""
        if self.size <= blocks:
            return self
        return Profile(self.sums, self.variances, self.counts, self.skewness, self.kurtosis, blocks)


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
    fit = loops.least_squares(rows, None, correlation) if correlation else white
    constant, target, after = fit.whitened[-2], fit.whitened[-1], fit.square_sum
    before = float(target.dot(target) - constant.dot(target) ** 2 / constant.dot(constant))
    noise, fitted = max(after / max(y.size - terms, 1), _LEAST_NOISE), y - white.innovations
    gain = max(before - after, 0) / noise
    return Regression(fitted / weights, float(fitted.dot(fitted)), gain, noise, correlation)


def polynomials(places: Array, degree: int) -> Array:
    """Legendre's polynomials (rows) from the first degree, at places from 0 to 1."""
    rows = np.empty((degree + 1, places.size))
    rows[0], rows[1] = 1, 2 * places - 1
    for k in range(1, degree):
        rows[k + 1] = (2 * k + 1) / (k + 1) * rows[1] * rows[k] - k / (k + 1) * rows[k - 1]
    return rows[1:]


def waves(places: Array, frequency: float) -> Array:
    """The cosine and the sine (rows) of a frequency, at the places."""
    phases = 2 * np.pi * frequency * places
    if places.size >= _MANY_PLACES:  # in float32 the sines are vectorized, and good to 1e-7
        phases = (phases - 2 * np.pi * np.rint(frequency * places)).astype(np.float32)
    return np.array([np.cos(phases), np.sin(phases)], np.float64)


def normal_scores(positions: Array) -> Array:
    """Approximate normal quantiles at positions in (−1, 1), from Tukey's lambda distribution."""
    return 4.91 / 2**0.14 * ((1.0 + positions) ** 0.14 - (1.0 - positions) ** 0.14)
