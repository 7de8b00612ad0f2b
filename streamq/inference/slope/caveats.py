"""What should be known before a slope is relied on."""

from streamq.engine.sums import Sums
from streamq.inference.slope.estimate import Slope
from streamq.inference.trend.verdict import Trend

_PILED_UP = 0.25  # as the zeros of counts with a mean under 1.4


def slope_caveats(slope: Slope, sums: Sums, trend: Trend) -> list[str]:
    """The warnings that go with a slope."""
    if slope.estimate is None:
        return ["there is no slope: too many values are infinite, or too extreme for a float"]
    if slope.low is None or slope.high is None:
        return ["the slope's interval is unbounded: there are too few values for this alpha"]
    if sums.constant:
        return []
    notes = _tie_caveats(slope, sums)
    if slope.is_rough:
        notes.append(
            "the summary is too coarse for this series' slope, which may be off by more than its "
            "interval. For the slope, run analyze --slope on the files"
        )
    shown = "increasing" if slope.low > 0 else "decreasing" if slope.high < 0 else "none"
    if shown != trend:
        inside = "includes" if shown == "none" else "excludes"
        notes.append(
            f"the slope's interval {inside} 0, and so disagrees with the verdict. It is found less "
            "directly, so rely on the verdict for whether there is a trend"
        )
    return notes


def _tie_caveats(slope: Slope, sums: Sums) -> list[str]:
    counts = sums.extremes.lowest_counts[0], sums.extremes.highest_counts[-1]
    is_tied = sums.distinct < sums.used
    if is_tied and max(counts) > _PILED_UP * sums.used:
        return [
            f"{max(counts) / sums.used:.0%} of the values are the same extreme, so the slope is "
            "that of the typical value, and may be far from that of the mean"
        ]
    if is_tied and slope.estimate == 0:
        return [
            "the slope is exactly 0 because many values are tied: it cannot resolve a weak "
            "trend in the others. Rely on the verdict"
        ]
    return []
