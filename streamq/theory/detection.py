"""Whether a profile departs from a constant: by a step, a burst, a curve or a cycle.

The best shape of each family must stand out both against white noise and against the noise that
it leaves. Its p-value is then multiplied by the number of independent looks in its family.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from streamq.arrays import Array
from streamq.theory import tails
from streamq.theory.profiles import Profile, polynomials, projection, regress

_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_LOOKS_FOR_A_STEP = 30
_LOOKS_A_BLOCK = 2  # for a burst
_BLOCKS_A_DEGREE_OF_FREEDOM = 3  # the correlation is estimated too
_NOTABLE = 0.05


def departure_p(profile: Profile, *, with_line: bool) -> float:
    """A line is left to the trend test, unless `with_line`. Large p-values are given as 1."""
    best = 1.0
    for blocks, shapes, looks in _candidates(profile, with_line):
        best = min(best, looks * _p_of(blocks, shapes, _NOTABLE / looks))
    return best


def _candidates(fine: Profile, with_line: bool) -> Iterator[tuple[Profile, Array, float]]:
    coarse = fine.coarse
    curves = polynomials(coarse.middles, 6)
    for degree in (1, 2, 6)[not with_line : 2 + (coarse.size > 40)]:
        yield coarse, curves[:degree], 1
    yield coarse, _best_window(coarse, ()), _LOOKS_FOR_A_STEP
    yield coarse, _best_window(coarse, _WIDTHS), _LOOKS_A_BLOCK * coarse.size
    if fine.size >= 2 * coarse.size:
        yield fine, _best_window(fine, _WIDTHS[:3]), _LOOKS_A_BLOCK * fine.size


def _best_window(profile: Profile, widths: Sequence[int]) -> Array:
    """The run of blocks that differs most from the rest. With no widths, it starts the record."""
    starts, stops = _windows(profile.size, widths)
    sums, sizes = np.zeros((2, profile.size + 1))
    np.cumsum(profile.whitened * profile.weights, out=sums[1:])
    np.cumsum(profile.weights**2, out=sizes[1:])
    inside = sizes[stops] - sizes[starts]
    best = np.argmax((sums[stops] - sums[starts]) ** 2 / (inside * (sizes[-1] - inside)))
    window = np.zeros((1, profile.size))
    window[0, starts[best] : stops[best]] = 1
    return window


@lru_cache(maxsize=16)
def _windows(size: int, widths: Sequence[int]) -> tuple[Array, Array]:
    if not widths:
        return np.zeros(size - 1, np.intp), np.arange(1, size)
    starts = [np.arange(size - width + 1) for width in widths if 2 * width <= size]
    stops = [each + width for each, width in zip(starts, widths, strict=False)]
    return np.concatenate(starts), np.concatenate(stops)


def _p_of(profile: Profile, shapes: Array, notable: float) -> float:
    count = len(shapes)
    fitted = projection(profile.centred(shapes * profile.weights), profile.whitened)
    if tails.joint_p(square := float(fitted @ fitted), count) > notable:
        return 1.0
    z = math.sqrt(square)
    # Rare events make a long tail, on one side or on both.
    shares = (fitted / z) ** 2 / profile.counts
    skewness = profile.skewness * float(shares * np.sqrt(profile.counts) @ fitted) / z
    skewness = max(skewness, math.sqrt(max(profile.kurtosis, 0) * (shares**2 @ profile.counts)))
    white = tails.joint_p(tails.allowing_for_skew(z, skewness) ** 2, count)
    t = math.sqrt(regress(profile, shapes, _most_correlation(profile)).gain)
    skewness *= max(z / max(t, 1e-9), 1)  # correlated values count for fewer
    dof = (profile.size - count - 1) / _BLOCKS_A_DEGREE_OF_FREEDOM
    return max(white, tails.joint_p(tails.allowing_for_skew(t, skewness) ** 2, count, dof))


def _most_correlation(profile: Profile) -> float:
    """What the noise may have between blocks. More is a slow change that the shape did not fit."""
    values_a_block = float(profile.counts.mean())
    return min(max(0.98**values_a_block, 0.55), 0.9)
