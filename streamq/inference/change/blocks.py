"""From a sample of a quantity to the robust level of each block, which the model is fitted to."""

import math
from typing import Any

import numpy as np

from streamq.core.arrays import Array, offsets
from streamq.core.structs import struct
from streamq.inference.change.model import Blocks
from streamq.inference.kernels import loops
from streamq.inference.robust_fit import clipped, median, noise_of_differences, variance

FARTHEST = 1e100  # in typical distances. Beyond it, squares would overflow
_SPIKE = 3  # standard deviations from the running median, to which a lone spike is clipped
# The interquartile mean of this many values needs no clipping, even in Cauchy noise.
_ROBUST_COUNT = 32
_NOISE_REACH = 12  # blocks on each side, which measure the local noise to about a quarter
_CLEARLY_NOISIER = 1.4  # times the usual noise, which chance seldom gives in such a window
# Noise under this share of the levels' standard deviation may be just a smooth curve's bending.
_NEGLIGIBLE = 0.1


@struct
class Readings:
    """Values of a quantity in time order, with their rows, and their times from 0 to 1.

    A reading is a stored value less the record's centre, over a typical deviation. So it is of
    order 1 in any units.
    """

    rows: Array
    times: Array
    values: Array

    def __getitem__(self, part: slice | Array) -> "Readings":
        return Readings(self.rows[part], self.times[part], self.values[part])

    def __bool__(self) -> bool:
        return self.size > 0

    @property
    def size(self) -> int:
        return self.rows.size

    def index_of(self, row: int) -> int:
        """The number of readings before a row."""
        return int(self.rows.searchsorted(row))

    def between(self, start: int, stop: int) -> "Readings":
        """The readings from one row up to another."""
        return self[slice(*self.rows.searchsorted([start, stop]).tolist())]


@struct
class Reader:
    """Turns stored values into readings, which are centred and scaled so that none overflows."""

    centre: Any
    unit: float
    start: Any
    """The time of the first row."""
    duration: float
    seasons: Array | None
    """The median of each interleaved trial, which is subtracted from its values."""

    def __call__(self, rows: Array, times: Array, values: Array) -> Readings:
        return self.of_offsets(rows, offsets(times, self.start), offsets(values, self.centre))

    def of_offsets(self, rows: Array, elapsed: Array, deviations: Array) -> Readings:
        if self.seasons is not None:
            deviations = deviations - self.seasons[rows % self.seasons.size]
        values = deviations / self.unit
        if not values.dot(values) < FARTHEST:  # one pass, where clipping takes two slow ones
            values = clipped(values, FARTHEST)
        return Readings(rows, elapsed / self.duration, values)


def blocks_of(readings: Readings, edges: Array) -> Blocks:
    """The interquartile mean of the readings between each two edges, with lone spikes clipped."""
    counts = edges[1:] - edges[:-1]
    times, levels = readings.times, readings.values
    if counts.size < readings.size:
        # Every block gives the same number of values, evenly picked, so that one sort serves all.
        width = min(int(counts.max()), 2 * readings.size // counts.size + 2)
        picked = edges[:-1, None] + counts[:, None] * np.arange(width) // width
        shares = np.diff(np.arange(width + 1).clip(width / 4, 3 * width / 4)) * 2 / width
        times, levels = times[picked] @ shares, _near_medians(np.sort(levels[picked])) @ shares
    count, noise = readings.size / counts.size, _local_noise(levels)
    if count < _ROBUST_COUNT:
        # Among n values, heavy tails make chance runs of outliers about log(n)/2 long.
        reach = math.ceil(math.log(readings.size) / 2 / count**0.5)
        levels = _without_spikes(levels, reach, noise)
    weights = counts / count if counts.max() > counts.min() + 1 else np.ones(counts.size)
    return Blocks(times, levels, weights / noise**2, np.empty((0, counts.size)))


def _near_medians(ordered: Array) -> Array:
    """Clip each block's sorted values about its median, to keep out a distant second mode."""
    width = ordered.shape[1]
    middles = ordered[:, width // 2, None]
    limit = _SPIKE * median(ordered[:, -1 - width // 4] - ordered[:, width // 4])
    return ordered.clip(middles - limit, middles + limit) if limit else ordered


def _without_spikes(levels: Array, reach: int, noise: Array) -> Array:
    smooth = loops.running_median(levels, min(reach, (levels.size - 1) // 2))
    if levels.size > 4 * reach:  # at each end, go on along the slope that the median has there
        rise = np.arange(reach, 0, -1) / (2 * reach)
        smooth[:reach] += rise * (smooth[reach] - smooth[3 * reach])
        smooth[-reach:] += rise[::-1] * (smooth[-1 - reach] - smooth[-1 - 3 * reach])
    # A line with no noise still moves from block to block. Rare counts mostly do not.
    usual = min(noise_of_differences(levels), median(np.abs(np.diff(levels))) / 0.95 or np.inf)
    limit = _SPIKE * usual * noise
    return levels.clip(smooth - limit, smooth + limit)


def _local_noise(levels: Array) -> Array:
    """How many times noisier than usual each block's neighbourhood is, and at least 1."""
    if levels.size < 4 * _NOISE_REACH:
        return np.ones(levels.size)
    steps = levels[1:] - levels[:-1]
    local = loops.running_median(np.abs(steps[1:] - steps[:-1]), _NOISE_REACH)
    ratios = local / (
        max(_CLEARLY_NOISIER * median(local), _NEGLIGIBLE * variance(levels) ** 0.5) or 1
    )
    return np.concatenate([ratios[:1], ratios, ratios[-1:]]).clip(1, 1e3)
