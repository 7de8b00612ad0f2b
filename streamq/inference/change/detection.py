"""Whether a profile departs from a constant: by a step, a burst, a curve or a cycle.

The best shape of each family must stand out both against white noise and against the noise that
it leaves. Its p-value is then multiplied by the number of independent looks in its family.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from streamq.core.arrays import Array
from streamq.inference import tails
from streamq.inference.kernels import loops
from streamq.inference.profiles import Profile, polynomials, regress
from streamq.inference.robust_fit import noise_of_differences

# The widths of the bursts that are tried, in blocks. Any other is within a sixth of one of them.
_WIDTHS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_STEPS = np.array([0])  # the width that stands for the windows from the record's start
_DEGREES = (1, 2, 6)  # of a line, a hump, and any smooth wiggle
_BLOCKS_FOR_A_WIGGLE = 40  # with fewer, its six terms leave too few blocks to measure the noise
# The effective number of independent tests among all the cuts, for Bonferroni's correction.
_LOOKS_FOR_A_STEP = 30
# The same among the bursts of all those widths, for each block.
_LOOKS_A_BLOCK = 2
# The noise has fewer degrees of freedom than blocks, since its correlation is estimated too.
_BLOCKS_A_DEGREE_OF_FREEDOM = 3
FAMILY_FACTOR = 60
"""Multiplies the p-value of each family of shapes, so that the trend keeps nearly all of alpha."""

PLAIN_FACTOR = 20
"""Multiplies, too, that of a test for plain changes alone, so that it adds no false alarms."""

_SHARP_JUMP = 5  # standard deviations of the noise from one value to the next
_NOTABLE = 1 / FAMILY_FACTOR


def departure_p(profile: Profile, *, with_line: bool) -> float:
    """The p-value of the best-fitting family of shapes.

    A straight line is tried only `with_line`. For the level, the trend test covers it.
    """
    coarse, least = profile.coarse, 1.0
    # Most series are quiet, and a shape's χ² alone then shows that it need not be fitted.
    squares = loops.polynomial_squares(coarse.whitened, coarse.weights, coarse.counts, _DEGREES[-1])
    for degree in _DEGREES[not with_line : 2 + (profile.size > _BLOCKS_FOR_A_WIGGLE)]:
        if tails.joint_p(squares[degree - 1], degree) <= _NOTABLE:
            least = min(least, _p_of(coarse, _curves(coarse.middles.tobytes())[:degree]))
    for blocks, widths, looks in _window_families(profile):
        square, start, stop = loops.best_window(blocks.whitened, blocks.weights, widths)
        if tails.joint_p(square, 1) <= _NOTABLE / looks:
            window = np.zeros((1, blocks.size))
            window[0, start:stop] = 1
            least = min(least, looks * _p_of(blocks, window))
    return least


@lru_cache(maxsize=16)  # a scan's series of one length share them
def _curves(middles: bytes) -> Array:
    return polynomials(np.frombuffer(middles), _DEGREES[-1])


def _window_families(fine: Profile) -> Iterator[tuple[Profile, Array, int]]:
    """Yield each family of windows: its blocks, its widths, and its independent looks."""
    coarse = fine.coarse
    yield coarse, _STEPS, _LOOKS_FOR_A_STEP
    yield coarse, _WIDTHS, _LOOKS_A_BLOCK * coarse.size
    if fine.size >= 2 * coarse.size:
        yield fine, _WIDTHS[:3], _LOOKS_A_BLOCK * fine.size


def _p_of(profile: Profile, shapes: Array) -> float:
    """The p-value of some shapes (rows), against white noise and against the noise they leave."""
    count, fit = len(shapes), regress(profile, shapes, _most_correlation(profile))
    z, fitted = math.sqrt(fit.explained), fit.fitted * profile.weights
    # Rare events make a long tail, on one side or on both.
    shares = fitted * fitted / profile.counts
    skewness = profile.skewness * float(fitted.dot(shares * np.sqrt(profile.counts))) / z**3
    peakedness = max(profile.kurtosis, 0) * float(profile.counts.dot(shares * shares))
    skewness = max(skewness, math.sqrt(peakedness) / z**2)
    white = tails.joint_p(tails.allowing_for_skew(z, skewness) ** 2, count)
    t = math.sqrt(fit.gain)
    skewness *= max(z / max(t, 1e-9), 1)  # correlated values count for fewer
    dof = (profile.size - count - 1) / _BLOCKS_A_DEGREE_OF_FREEDOM
    return max(white, tails.joint_p(tails.allowing_for_skew(t, skewness) ** 2, count, dof))


def _most_correlation(profile: Profile) -> float:
    """The most correlation that noise may have between blocks. More is a slow change."""
    return min(max(0.98 ** (profile.total / profile.size), 0.55), 0.9)


def separation_p(values: Array) -> float:
    """The p-value of a jump across which no value on one side reaches any on the other.

    Ranks hide size, so in a short series even a huge step scores little against correlated noise.
    Here the jump's size rules that noise out, and the p-value is that of a chance order.
    """
    rising = values if values[-1] > values[0] else -values
    gaps = np.minimum.accumulate(rising[::-1])[-2::-1] - np.maximum.accumulate(rising)[:-1]
    if not gaps[gaps.argmax()] > 0:
        return 1.0
    cuts = (np.flatnonzero(gaps > _SHARP_JUMP * noise_of_differences(values)) + 1).tolist()
    # The 4 counts both ends and both directions.
    return min([1.0, *(4 / math.comb(values.size, min(c, values.size - c, 64)) for c in cuts)])
