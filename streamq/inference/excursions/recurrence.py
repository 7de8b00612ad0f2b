"""Excursions that come at regular intervals. That alone tells a lone spike from an outlier."""

from collections.abc import Iterator

import numpy as np

from streamq.core.arrays import Array, run_edges
from streamq.inference.excursions.finder import RUNNING
from streamq.inference.excursions.scales import Scale
from streamq.inference.excursions.sizing import MeasuredExcursion

REGULAR = 0.15
"""A gap is regular if it lies within this share of the median gap."""

_MOSTLY = 0.7  # of the gaps must be regular. A few pulses may be lost or added
_FEWEST_GAPS = 4  # fewer are often alike by chance
_FEWEST_SPIKES = 8  # so many outliers are regular in about one series of 500
_SPIKE = 10  # standard deviations, from which a plot shows a lone value


def regular_gaps(starts: Array) -> Array | None:
    """A mask of the regular gaps between some places, or None unless most of them are."""
    if (gaps := np.diff(starts)).size < _FEWEST_GAPS:
        return None
    is_regular = np.abs(gaps / np.median(gaps) - 1) < REGULAR
    return is_regular if is_regular.mean() >= _MOSTLY else None


def regular_spikes(finest: Scale) -> Iterator[MeasuredExcursion]:
    """Yield the highest and the lowest spikes, if those come regularly. Positions are indices."""
    values, (centre, noise) = finest.levels, finest.rough
    for side in (1, -1):
        limit = centre + side * _SPIKE * noise
        far = (values > limit if side > 0 else values < limit).nonzero()[0]
        if far.size < _FEWEST_SPIKES:
            continue
        heights = side * (values[far] - centre)
        is_high = heights > np.partition(heights, -_FEWEST_SPIKES)[-_FEWEST_SPIKES] / 2
        far, heights = far[is_high], heights[is_high]
        edges = run_edges(far - np.arange(far.size))
        starts, lengths = far[edges[:-1]], np.diff(edges)
        are_lone = starts.size >= _FEWEST_SPIKES and np.median(lengths) < RUNNING
        if are_lone and regular_gaps(starts) is not None:
            peaks = centre + side * np.maximum.reduceat(heights, edges[:-1])
            for start, length, peak in zip(starts, lengths, peaks.tolist(), strict=True):
                yield MeasuredExcursion(int(start), int(start + length), centre, peak)
