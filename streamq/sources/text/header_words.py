"""What a line of words above a table is: names, units, or prose."""

import re
from collections.abc import Sequence

_BRACKETED_UNITS = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]$")
_DECORATION = re.compile(r"[\[(].*[\])]|[-=_+]{3,}|\d*[sdn]")  # units, a rule, or RDB's formats
_SYMBOL = (
    r"[fpnuµμmcdhkMGT]?(?:s|m|g|A|K|V|W|J|N|Pa|Hz|eV|[lL]|mol|bar|Ohm|Ω|rad|Jy|pc|Sv|Gy|Bq|S|T|F|C)"
    r"|(?i:°?deg(?:ree)?s? ?[CFK]?|°[CF]?|%|ppm|ppb|psu|utc|counts?|adu|mag|dB|rpm|psi|arcsec|sr"
    r"|(?:sec(?:ond)?|min(?:ute)?|hour|day|year|volt|amp|watt|met(?:er|re)|unit|knot)s?|h|d|yr"
    r"|percent|celsius|kelvin|north|east|dimensionless|none|double|float|int|long|char|string"
    r"|[ymdhs:]{4,})"
)
_LINKING_WORD = re.compile("the|of|for|and|with|by|at|on|is|was|are|this|every|per")
_TITLE_NOUN = re.compile(
    r"(?:log|file|record|report|table|measurement|result|reading|output|export|run|test|sensor)s?"
    r"|series|data(?:set)?|history|station",
    re.IGNORECASE,
)
_ROW_LABELS = re.compile(
    r"t|n|i|no|nr|row|index|idx|step|run|event|name|label|site|station|sample|m?jd|year|month|day"
    r"|.*(?:time|date|stamp).*|(?:.*_)?id"
)


def name_and_units(header: str) -> tuple[str, str | None]:
    """The two parts of a header such as "energy [EeV]"."""
    units = _BRACKETED_UNITS.search(header[-200:])
    if not units or len(units[0]) == len(header):
        return header, None
    return header[: -len(units[0])], units[1].strip() or None


def case_folded(name: str) -> str:
    """A name in lower case, with single spaces."""
    return " ".join(name.casefold().split())


def loose_spellings(header: str) -> set[str]:
    """A header in lower case, both with its units in brackets and without them."""
    return {case_folded(header), case_folded(name_and_units(header)[0])}


def with_units_attached(words: Sequence[str]) -> list[str]:
    """Words split at spaces, with each phrase in brackets joined to the name before it."""
    text = " ".join(words)
    if not re.search(r"(?:^| )[\[(]|[\[(][^\])]* ", text) or any(" " in word for word in words):
        return list(words)
    return re.findall(r"[\[(][^\])]*[\])]|[^ \[(]+(?: ?[\[(][^\])]*[\])])?|\S+", text)


def is_units(cells: Sequence[str]) -> bool:
    """Whether most of the cells are units, formats or a rule."""
    filled = [cell for cell in cells if cell.strip("-1")] or [c for c in cells if len(c) > 2]
    return 2 * sum(map(_is_unit, filled)) >= len(filled) > 0


def unit_in(cell: str) -> str | None:
    is_format = re.fullmatch(r"\d+[sdn]|[-=_+]*|double|float|int|long|char|string", cell)
    return None if is_format else cell.strip("[]()") or None


def is_prose(cells: Sequence[str], *, are_words: bool) -> bool:
    """Whether the cells are a sentence. `are_words` says that they were split at spaces."""
    if not are_words:
        return any(": " in cell or " = " in cell for cell in cells[:1])
    words = [name_and_units(cell)[0] for cell in cells]
    inner = set(words[1:-1])
    has_link = any(map(_LINKING_WORD.fullmatch, inner)) or ("in" in inner and "out" not in words)
    is_titled = (
        words[0].istitle() and not labels_rows(words[0]) and _TITLE_NOUN.fullmatch(words[-1])
    )
    is_titled = is_titled if words[1:] else None
    return bool(has_link or is_titled or any(word.endswith((":", "=", ",")) for word in words))


def may_be_title(words: Sequence[str]) -> bool:
    """Whether the words are cased as a sentence is, and do not begin as a header would."""
    is_plain = len(words) > 1 and all(word.isalpha() and len(word) > 1 for word in words)
    return is_plain and words[0].istitle() and words[-1].islower() and not labels_rows(words[0])


def labels_rows(name: str) -> bool:
    """Whether a column of this name usually comes first, and tells the rows apart."""
    return _ROW_LABELS.fullmatch(name_and_units(name)[0][:100].casefold()) is not None


def _is_unit(cell: str) -> bool:
    symbols = [part for part in re.split(r"[-+*/.·^_\d²³ ]+", cell[:100]) if part]
    is_symbols = symbols and all(re.fullmatch(_SYMBOL, symbol) for symbol in symbols)
    return bool(_DECORATION.fullmatch(cell[:100]) or is_symbols)
