"""Which series a scan takes, in sets whose rows go together."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from streamq.errors import InputError
from streamq.output.listing import matches
from streamq.sources.series import Entry, Source

Catalog = list[tuple[Entry, Hashable]]


def series_sets(
    source: Source, wanted: Sequence[str], time: str | None, unwanted: Sequence[str]
) -> list[list[str]]:
    """All that match the `wanted` names and patterns. With none, all but labels and `unwanted`."""
    catalog, sets = source.catalog(), defaultdict[Hashable, dict[str, None]](dict)
    chosen: list[tuple[str, Entry | None, Hashable]] = []
    for entry, key in catalog if not wanted else ():
        is_unwanted = any(matches(entry.name, name) for name in unwanted)
        if entry.type != "date" and not (entry.is_label or is_unwanted):
            chosen.append(("*", entry, key))
    for pattern in wanted:
        found = _matching(catalog, pattern)
        if not found and ("*" in pattern or "?" in pattern):
            raise source.unknown(pattern, [entry.name for entry, _ in catalog])
        chosen += [(pattern, *each) for each in found] or [
            (pattern, None, catalog[0][1] if len({k for _, k in catalog}) == 1 else pattern)
        ]
    expanded: dict[str, list[str]] = {}
    for pattern, member, key in chosen:
        names = [member.name if member else pattern]
        if member and member.family:
            if member.family not in expanded:
                expanded[member.family] = _members(source, member.family, time)
            names = [
                name
                for name in expanded[member.family]
                if "[" not in pattern or matches(name, pattern)
            ]
        sets[key].update(dict.fromkeys(names))
    if not any(sets.values()):
        raise InputError(
            f"{source.label} holds no numeric series to scan. Check it with: streamq ls"
        )
    return [list(names) for names in sets.values() if names]


def _matching(catalog: Catalog, pattern: str) -> Catalog:
    """A full name wins over one that only ends alike, and that over a group's contents."""
    base = pattern.partition("[")[0] if "*" in pattern or "?" in pattern else pattern
    titles = [(entry.family or entry.name, (entry, key)) for entry, key in catalog]
    for fits in (
        lambda title: title in (pattern, f"/{pattern}"),
        lambda title: matches(title, base or "*"),
        lambda title: matches(title, f"{base.rstrip('/')}/*"),
    ):
        if found := [each for title, each in dict(titles).items() if fits(title)]:  # type: ignore[no-untyped-call]
            return found
    return []


def _members(source: Source, family: str, time: str | None) -> list[str]:
    try:
        return source.members(family, time)
    except InputError:  # the array has no such time, which its rows will then say
        return source.members(family, None)
