"""Which series a name or a pattern stands for. One rule serves every format and option."""

import fnmatch
import re
from collections.abc import Callable, Collection
from typing import Any

from streamq.sources.text.header_words import case_folded, loose_spellings


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matches(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern with * and ?, from the top or from any level.

    Brackets are literal.
    """
    literal, name = pattern.casefold().replace("[", "[[]"), name.casefold()
    return any(fnmatch.fnmatchcase(name, each) for each in (literal, f"*/{literal}"))


def best_fits(name: str, known: Collection[str]) -> list[str]:
    """The known names that a name fits: exactly, or else by their ending, or else in any case.

    An ending follows a slash. In any case, units in brackets may be left out too.
    """
    if name in known:
        return [name]
    bare, loose = name.removeprefix("/"), case_folded(name)
    rules: list[Callable[[str], bool]] = [
        lambda each: each.removeprefix("/") == bare,
        lambda each: each.endswith(f"/{name}"),
        lambda each: loose.removeprefix("/") in loose_spellings(each.removeprefix("/")),
        lambda each: any(whole.endswith(f"/{loose}") for whole in loose_spellings(each)),
    ]
    return next(filter(None, (list(filter(rule, known)) for rule in rules)), [])


def matching(catalog: list[Any], wanted: str) -> list[Any]:
    """The entries of a catalog that fit a name or a pattern, or else that lie in such a group.

    One that fits under several names is given once, under the first.
    """
    own_titles, by_title = dict[str, str](), dict[str, Any]()
    for entry, key in catalog:
        for each in entry.under_each_name():
            title = each.family or each.name
            own_titles[title], by_title[title] = entry.family or entry.name, (each, key)
    if wanted in by_title or f"/{wanted}" in by_title or not is_pattern(wanted):
        base, titles = wanted, best_fits(wanted, by_title)
    else:
        base = wanted.partition("[")[0]
        titles = [title for title in by_title if matches(title, base or "*")]
        titles = titles or [t for t in by_title if "/" not in t and matches(f"/{t}", base)]
    titles = titles or [title for title in by_title if matches(title, f"{base.rstrip('/')}/*")]
    firsts = {own_titles[title]: title for title in reversed(titles)}
    return [by_title[title] for title in titles if firsts[own_titles[title]] == title]


def folders_of(path: str) -> list[str]:
    """The groups that hold a path, from its own to the top. A name with no path has none."""
    steps = path.split("/") if path.startswith("/") else []
    return ["/".join(steps[:depth]) or "/" for depth in range(len(steps) - 1, 0, -1)]


def column_path(path: str) -> str:
    """A column's path without the last step that vaex and LEGEND add, as in energy/data."""
    return re.sub(r"/(flattened_)?data$", "", path)


def names_of(path: str) -> set[str]:
    """The names that can stand for a path, in lower case: all of it, and each of its endings."""
    wholes = {path, column_path(path)}
    endings = {whole[at.end() :] for whole in wholes for at in re.finditer("^|/", whole)}
    return {each for name in wholes | endings for each in loose_spellings(name)}


def natural_order(path: str) -> tuple[list[str | int], str]:
    """The key that sorts run2 before run10."""
    parts = re.split(r"(\d+)", path)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def differ_only_in_numbers(path: str, other: str) -> bool:
    """Whether two names differ only in their numbers, which then tell their order."""
    return re.sub(r"\d+", "0", path) == re.sub(r"\d+", "0", other)
