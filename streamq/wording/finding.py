"""The finding: what was measured, with the largest movement first, in at most 240 characters."""

from collections.abc import Iterator, Sequence
from dataclasses import field
from typing import NamedTuple

from streamq.core.structs import struct
from streamq.entries import ChangedBand
from streamq.inference.measuring.swings import Swings
from streamq.inference.trend.verdict import TREND_SIGNS
from streamq.result import TrendResult
from streamq.results.change_entries import Movement
from streamq.wording.movements import MINOR, Statement, statements_of
from streamq.wording.numbers import spelled
from streamq.wording.phrases import Wording, quantity_name
from streamq.wording.units import duration

LONGEST = 240
"""Characters, which fit on three lines of a terminal, or in a cell of a table."""

# A small shift of d standard deviations moves a share d/2.5 of normal values past the old median.
_SIGMAS = 2.5
# Swings are reported only if they are this many times the lasting change.
_SWINGS_OVER_LASTING = 2
_LEVEL = "The level"
_TOO_WEAK = Statement(0, ["changes, but too weakly to measure"])


@struct
class Measurements:
    """What a finding needs besides the result's keys, in the user's units."""

    time_unit: str
    movements: list[Movement] = field(default_factory=list)
    """One for each quantity that changed."""
    noise: float = 0.0
    """The spread of the rows about the level."""
    swings: Swings | None = None
    medians: tuple[float, float] | None = None
    """The lowest and the highest median, if rounding made means stand in for them."""


class Sentence(NamedTuple):
    """A subject, and what is said of it, in forms from the fullest to the briefest."""

    subject: str
    """Empty if the forms are whole sentences."""
    forms: Sequence[str]
    is_needed: bool = True
    """Whether room is kept for it."""


class _Account(NamedTuple):
    """The sentences on one quantity, and how much it moved, from 0 to 1."""

    weight: float
    sentences: list[Sentence]
    is_of_level: bool = False


def finding_of(result: TrendResult, measured: Measurements, lead: str = "") -> str | None:
    """The sentences that head a report, after the `lead`. None if the series has no shape."""
    level = next((each for each in measured.movements if each.quantity == "level"), None)
    accounts = [_account_of(each, level, result, measured) for each in measured.movements]
    accounts += [_account_of_band(result.band, result.units)] if result.band else []
    lasting = _largest_first([each for each in accounts if each.sentences])
    briefs = list(_brief_movements(result, measured, level))
    reasons = (
        [Sentence("", [text]) for text in _explanations(level, result, measured)] if level else []
    )
    if briefs and not lasting:
        kind = "lasting" if result.changed or result.tolerated else "significant"
        lead += f"{'no' if lead else 'No'} {kind} change, but "
    if sentences := lasting + briefs + reasons:
        text = fit_sentences(sentences, LONGEST - len(lead), unsaid=None if lead else _LEVEL)
    elif not result.shape:
        return None
    elif result.changed:
        text = "Something changed, but too weakly to measure."
    else:
        tested = "level, spread or rate" if result.rate_shape else "level or spread"
        text = f"No change of {tested}."
    return f"{lead}{text[0].lower()}{text[1:]}" if lead else text


def finding_of_the_common_rate(movement: Movement, units: str) -> str:
    """The finding on the rate that a scan's channels share, whose `units` are as in "per day"."""
    wording = Wording.of("rate", units, movement.course.highest.value)
    found = statements_of(movement, wording, units.removeprefix("per ")) or [_TOO_WEAK]
    subject = "The rate of the median channel"
    return fit_sentences([Sentence(subject, each.forms, False) for each in found], LONGEST)


def _largest_first(accounts: list[_Account]) -> list[Sentence]:
    """The sentences by size: all on the largest quantity and the level, and one on others."""
    accounts, sentences = sorted(accounts, key=lambda each: -each.weight), list[Sentence]()
    for weight, (main, *rest), is_of_level in accounts:
        share = weight / (accounts[0].weight or 1)
        if is_of_level or not sentences:
            sentences += [main._replace(is_needed=True), *rest]
        elif share > MINOR / 2:
            sentences.append(main._replace(is_needed=share > 2 * MINOR))
    return sentences


def _account_of(
    movement: Movement, level: Movement | None, result: TrendResult, measured: Measurements
) -> _Account:
    course, quantity = movement.course, movement.quantity
    units = result.rate_units if quantity == "rate" else result.units
    wording = Wording.of(quantity, units, course.highest.value, result.inputs)
    if level is movement:
        found = statements_of(movement, wording, measured.time_unit, TREND_SIGNS[result.trend])
    else:
        steps = [each for each in level.changes if each.kind == "step"] if level else []
        is_lone = level and len(steps) == 1 and (steps[0].size or 0) >= level.course.extent / 2
        level_steps = steps if is_lone else []
        found = statements_of(movement, wording, measured.time_unit, level_steps=level_steps)
        found = found or [_TOO_WEAK]
    # Quantities are ranked by about the share of the rows that their movement displaces.
    size = found[0].size if found else 0.0
    wholes = {"rate": max(course.highest.value, size), "missing": 1.0}
    weight = size and size / wholes.get(quantity, size + _SIGMAS * measured.noise)
    name = "mean" if level is movement and result.by_means else quantity_name(quantity)
    sentences = [Sentence(f"The {name}", each.forms, each.is_needed) for each in found]
    return _Account(weight, sentences, level is movement)


def _account_of_band(band: ChangedBand, units: str | None) -> _Account:
    size, shares = band.share_after - band.share_before, Wording.of("missing", None, 0)
    before, after = (shares.value(each, size) for each in (band.share_before, band.share_after))
    text = f"{'grows' if size > 0 else 'shrinks'} from {before} to {after}"
    if band.low is None or band.high is None:
        return _Account(abs(size), [Sentence("The share of the most extreme values", [text])])
    # Each edge keeps three digits of its own, and of the band's width.
    width, units = band.high - band.low, Wording.of("level", units, 0).units
    low, high = (spelled(at, (min(width, abs(at)) or width) / 10) for at in (band.low, band.high))
    subject = f"The share of values between {low} and {high}{units}"
    return _Account(abs(size), [Sentence(subject, [text])])


def _brief_movements(
    result: TrendResult, measured: Measurements, level: Movement | None
) -> Iterator[Sentence]:
    """Bursts and swings, where they are large beside what lasts."""
    wording, lasting = Wording.of("level", result.units, 0), result.level_change or 0
    height, swings = result.burst_height or 0, measured.swings
    size = swings.high - swings.low if swings else 0
    if abs(height) > max(MINOR * lasting, size / 2):
        verb = "jumps" if height > 0 else "dips"
        text = f"{verb} by about {wording.size(height)} in short bursts"
        forms = [f"{text}, which hold {result.burst_share:.0%} of the values", text]
        yield Sentence(_LEVEL, forms, abs(height) > lasting)
        if size > MINOR * abs(height):  # those swings are the bursts again
            return
    if swings and size > _SWINGS_OVER_LASTING * lasting:
        amount = f"by {wording.size(size)}" if lasting else wording.move(swings.low, swings.high)
        lapse = duration(swings.lapse, measured.time_unit, 2)
        lapse = f"about {lapse}" if " " in lapse else f"a time of about {lapse}"
        forms = [f"swings {amount}, within {lapse}"] if swings.lapse else []
        yield Sentence(_LEVEL, [*forms, f"swings {amount}"])
    elif level and result.level_scatter and not (lasting or height):
        text = f"scatters by {wording.size(result.level_scatter)} from one stretch to the next"
        yield Sentence(_LEVEL, [text])


def _explanations(level: Movement, result: TrendResult, measured: Measurements) -> Iterator[str]:
    """What a reader needs to square the level's numbers with the verdict and the exit code."""
    if measured.medians:
        low, high = measured.medians
        moves = f"moves by {spelled(high - low)}" if high > low else f"stays at {spelled(low, 0)}"
        yield f"Many values are equal, so their median {moves}."
    if (trend := TREND_SIGNS[result.trend]) and level.course.net_change * trend <= 0:
        way = "upward" if trend > 0 else "downward"
        if level.course.extent:
            yield f"The trend, which weighs all the rows, is {way}."
        else:
            yield f"The ranks trend {way}, too weakly for the medians to show it."
    if result.tolerated:
        yield f"The change of level is within the tolerance of {result.options['tolerance']}."


def fit_sentences(sentences: Sequence[Sentence], room: int, *, unsaid: str | None = None) -> str:
    """Each sentence in the fullest form that leaves room for the needed ones after it.

    The first sentence goes without its subject if that is `unsaid`.
    """
    texts, previous = list[str](), None
    for index, (subject, forms, is_needed) in enumerate(sentences):
        later = (each for each in sentences[index + 1 :] if each.is_needed)
        kept_free = sum(len(_as_sentence(each.subject, each.forms[-1])) + 1 for each in later)
        is_unsaid = not texts and subject == unsaid
        name = None if is_unsaid else "It" if subject and subject == previous else subject
        *fuller, briefest = (_as_sentence(name, form) for form in forms)
        # A last clause that has been said is not repeated.
        options = [text for text in fuller if text.rpartition(", ")[2] not in "".join(texts)]
        fitting = [text for text in options if len(text) <= room - kept_free]
        if fitting or len(briefest) <= room - (0 if is_needed else kept_free):
            texts.append(fitting[0] if fitting else briefest)
            room, previous = room - len(texts[-1]) - 1, subject
    return " ".join(texts)


def _as_sentence(subject: str | None, form: str) -> str:
    if subject is None:
        return f"{form[0].upper()}{form[1:]}."
    return f"{subject} {form}." if subject else form
