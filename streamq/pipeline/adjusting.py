"""--adjust: the series less its fitted dependence on some covariates."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from streamq.core.arrays import Array, is_long_integer, offsets
from streamq.core.columns import Column, RowNumbers, as_type
from streamq.core.structs import struct
from streamq.engine.binning.bins import SortedSample
from streamq.engine.extremes import Extremes
from streamq.engine.preview import stride_for
from streamq.engine.sampling import drawn_rows, values_at
from streamq.entries import Adjustment
from streamq.errors import NoResult
from streamq.inference import tails
from streamq.inference.covariates.hidden_rounding import hidden_step
from streamq.inference.covariates.rank_regression import (
    CONFOUNDED,
    SPARE_BLOCKS,
    Dependence,
    fit_dependence,
)
from streamq.inference.measuring.each_stretch import SortedStretches
from streamq.inference.residuals import Residuals, dither_seed, rounding_step, typical_distance
from streamq.results.keys import finite
from streamq.results.timeline import UNNAMED_UNIT
from streamq.runtime.workspace import Workspace
from streamq.selection.markers import marker_warnings
from streamq.selection.rows import Selection
from streamq.sources.series import Series
from streamq.theory.grid import PICTURE_BLOCKS, block_edges

_CLOSE_TO_TIME = 0.9  # of time's variance, at which the slope's interval is 3 times as wide
_EXACT = 1e-5  # of the range. What is left under it is the rounding of the fit
_SURE = 3  # standard errors
_VALUES_A_POINT = 5  # at least, in the figure


@struct
class Adjusted:
    """What was taken out of a series."""

    entries: list[Adjustment]
    widening: float
    """The factor by which the fit widens the standard deviation of a trend."""
    doubt: float
    """How far the coefficients' errors may shift the stored values over the record."""
    is_confounded: bool
    """Whether the covariates cannot be told from time."""
    before: Array
    """For the figure (rows): the middle row of each block, its median as it was, and the fit."""

    @property
    def lead(self) -> str:
        """The words that begin the finding."""
        names = [re.sub(r" *[(\[].*", "", entry.name).rpartition("/")[2] for entry in self.entries]
        listed = " and ".join(names) if len("".join(names)) < 50 else f"{len(names)} columns"
        return f"adjusted for {listed}{', which cannot be told from time' * self.is_confounded}: "


@np.errstate(all="ignore")
def adjust(chosen: Selection, alpha: float, workspace: Workspace) -> tuple[Selection, Adjusted]:
    """Fit the covariates' effect, and take it out. The level is kept where they have their medians.

    Raises NoResult if it cannot be fitted.
    """
    values, covariates, length = chosen.values, chosen.covariates, chosen.values.column.length
    names = " and ".join(each.name for each in covariates)
    times = chosen.times.column if chosen.times else RowNumbers(length)
    columns = [values.column, *(each.column for each in covariates), times]
    rows = drawn_rows(0, length, stride_for(length))
    sample = [values_at(each, rows, workspace) if length else rows for each in columns]
    is_usable = np.all([np.isfinite(each) for each in sample], axis=0)
    rows, sample = rows[is_usable], [each[is_usable] for each in sample]
    if rows.size < len(columns) + SPARE_BLOCKS or sample[0].min() == sample[0].max():
        raise NoResult(f"too few of its values differ, in the rows that have {names}, to adjust it")
    # Once the effect is taken out, no value is repeated, and a marker such as −999 would not show.
    pairs = zip((values, *covariates), sample, strict=False)
    markers = [
        note for each, own in pairs for note in marker_warnings(each, Extremes().including(own))
    ]
    medians = [np.sort(drawn)[drawn.size // 2] for drawn in sample[1:-1]]
    deviations = np.array(list(map(offsets, sample[1:], medians)))
    try:
        spread, found = _fit(columns, rows, sample, deviations, workspace)
    except NoResult:
        raise NoResult(
            f"--adjust cannot fit {names}: one of them is constant, or follows from the others, "
            "or has too few readings, or too extreme ones. Leave it out"
        ) from None
    sample[0], effect = spread.at(rows, sample[0], rows), found.coefficients @ deviations
    ranges = np.ptp(np.quantile(deviations, [0.01, 0.99], 1), 0)
    doubt = _SURE * float(found.covariance.diagonal() ** 0.5 @ ranges)
    column = _less_the_effect(spread, columns[1:-1], medians, found.coefficients)
    if not np.ptp(sample[0] - effect) > _EXACT * np.ptp(sample[0]):
        raise NoResult(f"it follows exactly from {names}, so nothing is left. Adjust for another")
    offset = float(values.in_units(float(spread.value_origin)))
    left = replace(values, column=column, offset=offset, is_date=False, is_decimal=False)
    entries = [_entry(values, each, found, place, alpha) for place, each in enumerate(covariates)]
    notes = [*chosen.notes, *markers, *_warnings(names, found)]
    before = _before(rows, left.in_units(sample[0]), effect * float(values.scale))
    adjusted = Adjusted(entries, found.widening, doubt, found.share_of_time > CONFOUNDED, before)
    return replace(chosen, values=left, covariates=[], notes=notes), adjusted


def _fit(
    columns: list[Column], rows: Array, sample: list[Array], deviations: Array, workspace: Workspace
) -> tuple[Residuals, Dependence]:
    """The values spread over their rounding step, which may show only in a fit, and their fit."""

    def fit(spread: Residuals) -> tuple[Array, Dependence]:
        drawn = spread.at(rows, sample[0], rows)
        return drawn, fit_dependence([spread, *columns[1:]], [drawn, *sample[1:]], workspace)

    drawn, found = fit(spread := _spread_out(columns[0], sample[0], columns[0].length))
    step = hidden_step(drawn, deviations, found.coefficients)
    if step > spread.rounding_step:
        found = fit(spread := replace(spread, rounding_step=step))[1]
    return spread, found


def _less_the_effect(
    spread: Residuals, covariates: Sequence[Column], medians: Sequence[float], slopes: Array
) -> Column:
    # The first covariate shares a pass with the dither.
    column = replace(spread, times=covariates[0], time_origin=medians[0], beta=slopes[0])
    for each, median, slope in zip(covariates[1:], medians[1:], slopes[1:], strict=True):
        column = Residuals(column, each, 0, median, beta=slope)
    # As float32 again, values lose nothing that they had, and rank faster.
    return as_type(column, np.float32) if spread.values.dtype == np.float32 else column


def _spread_out(values: Column, sample: Array, length: int) -> Residuals:
    """The values with their ties dithered. Any coefficient would otherwise order those by time."""
    origin = np.sort(sample)[sample.size // 2]
    deviations = offsets(sample, origin)
    levels = SortedSample(deviations)
    step = rounding_step(levels, length, Extremes())
    # A pile of one value, such as zeros, is spread until it is about as dense as the rest.
    pile = 2 * (levels.counts.max() - 1) / levels.size * typical_distance(deviations)
    origin = origin if is_long_integer(values.dtype) or values.dtype.itemsize > 8 else 0
    return Residuals(values, None, origin, 0, step and max(step, pile), dither_seed(sample))


def _entry(
    values: Series, covariate: Series, found: Dependence, at: int, alpha: float
) -> Adjustment:
    factor = float(values.scale) / float(covariate.scale)
    critical = tails.critical_value(partial(tails.student_p, dof=found.dof), alpha)
    slope, reach = found.coefficients[at] * factor, critical * found.covariance[at, at] ** 0.5
    reach = np.inf if found.share_of_time > CONFOUNDED else abs(reach * factor)
    per = (covariate.units or f"{UNNAMED_UNIT}{covariate.name}").partition(" since ")[0]
    return Adjustment(
        name=covariate.name,
        coefficient=finite(slope),
        low=finite(slope - reach),
        high=finite(slope + reach),
        units=f"{values.units}/{per}" if values.units else f"per {per}",
    )


def _warnings(names: str, found: Dependence) -> list[str]:
    share = f"{min(found.share_of_time, 1):.1%} of its variance"
    if found.share_of_time > CONFOUNDED:
        return [
            f"{names} cannot be told from time, and explains {share}. Any drift was put down to "
            "it, and neither has an interval. It takes a record in which it also turns back"
        ]
    note = f"{names} can hardly be told from time, and explains {share}. The intervals are wide"
    unsettled = f"the fit of {names} did not settle, so its intervals cannot be relied on"
    return [note] * (found.share_of_time > _CLOSE_TO_TIME) + [unsettled] * (not found.has_settled)


def _before(rows: Array, values: Array, effect: Array) -> Array:
    edges = block_edges(rows.size, min(4 * PICTURE_BLOCKS, rows.size // _VALUES_A_POINT) or 1)
    fitted = effect + np.median(values - effect)
    medians = (SortedStretches(each, edges).quantiles([0.5])[0] for each in (values, fitted))
    return np.array([rows[(edges[:-1] + edges[1:] - 1) // 2], *medians])
