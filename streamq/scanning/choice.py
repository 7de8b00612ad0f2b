"""Which series a scan takes, in sets whose rows go together."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

from streamq.errors import BeingWritten, InputError
from streamq.selection.inputs import Inputs
from streamq.selection.request import Request
from streamq.sources.naming import best_fits, is_pattern, matches, matching
from streamq.sources.series import Entry, Source


def series_sets(
    sources: Sequence[Source], wanted: Sequence[str], request: Request
) -> list[list[str]]:
    """The series that match the `wanted` names and patterns, in sets whose rows go together.

    With none wanted, it takes all but the labels and the columns that order or group the rows.
    A series counts if any of the sources has it.
    """
    sets, seen, unmatched = list[list[str]](), set[str](), list(wanted)
    for source in sources:
        found, lacking = _sets_in(source, wanted, request)
        unmatched = [pattern for pattern in unmatched if pattern in lacking]
        for names in found:
            if new := [name for name in names if not _was_seen(name, seen)]:
                sets.append(new)
        seen.update(name.casefold() for names in found for name in names)
        if wanted and all(_was_seen(name, seen) for name in wanted):  # each is a full name
            break
    for pattern in filter(is_pattern, unmatched):
        raise sources[0].unknown(pattern, [entry.name for entry, _ in sources[0].catalog()])
    # A catalog does not list every name that a source knows, such as the numbers of columns.
    if unmatched and len({key for _, key in sources[0].catalog()}) == 1:
        names = [*(sets[0] if sets else ()), *unmatched]
        sets[:1] = [sorted(names, key=lambda name: _place_among(wanted, name))]
    else:
        sets += ([name] for name in unmatched)
    if not sets:
        raise InputError(
            next(iter(sources[0].omissions()), None)
            or f"{sources[0].label} holds no numeric series to scan. Check it with: streamq ls"
        )
    return sorted(sets, key=lambda names: _place_among(wanted, names[0]))


def _sets_in(
    source: Source, wanted: Sequence[str], request: Request
) -> tuple[list[list[str]], list[str]]:
    """One source's sets, and those of the `wanted` that match nothing in its catalog."""
    definitions, time = request.definitions_for([source]), request.time
    catalog = definitions.added_to(source.catalog(), request.grouped)
    roles = time, request.by, request.within, *request.covariates
    named = [name for name in roles if name and not wanted]
    named += [each for name in named for each in definitions.stored_for(name)]
    listed = [entry.name for entry, _ in catalog]
    unwanted = {each for name in named for each in best_fits(name, listed)}
    chosen: list[tuple[str, Entry, Hashable]] = []
    for entry, key in catalog if not wanted else ():
        if entry.type != "date" and not (entry.is_label or entry.name in unwanted):
            chosen.append(("*", entry, key))
    chosen += ((name, entry, key) for name in wanted for entry, key in matching(catalog, name))
    sets = defaultdict[Hashable, dict[str, None]](dict)
    expanded: dict[str, list[str]] = {}
    for pattern, member, key in chosen:
        names = [member.name]
        if member.family:
            if member.family not in expanded:
                expanded[member.family] = _members(
                    source, member.family, time and definitions.stored_for(time)[0]
                )
            names = [
                name
                for name in expanded[member.family]
                if "[" not in pattern or matches(name, pattern)
            ]
        sets[key].update(dict.fromkeys(names))
    matched = {pattern for pattern, _, _ in chosen}
    lacking = [pattern for pattern in wanted if pattern not in matched]
    return [list(names) for names in sets.values() if names], lacking


def open_sets(
    sources: Sequence[Source],
    sets: list[list[str]],
    wanted: Sequence[str],
    request: Request,
) -> tuple[list[Inputs], list[tuple[str, InputError]]]:
    """The sets that can be read, and the error of each series that was not named and cannot."""
    waiting, opened, refused = list(sets), list[Inputs](), list[tuple[str, InputError]]()
    while waiting:
        first, *rest = names = waiting.pop(0)
        try:
            # A file may lack a series only as a whole: one array, in a set of its own.
            may_lack = len({name.partition("[")[0] for name in names}) == 1
            inputs = Inputs(
                sources, replace(request, series=first, more=tuple(rest), may_be_absent=may_lack)
            )
            inputs.check_lengths()
        except InputError as error:
            if isinstance(error, BeingWritten) or (first in wanted and not rest):
                raise
            arrays = defaultdict(list)
            for name in names:
                arrays[name.partition("[")[0]].append(name)
            if len(arrays) > 1:  # find which of them is at fault
                waiting[:0] = arrays.values()
            else:
                refused.append((first.partition("[")[0] if rest else first, error))
            continue
        roles = request.time, request.by, *request.covariates
        labels = [] if wanted else [inputs.full_name(n) for n in roles if n]
        if (kept := [name for name in names if name not in labels]) == names:
            opened.append(inputs)
        elif kept:  # the time or the group was named in another way
            waiting.insert(0, kept)
    if not opened:
        nothing = InputError(f"{sources[0].label} holds no other series to scan")
        raise refused[0][1] if refused else nothing
    return opened, refused


def _was_seen(name: str, seen: set[str]) -> bool:
    """Whether a series has been seen, perhaps in a format that gives it no folder."""
    name = name.casefold()
    return bool(seen & {name, name.lstrip("/"), f"/{name}", name.rpartition("/")[2]})


def _place_among(wanted: Sequence[str], name: str) -> int:
    """The number of the first wanted name or pattern that a series fits."""
    fits = (
        name == each or any(matches(name, each.rstrip("/") + rest) for rest in ("", "[*", "/*"))
        for each in wanted
    )
    return next((place for place, fit in enumerate(fits) if fit), len(wanted))


def _members(source: Source, family: str, time: str | None) -> list[str]:
    try:
        return source.members(family, time)
    except InputError:  # the array has no such time, which its rows will then say
        return source.members(family, None)
