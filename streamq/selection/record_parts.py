"""The parts of a record, and a request's columns in each, found before any value is read.

A part is a file, or a group of one that a pattern such as /*/diode joins as it would files.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from streamq.core.columns import ArrayColumn
from streamq.core.structs import struct
from streamq.errors import InputError, UnknownSeries
from streamq.selection.joining import plain_name
from streamq.sources.naming import best_fits, is_pattern, matching, natural_order
from streamq.sources.ragged import with_instances_paired
from streamq.sources.series import Catalog, Found, Series, Source
from streamq.sources.text.header_words import loose_spellings


@struct
class Part:
    """A stretch of the record: a file, or one run in a file."""

    label: str
    source: Source
    series: str | None

    def sibling(self, name: str) -> str:
        """The name of another column in this run. Its wildcards take the series' own folders."""
        if not (self.label != self.source.label and self.series and is_pattern(name)):
            return name
        own, steps = self.series.strip("/").split("/"), name.strip("/").split("/")
        if not any(map(is_pattern, steps[:-1])):
            return name
        paired = zip(steps, [*own[:-1], *steps[len(own) - 1 :]], strict=False)
        return "/" + "/".join(ours if is_pattern(step) else step for step, ours in paired)


def runs_in(source: Source, catalog: Catalog, pattern: str) -> list[Part]:
    """A part for each series that fits the pattern, in the natural order of their names."""
    index = "".join(pattern.partition("[")[1:])
    names = [(entry.family or entry.name) + index for entry, _ in matching(catalog, pattern)]
    if not names:
        raise source.unknown(pattern, [entry.name for entry, _ in catalog])
    names.sort(key=natural_order)
    kinds = {re.sub(r"\d", "", plain_name(name.removesuffix("/data"))): name for name in names}
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(
            f"{source.label}: {pattern!r} fits {first} and {second}, which are not runs of one "
            "series. Narrow it, or test each with streamq scan"
        )
    return [
        Part(f"{source.label}:{run}", source, name)
        for run, name in zip(_distinct_steps(names), names, strict=True)
    ]


def joining_note(parts: Sequence[Part]) -> str:
    """The warning that says which runs a pattern joined."""
    return (
        f"{len(parts):,} series were joined as runs in the order of their names, from "
        f"{parts[0].label} to {parts[-1].label}. If they are not runs, use streamq scan"
    )


def _distinct_steps(paths: Sequence[str]) -> list[str]:
    """The paths without the steps that they all have. One path alone keeps its first step."""
    steps = [path.strip("/").split("/") for path in paths]
    shared = {same[0] for same in zip(*steps, strict=False) if len(set(same)) == 1}
    runs = [":".join(step for step in own if step not in shared) or own[0] for own in steps]
    return runs if len(set(runs)) == len(runs) else [":".join(own) for own in steps]


def find_in(
    part: Part, candidates: Sequence[str | None], others: Sequence[str], time: str | None
) -> Found:
    """Find a series and the other columns that go with it.

    A computed series has no place of its own, so the `candidates` are its operands. The one that
    leads is the first whose rows all the others fit, such as a list among values for each event.
    """
    others, time = list(map(part.sibling, others)), time and part.sibling(time)
    for name in candidates if candidates[1:] else ():
        with suppress(InputError):
            found = _found(part.source, name, others, time)
            if not found.complete:
                check_lengths(part.label, found.series)
            return found
    return _found(part.source, candidates[0], others, time)


def _found(source: Source, series: str | None, others: list[str], time: str | None) -> Found:
    """Find some columns, with one row for each of the series' rows where a convention tells how."""
    if (key := (series, *others, time)) not in source.found:
        source.found[key] = _found_anew(source, series, others, time)
    return source.found[key]


def _found_anew(source: Source, series: str | None, others: list[str], time: str | None) -> Found:
    place = 1 + others.index(time) if time in others else None
    try:
        found = source.find(series, others, time)
    except UnknownSeries:
        axes = [
            entry.name for entry, _ in source.catalog() if entry.type == "date" and entry.is_label
        ]
        is_renamed = time and "time" in plain_name(time) and not best_fits(time, source.names)
        if not (place and time and is_renamed and len(axes) == 1):
            raise
        found = source.find(series, [axes[0] if each == time else each for each in others], axes[0])
        found.series[place] = replace(found.series[place], name=time)
        found.notes.append(
            f"{source.label} has no {time}, so its axis of time, {axes[0]}, was taken"
        )
    return with_instances_paired(source, found, place)


def mistaken_columns(found: Mapping[Part, Found]) -> dict[Part, str]:
    """The files in which a name led to another column, each with the name that it lacks.

    One file may spell as t what another spells as T, but not if that other has them both.
    """
    mistaken: dict[Part, str] = {}
    for names in zip(*([each.name for each in own.series] for own in found.values()), strict=True):
        if len(spellings := set(names)) < 2:
            continue
        pairs = dict(zip(found, names, strict=True))
        for other, (holder, name) in product(spellings, pairs.items()):
            is_twin = other != name and loose_spellings(other) & loose_spellings(name)
            if is_twin and other in holder.source.names:
                mistaken |= {part: name for part, own in pairs.items() if own == other}
    return mistaken


def lacks_all(part: Part, names: Sequence[str | None]) -> bool:
    """Whether the input has none of these series."""
    for name in names:
        with suppress(UnknownSeries):
            part.source.find(name, [])
            return False
    return True


def empty_like(model: Found, note: str) -> Found:
    """The columns of another input, with no rows."""
    nothing = ArrayColumn(np.empty(0))
    series = [Series(each.name, nothing) for each in model.series]
    return Found(series, notes=[note])


def check_lengths(label: str, series: Sequence[Series], needed: int | None = None) -> None:
    """Raise InputError unless the series are of one length, or all have the rows `needed`."""
    first, shortest = series[0], min(each.column.length for each in series)
    for other in series if needed is None or needed > shortest else ():
        if other.column.length != first.column.length:
            remedy = f", or if a writer died between them, add --stop {shortest}"
            is_near = 2 * shortest > max(first.column.length, other.column.length)
            raise InputError(
                f"{label}: {first.name} has {first.column.length} rows, but {other.name} "
                f"has {other.column.length}. Name a column of the same length{remedy * is_near}"
            )
