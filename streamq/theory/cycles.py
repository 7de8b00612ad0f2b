"""The strongest sine in an evenly spaced series, judged against the noise at nearby frequencies."""

from typing import NamedTuple

import numpy as np

from streamq.arrays import Array
from streamq.theory import tails
from streamq.theory.profiles import projection, waves

FEWEST_CYCLES = 2
_NEIGHBOURS = 24  # on each side
_NOTABLE = 0.1  # a peak with a larger p-value is not looked at more closely


class Cycle(NamedTuple):
    frequency: float
    """In cycles over the whole series."""
    explained: float
    """Of the series' sum of squares."""
    p_value: float


def strongest_cycle(y: Array, lowest: float = FEWEST_CYCLES + 1) -> Cycle | None:
    """The peak that stands out most, at `lowest` cycles or more. None if none is notable."""
    padded = 1 << (2 * y.size - 1).bit_length() if y.size < 1 << 14 else y.size
    spacing = y.size / padded
    first, gap = int(np.ceil(lowest / spacing)), int(np.ceil(1.5 / spacing))
    power = _periodogram(y, padded)
    if first >= power.size - 1:
        return None
    ratios = power[first:] / _background(power, gap, int(_NEIGHBOURS / spacing))[first:]
    looks = 2 * (y.size / 2 - lowest)
    if looks * np.exp(-2 * float(ratios.max())) > _NOTABLE:  # a peak raises its own background
        return None
    # Of the peaks that stand out, the strongest: a harmonic may stand on lower ground.
    peak = first + int(np.argmax(power[first:] * (ratios >= min(ratios.max(), np.log(looks) + 5))))
    if looks * np.exp(-1.5 * float(ratios[peak - first])) > _NOTABLE:
        return None
    places = (np.arange(y.size) + 0.5) / y.size
    frequency = refined_frequency(y, places, peak * spacing, spacing)
    fitted = projection(waves(places, frequency), y)
    left = _periodogram(y - fitted, y.size)
    middle = round(frequency)
    near = np.r_[
        left[max(middle - _NEIGHBOURS, 1) : middle], left[middle + 1 : middle + _NEIGHBOURS + 1]
    ]
    explained = float(fitted @ fitted)
    square = explained / max(float(near.mean()), 1e-12 * explained, 1e-300)
    return Cycle(
        frequency, explained, min(looks * tails.joint_p(square, 2, 2 * near.size - 1), 1.0)
    )


def peak_frequency(y: Array, places: Array, near: float) -> float:
    """For unevenly spaced places from 0 to 1: the strongest frequency within a factor 4 of one."""
    bins = 1 << int(32 * near).bit_length()
    gridded = np.bincount((places * bins).astype(np.intp).clip(0, bins - 1), y - y.mean(), bins)
    power = _periodogram(gridded, 4 * bins)
    low, high = max(int(near), 4 * FEWEST_CYCLES - 1), int(16 * near)
    strength = power[low:high] * (1 - 1e-3 * np.linspace(0, 1, high - low))  # not an alias
    highest = np.flatnonzero(strength >= 0.8 * strength.max())
    first_peak = highest[highest < highest[0] + 4]
    return refined_frequency(y, places, (low + first_peak[strength[first_peak].argmax()]) / 4, 0.25)


def refined_frequency(y: Array, places: Array, frequency: float, reach: float) -> float:
    """The least-squares frequency nearby, from parabolas through ever closer trials."""
    for step in (reach / 2, reach / 8):
        trials = (waves(places, frequency + each * step) for each in (-1, 0, 1))
        left, middle, right = (np.sum(projection(each, y) ** 2) for each in trials)
        if (bend := 2 * middle - left - right) > 0:
            frequency += step * float(np.clip((right - left) / (2 * bend), -1, 1))
    return frequency


def _periodogram(y: Array, length: int) -> Array:
    """Scaled so that white noise of unit variance gives 1."""
    spectrum = np.fft.rfft(y, length)
    return (spectrum.real**2 + spectrum.imag**2) / y.size


def _background(power: Array, gap: int, reach: int) -> Array:
    """The mean power around each frequency, without its nearest neighbours."""
    sums, counts = (
        np.pad(np.cumsum(each, dtype=np.float64), (reach + 1, reach), "edge")
        for each in (power, np.ones(power.size))
    )
    total, count = (
        each[2 * reach + 1 :]
        - each[reach + gap :][: power.size]
        + each[reach - gap + 1 :][: power.size]
        - each[: power.size]
        for each in (sums, counts)
    )
    return np.maximum(total / np.maximum(count, 1), 1e-12 * float(power.max()) + 1e-300)
