"""Warnings that come from many files or series, said once each."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache


def first_of_each_kind(warnings: Iterable[tuple[str, str]]) -> list[str]:
    """The first warning of each kind, with a count. Each comes as its kind and its text."""
    counts, examples = Counter[str](), dict[str, str]()
    for kind, text in warnings:
        counts[kind] += 1
        examples.setdefault(kind, text)
    return [
        text + (f" (and {counts[kind] - 1:,} like it)" if counts[kind] > 1 else "")
        for kind, text in examples.items()
    ]


@lru_cache(maxsize=64)  # the series of a scan mostly have the same warnings
def warning_kind(warning: str) -> str:
    """What is left of a warning without its numbers and its paths."""
    return " ".join(word for word in warning.split() if word.strip(",.:").isalpha())
