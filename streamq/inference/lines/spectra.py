"""The spectrum of each stretch of rows within a window of values, and the line in it."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from streamq.core.arrays import Array, without_nan
from streamq.core.columns import Column, Sliced, distinct, ranges
from streamq.core.structs import struct
from streamq.engine.sampling import sample_of
from streamq.errors import NoResult
from streamq.inference.lines.gaussian_fit import LineFits, fit_lines
from streamq.inference.lines.standing_out import anscombe
from streamq.inference.measuring.stretch_sums import sums_and_counts, sums_by_stretch
from streamq.runtime.workspace import Workspace
from streamq.sources.series import Series

LINE_COLUMNS = ("peak", "peak_error", "peak_width", "peak_rows")
"""What the table lists of a line."""
LINE_STATISTICS = (*LINE_COLUMNS, "peak_width_error")

_MOST_BINS = 128  # they resolve a line whose σ is a two-hundredth of the window
_FEWEST_BINS = 8  # the fit has six parameters
_SAMPLE_ROWS = 1 << 14  # they show a rounding step, unless it is too fine to matter
_FEWEST_GAPS = 8  # between unrounded values, which would pass for steps once in 10⁵
# The line's usual score. At 7, one stretch in 100 loses it and the errors are right to a tenth. At
# 10 they are right, which matters more once there are many stretches.
_AMPLE_SCORES, _MANY = (7, 10), 32
_NEARLY_ALL = 0.85  # of the stretches. Among fewer, those that show a weak line are the lucky ones
_SCORE_AT_TIMES = 14  # of a line that is there only at times, which luck cannot give
_RESOLVED = 0.5  # bins, of the line's σ
_MISFIT = 0.05  # of the line's own χ², so that a slight tail passes however many rows there are
_FEWEST_COUNTS = 20  # in a usual stretch. With fewer, no line has such a score
_STRETCHES_AT_ONCE = 512  # their spectra and fits take about 20 MiB


@struct
class Window:
    """Equal bins of a series' values, in its units."""

    low: float
    width: float
    bins: int

    @classmethod
    def of(cls, values: Column, limits: Sequence[float], workspace: Workspace) -> "Window":
        """Bins between the limits. Each holds as many rounded values, or it would seem a line."""
        (low, high), sample = limits, sample_of(values, _SAMPLE_ROWS, workspace).astype(np.float64)
        levels = distinct(sample[np.isfinite(sample)])
        nearest = np.sort(levels[np.abs(levels - (low + high) / 2).argsort()[:_MOST_BINS]])
        if step := _rounding_step(nearest):
            first = nearest[0] + step * math.ceil((low - nearest[0]) / step - 0.01)
            count = math.floor((high - first) / step + 0.01) + 1
            if count < _FEWEST_BINS:
                raise NoResult(
                    f"--peak has room for only {count} of the values, which are rounded to "
                    f"{step:.3g}. Widen it to {_FEWEST_BINS} or more"
                )
            each = -(-count // _MOST_BINS)
            return cls(first - step / 2, each * step, count // each)
        return cls(low, (high - low) / _MOST_BINS, _MOST_BINS)

    def counts_in(self, block: Array, starts: Array) -> Array:
        """The spectrum (rows) of each stretch that starts at some places in a block."""
        high = self.low + self.bins * self.width
        inside = np.flatnonzero((block >= self.low) & (block < high))
        bins = ((block[inside].astype(np.float64) - self.low) / self.width).astype(np.intp)
        sizes = np.diff(inside.searchsorted(starts), append=inside.size)
        cells = bins.clip(0, self.bins - 1) + (self.bins * np.arange(starts.size)).repeat(sizes)
        return np.bincount(cells, minlength=starts.size * self.bins).reshape(-1, self.bins)

    def statistics_of(self, fits: LineFits) -> dict[str, Array]:
        """The `LINE_STATISTICS` of some fits, in the series' units."""
        width = np.sqrt(fits.width**2 - 1 / 12)  # Sheppard's correction for the bins
        lengths = self.width * np.array([fits.centre, fits.error, width, fits.width_error])
        numbers = self.low + lengths[0], lengths[1], lengths[2], fits.rows, lengths[3]
        return dict(zip(LINE_STATISTICS, numbers, strict=True))

    def drawn(self, counts: Array, fit: LineFits) -> Array:
        """One spectrum's middles of bins, counts and fit (rows). It is empty if it has no line."""
        (curve,) = fit.curves
        middles = self.low + self.width * (np.arange(self.bins) + 0.5)
        return np.array([middles, counts, curve])[:, np.isfinite(curve)]


@struct
class Spectra:
    """For each of some consecutive stretches: its spectrum, and its sums of other columns."""

    window: Window
    edges: Array
    sums: Array

    @classmethod
    def of(
        cls, window: Window, columns: Sequence[Column], edges: Array, workspace: Workspace
    ) -> "Spectra":
        """Count the first column's values in the window, and sum the others, in one pass."""
        own = [Sliced(each, int(edges[0]), int(edges[-1])) for each in columns]
        sums = sums_by_stretch(own, edges - edges[0], partial(_add, window), workspace)
        return cls(window, edges, sums)

    @property
    def counts(self) -> Array:
        return self.sums[:, : self.window.bins]

    @property
    def means(self) -> Array:
        """The mean of each of the other columns (rows), in each stretch."""
        return np.asarray(np.divide(*np.split(self.sums[:, self.window.bins :].T, 2)))

    def merged(self, edges: Array) -> "Spectra":
        """The same in longer stretches, between some of the edges."""
        firsts = self.edges.searchsorted(edges[:-1])
        return Spectra(self.window, edges, np.add.reduceat(self.sums, firsts))

    def shortest_with_a_line(self, cuts: Sequence[Array]) -> tuple["Spectra", LineFits]:
        """Merge by the first cut in which the line is ample, or else nearly always shows.

        The last cut is of one stretch, and serves if no other does.
        """
        whole = self.merged(cuts[-1])
        weak = [(whole, fit_lines(whole.counts))]
        # If all the rows show no one line, it has moved far, or it is an edge or a pair of lines.
        is_one = weak[0][1].score.item() > 0
        for spectra in map(self.merged, cuts[:-1]):
            if spectra.counts.sum() < _FEWEST_COUNTS * (count := len(spectra.counts)):
                continue
            scores = without_nan((fits := fit_lines(spectra.counts)).score)
            usual = np.median(scores) if scores.size > 1 else 0
            is_lasting = scores.size > _NEARLY_ALL * count
            if is_lasting and usual >= _AMPLE_SCORES[count > _MANY]:
                return spectra, fits
            if usual >= _SCORE_AT_TIMES and (is_one or 2 * scores.size > count):
                return spectra, fits
            weak[-1:-1] = [(spectra, fits)] * (is_lasting and is_one)
        return weak[0]

    def warnings_on(self, fits: LineFits) -> list[str]:
        """The warning for a line that the bins do not resolve, or that is fitted poorly."""
        counts, curves, widths = (e[fits.score > 0] for e in (self.counts, fits.curves, fits.width))
        if widths.size and np.median(widths) < _RESOLVED:
            return [
                "the line is narrower than the bins of --peak, which blurs any small move. "
                "Narrow the range, to about 20 of its widths"
            ]
        left = (anscombe(counts) - anscombe(curves)) ** 2
        excess = left.sum() - left.size - 3 * (2 * left.size) ** 0.5
        note = (
            "one Gaussian on a smooth background fits these values poorly, so the positions may be "
            "biased. Look at the figure, and leave any edge or second line out of --peak"
        )
        return [note] * bool(excess > _MISFIT * np.nansum(fits.score**2))


def halved_cuts(length: int, most: int, file_rows: Sequence[int] = ()) -> list[Array]:
    """The edges of about `most` equal stretches, of half as many, and so on down to one.

    An edge moves to a file's first row if that is near.
    """
    cuts, starts = [], np.array(file_rows, np.int64)
    for count in (most >> halvings for halvings in range(most.bit_length())):
        edges, places = np.arange(count + 1) * length // count, np.rint(starts * count / length)
        is_inner = (places > 0) & (places < count)
        edges[places[is_inner].astype(np.intp)] = starts[is_inner]
        cuts.append(distinct(edges))
    return cuts


def measure_lines(
    values: Series, limits: Sequence[float], edges: Array, workspace: Workspace
) -> dict[str, Array]:
    """The `LINE_STATISTICS` of the rows from each edge to the next. Each must have a row."""
    column, parts = values.unpacked().column, [np.empty((len(LINE_STATISTICS), 0))]
    window = Window.of(column, limits, workspace)
    for first, stop in ranges(0, edges.size - 1, _STRETCHES_AT_ONCE):
        counts = Spectra.of(window, [column], edges[first : stop + 1], workspace).counts
        parts.append(np.array(list(window.statistics_of(fit_lines(counts)).values())))
    return dict(zip(LINE_STATISTICS, np.hstack(parts), strict=True))


def _add(window: Window, blocks: list[Array], starts: Array) -> Array:
    others = [sums_and_counts(blocks[1:], starts)] if blocks[1:] else []
    return np.hstack([window.counts_in(blocks[0], starts), *others])


def _rounding_step(levels: Array) -> float:
    """The step between some ascending values, if they nearly all lie on steps, and otherwise 0."""
    if (gaps := np.diff(levels)).size < _FEWEST_GAPS:
        return 0.0
    steps = gaps / np.quantile(gaps, 0.1, method="lower")
    is_whole = np.abs(steps - steps.round()) < 0.05
    return float(gaps[is_whole].sum() / steps[is_whole].round().sum()) * (is_whole.mean() > 0.9)
