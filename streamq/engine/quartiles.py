"""The values beside a series' quartiles, noted while it is ranked, so as not to read it again.

Each function returns a `Sample` whose rows are ranks. The quartiles lie on the lines between them.
"""

import numpy as np

from streamq.core.arrays import Array, without_nan
from streamq.core.columns import Column, distinct
from streamq.engine.preview import Sample, stride_for
from streamq.engine.quantiles import quantiles_near
from streamq.engine.sampling import drawn_rows, values_at
from streamq.runtime.workspace import Workspace

QUARTILES = (0.25, 0.5, 0.75)


def quartiles_in_run(values: Array, first_rank: int, total: int) -> Sample:
    """From unsorted values that have the ranks from `first_rank` on, among `total`."""
    ranks = ranks_beside_quartiles(total)
    ranks = ranks[(ranks >= first_rank) & (ranks < first_rank + values.size)]
    return Sample(ranks, np.sort(values)[ranks - first_rank]) if ranks.size else Sample()


def quartiles_in_bins(counts: Array, sample: Array, bins: Array) -> Sample:
    """From the count in each bin, and a sample's values with their bins.

    It is empty if the sample has no value in a bin that holds a quartile.
    """
    stops = np.rint(counts.cumsum()).astype(np.int64)
    holders = distinct(stops.searchsorted(ranks_beside_quartiles(int(stops[-1])), "right"))
    held = [sample[bins == holder] for holder in holders]
    if not all(values.size for values in held):
        return Sample()
    ranks = np.column_stack([np.append(0, stops)[holders], stops[holders] - 1])
    return Sample(ranks.ravel(), np.ravel([(values.min(), values.max()) for values in held]))


def quartiles_by_counting(column: Column, workspace: Workspace) -> Sample:
    """From two passes over a column, whose trials are not ranked together."""
    rows = drawn_rows(0, column.length, stride_for(4 * column.length))
    if (sample := without_nan(values_at(column, rows, workspace))).size < rows.size // 8:
        return Sample()
    found, count = quantiles_near(column, sample, QUARTILES, workspace)
    return Sample(np.multiply(QUARTILES, count - 1), np.array(found))


def ranks_beside_quartiles(total: int) -> Array:
    """The whole ranks on each side of the three quartiles of so many values."""
    places = np.multiply(QUARTILES, total - 1)
    return distinct(np.append(np.floor(places), np.ceil(places))).astype(np.int64)
