"""A histogram for each strip of the record, on bins that they all share.

Counts on shared bins merge exactly, and their rank statistic is a true one, in which each bin is a
group of ties. So a steady record cannot be given a trend by the way in which it was summarized.
Only when the values move into a bin is it split, and its old counts shared out.
"""

from collections.abc import Sequence

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import distinct
from streamq.core.structs import struct

_USUAL_LOAD = 1.25  # in values a bin, were they all equally full
# A bin is split at this many times the mean count. Splitting blurs old counts, so it is put off.
_HEAVY_LOAD = 4
# The latest values count for at least this share of the record. A bin that they crowd into is then
# split while it holds few of them, which would otherwise be shared out as the old values are.
_FORESIGHT = 0.3
_UNEVEN = 1.7  # Kolmogorov's statistic, which an even spread passes once in 160
_GOLDEN = 0.6180339887498949  # the golden ratio's multiples are the most evenly spread modulo 1


@struct
class Histograms:
    """Counts of values by strip and bin."""

    edges: Array
    """Bin i holds the values from edges[i − 1] to below edges[i]. The outer two are open."""
    counts: Array
    """The counts, with shape (strips, bins)."""

    @classmethod
    def empty(cls, strips: int = 0) -> "Histograms":
        return cls(np.empty(0), np.zeros((strips, 1), np.int64))

    def rebinned_for(
        self, count: int, new: Array, old: Array, bins: int, finer: "Histograms | None" = None
    ) -> "Histograms":
        """The histograms on at most `bins` bins, which suit the values so far and `count` more.

        `new` is a sample of the latest values, and `old` of those so far. `finer` is a closer view
        of the latter, by which to share out a bin that is split.
        """
        new, old, held = np.sort(new), np.sort(old), self.counts.sum(axis=0)
        weights = (
            max(count, _FORESIGHT * held.sum()) / max(new.size, 1),
            held.sum() / max(old.size, 1),
        )
        loads = held + weights[0] * count_in_bins(self.edges, new)
        is_heavy, both = loads > _HEAVY_LOAD * loads.sum() / bins, np.append(new, old)
        is_inside = both.size and self.edges.size and self.edges[0] <= both.min()
        if is_inside and both.max() < self.edges[-1] and not is_heavy.any():  # as on most nights
            return self._with_fewer_bins(loads, bins)
        order = both.argsort(kind="stable")
        wanted = even_edges(both[order], np.repeat(weights, [new.size, old.size])[order], bins)
        holder = self.edges.searchsorted(wanted, "right")
        is_needed = is_heavy[holder] | (holder % max(held.size - 1, 1) == 0)
        split = self
        if (cuts := np.setdiff1d(wanted[is_needed], self.edges)).size:
            shares = self._shares_by(finer, cuts) if finer else self._shares_by_sample(old, cuts)
            split = self._split_at(cuts, shares)
        loads = split.counts.sum(axis=0) + weights[0] * count_in_bins(split.edges, new)
        return split._with_fewer_bins(loads, bins)

    def shifted(self, shifts: Array, edges: Array) -> "Histograms":
        """The histograms with each strip's values moved, and counted on other edges.

        The values are taken to lie evenly within each old bin.
        """
        counts = np.empty((len(self.counts), edges.size + 1))
        for row, old, shift in zip(counts, self.counts, shifts.tolist(), strict=True):
            below = old.cumsum()
            row[:-1], row[-1] = np.interp(edges - shift, self.edges, below[:-1]), below[-1]
            row[1:] -= row[:-1].copy()
        if not np.isfinite(counts).all():
            raise OverflowError("the bins are too wide or too narrow for a float")
        return Histograms(edges, counts)

    def rounded(self) -> "Histograms":
        return Histograms(
            self.edges, np.diff(_rounded_without_bias(self.counts.cumsum(axis=1)), prepend=0)
        )

    def quantiles(self, shares: Sequence[float], strips: slice = slice(None)) -> list[float]:
        """Quantiles of the values in some strips. One that lies in an open bin is NaN."""
        below, found = self.counts[strips].sum(axis=0).cumsum(), []
        for count in np.multiply(shares, below[-1]):
            if (holder := int(below.searchsorted(count))) in (0, self.edges.size):
                found.append(np.nan)
                continue
            low, high = self.edges[holder - 1 : holder + 1]
            share = (count - below[holder - 1]) / (below[holder] - below[holder - 1])
            found.append(float(low + share * (high - low) * (high > np.nextafter(low, np.inf))))
        return found

    def _bins_around(self, cuts: Array) -> tuple[Array, Array, Array]:
        """The bin that holds each cut, and its two edges."""
        holder, bounds = self.edges.searchsorted(cuts, "right"), np.r_[-np.inf, self.edges, np.inf]
        return holder, bounds[holder], bounds[holder + 1]

    def _shares_by(self, finer: "Histograms", cuts: Array) -> Array:
        """The share of its bin that lies below each cut, according to a finer histogram."""
        (_, *ends), below = self._bins_around(cuts), finer.counts.sum(axis=0).cumsum()
        at, low, high = np.interp([cuts, *ends], finer.edges, below[:-1])
        low[ends[0] == -np.inf], high[ends[1] == np.inf] = 0, below[-1]
        return np.nan_to_num((at - low) / (high - low)).clip(0, 1)

    def _shares_by_sample(self, sample: Array, cuts: Array) -> Array:
        """The share of its bin below each cut.

        It is taken as uniform unless the sample disagrees.
        """
        holder, low, high = self._bins_around(cuts)
        seen, held = count_in_bins(self.edges, sample)[holder], self.counts.sum(axis=0)[holder]
        # An open bin's values are taken to be beside its edge.
        evenly = np.where(high == np.inf, 1, np.nan_to_num((cuts - low) / (high - low)))
        sampled = (sample.searchsorted(cuts) - sample.searchsorted(low)) / seen.clip(1)
        is_uneven = np.abs(sampled - evenly) * np.sqrt(seen) > _UNEVEN
        return np.where(np.isin(holder, holder[is_uneven | (2 * seen > held)]), sampled, evenly)

    def _split_at(self, cuts: Array, shares: Array) -> "Histograms":
        holder = self.edges.searchsorted(cuts, "right")
        below = self.counts.cumsum(axis=1)
        at_cuts = below[:, holder] - _rounded_without_bias(self.counts[:, holder] * (1 - shares))
        below = np.insert(below, holder, at_cuts, axis=1)
        return Histograms(np.insert(self.edges, holder, cuts), np.diff(below, prepend=0))

    def _with_fewer_bins(self, loads: Array, bins: int) -> "Histograms":
        """Join the lightest neighbours. The open bins stay apart, and so nearly empty."""
        starts = np.arange(loads.size)
        while starts.size > bins:
            joined = np.add.reduceat(loads, starts)[1:-1]
            pairs = joined[1:] + joined[:-1]
            lightest = np.sort(pairs.argsort(kind="stable")[: starts.size - bins])
            # Of pairs that overlap, only every other one is joined in a round.
            is_first = np.diff(lightest, prepend=-2) > 1
            place = lightest - np.maximum.accumulate(lightest * is_first)
            starts = np.delete(starts, lightest[place % 2 == 0] + 2)
        if starts.size == loads.size:
            return self
        return Histograms(self.edges[starts[1:] - 1], np.add.reduceat(self.counts, starts, axis=1))


def count_in_bins(edges: Array, ordered: Array) -> Array:
    """How many of the ascending values, none of them NaN, lie in each bin."""
    counts = np.append(ordered.searchsorted(edges), ordered.size)
    counts[1:] -= counts[:-1].copy()
    return counts


def even_edges(ordered: Array, weights: Array, bins: int) -> Array:
    """Edges that share out the ascending values evenly. A common value gets a bin of its own."""
    below = weights.cumsum()
    load = _USUAL_LOAD * below[-1] / bins if below.size else 1
    finite = ordered[np.isfinite(ordered)]
    if not finite.size:
        return np.zeros(1)
    edges = ordered[below.searchsorted(np.arange(load, below[-1], load)).clip(0, below.size - 1)]
    below = np.append(0, below)
    own = below[ordered.searchsorted(edges, "right")] - below[ordered.searchsorted(edges)]
    after = np.nextafter(np.append(edges[own >= load], finite[-1]), np.inf)
    edges = distinct(np.concatenate([finite[:1], edges, after]))
    return edges[np.isfinite(edges)]


def _rounded_without_bias(counts: Array) -> Array:
    """Round counts with another offset in each strip, so that small ones are right on average."""
    offsets = (0.5 + _GOLDEN * np.arange(len(counts))) % 1
    return np.floor(counts + offsets.clip(1e-3, 1 - 1e-3)[:, None]).astype(np.int64)
