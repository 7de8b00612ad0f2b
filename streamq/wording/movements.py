"""What is worth saying of a quantity's course: its steps, net change, range and cycle."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from streamq.entries import Change
from streamq.inference.measuring.course import Course
from streamq.results.change_entries import Movement
from streamq.wording.numbers import date_within, rounded
from streamq.wording.phrases import Wording, direction_of, interval_of
from streamq.wording.units import duration

MINOR = 0.25
"""A movement under this share of a quantity's range hardly shows in a plot, and is not reported."""

# A step of this share of the range is the main movement.
_MOST = 0.7
# A net change must be this share of the range to be called a rise or a fall.
_ONE_WAY = 0.8
# Noise alone puts the most extreme of 64 stretches this many standard errors out.
_BY_CHANCE = 2.5
_PARTS = {10: "tenth", 3: "third", 2: "half"}


class _FiniteStep(NamedTuple):
    """A step whose numbers are all finite, and the result's entry for it."""

    before: float
    after: float
    size: float
    entry: Change

    @property
    def rise(self) -> float:
        return self.after - self.before


class Statement(NamedTuple):
    """What a quantity does, without its subject, in forms from the fullest to the briefest."""

    size: float
    forms: Sequence[str]
    is_needed: bool = False
    """Whether it bears out a significant trend, and so must be reported."""


def statements_of(
    movement: Movement,
    wording: Wording,
    time_unit: str,
    trend: int = 0,
    level_steps: Sequence[Change] = (),
) -> list[Statement]:
    """What a quantity did, with its largest movement first.

    `trend` is the sign of a significant trend. `level_steps` are those that the finding reports.
    """
    course = movement.course
    if not math.isfinite(course.movement):
        return [Statement(0, ["changes by more than a float can hold"])]
    cycle = course.cycle
    is_under = bool(cycle and cycle.size >= course.extent)
    found = (
        _lasting_statements(movement, wording, trend, level_steps, is_under)
        if course.extent
        else []
    )
    if not cycle or cycle.size < MINOR * course.extent:
        return found
    period = f"with a period of {duration(1 / cycle.frequency, time_unit)}"
    size = f"by {wording.size(cycle.size)}"
    if not cycle.levels:  # then the size is a fit's, and that of a spread has no unit
        size = f"by about {wording.size(cycle.size)}" if movement.quantity == "level" else "weakly"
    if cycle.size < course.extent:
        return [found[0], Statement(cycle.size, [f"swings {size}, {period}"]), *found[1:]]
    sizes = [wording.move(*cycle.levels), size] if cycle.levels else [size]
    swing = Statement(cycle.size, [f"swings {each}, {period}" for each in sizes])
    return [swing, *found]


def _lasting_statements(
    movement: Movement,
    wording: Wording,
    trend: int,
    level_steps: Sequence[Change],
    is_under_a_cycle: bool,
) -> list[Statement]:
    """The statements on the steps, the net change and the range, without repeats."""
    course, extent, net = movement.course, movement.course.extent, movement.course.net_change
    steps = [
        _FiniteStep(each.before, each.after, each.size, each)
        for each in movement.changes
        if each.kind == "step" and each.size and each.before is not None and each.after is not None
    ]
    if movement.quantity == "rate" and (pauses := _pause_statement(movement, wording)):
        return [pauses]
    is_trend = bool(net * trend > 0)
    has_net = is_trend or (course.has_net_change and abs(net) >= MINOR * extent)
    main = _largest_with_its_return(steps)
    size = max((step.size for step in main), default=0)
    among = sum(step.size >= MINOR * extent for step in steps)
    found = (
        [_step_statement(main, among, movement, wording, level_steps)]
        if size >= MINOR * extent
        else []
    )
    rise = sum(step.rise for step in main)
    is_all = abs(net - rise) < MINOR * extent and len(main) == 1
    is_excursion = len(main) == 2 and (among == 2 or size >= _ONE_WAY * extent)
    if size >= _MOST * extent and (is_all or is_excursion or not course.wanders):
        if has_net and (abs(net - rise) >= MINOR * extent or (is_trend and rise * trend <= 0)):
            found.append(_net_change_statement(movement, wording, is_trend, has_steps=True))
        return sorted(found, key=lambda each: -each.size)
    # Under a larger cycle, a trend or a step is news, but some wandering is not.
    if has_net and (is_under_a_cycle or _goes_one_way(course)):
        return [_net_change_statement(movement, wording, is_trend, has_steps=bool(found)), *found]
    return (
        found
        if is_under_a_cycle
        else [_range_statement(movement, wording, has_net, is_trend), *found]
    )


def _largest_with_its_return(steps: Sequence[_FiniteStep]) -> Sequence[_FiniteStep]:
    """The largest step, and its neighbour too if one of them takes the other back."""
    if not steps:
        return []
    at = max(range(len(steps)), key=lambda index: steps[index].size)
    pairs = [pair for pair in pairwise(steps[max(at - 1, 0) : at + 2]) if _returns(pair)]
    return min(pairs, key=_rows_between, default=[steps[at]])


def _rows_between(pair: Sequence[_FiniteStep]) -> int:
    first, second = (step.entry.row or 0 for step in pair)  # a pool of channels has no rows
    return second - first


def _returns(pair: Sequence[_FiniteStep]) -> bool:
    """Whether the second of two steps takes most of the first one back."""
    into, out_of = (step.rise for step in pair)
    is_pause = pair[0].entry.quantity == "rate" and not pair[0].after
    return bool(is_pause or abs(into + out_of) < max(abs(into), abs(out_of)) / 2)


def _goes_one_way(course: Course) -> bool:
    """Whether the net change is most of the range. Within its end stretches, a rise goes on."""
    inner = [course.first.value, course.last.value]
    for each, sign in (course.lowest, 1), (course.highest, -1):
        if course.first.stop <= (each.start + each.stop) / 2 <= course.last.start:
            inner.append(each.value + sign * _BY_CHANCE * each.error)
    return abs(course.net_change) >= max(_ONE_WAY * (max(inner) - min(inner)), course.extent / 2)


def _net_change_statement(
    movement: Movement, wording: Wording, is_trend: bool, *, has_steps: bool
) -> Statement:
    """The statement on the change from the record's first stretch to its last."""
    course = movement.course
    verb = ("rises" if course.net_change > 0 else "falls") + " steadily" * course.is_straight
    text = f"{verb} {wording.move(course.first.value, course.last.value)}"
    part = _PARTS.get(course.end_parts or 0)
    where = f"between the first {part} and the last" if part else "over the record"
    if course.steepest and not has_steps:
        where = f"mostly {_span_of(*course.steepest, movement)}"
    if len(course.events) > 1 and course.is_flat and not has_steps:
        where = f"in {len(course.events)} steps"
    return Statement(abs(course.net_change), [f"{text}, {where}", text], is_trend)


def _range_statement(
    movement: Movement, wording: Wording, has_net: bool, is_trend: bool
) -> Statement:
    """The statement on the lowest and the highest stretch."""
    course, extent, net = movement.course, movement.course.extent, movement.course.net_change
    extremes = sorted([("low", course.lowest), ("high", course.highest)], key=lambda e: e[1].start)
    first, second = (f"a {name} of {wording.value(at.value, extent)}" for name, at in extremes)
    middles = [((at.start + at.stop) / 2, at.stop - at.start) for _, at in extremes]
    start, stop = _two_times_in_words(middles, movement)
    size = wording.size(course.extent) + (" apart from its cycle" if course.cycle else "")
    full = f"varies by {size}, from {first} ({start}) to {second} ({stop})"
    brief = f"varies {wording.move(course.lowest.value, course.highest.value)}"
    if has_net:
        end = f"and ends {wording.size(net)} {'higher' if net > 0 else 'lower'}"
        return Statement(course.extent, [f"{full}, {end}", f"{brief}, {end}"], is_trend)
    return Statement(course.extent, [f"{full}, and ends near where it began", full, brief])


def _step_statement(
    main: Sequence[_FiniteStep],
    among: int,
    movement: Movement,
    wording: Wording,
    level_steps: Sequence[Change],
) -> Statement:
    """The statement on the main step and any return from it, `among` so many large steps."""
    first, size = main[0].entry, max(step.size for step in main)
    text, place = f"steps {wording.step(first)}", interval_of(first)
    if len(main) == 2:
        text += f", and back {direction_of(main[1].entry)} to {wording.value(main[1].after, size)}"
        start, stop = (movement.course.events[movement.changes.index(each.entry)] for each in main)
        place = f"lasting {_span_of(start.positions[0], stop.positions[0], movement)}"
    places = [place + wording.file(first), place]
    if any(
        first.row_low <= each.row_high and each.row_low <= first.row_high for each in level_steps
    ):
        places = ["together with the level"]
    others = f", the largest of {among} steps" if among > len(main) else ""
    forms = [*(f"{text}, {each}{others}" for each in places), f"{text}, {places[-1]}", text]
    return Statement(size, forms)


def _pause_statement(movement: Movement, wording: Wording) -> Statement | None:
    """The statement on the times that a rate falls to 0 and recovers, if there are several."""
    steps = [event for event in movement.course.events if event.kind == "step"]
    spans = [(a.positions[0], b.positions[0]) for a, b in pairwise(steps) if not a.after.value]
    if len(spans) < 2:
        return None
    text, highest = f"pauses {len(spans)} times", wording.size(movement.course.highest.value)
    longest = f"{text}, the longest {_span_of(*max(spans, key=lambda s: s[1] - s[0]), movement)}"
    forms = [f"{longest}, and otherwise reaches {highest}", longest, text]
    return Statement(movement.course.extent, forms)


def _span_of(start: float, stop: float, movement: Movement) -> str:
    """How long something lasted, such as "from 02:10 until 02:50"."""
    width = (stop - start) / 30
    first, last = _two_times_in_words([(start, width), (stop, width)], movement)
    return f"from {first.removeprefix('at ')} until {last.removeprefix('at ')}"


def _two_times_in_words(places: Sequence[tuple[float, float]], movement: Movement) -> list[str]:
    """Two positions as a person would give them, each to about its own width."""
    texts = []
    for position, width in places:
        low, at, high = movement.locate([position - width / 2, position, position + width / 2])
        if low.date and at.date and high.date:
            texts.append(date_within(at.date, low.date, high.date))
        elif low.time is None or at.time is None or high.time is None:
            texts.append(f"row {int(float(rounded(at.row, high.row - low.row))):,}")
        else:
            texts.append(f"at {rounded(at.time, 3 * (high.time - low.time))}")
    if ":" in texts[1] and texts[0].split()[0] == texts[1].split()[0]:  # the same day
        texts[1] = texts[1].split()[1]
    return texts
