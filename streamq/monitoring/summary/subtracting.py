"""Taking a run's rows out of a series' summary, with nothing but that run to read."""

from dataclasses import replace
from os.path import basename

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import ArrayColumn, Column
from streamq.engine.extremes import Extremes
from streamq.errors import InputError
from streamq.inference.trend.sequential import FEWEST_VALUES
from streamq.monitoring.summary.extending import counted_pieces, strips_from_pieces
from streamq.monitoring.summary.series_summary import IN_MEMORY, AddedFiles, SeriesSummary
from streamq.monitoring.summary.strip_counts import Pieces
from streamq.monitoring.summary.strips import Resolution, Strips
from streamq.runtime.workspace import Workspace
from streamq.selection.origins import FileRanges
from streamq.selection.rows import Selection
from streamq.selection.time_order import summarize

_MOST_ERROR_OF_Z = 0.05  # that of the coarsest summary
_LEAST_SHARE_LEFT = 0.25  # of the rows. The rest of a sample and of the strips would be too few


def without_rows(
    summary: SeriesSummary, chosen: Selection, run: AddedFiles, _: Resolution, workspace: Workspace
) -> SeriesSummary:
    """The summary less the selected rows of one run. Raises InputError if they cannot be parted."""
    summary = _without_its_counts_and_notes(summary, chosen, run.labels[0])
    runs, is_own = summary.runs, summary.runs.numbers == run.runs[0]
    read, count = chosen.values.column.length, int(runs.counts[is_own].sum())
    if read != count and not (summary.spectra and count):  # whose rows are positions
        raise InputError("its rows are not on record as it now reads")
    if not count:
        return summary
    first, last = span = runs.earliest[is_own].item(), runs.latest[is_own].item()
    left = FileRanges(*(each[~is_own] for each in vars(runs).values()))
    if ((left.earliest < last) & (left.latest > first)).any():
        raise InputError("its rows lie among those of another run")
    if left.counts.sum() != summary.rows - count:
        raise InputError("an earlier release did not record the rows of each run")
    first_row, look = int(left.counts[left.latest <= first].sum()), summary.first_look
    less = _with_latest_rows_of_others(summary, run.runs[0])
    if summary.strips and less.rows < summary.rows - count:
        if summary.spectra:
            raise InputError("its line's positions are no longer kept apart")
        columns = summary.columns_of(chosen, [run.summary, run.labels[0]], first_row)
        pieces = _pieces_without(summary.strips, summary.rows, columns, first_row, workspace)
        ends = np.array([left.earliest.min(), left.latest.max()])
        squares = max(summary.order.tied_squares - chosen.tied_squares, 0)
        order = replace(summary.order, ends=ends, extremes=ends, count=summary.rows - count)
        strips = _strips_around(span, summary.strips, pieces, left, count)
        less = replace(less, order=replace(order, tied_squares=squares), strips=strips)
    accepted = summary.accepted_row - min(max(summary.accepted_row - first_row, 0), count)
    is_kept = (summary.dead_times[:, 0, None] != _dead_starts(chosen)).all(axis=1)
    less = replace(less, runs=left, dead_times=summary.dead_times[is_kept], accepted_row=accepted)
    if not summary.times:  # the rows' numbers are their times
        less = less.with_rows_shifted_from(last + 1, -read)
        if not summary.spectra:
            less = replace(less, accepted_time=summary.accepted_time and float(accepted))

    if summary.accepted_time is None and left.counts[left.numbers < run.runs[0]].sum() < look:
        look = max(look - count, FEWEST_VALUES)  # the first look had it
    spectra = summary.spectra and summary.spectra.without(first, last)
    return replace(less, first_look=min(look, less.judged().used), spectra=spectra)


def _without_its_counts_and_notes(
    summary: SeriesSummary, run: Selection, path: str
) -> SeriesSummary:
    return replace(
        summary,
        rejected=summary.rejected - run.rejected,
        untimed=summary.untimed - run.untimed,
        notes=tuple(note for note in summary.notes if basename(path) not in note),
    )


def _with_latest_rows_of_others(summary: SeriesSummary, run: int) -> SeriesSummary:
    """The summary of only those latest rows that are not of that run."""
    runs, rows = summary.runs, np.arange(summary.rows - summary.latest_times.size, summary.rows)
    ends = runs.counts[runs.time_order].cumsum()
    owners = runs.numbers[runs.time_order][ends.searchsorted(rows, "right")]
    # Rows that share a time lie in the order in which their runs were added.
    is_kept = owners[np.lexsort((owners, summary.latest_times))] != run
    values, times = summary.latest_values[is_kept], summary.latest_times[is_kept]
    order = summarize(ArrayColumn(times), "", IN_MEMORY)
    return replace(summary, order=order, latest_values=values, latest_times=times, strips=None)


def _dead_starts(chosen: Selection) -> Array:
    own = chosen.times.dead_times if chosen.times else None
    return np.empty(0) if own is None else own[:, 0]


def _pieces_without(
    strips: Strips, rows: int, columns: list[Column], first_row: int, workspace: Workspace
) -> Pieces:
    """The strips of so many `rows`, less the values and times in `columns`."""
    if rows - columns[0].length < _LEAST_SHARE_LEFT * rows:
        raise InputError("it has most of the rows")
    cuts = np.nextafter(strips.first_times[1:], -np.inf)
    counts = strips.row_counts(rows)
    left = [
        each.copy()
        for each in (counts, strips.time_sums, strips.values.counts, strips.residuals.counts)
    ]
    pooled = strips.pooled.counts
    for piece in counted_pieces(strips, columns, first_row, cuts, workspace):
        taken = piece.rows, piece.time_sums, piece.values, piece.residuals
        for whole, part in zip(left, taken, strict=True):
            whole[piece.numbers] -= part
        pooled = pooled - piece.pooled
    tables = [_without_deficits(each) for each in (*left[2:], pooled)]
    return Pieces(np.arange(counts.size), left[0], strips.first_times, left[1], *tables)


def _strips_around(
    gap: tuple[float, float], strips: Strips, pieces: Pieces, runs: FileRanges, count: int
) -> Strips:
    """The strips of the pieces and `runs` that are left, where `count` rows have left a gap."""
    times, stop = pieces.first_times, runs.earliest[runs.earliest >= gap[1]].min(initial=np.inf)
    beside = stop if stop < np.inf else times[times < gap[0]].max(initial=times[0])
    times = np.where((times >= gap[0]) & (times <= stop), beside, times)  # none begins in it
    sample = strips.sample[(strips.sample.times < gap[0]) | (strips.sample.times > gap[1])]
    strips = replace(
        strips,
        sample=replace(sample, rows=sample.rows - count * (sample.times > gap[1])),
        extremes=Extremes().including(sample.values),
    )
    merged = replace(pieces, numbers=times.searchsorted(times), first_times=times)
    return strips_from_pieces(strips, [merged], 1, None)


def _without_deficits(counts: Array) -> Array:
    """Counts by strip and bin, with each negative one made good from the nearest bins.

    They arise where a bin was split after the run was added, since its counts were then shared out.
    """
    below = counts.cumsum(axis=1)
    mended = np.maximum.accumulate(below.clip(0, below[:, -1:]), axis=1)
    # To move one of n values past a share of them all changes z by up to 6/√n times that share.
    shares, total = np.diff(mended.sum(axis=0), prepend=0), below[:, -1].sum()
    moved = np.abs(mended - below).sum(axis=0) @ shares
    if below[:, -1].min() < 0 or 6 * moved > _MOST_ERROR_OF_Z * total**1.5 or not total:
        raise InputError("the histograms no longer tell its rows from those beside it")
    return np.diff(mended, prepend=0)
