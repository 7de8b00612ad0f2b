"""Finding the new files that cover the time of another run, as a reprocessed one does."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from streamq.core.arrays import Array
from streamq.selection.origins import FileRanges

_USUAL_RUNS = 20  # the last ones, which show how many files share their time as a rule


class Overlaps:
    """Counts, over all the series, the rows of each new run that another run may already hold."""

    def __init__(self, held: int, first_new: int) -> None:
        """Runs under `held` were there before this call. Those from `first_new` are examined."""
        self._held, self._first_new = held, first_new
        self._rows, self._repeated = Counter[int](), defaultdict[int, Counter[int]](Counter)

    def count(self, runs: FileRanges) -> None:
        """Take in the runs of one series."""
        new = np.flatnonzero(runs.numbers >= self._first_new)
        self._rows.update(
            dict(zip(runs.numbers[new].tolist(), runs.counts[new].tolist(), strict=True))
        )
        for place, other in self._repeats(runs, new) if runs.overlapping().size else ():
            self._repeated[runs.numbers.item(place)][runs.numbers.item(other)] += runs.counts[place]

    def found(self) -> dict[int, int]:
        """The new runs that repeat another for most of their rows, each with that other."""
        return {
            run: others.most_common(1)[0][0]
            for run, others in self._repeated.items()
            if 2 * others.total() > self._rows[run]
        }

    def _repeats(self, runs: FileRanges, new: Array) -> Iterator[tuple[int, int]]:
        """Yield the place of each new run that more runs share a time with than is usual.

        With it comes the likeliest of them. Files that come together may be of different boards,
        unless they also begin and end at the same times.
        """
        is_held = runs.numbers < self._held
        rule = is_held if is_held.any() else ~is_held
        usual = np.flatnonzero(rule)[-_USUAL_RUNS:]
        depths = [[each[rule].sum() for each in _sharing(runs, place)] for place in usual]
        usual_covers, usual_twins = np.ceil(np.median(depths, axis=0))
        for place in new:
            covers, twins = (each[: place + 1] for each in _sharing(runs, place))
            is_suspect = twins & (twins.sum() > usual_twins)
            is_suspect |= covers & is_held[: place + 1] & (covers.sum() > usual_covers)
            if (suspects := np.flatnonzero(is_suspect[:place])).size:
                gaps = (
                    np.abs(ends[suspects] - ends[place]) for ends in (runs.earliest, runs.latest)
                )
                yield place, suspects[np.argmin(sum(gaps))]


@np.errstate(invalid="ignore", divide="ignore")
def _sharing(runs: FileRanges, place: int) -> tuple[Array, Array]:
    """Which runs cover the time of one of them, and which have its very ends. Both include itself.

    One covers it if its rows in their common time, were they even, would be half of the smaller.
    """
    first, last = runs.earliest[place], runs.latest[place]
    common = np.minimum(runs.latest, last) - np.maximum(runs.earliest, first)
    rows = runs.counts * common / (runs.latest - runs.earliest)
    covers = 2 * rows > np.minimum(runs.counts, runs.counts[place])
    return covers, covers & (runs.earliest == first) & (runs.latest == last)
