"""Two-sided tail probabilities, and the false discovery rate among many of them.

SciPy has these, but importing scipy.special takes 0.2 s and 22 MiB. That would double the command's
start-up, which is a third of a pass over 10⁸ rows. The tests hold them to SciPy's.
"""

import math
from collections.abc import Callable

import numpy as np

from streamq.core.arrays import Array

_ERFC_UNDERFLOWS = 35.0  # z, just short of the 37.5 at which the tail is too small for a float


def normal_p(z: float) -> float:
    """The chance that a standard normal score is at least as far from 0 as z."""
    return math.erfc(abs(z) / math.sqrt(2))


def normal_log10_p(z: float) -> float:
    """The logarithm of `normal_p`, which stays finite where that underflows."""
    z = abs(z)
    if z < _ERFC_UNDERFLOWS:
        return math.log10(normal_p(z))
    mills_series = 1 - z**-2 + 3 * z**-4 - 15 * z**-6 + 105 * z**-8
    return (math.log(math.sqrt(2 / math.pi) / z * mills_series) - z * z / 2) / math.log(10)


def student_p(t: float, dof: int) -> float:
    """The chance that Student's t with `dof` degrees of freedom is at least as far from 0 as t."""
    share = t * t / (dof + t * t)
    if abs(t) < 2:
        return 1 - _incomplete_beta(share, 0.5, dof / 2)
    return _incomplete_beta(dof / (dof + t * t), dof / 2, 0.5)


def joint_p(square: float, count: int, dof: float = math.inf) -> float:
    """The p-value of a sum of squared scores: by χ², or by F if `dof` is finite.

    Their `count` must be 1 or even.
    """
    if dof < math.inf:
        share = square / (dof + square)
        if square < 2 * count:
            return 1 - _incomplete_beta(share, count / 2, dof / 2)
        return _incomplete_beta(dof / (dof + square), dof / 2, count / 2)
    if count == 1:
        return normal_p(math.sqrt(square))
    terms = ((square / 2) ** k / math.factorial(k) for k in range(count // 2))
    return math.exp(-square / 2) * sum(terms)


def allowing_for_skew(z: float, skewness: float) -> float:
    """The normal score that is as rare as z is for a Poisson count of this skewness."""
    tilt = z * skewness
    return z if tilt < 1e-4 else z * math.sqrt(2 * ((1 + tilt) * math.log1p(tilt) - tilt)) / tilt


def critical_value(p_of: Callable[[float], float], alpha: float) -> float:
    """The score whose tail probability is alpha."""
    low, high = 0.0, 1.0
    while p_of(high) > alpha:
        low, high = high, 2 * high
    while high - low > 1e-12 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if p_of(middle) > alpha else (low, middle)
    return high


def _incomplete_beta(x: float, a: float, b: float) -> float:
    """The regularized incomplete beta function, by a series whose terms are all positive."""
    total, term, above, below = 0.0, 1.0, a + b, a + 1.0
    while term > 1e-17 * total:
        total += term
        term *= x * above / below
        above, below = above + 1.0, below + 1.0
    beta = math.exp(math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b))
    return x**a * (1 - x) ** b * total / (a * beta)


def q_values(p_values: Array) -> Array:
    """The least false discovery rate at which each p-value counts (Benjamini and Hochberg).

    NaN stays, and is not counted. SciPy has this, but importing scipy.stats takes 1 s and 68 MiB.
    """
    order = p_values.argsort()[: np.count_nonzero(~np.isnan(p_values))]
    rates = p_values[order] * order.size / np.arange(1, order.size + 1)
    found = np.full(p_values.size, np.nan)
    found[order] = np.minimum.accumulate(rates[::-1])[::-1]
    return found
