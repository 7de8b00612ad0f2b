"""The parser of --where and --define. An expression is never given to Python.

either     = both ("or" both)*
both       = negation ("and" negation)*
negation   = "not" negation | comparison
comparison = bits (("<" | "<=" | ">" | ">=" | "==" | "!=") bits)* | bits ["not"] "in" list
bits       = sum ["&" sum]
sum        = product (("+" | "-") product)*
product    = signed (("*" | "/" | "%") signed)*
signed     = ("+" | "-") signed | operand ["**" signed]
operand    = name | `odd name` | number | true | false | 'date' | 'text'
             | function list | "(" either ")"
list       = "(" either ("," either)* ")"

The command checks its options with this module before it has configured NumPy, so it imports none.
"""

import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from streamq.errors import InputError

LONGEST = 65_536  # characters: far more than any formula needs, and few enough to parse at once
DEEPEST = 64  # levels of nesting, well within Python's limit on recursion

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
FUNCTIONS = ("abs", "sqrt", "log", "log10", "exp", "floor", "round")
_OR, _AND, _NOT, _COMPARISON, _BITS, _SUM, _PRODUCT, _SIGN, _POWER = range(9)
_PRECEDENCE = {"or": _OR, "and": _AND, "&": _BITS, "+": _SUM, "-": _SUM, "**": _POWER}
_PRECEDENCE |= dict.fromkeys("*/%", _PRODUCT)
_PRECEDENCE |= dict.fromkeys([*COMPARISONS, "in", "not in"], _COMPARISON)
_CONSTANTS = {"true": 1, "false": 0, "inf": math.inf}
_RESERVED = ("and", "or", "not", *_CONSTANTS)

# A slash begins a path where an operand is due, and divides where an operator is.
_OPERAND = r"""(?x)\s*(?:
    (?P<number>(?:0[xX][\da-fA-F]{1,16}|0[bB][01]{1,64}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,5})?)
        (?![\w.]))
    | (?P<name>(?:[^\W\d]|/[\w.])[\w.]*+(?:/[\w.]++(?!\s*\())*(?:\[[\d:, ]+\])*)
    | `(?P<odd>[^`]+)` | (?P<quoted>'[^']*'|"[^"]*") | (?P<symbol>\S) | (?P<end>\Z))"""
_OPERATOR = r"(?i)\s*(not\s+in\b|(?:and|or|in)\b|\*\*|[<>=!]=|\S|\Z)"


class Name(NamedTuple):
    """A column."""

    text: str


class Constant(NamedTuple):
    """A number, or what stood in quotes."""

    value: int | float | str


class Operation(NamedTuple):
    """An operator or a function, which takes the `count` values before it."""

    word: str
    count: int  # type: ignore[assignment]
    chain: tuple[str, ...] = ()
    """For a comparison, its symbols. There are several in `0 < a <= b`."""


class Expression(NamedTuple):
    """A parsed expression. Its `items` are in postfix order, so no later step needs recursion."""

    subject: str
    """What messages call it, such as "--where"."""
    items: tuple[Name | Constant | Operation, ...]

    @property
    def names(self) -> list[str]:
        """The columns that it names, each once."""
        return list(dict.fromkeys(item.text for item in self.items if isinstance(item, Name)))


def parse(text: str, subject: str, is_column: Callable[[str], bool] | None = None) -> Expression:
    """Parse an expression, or raise InputError.

    `a/b` could be a path or a quotient. It is a quotient if `is_column` knows `a`, and not `a/b`.
    """
    if len(text) > LONGEST:
        raise InputError(f"{subject} is over the limit of {LONGEST:,} characters. Shorten it")
    parser = _Parser(text, subject, is_column)
    parser.expression(_OR, 0)
    parser.expect("", "an operator, 'and', 'or' or the end")
    expression = Expression(subject, tuple(parser.items))
    if not expression.names:
        raise InputError(
            f"{subject} has only constants. Name a column, as in 'col5 > 3'. Quotes make text, so "
            "put a name that holds spaces or signs in `backticks`"
        )
    return expression


def is_plain_name(text: str) -> bool:
    """Whether a word can name a computed column."""
    return re.fullmatch(r"[^\W\d]\w*", text) is not None and text.lower() not in _RESERVED


def quoted_if_needed(name: str) -> str:
    """A column's name as an expression must have it."""
    return name if is_plain_name(name.strip("/").replace("/", "_")) else f"`{name}`"


class _Parser:
    """Parses by precedence climbing, and appends each item once its operands are there."""

    def __init__(self, text: str, subject: str, is_column: Callable[[str], bool] | None) -> None:
        self._text, self._subject, self._is_column = text, subject, is_column
        self._operand, self._operator = re.compile(_OPERAND), re.compile(_OPERATOR)
        self._at = 0
        self.items: list[Name | Constant | Operation] = []

    def expression(self, loosest: int, depth: int) -> None:
        """Parse an operand, and all that follows it by operators of that precedence or above."""
        if depth > DEEPEST:
            raise InputError(
                f"{self._subject} is nested over the limit of {DEEPEST} levels. Flatten it"
            )
        self._term(depth)
        while (precedence := _PRECEDENCE.get(word := self._peek(), -1)) >= loosest:
            if word in COMPARISONS:
                self._comparisons(depth)
            elif self._accept("in") or self._accept("not in"):
                self.items.append(Operation("in", 1 + self._list(depth)))
                self.items += [Operation("not", 1)] * (word == "not in")
            elif self._accept("**"):  # it groups from the right
                self.expression(_SIGN, depth + 1)
                self.items.append(Operation(word, 2))
            else:
                self._accept(word)
                self.expression(precedence + 1, depth)
                self.items.append(Operation(word, 2))

    def expect(self, word: str, description: str) -> None:
        """Take that word, or raise InputError."""
        if not self._accept(word):
            raise self._expected(description)

    def _comparisons(self, depth: int) -> None:
        symbols = []
        while (symbol := self._peek()) in COMPARISONS:
            self._accept(symbol)
            symbols.append(symbol)
            self.expression(_BITS, depth)
        self.items.append(Operation("compare", len(symbols) + 1, tuple(symbols)))

    def _term(self, depth: int) -> None:
        token = self._operand.match(self._text, self._at)
        assert token and token.lastgroup
        kind, text = token.lastgroup, token[token.lastgroup]
        if kind == "name":
            text = self._first_name(text)
        word = text.lower() if kind in ("name", "symbol") else None
        if word in ("and", "or") or (kind in ("symbol", "end") and word not in ("(", "+", "-")):
            raise self._expected("a name or a number")
        self._at = token.start(kind) + len(text) + (kind == "odd")
        if word == "(":
            self.expression(_OR, depth + 1)
            self.expect(")", "')'")
        elif word in ("not", "+", "-"):
            self.expression(_NOT if word == "not" else _SIGN, depth + 1)
            self.items += [] if word == "+" else [Operation(word, 1)]
        elif word and self._peek() == "(":
            self._call(word, depth)
        elif word in _CONSTANTS:
            self.items.append(Constant(_CONSTANTS[word]))
        elif kind in ("name", "odd"):
            self.items.append(Name(text))
        else:
            self.items.append(Constant(text[1:-1] if kind == "quoted" else _number(text)))

    def _call(self, function: str, depth: int) -> None:
        if function not in FUNCTIONS:
            raise InputError(
                f"{self._subject} has no function {function[:40]!r}. Use one of "
                f"{', '.join(FUNCTIONS)}. If this is a column, put its name in `backticks`"
            )
        count = self._list(depth)
        if count > 1 + (function == "round"):
            raise InputError(f"{self._subject} gives {function} {count} values. Give it one")
        self.items.append(Operation(function, count))

    def _list(self, depth: int) -> int:
        """Parse values in parentheses, and count them."""
        self.expect("(", "'('")
        count = 0
        while not count or (self._accept(",") and self._peek() != ")"):
            self.expression(_OR, depth + 1)
            count += 1
        self.expect(")", "',' or ')'")
        return count

    def _first_name(self, path: str) -> str:
        """The longest start of the path that is a column, or else all of it."""
        ends = [len(path), *(slash.start() for slash in re.finditer("(?<=.)/", path[:1024]))]
        starts = (path[:end] for end in sorted(ends, reverse=True) if ends[1:])
        return next(filter(self._is_column, starts), path)

    def _peek(self) -> str:
        token = self._operator.match(self._text, self._at)
        assert token
        return " ".join(token[1].lower().split())

    def _accept(self, word: str) -> bool:
        token = self._operator.match(self._text, self._at)
        if token and self._peek() == word:
            self._at = token.end()
            return True
        return False

    def _expected(self, what: str) -> InputError:
        rest = self._text[self._at :].lstrip()
        example = "'energy > 3 and zenith < 60'" if self._subject == "--where" else "'r = a / b'"
        return InputError(
            f"{self._subject} needs {what} at character {len(self._text) - len(rest) + 1}, and "
            f"has {repr(rest[:20]) if rest else 'the end'}. Write it like {example}, with any "
            "name that holds spaces or signs in `backticks`"
        )


def _number(text: str) -> int | float:
    if text[:2].lower() in ("0x", "0b"):
        return int(text, 0)
    exact = Decimal(text)
    return int(exact) if exact < 2**65 and exact == int(exact) else float(exact)
