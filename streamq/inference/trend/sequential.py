"""P-values that hold however often a growing record is looked at."""

import math

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference import tails
from streamq.inference.robust_fit import median

FEWEST_VALUES = 100
"""With fewer, correlated noise cannot be told from a change, and no look counts."""

# The prior on the slope is a mixture of normal laws, whose precisions are these. They are spread so
# widely that one of them suits a record of any length.
_SCALES = [0.1 * 100.0**k for k in range(12)]
_WEIGHTS = [1 / ((k + 2) * (k + 3)) * 2 for k in range(12)]  # which sum to under 1
# The effective number of independent tests of other shapes, each time that the record grows e-fold.
# Calibrated, so that at most 1% of quiet years raise an alarm.
_LOOKS_AN_E_FOLD = 10
# A single look's p-value is valid once the record is this many times the noise's memory, which is
# φ/(1 − φ) values. Calibrated on years of AR(1) noise with φ = 0.9.
_MEMORIES_NEEDED = 1500
MOST_CORRELATION = 0.98  # more would hold the alarm back for over 70,000 values


@struct
class SequentialTest:
    """Turns the p-value of a single look into one that holds over all the looks at a record."""

    first: int
    """How many values the record had at the first look that counted, or 0 before it."""
    correlation: float = 0.0
    """The correlation of the noise between neighbouring values."""

    def trend_p(self, p: float, n: int) -> float:
        """The trend's sequential p-value, from a single look's p at n values.

        z·√V is a Brownian motion in V = (n/n₁)³. Its likelihood ratio against a mixture of normal
        laws for the slope is a martingale, which by Ville's inequality ever passes 1/α with a
        chance of at most α.
        """
        if not self.first or p >= 1:
            return 1.0
        z, v = (
            tails.critical_value(tails.normal_p, max(self._corrected_for_memory(p, n), 1e-300)),
            (n / self.first) ** 3,
        )
        ratio = sum(
            weight * math.sqrt(scale / (v + scale)) * math.exp(z * z * v / (2 * (v + scale)))
            for weight, scale in zip(_WEIGHTS, _SCALES, strict=True)
        )
        return min(1 / ratio, 1.0)

    def change_p(self, p: float, n: int) -> float:
        """The sequential p-value of any other change, from a single look's p at n values.

        Each e-fold of growth brings some new looks, and gets an ever smaller share of alpha.
        """
        if not self.first:
            return 1.0
        return min(
            self._corrected_for_memory(p, n)
            * _LOOKS_AN_E_FOLD
            * (1 + math.log(n / self.first)) ** 2,
            1.0,
        )

    def _corrected_for_memory(self, p: float, n: int) -> float:
        """Correct a p-value upwards while the record is short beside the noise's memory."""
        needed = _MEMORIES_NEEDED * self.correlation / (1 - self.correlation)
        return float(p ** math.sqrt(n / needed)) if n < needed else p


def neighbour_correlation(values: Array) -> float:
    """Estimate φ of AR(1) noise from the differences, which a step or a drift hardly enters."""
    scaled = values[np.isfinite(values)] / 32  # so that nothing below can overflow
    steps = scaled[1:] - scaled[:-1]
    if steps.size < 2 or not (steps := steps - median(steps)).any():
        return 0.0
    limit = 4 * median(np.abs(steps[steps != 0]))
    steps = steps.clip(-limit, limit) / limit
    # Neighbouring differences of such noise have a correlation of (φ − 1)/2.
    phi = 1 + 2 * float(steps[1:] @ steps[:-1] / (steps @ steps))
    return min(max(phi, 0.0), MOST_CORRELATION)
