"""The series of many files, end to end, in one unit."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from streamq.core.columns import Joined
from streamq.errors import InputError
from streamq.sources.coordinates import first_difference
from streamq.sources.series import Series
from streamq.sources.unit_spellings import is_same_unit

_TIME_NAMES = ("t", "time", "timestamp", "date", "datetime", "year", "mjd", "utc", "eventtime")


def join(parts: Sequence[Series], labels: Sequence[str]) -> Series:
    """Put the files' series end to end.

    Times on different clocks take the first file's unit and epoch.
    """
    notes = tuple(note for part in parts for note in part.notes)
    filled = [pair for pair in zip(parts, labels, strict=True) if pair[0].column.length]
    for part, label in filled[1:]:
        _check_coordinates(*filled[0], part, label)
    if conflict := names_conflict([(part.name, label) for part, label in filled]):
        notes += (f"{conflict}, and were joined as one",)
    if len({part.code_names for part, _ in filled if part.code_names}) > 1:
        notes += _enumeration_warnings(filled)
    dead = [part.dead_times for part in parts if part.dead_times is not None]
    dead_times = np.concatenate(dead) if dead else None
    whole = _end_to_end(filled) if len(filled) > 1 else filled[0][0] if filled else parts[0]
    return replace(whole, notes=notes, dead_times=dead_times)


def label_of_all(labels: Sequence[str]) -> str:
    """One name for several inputs, such as "a.h5 and 2 more files"."""
    more = len(labels) - 1
    return labels[0] + (f" and {more:,} more file{('s' if more > 1 else '')}" if more else "")


def names_conflict(named: Sequence[tuple[str, str]]) -> str | None:
    """What is wrong, if some series (each with its file) have names that are not the same."""
    spellings = {plain_name(name): f"{name} in {label}" for name, label in named}
    spellings.pop("", None)
    return (
        "{} and {} are not the same series".format(*spellings.values())
        if len(spellings) > 1
        else None
    )


def folder_warnings(named: Sequence[tuple[str, str]]) -> list[str]:
    """A warning if a short name led to other groups in other files, such as other channels."""
    folders = {name.rpartition("/")[0].casefold(): f"{name} in {label}" for name, label in named}
    folders.pop("", None)
    if len(folders) < 2:
        return []
    note = "{} and {} were joined as one series. If they are not, give its full name"
    return [note.format(*folders.values())]


@lru_cache(maxsize=256)  # a monitor compares the names for each of its groups
def plain_name(name: str) -> str:
    """A series' name in any format, or "" for a column that has none but its number."""
    leaf = re.sub(r"\s*(\[.*\]|\(.*\))$", "", name).rpartition("/")[2].casefold()
    return "" if re.fullmatch(r"(col)?\d*|values|the series", leaf) else re.sub(r"[\W_]", "", leaf)


def is_named_as_a_time(name: str) -> bool:
    return plain_name(name) in _TIME_NAMES


def _enumeration_warnings(filled: Sequence[tuple[Series, str]]) -> tuple[str, ...]:
    """A warning if a code of an enumeration has another name in another file."""
    meanings: dict[int, bytes] = {}
    for part, label in filled:
        if any(meanings.setdefault(code, name) != name for code, name in part.code_names):
            return (
                f"the codes of {part.name} have other meanings in {label} than in the files before "
                "it. Only a comparison with a name in quotes allows for that",
            )
    return ()


def _check_coordinates(first: Series, first_label: str, other: Series, label: str) -> None:
    if difference := first_difference(first.coordinates, other.coordinates):
        name, ours, theirs = difference
        raise InputError(
            f"{first.name} has {name} = {ours} in {first_label}, but {theirs} in {label}. "
            "Give the files the same coordinates in the same order, or analyze them apart"
        )


def _end_to_end(filled: Sequence[tuple[Series, str]]) -> Series:
    parts = [part for part, _ in filled]
    if all(part.clock for part in parts) and len({(p.clock, p.is_date) for p in parts}) > 1:
        return _on_one_clock(filled)
    first, first_label = next((each for each in filled if each[0].units), filled[0])
    for part, label in filled:
        is_alike = (part.is_date, part.is_text) == (
            first.is_date,
            first.is_text,
        ) and (part.units is None or is_same_unit(part.units, first.units))
        if not is_alike or (part.units and bool(part.clock) != bool(first.clock)):
            raise InputError(
                f"{first.name} is in {_units_in_words(first)} in {first_label}, but in "
                f"{_units_in_words(part)} in {label}. Convert the files to one unit, or analyze "
                "them apart"
            )
    if len({(part.scale, part.offset) for part in parts}) > 1:
        parts = [part.unpacked() for part in parts]
    column = Joined([part.column for part in parts])
    return replace(parts[0], column=column, units=first.units, clock=first.clock)


def _on_one_clock(filled: Sequence[tuple[Series, str]]) -> Series:
    first, first_label = filled[0]
    assert first.clock is not None
    for part, label in filled:
        if part.clock and not part.clock.converts_to(first.clock):
            raise InputError(
                f"{first.name} has the calendar {first.clock.calendar} in {first_label}, but "
                f"{part.clock.calendar} in {label}, and their days do not correspond. Convert "
                "the files to one calendar, or analyze them apart"
            )
    instants, unit = Joined([part.instants() for part, _ in filled]), first.clock.unit
    return replace(first, column=instants, scale=1 / unit, offset=-first.clock.epoch / unit)


def _units_in_words(series: Series) -> str:
    if series.is_date or series.is_text:
        return "dates" if series.is_date else "text"
    has_start = series.clock and " since " not in (series.units or "")
    return repr(series.units or "numbers") + (" from a stated start" if has_start else "")
