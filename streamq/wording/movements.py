"""What is worth saying of a quantity's course: its excursions, steps, net change and cycle."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamq.inference.measuring.course import MINOR, Course
from streamq.inference.measuring.events import Event
from streamq.inference.measuring.returns import alike, without_excursions
from streamq.results.change_entries import Movement
from streamq.wording.phrases import Wording, interval_of, span_of, times_in_words
from streamq.wording.units import duration

_NEARLY_ALL = 0.8  # of the range. Beside so large a step, the rest is not worth a clause
_MOST_LISTED = 4  # steps, which fit in a sentence
_WIDE = 0.1  # of the record. A wider excursion is a plateau or a hump, and no flare
_PARTS = {10: "tenth", 3: "third", 2: "half"}


class Clause(NamedTuple):
    """What a quantity does, in forms from the fullest to the briefest."""

    size: float
    forms: Sequence[str]
    is_needed: bool = False
    """Whether it must be reported, even if larger things fill the two sentences."""
    subject: str = ""


def clauses_of(moved: Movement, wording: Wording, trend: int = 0) -> list[Clause]:
    """What a quantity did, the largest thing first. `trend` is the sign of a significant one."""
    course = moved.course
    if not math.isfinite(course.largest_change):
        return [Clause(0, ["changes by more than a float can hold"])]
    found = [*_excursions(moved, wording), *_lasting(moved, wording, trend)]
    if (cycle := course.cycle) and course.shows_its_cycle and not moved.is_pulsed:
        size = wording.move(*cycle.levels) if cycle.levels else f"by {wording.size(cycle.size)}"
        period = duration(1 / cycle.frequency, wording.time_unit)
        found.append(Clause(cycle.size, [f"swings {size}, with a period of {period}"]))
    return sorted([*found, *_swings(moved, wording)], key=lambda each: -each.size)


def _excursions(moved: Movement, wording: Wording) -> Iterator[Clause]:
    """Yield a clause for the flares and one for the dips, each with its largest."""
    course = moved.course
    for rank, (main, entry) in enumerate(moved.largest_excursions):
        size, is_up, others = abs(main.height), main.height > 0, alike(main, course.excursions)
        verb, text = "flares" if is_up else "dips", wording.move(main.usual, main.peak)
        span, which, around = (
            f"lasting {span_of(main.start, main.stop, moved.locate)}",
            "largest",
            "",
        )
        if main.is_a_stop and is_up:  # every value is missing
            verb, text, which = "jumps", f"to {wording.size(main.peak)}", "longest"
        elif main.is_a_stop:
            size, verb, which = moved.highest, "stops", "longest"  # it takes all of the rate
            text = f"for {duration((entry.time_end or 0) - (entry.time or 0), wording.time_unit)}"
            span = span.removeprefix("lasting ")
            around = f", and is {wording.size(main.usual)} around that"
        if len(others) > 1:
            interval = moved.interval_between(others)
            every = f", every {duration(interval, wording.time_unit)}" if interval else ""
            verb += f" {_times(len(others))}{every}, the {which}"
        elif main.back is not None:
            verb, back = ("steps up", "down") if is_up else ("steps down", "up")
            text += f", and back {back} to {wording.value(main.back, size)}"
        elif main.length > _WIDE * course.last.stop and not main.is_a_stop:
            verb, text = "rises" if is_up else "falls", f"{text}, and returns"
        (when,) = times_in_words([(main.start, main.start, main.stop)], moved.locate)
        places = f", {span}{wording.file(entry)}{around}", f", {span}", f" ({when})"
        if not rank or size >= MINOR * course.largest_change:
            is_needed = not rank and size >= course.movement / 2
            yield Clause(size, [f"{verb} {text}{place}" for place in places], is_needed)


def _lasting(moved: Movement, wording: Wording, trend: int) -> Iterator[Clause]:
    """Yield the clauses on what the excursions leave: the steps, the net change or the range."""
    whole, course = moved.course, without_excursions(moved.course)
    if not (extent := course.extent):
        return
    if len(stairs := course.stairs) > 1:
        yield Clause(extent, _stairs(stairs, moved, wording), True)
        return
    steps = [e for e in course.events if e.kind == "step" and e.size >= MINOR * extent]
    is_one_step = bool(stairs) or (len(steps) == 1 and steps[0].size >= _NEARLY_ALL * extent)
    is_trend = course.net_change * trend > 0
    has_net = is_trend or (course.has_net_change and abs(course.net_change) >= MINOR * extent)
    # Under a larger cycle or beside an excursion, a trend is news, but some wandering is not.
    is_minor = extent <= max(whole.extent / 2, whole.cycle.size if whole.cycle else 0)
    is_minor |= bool(whole.excursions) and not course.has_a_clear_range
    if has_net and not stairs and ((is_minor and is_trend) or course.goes_one_way):
        yield _net_change(course, moved, wording, has_steps=bool(steps))
    elif not (is_minor or is_one_step):
        yield _wandering(moved, wording, has_net)
    if steps:
        step = moved.change_of(max(steps, key=lambda each: each.size))
        text, place = f"steps {wording.step(step)}", interval_of(step)
        others = f", the largest of {len(steps)} steps" if len(steps) > 1 else ""
        forms = [f"{text}, {place}{wording.file(step)}{others}", f"{text}, {place}", text]
        yield Clause(step.size or 0, forms, is_one_step)


def _stairs(steps: Sequence[Event], moved: Movement, wording: Wording) -> list[str]:
    """The forms for steps between level stretches. A few are listed, each with its place."""
    levels, times = [steps[0].before.value, *(e.after.value for e in steps)], _times(len(steps))
    text = f"steps {times}, within a range {wording.range(min(levels), max(levels))}"
    if levels in (sorted(levels), sorted(levels, reverse=True)):
        way = "up" if levels[-1] > levels[0] else "down"
        text = f"steps {way} {times}, {wording.move(levels[0], levels[-1])}"
    if len(steps) > _MOST_LISTED:
        main = max(steps, key=lambda each: each.size)
        place = interval_of(moved.change_of(main))
        return [f"{text}, and most by {wording.size(main.size)}, {place}", text]
    places = times_in_words([[e.positions[at] for at in (3, 0, 2)] for e in steps], moved.locate)
    *others, last = (
        f"to {wording.value(e.after.value, e.size)} ({place}{wording.file(moved.change_of(e))})"
        for e, place in zip(steps, places, strict=True)
    )
    first = wording.value(levels[0], steps[0].size) + wording.unit
    return [f"steps from {first} {', '.join(others)}, and then {last}", text]


def _net_change(course: Course, moved: Movement, wording: Wording, *, has_steps: bool) -> Clause:
    """The clause on the change from the record's first stretch to its last."""
    verb = ("rises" if course.net_change > 0 else "falls") + " steadily" * course.is_straight
    text = f"{verb} {wording.move(course.first.value, course.last.value)}"
    part = _PARTS.get(course.end_parts or 0)
    where = f"between the first {part} and the last" if part else "over the record"
    if course.steepest and not has_steps:
        where = f"mostly {span_of(*course.steepest, moved.locate)}"
    return Clause(abs(course.net_change), [f"{text}, {where}", text], True)


def _wandering(moved: Movement, wording: Wording, has_net: bool) -> Clause:
    """The clause on the lowest and the highest stretch, where no simple shape holds."""
    course, net = moved.course, moved.course.net_change
    extremes = sorted([course.lowest, course.highest], key=lambda each: each.start)
    first, second = (wording.value(each.value, course.extent) for each in extremes)
    start, stop = times_in_words([(e.start, e.middle, e.stop) for e in extremes], moved.locate)
    text = f"wanders between {first} ({start}) and {second}{wording.unit} ({stop})"
    end = f"{wording.size(net)} {'higher' if net > 0 else 'lower'}" if has_net else None
    whole = f"{text}{' apart from its cycle' * course.shows_its_cycle}"
    return Clause(course.extent, [f"{whole}, and ends {end or 'near where it began'}", text], True)


def _swings(moved: Movement, wording: Wording) -> Iterator[Clause]:
    """Yield the clause on many brief swings, unless they are the excursions again."""
    course, swings = moved.course, moved.course.swings
    if not swings or (size := swings.high - swings.low) <= 2 * course.movement:
        return
    lapse = duration(swings.lapse, wording.time_unit, 2)
    lapse = f"about {lapse}" if " " in lapse else f"a time of about {lapse}"
    if moved.quantity == "rate":
        text = f"varies {wording.range(swings.low, swings.high)}"
        yield Clause(0, [f"{text} within {lapse}, as the rows come in clumps", text])
    elif len(course.excursions) < 2 and not MINOR < size / (course.largest_change or math.inf) < 1:
        amount = f"by {wording.size(size)}" if course.movement else wording.move(*swings[:2])
        yield Clause(size, [f"swings {amount}" + f", within {lapse}" * bool(swings.lapse)])


def _times(count: int) -> str:
    return "twice" if count == 2 else f"{count:,} times"
