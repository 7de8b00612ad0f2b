"""From sums to significance."""

import math
from dataclasses import dataclass
from functools import partial

from streamq.engine.sums import Sums
from streamq.theory import tails
from streamq.theory.folding import Fold
from streamq.theory.inflation import Inflation, variance_inflation
from streamq.theory.permutation import PMethod, exact_p

_LEAST_FACTOR = 1e-12  # a perfect line leaves no noise to measure


@dataclass(frozen=True)
class Significance:
    q_mean: float
    sigma: float
    z: float
    p_value: float
    log10_p: float
    p_method: PMethod
    inflation: Inflation | None
    p_robust: float | None


def assess(sums: Sums, fold: Fold) -> Significance:
    if sums.constant:
        return Significance(0.0, 0.0, 0.0, 1.0, 0.0, "enumeration", None, None)
    sigma = math.sqrt(sums.variance)
    z = float(sums.q / sigma)
    exact = None if sums.too_many_groups else exact_p(sums.groups, sums.time_edges, sums.q, sigma)
    p_value, p_method = exact or (tails.normal_p(z), "normal")
    log10_p = math.log10(p_value) if exact else tails.normal_log10_p(z)
    inflation = inflation_of(sums, fold)
    p_robust = None
    if inflation:
        p_robust = tails.student_p(z / math.sqrt(inflation.factor), inflation.dof)
    q_mean, sigma = float(sums.q / sums.used), float(sigma / sums.used)
    return Significance(q_mean, sigma, z, p_value, log10_p, p_method, inflation, p_robust)


def inflation_of(sums: Sums, fold: Fold) -> Inflation | None:
    found = variance_inflation(fold, sums.scores, sums.score_variances, sums.used)
    return found and Inflation(max(found.factor, _LEAST_FACTOR), found.dof)


def critical_z(inflation: Inflation | None, alpha: float) -> float:
    """The |z| beyond which both the white and the robust test reject."""
    white = tails.critical_value(tails.normal_p, alpha)
    if inflation is None:
        return white
    student = tails.critical_value(partial(tails.student_p, dof=inflation.dof), alpha)
    return max(white, student * math.sqrt(inflation.factor))
