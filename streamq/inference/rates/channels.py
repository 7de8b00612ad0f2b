"""The reference rate of a detector's channels, which cancels a varying beam or source.

Time is measured by the pooled count of the channels that are nearest the median one. On that clock
a sound channel has a steady rate, however the common rate varies.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import distinct
from streamq.inference.rates.exposure import MOST_KNOTS, Arrivals, Exposure

MOST_CHANNELS = 64
"""The most that are compared. Half of them then add 3% to the variance of a channel's counts."""

FEWEST_CHANNELS = 3
"""With fewer there is no median channel."""

_COMPARED_TIMES = 64  # at which the channels' counts are compared
# A channel was off if this many rows were expected before its first, or after its last.
_SILENT_ROWS = 30
# If under this share of the channels go on counting, they may be counting only their own noise.
_FEWEST_ALIVE = 0.25


def typical_channel(channels: Sequence[Arrivals], exposure: Exposure) -> tuple[Arrivals, int]:
    """Pool the half of the channels that is nearest their median. Also returns their number."""
    pool = _pooled(channels, exposure)

    def is_alive(channel: Arrivals) -> bool:
        first, last = np.interp(channel.times[[0, -1]], pool.times, pool.rows)
        return bool(max(first, pool.total - last) * channel.total / pool.total < _SILENT_ROWS)

    if len(alive := list(filter(is_alive, channels))) >= _FEWEST_ALIVE * len(channels):
        channels = alive
    times = np.interp(np.linspace(0, pool.total, _COMPARED_TIMES), pool.rows, pool.times)
    places = exposure.at(times)
    shares = np.array([_rows_at(each, places, exposure) / each.total for each in channels])
    distances = np.abs(shares - np.median(shares, axis=0)).max(axis=1)
    sound = [channels[each] for each in distances.argsort(kind="stable")[: len(channels) // 2 + 1]]
    return _pooled(sound, exposure), len(sound)


def exposure_at_pool_rate(pool: Arrivals, exposure: Exposure) -> Exposure:
    """The exposure, with its live time redistributed in proportion to the pool's rows."""
    times = distinct(np.append(pool.times, exposure.times))
    places = np.append(exposure.at(pool.times), exposure.live[-1])
    rows = np.interp(exposure.at(times), places, np.append(pool.rows, pool.total))
    return replace(exposure, times=times, live=rows * exposure.live[-1] / pool.total)


def _pooled(channels: Sequence[Arrivals], exposure: Exposure) -> Arrivals:
    times = distinct(np.concatenate([each.times for each in channels]))
    times = distinct(np.append(times[:: times.size // (4 * MOST_KNOTS) + 1], times[-1]))
    places, rows = exposure.at(times), np.zeros(times.size)
    for each in channels:
        rows += _rows_at(each, places, exposure)
    total = sum(each.total for each in channels)
    return replace(channels[0], times=times, rows=rows, total=total)


def _rows_at(channel: Arrivals, places: Array, exposure: Exposure) -> Array:
    """The number of rows before each of some ascending places in live time.

    Those between two known rows are spread evenly. A known row is counted at once. Were it spread
    too, the pool of sparse channels would seem to start and to stop slowly.
    """
    known = exposure.at(channel.times)
    # This is known.searchsorted(places), with the shorter array as the one that is sought.
    counted = np.bincount(places.searchsorted(known, "right"), minlength=places.size).cumsum()
    counted = counted[: places.size]
    ends = np.append(known, min(known[-1] + channel.tick, exposure.live[-1]))
    others = np.append(channel.rows, channel.total) - np.arange(ends.size)
    return counted + np.interp(places, ends, others)
