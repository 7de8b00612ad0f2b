"""A course's excursions: those that the finder saw, and the pairs of steps that undo each other."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from streamq.inference.excursions.outer_runs import DWARFED
from streamq.inference.excursions.sizing import MeasuredExcursion
from streamq.inference.measuring.course import Course
from streamq.inference.measuring.events import Event
from streamq.inference.measuring.gauge import Measured

_NEARLY = 0.2  # of the smaller step, within which a level is back where it began
_LONG = 0.02  # of the record, from which a plot shows an excursion as a level of its own
_COUNTED = 0.1  # of the highest flare, from which a brief one still shows in a plot
_MOST = 0.7  # of an excursion's height. Steps that hold so much describe it, and place it better


def with_excursions(course: Course, found: Sequence[MeasuredExcursion]) -> Course:
    """Give a course its excursions, each once. The `found` ones have the course's positions."""
    steps = [event for event in course.events if event.kind == "step"]
    pairs, end = list(filter(None, map(_return_of, pairwise(steps)))), course.last.stop
    stops = [each for each in [*pairs, *found] if each.is_a_stop]
    kept = stops + [
        each
        for each in found
        if not (_is_stepped(each, steps, end) or any(map(each.overlaps, stops)))
    ]
    # Between two pairs, the usual level is itself a pair. So those that leave the first level win.
    for pair in sorted(pairs, key=lambda e: (abs(e.share_of(course.first.value)) > 0.5, e.length)):
        if not any(pair.overlaps(e) or e.holds(pair.start) or e.holds(pair.stop) for e in kept):
            kept.append(pair)
    # A long one that a flare dwarfs is no smaller flare, but a part of what lasts.
    kept = [
        each for each in kept if each.length < _LONG * end or each in alike(each, kept, DWARFED)
    ]
    return replace(course, excursions=sorted(kept, key=lambda each: each.start))


def alike(
    one: MeasuredExcursion, all_of: Sequence[MeasuredExcursion], share: float = _COUNTED
) -> list[MeasuredExcursion]:
    """Those of one's kind: the stops, or those on its side that reach a share of the highest."""
    if one.is_a_stop:
        return [each for each in all_of if each.is_a_stop]
    sizes = [each.height / one.height * (not each.is_a_stop) for each in all_of]
    least = (DWARFED if one.is_sharp else share) * max(sizes)
    return [each for each, size in zip(all_of, sizes, strict=True) if size >= least]


def without_excursions(course: Course) -> Course:
    """What lasts of a course: it has no event or stretch that is part of an excursion."""
    if not (excursions := course.excursions):
        return course
    events = [e for e in course.events if not any(_is_part_of(e, each) for each in excursions)]
    # Beside a larger movement, a flare may simply be where that reaches its high.
    main = [e for e in excursions if e.is_sharp or abs(e.height) > _MOST * course.extent]

    def lasting(at: Measured) -> Measured:
        own = (e for e in main if e.holds(at.middle) and e.share_of(at.value) > _NEARLY)
        return at._replace(value=next((each.usual for each in own), at.value))

    first, last = lasting(course.first), lasting(course.last)
    seen = [first, last, lasting(course.lowest), lasting(course.highest)]
    seen += [side for e in events if e.kind == "step" for side in (e.before, e.after)]
    by_value = sorted(seen, key=lambda each: each.value)
    is_masked = max(abs(each.height) for each in excursions) > abs(course.net_change)
    return replace(
        course,
        events=events,
        first=first,
        last=last,
        lowest=by_value[0],
        highest=by_value[-1],
        steepest=None if is_masked else course.steepest,
    )


def _is_part_of(event: Event, excursion: MeasuredExcursion) -> bool:
    """Whether an event lies in an excursion, and is no lasting step that only comes with it."""
    far = max(event.before.value, event.after.value, key=excursion.share_of)
    is_its_edge = _NEARLY < excursion.share_of(far) < 1 / _MOST
    is_its_own = is_its_edge or event.kind == "bend" or excursion.is_sharp
    return is_its_own and any(map(excursion.holds, event.positions[: 3 if is_its_edge else 1]))


def _is_stepped(found: MeasuredExcursion, steps: Sequence[Event], end: float) -> bool:
    """Whether an excursion is one of the level stretches between the steps."""
    edges = [0, *(step.positions[0] for step in steps), end]
    levels = [*(step.before for step in steps[:1]), *(step.after for step in steps)]
    return any(
        found.start < (start + stop) / 2 < found.stop
        and found.length / 2 < stop - start < 2 * found.length
        and found.share_of(level.value) > _MOST
        for (start, stop), level in zip(pairwise(edges), levels, strict=False)
    )


def _return_of(steps: tuple[Event, Event]) -> MeasuredExcursion | None:
    """The excursion that two steps make, if the level holds between them and then is back."""
    into, out_of = steps
    usual, peak, back = into.before.value, into.after.value, out_of.after.value
    slack, places = min(into.size, out_of.size), (into.positions[0], out_of.positions[0])
    if into.after.is_a_silence:
        return MeasuredExcursion(*places, (usual + back) / 2, 0.0, is_a_stop=True)
    is_back = abs(back - usual) < _NEARLY * slack and abs(out_of.before.value - peak) < slack / 2
    return MeasuredExcursion(*places, usual, peak, back) if is_back else None
