"""The live time and the rate that a detector's channels share, found before any is tested."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import ArrayColumn, RowNumbers
from streamq.core.structs import struct
from streamq.entries import CommonRate
from streamq.errors import NoResult
from streamq.inference.rates.channels import (
    FEWEST_CHANNELS,
    MOST_CHANNELS,
    exposure_at_pool_rate,
    typical_channel,
)
from streamq.inference.rates.exposure import Arrivals, Exposure
from streamq.pipeline.options import Options
from streamq.pipeline.rates import Rate, arrivals_in, end_values
from streamq.pipeline.tabulating import SharedTime
from streamq.results.timeline import per_of
from streamq.runtime.workspace import InMemory, Workspace
from streamq.scanning.sets import Batch, ScanContext, SeriesSet
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.wording.finding import finding_of_the_common_rate

SampledChannels = tuple[list[Arrivals], Series | None]
"""When the rows of some channels came, and their column of times if any of them has rows."""

_Channel = tuple[Batch, int]  # a batch with no series, and the place of one of its groups


@struct
class ReferenceRate:
    """What each channel's rate is compared with."""

    shared: SharedTime
    dead_times: Array | None
    exposure: Exposure
    """The live time, which runs at the pace of the median channel if rates are tested."""
    common: CommonRate | None = None
    """The change of that channel's rate."""


@np.errstate(all="ignore")
def reference_rate(
    sizes: Array, read: Callable[[Array], SampledChannels], options: Options
) -> ReferenceRate | None:
    """Estimate it from some of the channels of those sizes, which `read` takes as a mask."""
    order, is_chosen = sizes.argsort(kind="stable")[::-1], np.zeros(sizes.size, bool)
    is_chosen[order[:FEWEST_CHANNELS]] = True  # the largest few show the live time
    if options.rate and sizes.size:
        is_chosen[order[:: -(-sizes.size // MOST_CHANNELS)]] = True
    sampled, times = read(is_chosen)
    if not times:
        return None
    shared = SharedTime.of(sampled)
    exposure = shared.exposure
    if not (options.rate and len(sampled) >= FEWEST_CHANNELS and exposure.live[-1]):
        return ReferenceRate(shared, times.dead_times, exposure)
    pool, count = typical_channel(sampled, exposure)
    common = _common_rate(Rate(pool, exposure, times, options.alpha, count))
    return ReferenceRate(shared, times.dead_times, exposure_at_pool_rate(pool, exposure), common)


def _common_rate(rate: Rate) -> CommonRate:
    """A scan's entry for the rate of its median channel."""
    common = CommonRate(rate_shape="steady", p_rate=rate.counts.p_value, changes=[], finding=None)
    moved = rate.movement(None, has_changed=common.p_rate < rate.alpha)
    common["finding"] = finding_of_the_common_rate(moved, rate.times)
    if common.p_rate < rate.alpha:
        for change in moved.changes:  # the pool's rows are no one series'
            change |= {"row": None, "row_low": None, "row_high": None}
        common |= {"rate_shape": moved.course.shape, "changes": moved.changes}
        common |= {
            "rate_ends": end_values(moved.course),
            "rate_units": f"per {per_of(rate.times)[0]}",
        }
    return common


def reference_rate_of(series_set: SeriesSet, workspace: Workspace) -> ReferenceRate | None:
    """The reference rate of a set's groups, if it has groups and times."""
    if not (series_set.by and series_set.context.times and series_set.buckets):
        return None
    sizes = np.concatenate([bucket.counts for bucket in series_set.buckets])
    read = partial(_read_channels, series_set, workspace)
    return reference_rate(sizes, read, series_set.context.options)


def _read_channels(
    series_set: SeriesSet, workspace: Workspace, is_chosen: Array
) -> SampledChannels:
    context, small, large = series_set.context, list[_Channel](), list[_Channel]()
    for bucket in series_set.buckets:
        own = np.flatnonzero(is_chosen[bucket.first : bucket.first + bucket.counts.size])
        channels = small if bucket.fits_in(workspace.capacity) else large
        channels += ((series_set.batch(bucket, 0, 0), place) for place in own.tolist())
    task = partial(_arrivals_of, context, InMemory(workspace.capacity))
    found = list(workspace.map("finding the rates", task, small, Arrivals))
    found += (_arrivals_of(context, workspace, channel) for channel in large)
    timed = [pair for pair in zip(found, small + large, strict=True) if pair[0].total]
    timed.sort(key=lambda pair: pair[1][0].bucket.first)
    times = _in_time_order(context, workspace, timed[-1][1]).times if timed else None
    return [each for each, _ in timed], times


def _arrivals_of(context: ScanContext, workspace: Workspace, channel: _Channel) -> Arrivals:
    """When a channel's rows came. It has none if they have under two times."""
    with suppress(NoResult):
        chosen = _in_time_order(context, workspace, channel)
        if chosen.times and chosen.times.column.length > 1:
            return arrivals_in(chosen, workspace)
    nothing = np.empty(0)
    return Arrivals(nothing, nothing, 0, nothing, nothing, 0.0)


def _in_time_order(context: ScanContext, workspace: Workspace, channel: _Channel) -> Selection:
    """A channel's rows in time order, without their values."""
    batch, place = channel
    carried, workspace = batch.bucket.columns, batch.workspace_within(workspace)
    if batch.bucket.fits_in(workspace.capacity):
        carried = list(map(ArrayColumn, next(islice(batch.bucket.groups(), place, None))[1]))
    return context.ordered(RowNumbers(carried[0].length), carried, batch.rejected[place], workspace)
