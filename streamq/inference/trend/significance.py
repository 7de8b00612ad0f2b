"""From sums to significance."""

import math
from functools import partial

from streamq.core.caching import cached_property
from streamq.core.choices import Noise
from streamq.core.structs import struct
from streamq.engine.sums import Sums
from streamq.inference import tails
from streamq.inference.profiles import Profile
from streamq.inference.rank_profiles import level_profile
from streamq.inference.trend.inflation import Inflation, pooled_inflation, variance_inflation
from streamq.inference.trend.long_memory import LongMemory, long_memory
from streamq.inference.trend.permutation import PMethod, exact_p
from streamq.theory.folding import Fold

# A perfect line leaves no noise to measure. AR(1) noise with φ = −0.6 has this inflation, and
# under 1 it is the white test that decides.
_LEAST_FACTOR = 0.25


@struct
class Significance:
    """⟨Q⟩ and its p-values under white, correlated and wandering noise."""

    q_mean: float
    sigma: float
    z: float
    p_value: float
    log10_p: float
    p_method: PMethod
    inflation: Inflation | None
    p_robust: float | None
    ranks: Profile | None

    @cached_property
    def wandering(self) -> LongMemory | None:
        return long_memory(self.ranks) if self.ranks else None

    def deciding_p(self, noise: Noise) -> float:
        """The p-value behind the verdict: the larger of those for white and for this noise."""
        allowed = self.wandering.p_value if noise == "long" and self.wandering else self.p_robust
        return max(self.p_value, allowed or 0.0)


NO_EVIDENCE = Significance(0.0, 0.0, 0.0, 1.0, 0.0, "enumeration", None, None, None)
"""The significance of a series that has nothing to rank."""


def significance_of(
    sums: Sums, fold: Fold, ranks: Profile, shapeless: Inflation | None, widening: float = 1.0
) -> Significance:
    """Compute the trend's p-values.

    `shapeless` is the inflation about a monotone step or curve, which is signal and not noise.
    `widening` is what a fit of covariates multiplies the standard deviation of ⟨Q⟩ by.
    """
    if sums.constant:
        return NO_EVIDENCE
    sigma = math.sqrt(sums.variance) * widening
    z = float(sums.q / sigma)
    is_normal = sums.too_many_groups or widening > 1
    exact = None if is_normal else exact_p(sums.groups, sums.time_edges, sums.q, sigma)
    p_value, p_method = exact or (tails.normal_p(z), "normal")
    log10_p = math.log10(p_value) if exact else tails.normal_log10_p(z)
    inflation = inflation_of(sums, fold)
    if inflation and shapeless:
        shapeless = shapeless._replace(factor=max(shapeless.factor, _LEAST_FACTOR))
        inflation = min(
            inflation, shapeless, key=lambda each: (max(_robust_p(z, each), 1e-9), each.factor)
        )
    p_robust = inflation and _robust_p(z, inflation)
    q_mean, sigma = float(sums.q / sums.used), float(sigma / sums.used)
    return Significance(q_mean, sigma, z, p_value, log10_p, p_method, inflation, p_robust, ranks)


def inflation_of(sums: Sums, fold: Fold) -> Inflation | None:
    """The variance inflation of the sums, or None if there is too little data."""
    if sums.trend_terms.size:
        found = pooled_inflation(sums.trend_terms[0], sums.trend_terms[1], sums.used, sums.trials)
    else:
        found = variance_inflation(fold, sums.scores, sums.score_variances, sums.used)
    return found and Inflation(max(found.factor, _LEAST_FACTOR), found.dof)


def critical_z(
    found: Significance, fold: Fold, noise: Noise, alpha: float, residuals: Sums
) -> float:
    """The |z| at the ends of the slope's interval, by the verdict's rule and the residuals' noise.

    Where that would put 0 on the other side than the verdict does, the verdict's own noise counts.
    """
    white = critical = tails.critical_value(tails.normal_p, alpha)
    if noise == "long" and (wandering := long_memory(level_profile(residuals))):
        critical = max(white, wandering.critical_z(alpha))
    elif inflation := inflation_of(residuals, fold):
        student = tails.critical_value(partial(tails.student_p, dof=inflation.dof), alpha)
        critical = max(white, student * math.sqrt(inflation.factor))
    p = found.deciding_p(noise)
    if (p < alpha) == (abs(found.z) > critical) or p >= 1:
        return critical
    return abs(found.z) * white / tails.critical_value(tails.normal_p, max(p, 1e-300))


def _robust_p(z: float, inflation: Inflation) -> float:
    return tails.student_p(z / math.sqrt(inflation.factor), inflation.dof)
