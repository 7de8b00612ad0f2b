"""Ranks without sorting: each value bin is a tie group.

That is exact when every bin holds one value. Otherwise the pass is checked, and repeated with
better bins, or given up, if it may have moved z too far.
"""

from dataclasses import replace

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import TASK_ROWS, Column, Span, distinct
from streamq.engine.binning.bins import Bins, IntegerBins, SampleBins, SortedSample, fit_bins
from streamq.engine.binning.counting_pass import BinCounts, CountingPass
from streamq.engine.binning.weighing import BinTotals, mid_rank_scores, weigh_bins
from streamq.engine.equal_times import count_present
from streamq.engine.extremes import Extremes
from streamq.engine.preview import Sample, stride_for
from streamq.engine.quartiles import quartiles_in_bins
from streamq.engine.sampling import sample_of
from streamq.engine.sorting.accumulator import sums_of_array
from streamq.engine.sorting.ranking import sort_rows
from streamq.engine.sorting.ties import TieGroups
from streamq.engine.sums import Plan, Sums
from streamq.runtime.workspace import Workspace
from streamq.theory.basis import basis_for, centred
from streamq.theory.orders import Orders

_SAMPLE_ROWS = 1 << 18  # 16 values for each of the bins that are fitted to it
_MOST_TASK_ROWS = 1 << 24  # tasks are longer than usual here, as each also pays for every bin
_MOST_TASKS = 1024  # each one's result holds every bin, and a checkpoint keeps them all
# one to learn of gaps, one to refit the bins, and one to count. More than that, sort
_MOST_PASSES = 3
_FEW_VALUES = 1 << 12  # up to this many distinct values each get a bin, which makes the ranks exact
_WIDEST_INTEGER_RANGE = 1 << 16  # that gets a bin for each integer: all that 16 bits can hold
# Binning may move z by 0.01 + 1e-5·|z|. The random error's standard deviation is held to a fifth
# of that, and the systematic error to 40%.
_LARGEST_SCATTER = 0.002
_LARGEST_BIAS = (0.004, 4e-6)
_LARGEST_SCORE_ERROR = 0.02  # relative. It moves the noise's estimated variance by under 0.1%


def sum_by_histogram(
    column: Column,
    trial: int,
    places: Orders | None,
    plan: Plan,
    workspace: Workspace,
    *,
    exact: bool,
) -> Sums | None:
    """One trial's sums, or None if bins cannot rank it well enough and it has to be sorted."""
    drawn = sample_of(column, _SAMPLE_ROWS // (4 if exact else 1), workspace)
    sample = SortedSample(drawn)
    known = sample.distinct
    if exact and _exact_bins(known) is None:
        return None
    tasks = 16 if column.chunk_rows > 1 else 8  # only decompression is worth sharing further
    task_rows = min(max(column.length // tasks, TASK_ROWS), _MOST_TASK_ROWS)
    spans = column.spans(max(task_rows, column.length // _MOST_TASKS))
    # A task must know how many values precede its span. Count them only if the sample has gaps:
    # otherwise the pass itself shows whether any were missing, and is then repeated.
    lengths = np.diff(spans).ravel()
    if sample.size < drawn.size or (places and places.n < column.length):
        lengths = count_present(column, spans, workspace)
    for _ in range(_MOST_PASSES):
        n = int(lengths.sum())
        if n < 2:
            return replace(Sums.empty(plan), missing=column.length - n)
        bins = _exact_bins(known) if exact else _fine_bins(sample, known, n, plan)
        if bins is None:
            return None
        scores = mid_rank_scores(np.bincount(bins.assign(sample.values), minlength=bins.count))
        stride = stride_for(n)
        most_unresolved = _FEW_VALUES if exact else 0
        counting = CountingPass(
            column, plan, places or Orders(n), bins, scores, stride, most_unresolved
        )
        counts, lengths = _run_pass(counting, spans, lengths, workspace)
        if lengths.sum() == n and _scores_are_close(counts.counts, scores):
            sums = _sums_of(counts, counting, trial)
            is_exact = not counts.counts[~bins.single_valued].any()
            if is_exact or (not exact and _check_binning_error(counting, counts, sums)):
                return sums
        # Retry with bins fitted to the even sample that this pass collected.
        earlier, sample = sample, SortedSample(counts.sample.values.astype(column.dtype))
        if not exact and lengths.sum() == n and np.array_equal(sample.values, earlier.values):
            break
        known = distinct(np.concatenate([known, sample.distinct, counts.unresolved]))
    return None


def _exact_bins(known: Array) -> Bins | None:
    """A bin for each known value, if they are few or are integers in a short range."""
    if not known.size:
        known = np.zeros(1, known.dtype)
    if known.dtype.kind in "iu":
        low, high = int(known[0]), int(known[-1])
        if high - low < _WIDEST_INTEGER_RANGE:
            margin = min(high - low + 256, (_WIDEST_INTEGER_RANGE - (high - low)) // 2)
            if known.dtype.itemsize <= 2 and high - low > _FEW_VALUES:
                margin = _WIDEST_INTEGER_RANGE
            return IntegerBins(low - margin, high + margin, known.dtype)
    return SampleBins(SortedSample(known), known.size) if known.size <= _FEW_VALUES else None


def _fine_bins(sample: SortedSample, known: Array, n: int, plan: Plan) -> Bins:
    # The bias that binning can cause grows as √n over the number of bins.
    target, unevenness = 1 << 14 if n <= 1 << 27 else 1 << 15, 4 if plan.z_tolerance else 1
    return _exact_bins(known) or fit_bins(sample, target, unevenness=unevenness)


def _run_pass(
    counting: CountingPass, spans: list[Span], lengths: Array, workspace: Workspace
) -> tuple[BinCounts, Array]:
    """Run the pass. Returns its counts, added up, and how many values each span held."""
    items = list(zip(spans, (np.cumsum(lengths) - lengths).tolist(), strict=True))
    bins, plan = counting.bins.count, counting.plan
    counts, scores = np.zeros(bins), np.zeros((plan.order_blocks, 2))
    order_sums = np.zeros((len(basis_for(counting.n).eigenvalues), bins))
    picture = np.zeros((plan.picture_blocks * plan.picture, bins))
    found, samples, unresolved = [], [], np.empty(0, counting.column.dtype)
    extremes = Extremes()
    for part in workspace.map("counting", counting, items, BinCounts):
        extremes += part.extremes
        filled = slice(part.first_bin, part.first_bin + part.counts.size)
        counts[filled] += part.counts
        order_sums[:, filled] += part.order_sums
        scores += part.scores
        rows = slice(
            part.first_picture_block, part.first_picture_block + len(part.by_picture_block)
        )
        picture[rows, filled] += part.by_picture_block
        found.append(int(part.counts.sum()))
        samples.append(part.sample)
        unresolved = (
            distinct(np.append(unresolved, part.unresolved))
            if unresolved.size < _FEW_VALUES
            else unresolved
        )
    sample = Sample.of(samples)
    whole = BinCounts(0, counts, order_sums, scores, picture, 0, sample, unresolved, extremes)
    return whole, np.array(found)


def _sums_of(counts: BinCounts, counting: CountingPass, trial: int) -> Sums:
    totals = BinTotals(
        counts.counts,
        counts.order_sums,
        counting.bin_scores,
        counts.scores,
        counts.by_picture_block,
    )
    sums = weigh_bins(totals, counting.places, counting.plan, trial)
    sums.extremes, sums.missing = counts.extremes, counting.column.length - counting.n
    if counting.plan.sample_stride(counting.n):
        sums.sample, values = counts.sample, counts.sample.values.astype(counting.column.dtype)
        sums.by_quartiles = quartiles_in_bins(counts.counts, values, counting.bins.assign(values))
    return sums


def _scores_are_close(counts: Array, estimated: Array) -> bool:
    """Whether the sample's rank scores were close enough to judge the noise by."""
    true = mid_rank_scores(counts)
    error = estimated - true
    error -= error @ counts / counts.sum()
    return bool(error**2 @ counts <= _LARGEST_SCORE_ERROR**2 * (true**2 @ counts) + 1e-12)


def _check_binning_error(counting: CountingPass, counts: BinCounts, sums: Sums) -> bool:
    """Whether binning moved z by little enough, both at random and by hiding a trend in the bins.

    If the sample measures such a trend to within the plan's tolerance, it is added to the sums.
    """
    n, trials = counting.n, counting.plan.fold.trials
    cubes = (counts.counts / n) ** 3
    kept_variance = 1 - cubes.sum()
    mixed = ~counting.bins.single_valued & (counts.counts > 1)
    if (
        sums.constant
        or not sums.variance
        or cubes[mixed].sum() > _LARGEST_SCATTER**2 * kept_variance
    ):
        return False
    # Rank the even sample exactly and by bins. A difference that follows time is a hidden trend.
    values, size = counts.sample.values, counts.sample.values.size
    order, tied = sort_rows(values[None])
    bins = counting.bins.assign(values)
    lost = TieGroups.from_mask(0, size, tied).positions(0, size, size)
    lost -= mid_rank_scores(np.bincount(bins))[bins[order[0]]]
    in_z = 3 * np.sqrt(n / kept_variance)  # both positions have variance 1/3 without ties
    bias = in_z * np.mean(lost * centred(order[0], size))
    uncertainty = in_z * np.sqrt(np.mean(lost**2) / 3 * max(1 / size - 1 / n, 0))
    z = abs(sums.q) / np.sqrt(sums.variance)
    allowed = _LARGEST_BIAS[0] / np.sqrt(trials) + _LARGEST_BIAS[1] * z
    if abs(bias) <= max(allowed, 4 * uncertainty):
        return True
    is_measured = counting.places.edges is None and 4 * uncertainty <= counting.plan.z_tolerance
    if is_measured:
        sums.q += (sums_of_array(values).q - sums_of_array(bins).q) * n / size
    return bool(is_measured)
