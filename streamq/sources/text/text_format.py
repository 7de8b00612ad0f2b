"""The options that settle how text is read."""

import argparse
import codecs
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from streamq.core.choices import DateOrder
from streamq.core.declarations import Declared, at_least, option
from streamq.errors import InputError
from streamq.sources.text.splitting import WHITESPACE

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE}


def _delimiter(name: str, given: Any) -> str:
    if given not in DELIMITER_NAMES and not re.fullmatch(r'[^\w"\r\n]', given):
        raise InputError(f"{name} must be tab, space or one punctuation mark, not {given!r}")
    return given


def _encoding(name: str, given: Any) -> str:
    try:
        b"1234".decode(codecs.lookup(given or "utf-8").name, "replace")
    except (LookupError, ValueError):
        raise InputError(f"unknown {name} {given!r}. Name one such as cp1250") from None
    return given


def _spellings(name: str, given: Any) -> tuple[str, ...]:
    is_many = hasattr(given, "__iter__") and not isinstance(given, str)
    markers = list(given) if is_many else [given]
    if not all(isinstance(marker, str | numbers.Real) for marker in markers):
        raise InputError(f"{name} must be a number, a word or a list of them, not {given!r}")
    return tuple(str(marker).strip() for marker in markers)


@dataclass(frozen=True, kw_only=True)
class TextFormat(Declared):
    """Text files (found from the file unless given)."""

    delimiter: str | None = option(
        None, "the delimiter: tab, space, or a mark such as ;", _delimiter, metavar="CHAR"
    )
    decimal: Literal[".", ","] | None = option(None, "the decimal mark: . or ,", metavar="MARK")
    date_order: DateOrder | None = option(None, "how to read dates like 01/02/2020")
    encoding: str | None = option(None, "the encoding, such as cp1250", _encoding, metavar="NAME")
    header: bool | None = option(
        None, "whether the first row is names", action=argparse.BooleanOptionalAction
    )
    skip_lines: int = option(0, "ignore this many lines at the start", at_least(0), metavar="N")
    na: str | float | Iterable[str | float] | None = option(
        None,
        "a word, or in any format a number, that marks a missing value; may repeat",
        _spellings,
        action="append",
        metavar="VALUE",
    )

    @property
    def markers(self) -> tuple[str, ...]:
        """The spellings of a missing value that `na` gives."""
        return () if self.na is None else _spellings("na", self.na)
