"""The columns that are read as times: that of --time, and any other that spells dates."""

import shlex
from collections.abc import Sequence

from streamq.errors import InputError
from streamq.selection.expressions.syntax import quoted_if_needed
from streamq.selection.request import Request
from streamq.sources.series import Series, Source
from streamq.sources.times.formats import as_text, in_format
from streamq.sources.times.patterns import is_pattern_of_times
from streamq.sources.times.reader import TimeReader, first_cell, times_in_text
from streamq.sources.times.spellings import read_date, read_duration


def as_times(
    parts: Sequence[Series], labels: Sequence[str], request: Request, *, is_time: bool = True
) -> list[Series]:
    """Each file's part of a column as times. Only that of --time is read by --time-format."""
    given, found = request.time_format if is_time else None, list(parts)
    if is_pattern_of_times(given):
        found = [each if each.is_text or each.is_date else as_text(each) for each in found]
    places = [place for place, each in enumerate(found) if each.is_text]
    reader = TimeReader(found[0].name, request.date_order, given, is_time)
    texts = times_in_text([found[n] for n in places], [labels[n] for n in places], reader)
    for place, each in zip(places, texts, strict=True):
        found[place] = each
    if not given or is_pattern_of_times(given):
        return found
    return [each if each.is_date else in_format(each, given) for each in found]


def begins_with_a_date(series: Series) -> bool:
    return read_date(first_cell(series)) != (None, None)


def check_has_its_date(times: Series, source: Source) -> None:
    """Raise InputError for times of day whose dates stand in another column."""
    if (
        (cell := first_cell(times))[:1].isdecimal()
        and cell[1:3].count(":")
        and read_duration(cell) is not None
    ):
        dates = [entry.name for entry, _ in source.catalog() if entry.type == "date"]
        if terms := dates and " + ".join(map(quoted_if_needed, (dates[0], times.name))):
            raise InputError(
                f"{source.label}: {times.name} holds times of day, with no date. Add the column of "
                f"dates: --define {shlex.quote(f'when = {terms}')} --time when. If they are "
                "elapsed times, add --time-format s"
            )
