"""The columns that are read as times: that of --time, and any other that spells dates."""

from collections.abc import Sequence

from streamq.selection.expressions.syntax import quoted_if_needed
from streamq.selection.joining import plain_name
from streamq.selection.request import Request
from streamq.sources.series import Series, Source
from streamq.sources.times.formats import as_text, in_format
from streamq.sources.times.patterns import is_pattern_of_times
from streamq.sources.times.reader import (
    TimeReader,
    first_cell,
    is_time_of_day,
    lacks_its_date,
    times_in_text,
)
from streamq.sources.times.spellings import read_date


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
    if is_time_of_day(first_cell(times), None):
        dates = [entry.name for entry, _ in source.catalog() if entry.type == "date"]
        if dates := dates or [name for name in source.names if plain_name(name) in ("date", "day")]:
            raise lacks_its_date(source.label, *map(quoted_if_needed, (times.name, dates[0])))
