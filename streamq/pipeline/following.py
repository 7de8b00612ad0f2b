"""--peak: from the selected rows to a short series, of the line's position in each stretch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.core.columns import ArrayColumn, RowNumbers, distinct
from streamq.core.structs import struct
from streamq.engine.sampling import values_at
from streamq.errors import NoResult
from streamq.inference import tails
from streamq.inference.lines.gaussian_fit import LineFits, fit_lines
from streamq.inference.lines.spectra import Spectra, Window, halved_cuts
from streamq.runtime.workspace import Workspace
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.theory.folding import FEWEST_BLOCKS

# The most stretches: a fit takes about 0.2 ms, which only a long record makes up for.
_MOST_STRETCHES, _MOST_IN_A_LONG_RECORD, _LONG_ROWS = 256, 1024, 1 << 24
_DRAWN_PARTS = 8  # the figure shows the first and the last of so many
_CLEAR_SCATTER = 1e-3  # a p-value


@struct
class FollowedLine:
    """What lies behind a series of positions."""

    early: Array
    late: Array
    """The first and the last spectrum with a line, as `Window.drawn` gives them."""
    span: float
    """The stored time from the first of the rows to the last."""
    rows: Selection | None = None
    """The rows themselves, which a monitor does not keep."""


@np.errstate(all="ignore")
def follow_line(
    chosen: Selection, limits: Sequence[float], workspace: Workspace
) -> tuple[Selection, FollowedLine]:
    """The positions, in the shortest stretches in which the line stands out well.

    Raises NoResult if it does so in under two.
    """
    values, length = chosen.values.unpacked(), chosen.values.column.length
    times = chosen.times or Series("row", RowNumbers(length), "row")
    if not length:
        raise NoResult("there are no rows, and so no line. Choose another series or range")
    files = chosen.origins.first_rows(workspace) if chosen.origins else np.empty(0, np.int64)
    most = _MOST_IN_A_LONG_RECORD if length > _LONG_ROWS else _MOST_STRETCHES
    cuts = halved_cuts(length, most, files.tolist())
    columns = [each.column for each in (values, times, *chosen.covariates)]
    window = Window.of(values.column, limits, workspace)
    finest = Spectra.of(window, columns, distinct(np.concatenate(cuts)), workspace)
    spectra, fits = finest.shortest_with_a_line(cuts)
    if np.count_nonzero(fits.score > 0) < 2:
        raise _no_positions(finest, limits)
    found, (middles, *covariates) = window.statistics_of(fits), spectra.means
    positions = replace(
        chosen,
        values=replace(values, column=ArrayColumn(found["peak"]), is_date=False),
        times=replace(
            times, column=ArrayColumn(middles.astype(WIDE) if times.is_date else middles)
        ),
        covariates=[
            replace(each, column=ArrayColumn(means))
            for each, means in zip(chosen.covariates, covariates, strict=True)
        ],
        tied_squares=0.0,
        notes=[
            *chosen.notes,
            *_warnings(found["peak"], found["peak_error"]),
            *spectra.warnings_on(fits),
        ],
    )
    if origins := chosen.origins:
        rows = (spectra.edges[:-1] + spectra.edges[1:]) // 2
        at = values_at(times.column, rows, workspace)
        numbers = np.array(origins.files_at(rows.tolist(), at, workspace))
        order = numbers.argsort(kind="stable")  # a selection has them in the files' order
        positions.files = Series("file", ArrayColumn(numbers[order]))
        positions.unsorted_times = ArrayColumn(middles[order]) if chosen.reordered else None
    first, last = values_at(times.column, np.array([0, length - 1]), workspace).tolist()
    ends = _drawn_ends(spectra, fits)
    return positions, FollowedLine(*ends, float(last - first), chosen)


def no_line_in(place: str, limits: Sequence[float]) -> str:
    """The words for a line that could not be fitted."""
    return f"no line stands out between {limits[0]:.12g} and {limits[1]:.12g} in {place}"


def _no_positions(finest: Spectra, limits: Sequence[float]) -> NoResult:
    whole = fit_lines(finest.counts.sum(axis=0, keepdims=True))
    if np.isnan(position := finest.window.statistics_of(whole)["peak"].item()):
        remedy = "Centre --peak on one line, with some background on both sides"
        return NoResult(f"{no_line_in('the record', limits)}. {remedy}")
    return NoResult(
        f"{no_line_in('each half of the record', limits)}. All its rows together show one at "
        f"{position:.6g}, which is too weak to follow. Add more rows"
    )


def _drawn_ends(spectra: Spectra, fits: LineFits) -> tuple[Array, Array]:
    """The spectra of the first and of the last few stretches that have a line."""
    counts = spectra.counts[~np.isnan(fits.centre)]
    size, ends = max(len(counts) // _DRAWN_PARTS, 1), []
    for part in (counts[:size], counts[: -size - 1 : -1]):
        pooled = part.sum(axis=0, keepdims=True)
        # A line that moved among them may not stand out of their sum.
        drawn = (spectra.window.drawn(each[0], fit_lines(each)) for each in (pooled, part[:1]))
        ends.append(next(each for each in drawn if each.size))
    return ends[0], ends[1]


def _warnings(positions: Array, errors: Array) -> list[str]:
    notes, is_found = [], ~np.isnan(positions)
    if lost := int(np.count_nonzero(~is_found)):
        notes.append(f"no line stands out in {lost} of the {positions.size} stretches")
    if (count := positions.size - lost) < FEWEST_BLOCKS:
        mean = np.average(positions[is_found], weights=(np.nanmin(errors) / errors[is_found]) ** 2)
        square = float(np.nansum(((positions - mean) / errors) ** 2))
        moves = tails.joint_p(square, count + count % 2) < _CLEAR_SCATTER
        notes.append(
            f"the line is weak, and has only {count} positions"
            + ". They differ by more than their errors, though ranks may be too few to show it"
            * moves
        )
    return notes
