"""What the user settles about text. Whatever is None is found from the file."""

import codecs
import numbers
import re
from dataclasses import dataclass
from typing import Any, Literal, get_args

from streamq.errors import InputError, require_choice, whole_number
from streamq.sources.dates import DateOrder
from streamq.sources.text.splitting import WHITESPACE

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE}


@dataclass(frozen=True)
class TextFormat:
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    na: tuple[str, ...] = ()
    """More spellings of a missing value. Those that are numbers apply to every format."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "na", _spellings(self.na))
        whole_number("skip_lines", self.skip_lines, 0)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.date_order is not None:
            require_choice("date_order", self.date_order, get_args(DateOrder))
        given = self.delimiter
        if (
            given is not None
            and given not in DELIMITER_NAMES
            and not re.fullmatch(r'[^\w"\r\n]', given)
        ):
            raise InputError(f"delimiter must be tab, space or one punctuation mark, not {given!r}")
        try:
            b"1234".decode(codecs.lookup(self.encoding or "utf-8").name, "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"unknown encoding {self.encoding!r}. Name one such as cp1250"
            ) from None


def _spellings(given: Any) -> tuple[str, ...]:
    is_many = hasattr(given, "__iter__") and not isinstance(given, str)
    markers = list(given) if is_many else [] if given is None else [given]
    if not all(isinstance(marker, str | numbers.Real) for marker in markers):
        raise InputError(f"na must be a number, a word or a list of them, not {given!r}")
    return tuple(str(marker).strip() for marker in markers)
