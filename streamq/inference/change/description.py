"""How a quantity changed: its model is chosen, and its steps and bends are placed among the
rows.
"""

import math
from collections.abc import Callable
from dataclasses import field, replace
from functools import partial
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Span
from streamq.core.structs import struct
from streamq.inference.change.blocks import Readings
from streamq.inference.change.choosing import Choice, Quantity, choose_model
from streamq.inference.change.model import LINE, Model, joined_steps
from streamq.inference.change.periodicity import Periodicity, Waveform, fit_waveform
from streamq.inference.change.placing import Place, bend_interval, place_burst, place_step
from streamq.inference.change.search import fit_with_own_noise
from streamq.inference.robust_fit import median, variance

ShapeName = Literal["steady", "linear", "curved", "steps", "cycle"]

_SHORT_BLOCKS = (
    4  # a shorter stretch shares its blocks with its neighbours, so its rows set its level
)
_CLUSTER = 64  # rows. Chance makes no longer cluster of outliers, in any record
_CLUSTER_MARGIN = 4  # χ², above the 2·log(rows) that the best of all chance clusters reaches
_BESIDE = 2  # blocks. A bend so near a step is that step's own change of slope
_DRAWN_CYCLES = 100  # a figure cannot show more


class Event(NamedTuple):
    """A step or a bend."""

    kind: Literal["step", "bend"]
    place: Place
    before: float
    """The level before a step, or the slope before a bend, per the whole record."""
    after: float
    size: float
    """How far it moves the level: for a bend, from the straight line between its neighbours."""


@struct
class Description:
    """A quantity's fitted level, in the units of its readings."""

    model: Model
    steps: dict[int, float]
    """The first row after each step, and its height."""
    waveform: Waveform | None
    swing: float = 0.0
    """The highest less the lowest value of the cycle."""
    events: list[Event] = field(default_factory=list)
    has_run_offsets: bool = False

    @property
    def shape(self) -> ShapeName:
        if self.steps:
            return "steps"
        times = self.model.blocks.times
        if self.waveform and self.swing**2 / 8 > variance(self.model.continuous_part(times)):
            return "cycle"
        if self.model.bends:
            return "curved"
        return "linear" if LINE in self.model.sizes else "steady"

    def level_at(self, rows: Array, times: Array) -> Array:
        """The level without the cycle."""
        levels = self.model.continuous_part(times)
        if self.steps:
            heights = np.array([0.0, *self.steps.values()]).cumsum()
            levels += heights[np.array([*self.steps]).searchsorted(rows, "right")]
        return levels

    def residuals(self, readings: Readings) -> Readings:
        """The readings less the level and the cycle."""
        left = readings.values - self.level_at(readings.rows, readings.times)
        return replace(
            readings, values=left - self.waveform.at(readings.times) if self.waveform else left
        )

    def curve(self, readings: Readings, *, with_cycle: bool) -> Readings:
        """The level at enough of the readings' rows to draw it, and on both sides of each step."""
        sides = [row + side for row in self.steps for side in (-1, 0)]
        evenly = readings.rows[:: readings.size // 1024 + 1]
        rows = np.sort(np.concatenate([evenly, readings.rows[-1:], np.array(sides, np.int64)]))
        times = np.interp(rows, readings.rows, readings.times)
        levels = self.level_at(rows, times)
        if with_cycle and self.waveform and self.waveform.frequency <= _DRAWN_CYCLES:
            levels += self.waveform.at(times)
        return Readings(rows, times, levels)

    def adjusted(self, factor: float = 1.0, shift: float = 0.0) -> "Description":
        """The same description of factor·x + shift."""
        model = self.model
        sizes = {term: factor * size for term, size in model.sizes.items()}
        events = [
            event._replace(
                before=factor * event.before + (shift if event.kind == "step" else 0),
                after=factor * event.after + (shift if event.kind == "step" else 0),
                size=factor * event.size,
            )
            for event in self.events
        ]
        waveform = self.waveform
        if waveform and waveform.amplitudes is not None:
            waveform = replace(waveform, amplitudes=factor * waveform.amplitudes)
        return replace(
            self,
            model=replace(model, constant=factor * model.constant + shift, sizes=sizes),
            steps={row: factor * height for row, height in self.steps.items()},
            waveform=waveform,
            swing=factor * self.swing,
            events=events,
        )


def describe(
    quantity: Quantity, cycle: Periodicity | None, alpha: float, *, has_trend: bool
) -> Description:
    """Describe a quantity that is known to have changed. `cycle` is one that it seems to have."""
    choice = choose_model(quantity, cycle, has_trend=has_trend)
    places, heights = _placed_steps(quantity, choice, alpha)
    places, heights = _without_chance_clusters(quantity, places, heights)
    steps = dict(zip((place.row for place in places), heights, strict=True))
    swing = choice.waveform.swing if choice.waveform else 0.0
    if choice.waveform and cycle and cycle.seen_in and cycle.seen_in.size != quantity.readings.size:
        # A period from one stretch of rows is too rough to keep its phase over the whole record.
        swing = max(swing, fit_waveform(cycle.seen_in, cycle.frequency).swing)
    found = Description(choice.drawn, steps, choice.waveform, swing, [], bool(choice.run_cuts))
    found = _with_short_stretches_measured(found, quantity)
    rows, readings = np.array([*found.steps], np.int64), quantity.readings
    levels = found.level_at(rows, np.interp(rows, readings.rows, readings.times)).tolist()
    events = [
        Event("step", place, after - height, after, abs(height))
        for place, after, height in zip(places, levels, found.steps.values(), strict=True)
    ]
    events += _placed_bends(quantity, choice.told, alpha)
    return replace(found, events=sorted(events, key=lambda event: event.place.row))


def _placed_steps(
    quantity: Quantity, choice: Choice, alpha: float
) -> tuple[list[Place], list[float]]:
    """The place and the height of each of the model's steps."""
    model, readings = choice.drawn, quantity.readings
    cuts, heights = [step.cut for step in model.steps], [model.sizes[step] for step in model.steps]
    if not cuts:
        return [], []
    first_rows, blocks = readings.rows[quantity.edges[:-1]], model.blocks
    closer: list[Callable[[Span], Readings | None]] = []
    cuts, heights = joined_steps(cuts, heights)
    if blocks.size < readings.size:
        sources = (
            [quantity.read]
            if quantity.is_whole
            else [lambda span: readings.between(*span), quantity.read]
        )
        closer = [partial(_without_slopes, model, choice.waveform, read) for read in sources]
    flat = blocks.levels - model.amplitudes @ blocks.waves - model.continuous_part(blocks.times)
    levels = Readings(first_rows, blocks.times, flat)
    place = partial(place_step, closer=closer, alpha=alpha, shares_times=quantity.shares_times)
    rows = [0, *first_rows[cuts].tolist(), quantity.rows]
    runs = np.array([0, *first_rows[choice.run_cuts].tolist(), quantity.rows])
    places: dict[int, Place] = {}
    for index in range(len(cuts) - 1 if closer else 0):
        first, last = cuts[index : index + 2]
        into, out_of = heights[index : index + 2]
        if last - first < _SHORT_BLOCKS and abs(into + out_of) < abs(into) / 2:
            start = first_rows[max(first - _SHORT_BLOCKS, 0)]
            stop = np.append(first_rows, quantity.rows)[min(last + _SHORT_BLOCKS, blocks.size)]
            around = closer[-1]((max(int(start), rows[index]), min(int(stop), rows[index + 3])))
            if around and around.size > 2 and (burst := place_burst(around, into)):
                rows[index + 1], rows[index + 2], height = burst
                heights[index : index + 2] = height, out_of + into - height
    for index in range(len(cuts)):
        row = first_rows[cuts[index]]
        start = max(rows[index], int(runs[max(runs.searchsorted(row) - 1, 0)]))
        stop = min(rows[index + 2], int(runs[runs.searchsorted(row, "right")]))
        found = place(levels, cuts[index], heights[index], (start, stop))
        rows[index + 1] = min(max(found.row, rows[index] + 1), rows[index + 2] - 1)
        row = rows[index + 1]
        places[index] = Place(row, min(found.low, row), max(found.high, row))
    return list(places.values()), heights


def _without_chance_clusters(
    quantity: Quantity, places: list[Place], heights: list[float]
) -> tuple[list[Place], list[float]]:
    """Leave out each very short burst whose ranks a chance cluster of outliers could have."""
    index, bounds = 0, [0, *(place.row for place in places), quantity.rows]
    while index < len(places) - 1:
        (before, start, stop, after), (into, out_of) = (
            bounds[index : index + 4],
            heights[index : index + 2],
        )
        sides = (max(start - 4 * _CLUSTER, before), start), (stop, min(stop + 4 * _CLUSTER, after))
        if stop - start <= _CLUSTER and abs(into + out_of) < abs(into) / 2:
            inside, *around = (quantity.read(span) for span in ((start, stop), *sides))
            others = np.sort(np.concatenate([[], *(each.values for each in around if each)]))
            if inside and others.size >= _CLUSTER:
                shift = np.mean(others.searchsorted(inside.values)) / others.size - 0.5
                if 12 * inside.size * shift**2 < 2 * math.log(quantity.rows) + _CLUSTER_MARGIN:
                    del (
                        places[index : index + 2],
                        heights[index : index + 2],
                        bounds[index + 1 : index + 3],
                    )
                    continue
        index += 1
    return places, heights


def _without_slopes(
    model: Model, waveform: Waveform | None, read: Callable[[Span], Readings | None], span: Span
) -> Readings | None:
    """The readings of some rows, less all of the model but its steps."""
    if not (readings := read(span)):
        return None
    values = readings.values - model.continuous_part(readings.times)
    return replace(readings, values=values - waveform.at(readings.times) if waveform else values)


def _with_short_stretches_measured(found: Description, quantity: Quantity) -> Description:
    """Give each short stretch between steps the median of its own rows as its level."""
    if not found.steps:
        return found
    bounds, block_rows = [0, *found.steps, quantity.rows], quantity.rows / found.model.blocks.size
    shifts = np.zeros(len(bounds) - 1)
    for index, (start, stop) in enumerate(pairwise(bounds)):
        if stop - start < max(_SHORT_BLOCKS * block_rows, math.log(quantity.rows)):
            readings = quantity.read((start, stop)) or quantity.readings.between(start, stop)
            shifts[index] = median(found.residuals(readings).values) if readings else 0.0
    heights = np.array([*found.steps.values()]) + np.diff(shifts)
    model = replace(found.model, constant=found.model.constant + shifts[0])
    return replace(found, model=model, steps=dict(zip(found.steps, heights.tolist(), strict=True)))


def _placed_bends(quantity: Quantity, model: Model, alpha: float) -> list[Event]:
    steps = model.steps
    bends = [bend for bend in model.bends if all(abs(s.cut - bend.cut) > _BESIDE for s in steps)]
    if not bends:
        return []
    fit, edges = fit_with_own_noise(model.blocks, list(model.sizes)), quantity.edges
    # A bend's corner is at the middle of the block before its cut.
    rows = quantity.readings.rows[(edges[:-2] + edges[1:-1] + 1) // 2].tolist()
    corners, events = model.bends, []
    knots = [0, *(model.blocks.times[corner.cut - 1] for corner in corners), 1]
    for bend in bends:
        low, high = bend_interval(fit, fit.terms.index(bend), alpha)
        place = Place(rows[bend.cut - 1], rows[max(low - 2, 0)], rows[min(high, len(rows) - 1)])
        before = model.slope_before(bend.cut)
        start, corner, end = knots[corners.index(bend) :][:3]
        left, right = corner - start, end - corner
        size = abs(model.sizes[bend]) * left * right / ((left + right) or 1)
        events.append(Event("bend", place, before, before + model.sizes[bend], size))
    return events
