"""P-values that hold however often a growing record is looked at."""

import math
from dataclasses import dataclass

from streamq.theory import tails

FEWEST_VALUES = 100
"""With fewer, correlated noise cannot be told from a change, and no look counts."""

_SCALES = [0.1 * 100.0**k for k in range(12)]
_WEIGHTS = [1 / ((k + 2) * (k + 3)) * 2 for k in range(12)]  # which sum to under 1
_LOOKS_AN_E_FOLD = 10


@dataclass(frozen=True)
class Looks:
    first: int
    """How many values the record had at the first look that counted, or 0 before it."""

    def trend_p(self, p: float, n: int) -> float:
        """From a single look's p at n values.

        z·√V is a Brownian motion in V = (n/n₁)³. Its likelihood ratio against a mixture of normal
        laws for the slope is a martingale, which by Ville's inequality ever passes 1/α with
        a chance of at most α.
        """
        if not self.first or p >= 1:
            return 1.0
        z, v = tails.critical_value(tails.normal_p, max(p, 1e-300)), (n / self.first) ** 3
        ratio = sum(
            weight * math.sqrt(scale / (v + scale)) * math.exp(z * z * v / (2 * (v + scale)))
            for weight, scale in zip(_WEIGHTS, _SCALES, strict=True)
        )
        return min(1 / ratio, 1.0)

    def change_p(self, p: float, n: int) -> float:
        """Each e-fold of growth brings some new looks, and gets an ever smaller share of alpha."""
        if not self.first:
            return 1.0
        return min(p * _LOOKS_AN_E_FOLD * (1 + math.log(n / self.first)) ** 2, 1.0)
