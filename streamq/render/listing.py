"""A file's series as a table, folded to about a page."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from streamq.sources.naming import matches
from streamq.sources.series import Entry

_PAGE = 48  # lines, which a terminal can show at once
_FEWEST_FOLDED = 3  # names. To fold two would save only one line

Line = tuple[str, str, str, str]


def filtered(entries: Sequence[Entry], pattern: str) -> list[Entry]:
    """The entries that fit a pattern. One with no wildcard may be anywhere in a name."""
    pattern = pattern if re.search(r"[*?]", pattern) else f"*{pattern}*"
    return [
        entry
        for entry in entries
        if matches(entry.name, pattern) or matches(entry.name, f"{pattern}/*")
    ]


def listing(entries: Sequence[Entry], *, folded: bool) -> tuple[list[Line], bool]:
    """The table's lines, and whether some of them stand for several series."""
    groups = {entry.name: [entry] for entry in entries}
    folds: list[Callable[[str], str]] = [
        lambda name: re.sub(r"\d+(?=.*/)|(?<=[\[,])\d+(?=[\],])", "*", name),
        lambda name: re.sub(r"\d+$", "*", name),
        lambda name: re.sub(r"(?<=./)[^/]*$", "*", name),
    ]
    for fold in folds:
        if folded and len(groups) > _PAGE:
            groups = _folded(groups, fold)
    lines = [("name", "length", "type", "units"), *(_line(*group) for group in groups.items())]
    return lines, len(groups) < len(entries)


def _folded(groups: dict[str, list[Entry]], fold: Callable[[str], str]) -> dict[str, list[Entry]]:
    alike = defaultdict(list)
    for name in groups:
        alike[fold(name)].append(name)
    merged: dict[str, list[Entry]] = defaultdict(list)
    for name, entries in groups.items():
        merged[fold(name) if len(alike[fold(name)]) >= _FEWEST_FOLDED else name] += entries
    return merged


def _line(name: str, entries: list[Entry]) -> Line:
    lengths = sorted({entry.length for entry in entries})
    length = str(lengths[0]) + (f"-{lengths[-1]}" if lengths[1:] else "")
    kinds, units = {entry.type for entry in entries}, {entry.units or "" for entry in entries}
    count = f"  ({len(entries):,} series)" if entries[1:] else ""
    return (
        name + count,
        length,
        kinds.pop() if len(kinds) == 1 else "various",
        units.pop() if len(units) == 1 else "",
    )
