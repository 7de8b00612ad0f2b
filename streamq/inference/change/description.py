"""Where a quantity changed: the model's steps and bends, placed among the rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.choices import ShapeName
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.change.curve import Curve
from streamq.inference.change.estimator import Bend, Estimate, Settings
from streamq.inference.change.model import LINE
from streamq.inference.change.model_choice import Quantity, choose_model
from streamq.inference.change.placing import Place, place_burst, place_step
from streamq.inference.change.steepness import confirmed_places
from streamq.inference.periods.periodicity import Periodicity, Waveform, fit_waveform
from streamq.inference.robust_fit import median, noise_of_differences, variance

# A burst of fewer blocks than this shares them with the level around it.
_SHORT_BLOCKS = 4
# In no record does chance put outliers together over more rows than this.
_LONGEST_CLUSTER = 64
# A cluster of outliers is an event if chance gives one in under this share of records.
_RARE_CLUSTER = 0.01
_MOST_FITS = 4  # each may bar more steps, and a third seldom does


class Placed(NamedTuple):
    """A step or a bend among the rows, with the model's height or change of slope."""

    place: Place
    size: float


@struct
class Description:
    """A quantity's events and its fitted level, in the units of its readings."""

    quantity: Quantity
    estimate: Estimate
    steps: list[Placed]
    bends: list[Placed]
    curve: Curve
    cycle: Periodicity | None
    """The cycle as its test saw it, if one did."""

    @property
    def shape(self) -> ShapeName:
        return self.shape_with(steps=bool(self.steps), bends=bool(self.estimate.model.bends))

    def shape_with(self, *, steps: bool, bends: bool) -> ShapeName:
        """The name of the shape, given whether any steps or bends survived measuring."""
        model, waveform = self.estimate.model, self.curve.waveform
        if steps:
            return "steps"
        if waveform and waveform.swing**2 / 8 > variance(self.curve.slopes(model.blocks.times)):
            return "cycle"
        return "curved" if bends else "linear" if LINE in model.sizes else "steady"

    @cached_property
    def closest_cycle(self) -> tuple[Readings | None, Waveform] | None:
        """The best estimate of the cycle's waveform, after any consecutive rows that gave it.

        A very fast cycle is found in one stretch of rows. Its period is then too rough to keep its
        phase over the whole record, so the waveform is fitted to that stretch alone.
        """
        waveform, rows = self.curve.waveform, self.cycle and self.cycle.seen_in
        if waveform and rows and rows.size != self.quantity.readings.size:
            return rows, fit_waveform(rows, waveform.frequency)
        return (None, waveform) if waveform else None

    @cached_property
    def is_flat(self) -> bool:
        """Whether the level stays where it is between the steps."""
        return not (self.curve.is_sloped or self.estimate.wanders)

    @cached_property
    def row_noise(self) -> float:
        """The standard deviation that independent rows would need to give the blocks' noise."""
        blocks = self.estimate.model.blocks
        return noise_of_differences(blocks.levels) * (self.quantity.rows / blocks.size) ** 0.5

    @cached_property
    def extent(self) -> float:
        """The highest less the lowest fitted level, without the cycle."""
        return float(np.ptp(self.outline(with_cycle=False).values))

    @property
    def swing(self) -> float:
        """The highest less the lowest value of the fitted cycle."""
        return self.closest_cycle[1].swing if self.closest_cycle else 0.0

    @property
    def precision(self) -> float:
        """The largest error in a level that would not show in the change's two leading digits."""
        return self.extent / 100

    @property
    def cycles(self) -> float:
        """The number of periods of the fitted cycle in the record, or 0 if there is none."""
        return self.curve.waveform.frequency if self.curve.waveform else 0.0

    def outline(self, *, with_cycle: bool) -> Readings:
        """The fitted level at enough rows to draw it."""
        return self.curve.outline(self.quantity.readings, with_cycle=with_cycle)


def describe(
    quantity: Quantity, cycle: Periodicity | None, alpha: float, *, has_trend: bool = False
) -> Description:
    """Describe a quantity that is known to have changed. `cycle` is one that it seems to have."""
    first_rows = quantity.readings.rows[quantity.edges[:-1]]
    settings = Settings(
        alpha=alpha,
        has_trend=has_trend,
        row_noise=noise_of_differences(quantity.readings.values[: 1 << 15]),
        run_cuts=tuple(first_rows.searchsorted(quantity.file_rows).tolist()),
    )
    for _ in range(_MOST_FITS):
        found, steps, can_step = _fitted(quantity, cycle, settings)
        if can_step is None:
            break
        # The model has drawn a slope as stairs, and must do without those.
        settings = replace(settings, can_step=can_step)
    curve = _through_the_medians(quantity, found.curve, steps)
    return replace(found, steps=steps, curve=curve)


def _fitted(
    quantity: Quantity, cycle: Periodicity | None, settings: Settings
) -> tuple[Description, list[Placed], Array | None]:
    """A description with no steps yet, and those of the model's steps that the rows bear out.

    If any is only a slope, the last is a mask of the cuts at which the others lie.
    """
    found, waveform = choose_model(quantity, cycle, settings)
    curve = Curve(*found.model.corners(), waveform)
    placed = _placed_steps(quantity, found, curve, settings.alpha)
    real = _without_chance_clusters(quantity, curve, placed)
    places = dict(zip(real, confirmed_places(real, quantity, found, curve), strict=True))
    can_step = np.zeros(found.model.blocks.size, bool)
    for (cut, _), step in zip(found.steps, placed, strict=True):
        can_step[max(cut - 1, 0) : cut + 2] |= places.get(step, step) is not None
    steps = [Placed(place, step.size) for step, place in places.items() if place]
    bends = [Placed(_place_of(bend, quantity), bend.turn) for bend in found.bends]
    stepless = Description(quantity, found, [], bends, curve, cycle)
    return stepless, steps, can_step if len(steps) < len(real) else None


def _placed_steps(
    quantity: Quantity, found: Estimate, stepless: Curve, alpha: float
) -> list[Placed]:
    """Place each step. `stepless` is all the rest of the model."""
    if not found.steps:
        return []
    cuts, heights = map(list, zip(*found.steps, strict=True))
    readings, blocks = quantity.readings, found.model.blocks
    starts = np.append(readings.rows[quantity.edges[:-1]], quantity.rows)
    closer: list[Callable[[Span], Readings | None]] = []
    if blocks.size < readings.size:
        sources = [lambda span: readings.between(*span)] * (not quantity.is_whole) + [quantity.read]
        closer = [partial(_residuals_in, stepless, read) for read in sources]
    flat = blocks.levels - found.model.amplitudes @ blocks.waves - stepless.slopes(blocks.times)
    levels = Readings(starts[:-1], blocks.times, flat)
    place = partial(place_step, closer=closer, alpha=alpha, shares_times=quantity.shares_times)
    rows = [0, *starts[cuts].tolist(), quantity.rows]
    for index in range(len(cuts) - 1 if closer else 0):
        (first, last), (into, out_of) = cuts[index : index + 2], heights[index : index + 2]
        if last - first < _SHORT_BLOCKS and abs(into + out_of) < abs(into) / 2:
            start, stop = starts.take([first - _SHORT_BLOCKS, last + _SHORT_BLOCKS], mode="clip")
            around = closer[-1]((max(int(start), rows[index]), min(int(stop), rows[index + 3])))
            if around and around.size > 2 and (burst := place_burst(around, into)):
                rows[index + 1], rows[index + 2], height = burst
                heights[index : index + 2] = height, out_of + into - height
    runs, steps = np.array([0, *starts[found.offset_cuts].tolist(), quantity.rows]), []
    for index, (cut, height) in enumerate(zip(cuts, heights, strict=True)):
        start = max(rows[index], int(runs[max(runs.searchsorted(starts[cut]) - 1, 0)]))
        stop = min(rows[index + 2], int(runs[runs.searchsorted(starts[cut], "right")]))
        row, low, high = place(levels, cut, height, (start, stop))
        rows[index + 1] = row = min(max(row, rows[index] + 1), rows[index + 2] - 1)
        steps.append(Placed(Place(row, min(low, row), max(high, row)), height))
    return steps


def _without_chance_clusters(
    quantity: Quantity, stepless: Curve, steps: list[Placed]
) -> list[Placed]:
    """Drop each short excursion whose values are common enough to have come together by chance."""
    if len(steps) < 2:
        return steps
    clusters, curve = set[int](), _through_the_medians(quantity, stepless, steps)
    for index, (into, out_of) in enumerate(pairwise(np.diff(curve.shifts).tolist())):
        start, stop = steps[index].place.row, steps[index + 1].place.row
        if (
            index in clusters
            or stop - start > _LONGEST_CLUSTER
            or abs(into + out_of) > abs(into) / 2
        ):
            continue
        span = max(start - 8 * _LONGEST_CLUSTER, 0), min(stop + 8 * _LONGEST_CLUSTER, quantity.rows)
        if around := _residuals_in(curve, quantity.read, span):
            share = min(np.count_nonzero(around.values / into > 0.9) / around.size, 0.5)
            # Chernoff's bound on the chance that half of so many values are as far out.
            chance = (4 * share * (1 - share)) ** (around.between(start, stop).size / 2)
            clusters |= {index, index + 1} if quantity.rows * chance > _RARE_CLUSTER else set()
    return [step for index, step in enumerate(steps) if index not in clusters]


def _residuals_in(
    curve: Curve, read: Callable[[Span], Readings | None], span: Span
) -> Readings | None:
    readings = read(span)
    return curve.residuals(readings) if readings else None


def _through_the_medians(quantity: Quantity, stepless: Curve, steps: list[Placed]) -> Curve:
    """The curve with its steps, each stretch shifted so that its residuals have a median of 0.

    Levels that come from the ranks use every row, and medians of rounded values are coarse. In
    those two cases only short stretches are shifted, as they share their blocks with others.
    """
    rows = [step.place.row for step in steps]
    shifts: Array = np.cumsum([0.0, *(step.size for step in steps)])
    shortest = _SHORT_BLOCKS * quantity.rows / (quantity.edges.size - 1)
    for index, (start, stop) in enumerate(pairwise([0, *rows, quantity.rows])):
        readings = quantity.readings.between(start, stop)
        if stop - start < shortest:
            readings = quantity.read((start, stop)) or readings
        elif quantity.from_ranks or quantity.is_rounded:
            continue
        if readings:
            some = readings[:: readings.size // 65_536 + 1]
            shifts[index] = median(stepless.residuals(some).values)
    return replace(stepless, step_rows=np.array(rows, np.int64), shifts=shifts)


def _place_of(bend: Bend, quantity: Quantity) -> Place:
    """A bend's corner is at the middle of the block before its cut."""
    edges = quantity.edges
    middles = quantity.readings.rows[(edges[:-2] + edges[1:-1] + 1) // 2]
    return Place(*middles.take([bend.cut - 1, bend.low - 2, bend.high], mode="clip").tolist())
