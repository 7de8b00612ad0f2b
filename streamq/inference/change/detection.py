"""Whether a profile departs from a constant: by a step, a burst, a curve or a cycle.

The best shape of each family must stand out both against white noise and against the noise that
it leaves. Its p-value is then multiplied by the number of independent looks in its family.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from streamq.core.arrays import Array
from streamq.inference import tails
from streamq.inference.profiles import Profile, polynomials, regress
from streamq.inference.robust_fit import noise_of_differences, projection

# of a burst, in blocks. Any other width is within a sixth of one of these
_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
# the best of all cuts exceeds a level about as often as the best of this many independent scores
_LOOKS_FOR_A_STEP = 30
_LOOKS_A_BLOCK = 2  # the same for a burst, of any of those widths
_BLOCKS_A_DEGREE_OF_FREEDOM = 3  # the correlation is estimated too
FAMILY_FACTOR = 60
"""The trend test takes nearly all of alpha, and the families of other shapes share what is left."""

_SHARP_JUMP = 5  # standard deviations of the noise from one value to the next
_NOTABLE = 1 / FAMILY_FACTOR


def departure_p(profile: Profile, *, with_line: bool) -> float:
    """The p-value of the family that fits best. A line is left to the trend test, unless
    `with_line`.
    """
    coarse, p_values = profile.coarse, [1.0]
    weights = (coarse.weights / coarse.weights[0]).round(12)
    curves, orthonormal = _curves(coarse.middles.tobytes(), weights.tobytes())
    # Most series are quiet, and a shape's χ² alone then shows that it need not be fitted.
    squares = np.cumsum((orthonormal @ coarse.whitened) ** 2).tolist()
    for degree in _degrees(profile, with_line):
        if tails.joint_p(squares[degree - 1], degree) <= _NOTABLE:
            p_values.append(_p_of(coarse, curves[:degree], _NOTABLE))
    for blocks, widths, looks in _window_families(profile):
        in_windows = _window_squares(blocks, widths)
        if tails.joint_p(float(in_windows[best := in_windows.argmax()]), 1) <= _NOTABLE / looks:
            window = _window(blocks.size, widths, best)
            p_values.append(looks * _p_of(blocks, window, _NOTABLE / looks))
    return min(p_values)


@lru_cache(maxsize=64)  # a scan's series of one length share them
def _curves(middles: bytes, weights: bytes) -> tuple[Array, Array]:
    """The polynomials, and orthonormal rows whose first k span the first k of them, weighted."""
    curves, scale = polynomials(np.frombuffer(middles), 6), np.frombuffer(weights)
    return curves, np.linalg.qr(np.vstack([scale, curves * scale]).T)[0].T[1:].copy()


def _degrees(profile: Profile, with_line: bool) -> Sequence[int]:
    return (1, 2, 6)[not with_line : 2 + (profile.size > 40)]


def _window_families(fine: Profile) -> Iterator[tuple[Profile, Sequence[int], int]]:
    """Yield each family of windows: its blocks, its widths, and its independent looks."""
    coarse = fine.coarse
    yield coarse, (), _LOOKS_FOR_A_STEP
    yield coarse, _WIDTHS, _LOOKS_A_BLOCK * coarse.size
    if fine.size >= 2 * coarse.size:
        yield fine, _WIDTHS[:3], _LOOKS_A_BLOCK * fine.size


def _window(size: int, widths: Sequence[int], number: np.intp) -> Array:
    """One run of blocks, as a shape. With no widths, the runs all start the record."""
    (starts, stops), window = _windows(size, widths), np.zeros((1, size))
    window[0, starts[number] : stops[number]] = 1
    return window


def _window_squares(profile: Profile, widths: Sequence[int]) -> Array:
    """Each window's z² against the rest, under white noise."""
    (starts, stops), (sums, sizes) = _windows(profile.size, widths), profile.running_sums
    inside = sizes[stops] - sizes[starts]
    return (sums[stops] - sums[starts]) ** 2 * sizes[-1] / (inside * (sizes[-1] - inside))


@lru_cache(maxsize=128)
def _windows(size: int, widths: Sequence[int]) -> tuple[Array, Array]:
    if not widths:
        return np.zeros(size - 1, np.intp), np.arange(1, size)
    starts = [np.arange(size - width + 1) for width in widths if 2 * width <= size]
    stops = [each + width for each, width in zip(starts, widths, strict=False)]
    return np.concatenate(starts), np.concatenate(stops)


def _p_of(profile: Profile, shapes: Array, notable: float) -> float:
    """The p-value of some shapes (rows), against white noise and against the noise that
    they leave.
    """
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
    """The most correlation that noise may have between blocks. More is a slow change."""
    values_a_block = float(profile.counts.mean())
    return min(max(0.98**values_a_block, 0.55), 0.9)


def separation_p(values: Array) -> float:
    """The p-value of a jump across which no value on one side reaches any on the other.

    Ranks hide size, so in a short series even a huge step scores little against correlated noise.
    Here the jump's size rules that noise out, and the p-value is that of a chance order.
    """
    limit, least = _SHARP_JUMP * noise_of_differences(values), 1.0
    for signed in (values, -values):
        gaps = np.minimum.accumulate(signed[::-1])[-2::-1] - np.maximum.accumulate(signed)[:-1]
        for cut in (np.flatnonzero(gaps > limit) + 1).tolist():
            least = min(least, 4 / math.comb(values.size, min(cut, values.size - cut, 64)))
    return least  # the 4 counts both ends and both directions
