"""Which series a name or a pattern stands for."""

import fnmatch
import re
from typing import Any

from streamq.sources.text.header_words import spellings


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def matches(name: str, pattern: str) -> bool:
    """Whether a name fits a pattern with * and ?, from the top or from any level.

    Brackets are literal.
    """
    literal, name = pattern.casefold().replace("[", "[[]"), name.casefold()
    return any(fnmatch.fnmatchcase(name, each) for each in (literal, f"*/{literal}"))


def matching(catalog: list[Any], pattern: str) -> list[Any]:
    """The entries of a catalog that fit a pattern.

    A full name wins over an ending, and that over a group's contents.
    """
    base = pattern.partition("[")[0] if is_pattern(pattern) else pattern
    titles = {entry.family or entry.name: (entry, key) for entry, key in catalog}
    for fits in (
        lambda title: title in (pattern, f"/{pattern}"),
        lambda title: matches(title, base or "*"),
        lambda title: "/" not in title and matches(f"/{title}", base),
        lambda title: matches(title, f"{base.rstrip('/')}/*"),
    ):
        if found := [each for title, each in titles.items() if fits(title)]:  # type: ignore[no-untyped-call]
            return found
    return []


def names_of(path: str) -> set[str]:
    """The names that can stand for a path, in lower case: all of it, and each of its endings."""
    # vaex and LEGEND keep a column in a group of its name.
    wholes = {path, re.sub(r"/(flattened_)?data$", "", path)}
    endings = {whole[at.end() :] for whole in wholes for at in re.finditer("^|/", whole)}
    return {each for name in wholes | endings for each in spellings(name)}


def natural_order(path: str) -> tuple[list[str | int], str]:
    """The key that sorts run2 before run10."""
    parts = re.split(r"(\d+)", path)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path


def differ_only_in_numbers(path: str, other: str) -> bool:
    """Whether two names differ only in their numbers, which then tell their order."""
    return re.sub(r"\d+", "0", path) == re.sub(r"\d+", "0", other)
