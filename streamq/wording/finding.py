"""The finding: what was measured, with the largest thing first, in at most two sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import field

from streamq.core.structs import struct
from streamq.inference.measuring.course import MINOR
from streamq.inference.trend.verdict import TREND_SIGNS
from streamq.result import TrendResult
from streamq.results.change_entries import Movement
from streamq.results.timeline import per_of, unit_of
from streamq.sources.series import Series
from streamq.wording.movements import Clause, clauses_of
from streamq.wording.numbers import spelled
from streamq.wording.phrases import Wording, quantity_name

LONGEST = 240
"""Characters, which fit on three lines of a terminal, or in a cell of a table."""

# A small shift of d standard deviations moves a share d/2.5 of normal values past the old median.
_SIGMAS = 2.5
_SLIGHT = 0.15  # of the first clause's size, under which another is left out
_OWN_BURSTS = 1.5  # times any excursion's height, or the bursts are only those again


@struct
class Measurements:
    """What a finding needs besides the result's keys, in the user's units."""

    time_unit: str
    movements: list[Movement] = field(default_factory=list)
    noise: float = 0.0
    """The spread of the rows about the level."""
    medians: tuple[float, float] | None = None
    """The lowest and the highest median, if rounding made means stand in for them."""


def finding_of(result: TrendResult, measured: Measurements, lead: str = "") -> str | None:
    """The sentences that head a report, after the `lead`. None if the series has no shape."""
    found = [each for moved in measured.movements for each in _on(moved, result, measured)]
    found = sorted([*found, *_on_the_band(result)], key=lambda each: -each.size)
    if found := [*found, *_explanations(result, measured)]:
        is_chance = not (result.changed or result.tolerated)
        text = _sentences(found, lead + "no significant change, but " * is_chance)
    elif result.changed:
        text = f"{lead}something changed, but too weakly to measure."
    else:
        tested = "level, spread or rate" if result.rate_shape else "level or spread"
        tested = "the line's position" if result.options["peak"] else tested
        text = f"{lead}no change of {tested}."
    return _capitalized(text) if found or result.shape else None


def finding_of_the_common_rate(moved: Movement, times: Series) -> str | None:
    """The finding on the rate that a scan's channels share."""
    largest = None if times.per else moved.highest
    wording = Wording.of("rate", per_of(times)[0], largest, unit_of(times))
    subject = "the rate of the median channel"
    found = [each._replace(subject=subject) for each in clauses_of(moved, wording)]
    return _capitalized(_sentences(found, "")) if found else None


def _on(moved: Movement, result: TrendResult, measured: Measurements) -> Iterator[Clause]:
    """Yield what a quantity did. Each size is about the share of the rows that it displaces."""
    wording = Wording.in_result(moved.quantity, result, measured.time_unit)
    is_level = moved.quantity == "level"
    clauses = clauses_of(moved, wording, TREND_SIGNS[result.trend] * is_level)
    clauses += _on_the_rest(moved, result, wording, is_alone=not clauses) if is_level else []
    is_together = not is_level and len(clauses) == 1 and moved.steps_with(result.steps or [])
    noise = _SIGMAS * measured.noise
    for size, forms, is_needed, _ in clauses:
        # In a plot, the level's own movement hides a change of spread, or one within the noise.
        is_hidden = size < noise if is_level else not is_together
        blur = noise + is_hidden * MINOR * (result.level_change or 0)
        whole = {"rate": moved.highest, "missing": 1.0}.get(moved.quantity, size + blur)
        if is_together:
            forms = [f"{forms[-1]}, together with the level", forms[-1]]
        is_needed = moved.quantity != "spread" and (is_needed or size == clauses[0].size)
        is_of_means = is_level and result.by_means and size <= moved.course.movement
        name = "mean" if is_of_means else quantity_name(moved.quantity)
        # Rounded, so that the last bits do not choose between two changes of one size.
        yield Clause(size and round(size / whole, 9), forms, is_needed, f"the {name}")


def _on_the_rest(
    level: Movement, result: TrendResult, wording: Wording, *, is_alone: bool
) -> Iterator[Clause]:
    """Yield the clause on bursts too brief to be excursions, or else on a slight scatter."""
    height, course = result.burst_height or 0, level.course
    rivals = (_OWN_BURSTS * abs(each.height) for each in course.excursions)
    if abs(height) > max([MINOR * course.movement, *rivals]):
        verb, share = "jumps" if height > 0 else "dips", f"{result.burst_share:.0%} of the values"
        text = f"{verb} by about {wording.size(height)} in short bursts"
        yield Clause(abs(height), [f"{text}, which hold {share}", text])
    elif is_alone and (scatter := result.level_scatter):
        yield Clause(scatter, [f"scatters by {wording.size(scatter)} from one stretch to the next"])


def _on_the_band(result: TrendResult) -> Iterator[Clause]:
    """Yield the clause on a band of values. It is needed if the verdict rests on it."""
    if not (band := result.band):
        return
    size, shares = band.share_after - band.share_before, Wording.of("missing", None)
    before, after = (shares.value(each, size) for each in (band.share_before, band.share_after))
    values = "the most extreme values"
    if band.low is not None and band.high is not None:
        # Each edge keeps three digits of its own, and of the band's width.
        edges, width = (band.low, band.high), band.high - band.low
        low, high = (spelled(at, (min(width, abs(at)) or width) / 10) for at in edges)
        values = f"values between {low} and {high}{Wording.of('level', result.units).unit}"
    text = f"{'grows' if size > 0 else 'shrinks'} from {before} to {after}"
    is_alone = {result.shape, result.spread_shape, result.rate_shape} <= {"steady", None}
    yield Clause(abs(size), [text], is_alone, f"the share of {values}")


def _explanations(result: TrendResult, measured: Measurements) -> Iterator[Clause]:
    """Yield what squares the level's numbers with the verdict and the exit code."""
    if result.tolerated:
        text = f"is within the tolerance of {result.options['tolerance']}"
        yield Clause(0, [text], True, "the change of level")
    trend = TREND_SIGNS[result.trend] if result.shape else 0
    way = "upward" if trend > 0 else "downward"
    if trend and not result.level_change:
        yield Clause(0, [f"trend {way}, too weakly for the medians to show it"], True, "the ranks")
    elif trend and (result.net_change or 0) * trend <= 0 and not result.by_means:
        yield Clause(0, [f"is {way}"], True, "the trend, which weighs all the rows,")
    if measured.medians:
        low, high = measured.medians
        moves = f"moves by {spelled(high - low)}" if high > low else f"stays at {spelled(low, 0)}"
        yield Clause(0, [moves], False, "many values are equal, so their median")


def _sentences(ordered: Sequence[Clause], lead: str) -> str:
    """The first clause as a sentence. The next, and any needed ones, make a second.

    Each has the fullest form that leaves room for the briefest forms of the needed ones after it.
    """
    first, *rest = ordered
    rest = [each for each in rest if each.is_needed or not 0 < each.size < _SLIGHT * first.size]
    has_room = sum(each.is_needed for each in rest) < 2
    told = [first, *(each for each in rest if each.is_needed or (has_room and each is rest[0]))]
    parts, previous = list[str](), "" if lead else "the level"  # which a finding leaves unsaid
    for index, (_, forms, is_needed, subject) in enumerate(told):
        left = LONGEST - len(lead) - sum(len(part) + 2 for part in parts) - 1
        later = (each for each in told[index + 1 :] if each.is_needed)
        room = left - sum(len(f"; {each.subject} {each.forms[-1]}") for each in later)
        name = f"{subject} " if subject != previous else "it " * bool(parts)
        part = name + next((form for form in forms if len(name + form) <= room), forms[-1])
        if not parts or len(part) <= (left if is_needed else room):
            parts, previous = [*parts, part], subject
    return f"{lead}{parts[0]}." + (f" {_capitalized('; '.join(parts[1:]))}." if parts[1:] else "")


def _capitalized(text: str) -> str:
    return text[0].upper() + text[1:]
