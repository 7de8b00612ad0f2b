"""Finding a request's columns in one input, before any value is read."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from streamq.core.columns import ArrayColumn
from streamq.errors import InputError, UnknownSeries
from streamq.selection.run_groups import Part
from streamq.sources.series import Found, Series


def find_in(
    part: Part, candidates: Sequence[str | None], others: Sequence[str], time: str | None
) -> Found:
    """Find a series and the other columns that go with it.

    A computed series has no place of its own, so the `candidates` are its operands. The one that
    leads is the first whose rows all the others fit, such as a list among values for each event.
    """
    others, time = list(map(part.sibling, others)), time and part.sibling(time)
    for name in candidates if candidates[1:] else ():
        with suppress(InputError):
            found = part.source.find(name, others, time)
            if not found.complete:
                check_lengths(part.label, found.series)
            return found
    return part.source.find(candidates[0], others, time)


def lacks(part: Part, names: Sequence[str | None]) -> bool:
    """Whether the input has none of these series."""
    for name in names:
        with suppress(UnknownSeries):
            part.source.find(name, [])
            return False
    return True


def without_rows(model: Found, note: str) -> Found:
    """The columns of another input, with no rows."""
    nothing = ArrayColumn(np.empty(0))
    series = [Series(each.name, nothing) for each in model.series]
    return Found(series, notes=[note])


def check_lengths(label: str, series: Sequence[Series], needed: int | None = None) -> None:
    """Raise InputError unless the series are of one length, or all have the rows `needed`."""
    first, shortest = series[0], min(each.column.length for each in series)
    for other in series if needed is None or needed > shortest else ():
        if other.column.length != first.column.length:
            remedy = f", or if a writer died between them, add --stop {shortest}"
            is_near = 2 * shortest > max(first.column.length, other.column.length)
            raise InputError(
                f"{label}: {first.name} has {first.column.length} rows, but {other.name} "
                f"has {other.column.length}. Name a column of the same length{remedy * is_near}"
            )
