"""What a scan's channels are judged against, found from some of them before any is tested."""

from contextlib import suppress
from itertools import compress

import numpy as np

from streamq.core.arrays import Array
from streamq.errors import NoResult
from streamq.inference.rates.channels import FEWEST_CHANNELS, MOST_CHANNELS
from streamq.inference.rates.exposure import Arrivals
from streamq.pipeline.rates import arrivals_in
from streamq.runtime.workspace import InMemory, Workspace
from streamq.scanning.sets import SeriesSet, selections_in
from streamq.sources.series import Series


def sampled_channels(
    series_set: SeriesSet, workspace: Workspace
) -> tuple[list[Arrivals], Series | None]:
    """When the rows came in some of a set's groups, and their times, if it has groups and times."""
    context = series_set.context
    if not (series_set.by and context.times and series_set.buckets):
        return [], None
    sizes = np.concatenate([bucket.counts for bucket in series_set.buckets])
    is_chosen, sampled, times = chosen_channels(sizes, context.options.rate), [], None
    for bucket in series_set.buckets:
        if not (own := is_chosen[bucket.first : bucket.first + bucket.counts.size]).any():
            continue
        is_small = bucket.codes or bucket.rows <= workspace.capacity
        space = InMemory(workspace.capacity) if is_small else workspace
        batch = series_set.batch(bucket, 0, 1)
        for select in compress(selections_in(context, batch, workspace), own):
            with suppress(NoResult):
                if (chosen := select()).times and chosen.times.column.length > 1:
                    times = chosen.times
                    sampled.append(arrivals_in(chosen, space))
    return sampled, times


def chosen_channels(sizes: Array, for_rates: bool) -> Array:
    """Which channels of those sizes to look at: the largest few, and `for_rates` an even choice."""
    order, is_chosen = sizes.argsort(kind="stable")[::-1], np.zeros(sizes.size, bool)
    is_chosen[order[:FEWEST_CHANNELS]] = True
    if for_rates:
        is_chosen[order[:: -(-sizes.size // MOST_CHANNELS)]] = True
    return is_chosen
