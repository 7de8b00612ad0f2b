"""Sampling a scan's channels, to find the reference rate before any of them is tested."""

from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import ArrayColumn, RowNumbers
from streamq.errors import NoResult
from streamq.inference.rates.channels import FEWEST_CHANNELS, MOST_CHANNELS
from streamq.inference.rates.exposure import Arrivals
from streamq.pipeline.rates import arrivals_in
from streamq.runtime.workspace import InMemory, Workspace
from streamq.scanning.sets import Batch, ScanContext, SeriesSet
from streamq.selection.rows import Selection
from streamq.sources.series import Series

_Channel = tuple[Batch, int]  # a batch with no series, and the place of one of its groups


def sampled_channels(
    series_set: SeriesSet, workspace: Workspace
) -> tuple[list[Arrivals], Series | None]:
    """The arrivals in some of a set's groups, and its column of times. Empty without both."""
    context = series_set.context
    if not (series_set.by and context.times and series_set.buckets):
        return [], None
    sizes = np.concatenate([bucket.counts for bucket in series_set.buckets])
    is_chosen = chosen_channels(sizes, context.options.rate)
    small, large = list[_Channel](), list[_Channel]()
    for bucket in series_set.buckets:
        own = np.flatnonzero(is_chosen[bucket.first : bucket.first + bucket.counts.size])
        is_small = bucket.codes or bucket.rows <= workspace.capacity
        if own.size:
            channels = small if is_small else large
            channels += ((series_set.batch(bucket, 0, 0), place) for place in own.tolist())
    task = partial(_arrivals_of, context, InMemory(workspace.capacity))
    found = list(workspace.map("finding the rates", task, small, Arrivals))
    found += (_arrivals_of(context, workspace, channel) for channel in large)
    timed = [
        (each, channel) for each, channel in zip(found, small + large, strict=True) if each.total
    ]
    if not timed:
        return [], None
    timed.sort(key=lambda pair: pair[1][0].bucket.first)
    return [each for each, _ in timed], _ordered(context, workspace, timed[-1][1]).times


def _arrivals_of(context: ScanContext, workspace: Workspace, channel: _Channel) -> Arrivals:
    """When a channel's rows came. It has none if they have under two times."""
    with suppress(NoResult):
        chosen = _ordered(context, workspace, channel)
        if chosen.times and chosen.times.column.length > 1:
            return arrivals_in(chosen, workspace)
    nothing = np.empty(0)
    return Arrivals(nothing, nothing, 0, nothing, nothing, 0.0)


def _ordered(context: ScanContext, workspace: Workspace, channel: _Channel) -> Selection:
    """A channel's rows in time order, without their values."""
    batch, place = channel
    bucket, carried = batch.bucket, batch.bucket.columns
    if bucket.codes or bucket.rows <= workspace.capacity:
        carried = list(map(ArrayColumn, next(islice(bucket.groups(), place, None))[1]))
        workspace = InMemory(workspace.capacity)
    return context.ordered(RowNumbers(carried[0].length), carried, batch.rejected[place], workspace)


def chosen_channels(sizes: Array, for_rates: bool) -> Array:
    """Which channels of those sizes to look at: the largest few, and `for_rates` an even choice."""
    order, is_chosen = sizes.argsort(kind="stable")[::-1], np.zeros(sizes.size, bool)
    is_chosen[order[:FEWEST_CHANNELS]] = True
    if for_rates:
        is_chosen[order[:: -(-sizes.size // MOST_CHANNELS)]] = True
    return is_chosen
