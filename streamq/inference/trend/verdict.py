"""The conclusion in words, and what should be known before it is relied on."""

from typing import Literal

from streamq.core.choices import Noise
from streamq.engine.sums import Plan, Sums
from streamq.inference.trend.significance import Significance

Trend = Literal["increasing", "decreasing", "none"]
TREND_SIGNS = {"increasing": 1, "decreasing": -1, "none": 0}

CORRELATED_NOISE = "the noise is correlated, or the change is not steady"
WHITE_NOISE_ASSUMED = "too little data to check for correlated noise, so white noise was assumed"


def trend_and_verdict(
    found: Significance, sums: Sums, noise: Noise, alpha: float
) -> tuple[Trend, str]:
    """The trend's direction, and the verdict as a sentence."""
    if sums.constant:
        what = "the series is" if sums.trials == 1 else "each trial is"
        return "none", f"No trend: {what} constant, so there is nothing to rank."
    if found.p_value >= alpha:
        return "none", f"No significant trend at alpha = {alpha:g}."
    if found.deciding_p(noise) >= alpha:
        kind = "wandering" if noise == "long" and found.wandering else "correlated"
        return (
            "none",
            f"No significant trend at alpha = {alpha:g}, once {kind} noise is allowed for.",
        )
    trend: Trend = "increasing" if found.z > 0 else "decreasing"
    return trend, f"{trend.capitalize()} trend, significant at alpha = {alpha:g}."


def after_looks(trend: Trend, verdict: str, p_sequential: float, alpha: float) -> tuple[Trend, str]:
    """Withdraw a trend that is not significant once a monitor's repeated looks are allowed for."""
    if trend == "none" or p_sequential < alpha:
        return trend, verdict
    return "none", (
        f"No significant trend at alpha = {alpha:g}, once repeated looks are allowed for. "
        "The slope's interval is that of a single look."
    )


def correlation_warning(factor: float, p_value: float) -> str:
    """The warning for a z that correlated noise has inflated, with the p-value to rely on."""
    stated = f"= {p_value:.3g}" if p_value > 1e-300 else "< 1e-300"
    return (
        f"{CORRELATED_NOISE} (variance inflation {factor:.3g}), "
        f"so z overstates the evidence. Allowing for that, the trend has p {stated}"
    )


def trend_warnings(found: Significance, sums: Sums, plan: Plan, noise: Noise) -> list[str]:
    """The warnings that go with the trend's significance."""
    if sums.constant:
        return ["the series is constant" + (" within each trial" if sums.trials > 1 else "")]
    notes = []
    if plan.ties == "ordinal" and sums.distinct < sums.used:
        notes.append(
            f"{sums.used - sums.distinct:,} ties were broken by position, which invents a rising "
            "trend. Use --ties average"
        )
    if found.inflation is None:
        notes.append(WHITE_NOISE_ASSUMED)
    elif found.inflation.is_clear:
        notes.append(correlation_warning(found.inflation.factor, found.deciding_p(noise)))
    return notes
