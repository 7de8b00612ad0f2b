"""The trend's p-value under noise that may wander, from a mixture of models of its spectrum.

The slowest cosine waves of the rank profile are independent under each model, with variances of
1 + (k₀/k)^a. Each model is weighed by how well it explains the waves apart from the line, and under
each the line's coefficient is Student's t.
"""

import math
from functools import cache

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property, cached_within
from streamq.core.structs import struct
from streamq.inference import tails
from streamq.inference.kernels import loops
from streamq.inference.profiles import Profile

_MOST_WAVES, _FEWEST_WAVES = 65, 5  # the line, and as many as the variance inflation uses
_EXPONENTS = (0.5, 1, 1.5, 2, 2, 2.5)  # a random walk, with 2, counts twice
# the wave at which the power law meets the white noise. The last has no white part
_KNEES = (2, 4, 8, 16, 32, 64, 1e9)
_WHITE_PRIOR = 0.7  # more keeps more power, and allows more false alarms: see the calibration

_CACHE_BYTES = 6 << 20  # the cosines of a dozen long series, or of two dozen that have 500 values


@struct
class LongMemory:
    """The trend under each model of the noise, the first of which is white.

    `weights` are the models' posterior probabilities. The line's `estimates` and `errors` are in
    units of z.
    """

    weights: Array
    estimates: Array
    errors: Array
    dof: int

    @cached_property
    def p_value(self) -> float:
        return self.p_of(0.0)

    @property
    def wanders(self) -> bool:
        """Whether the noise more likely wanders than not."""
        return bool(self.weights[0] < 0.5)

    def p_of(self, z: float) -> float:
        """The two-sided p-value of the hypothesis that the true trend is z."""
        return loops.mixed_student_p(self.weights, (self.estimates - z) / self.errors, self.dof)

    def critical_z(self, alpha: float) -> float:
        """Half the width of the interval that holds the trend, about the white estimate."""
        z = float(self.estimates[0])
        return tails.critical_value(
            lambda far: (self.p_of(z - far) + self.p_of(z + far)) / 2, alpha
        )


def long_memory(profile: Profile) -> LongMemory | None:
    """Fit the models of the noise to a rank profile. None if it has too few blocks."""
    count = min(_MOST_WAVES, profile.size - 1)
    if count < _FEWEST_WAVES:
        return None
    cosines, (precisions, log_priors) = _cosines(profile.size, count), _models(count)
    line = profile.centred(profile.middles * profile.weights)
    line, y = cosines.dot(line) / math.sqrt(line.dot(line)), cosines.dot(profile.whitened)
    weights, estimates, errors = loops.weigh_models(precisions, log_priors, line, y)
    return LongMemory(weights, estimates, errors, count - 1)


@cached_within(_CACHE_BYTES, lambda cosines: cosines.nbytes)
def _cosines(size: int, count: int) -> Array:
    phases = np.outer(np.arange(1, count + 1), (np.arange(size) + 0.5) * np.pi / size)
    return np.cos(phases) * math.sqrt(2 / size)


@cache
def _models(count: int) -> tuple[Array, Array]:
    """Each model's precision at each wave, and its log prior with its likelihood's constant."""
    wave = np.arange(1, count + 1)
    variances = [1 + (knee / wave) ** exponent for exponent in _EXPONENTS for knee in _KNEES]
    priors = [_WHITE_PRIOR] + [(1 - _WHITE_PRIOR) / len(variances)] * len(variances)
    precisions = 1 / np.array([np.ones(count), *variances])
    return precisions, np.log(priors) + np.log(precisions).sum(axis=1) / 2
