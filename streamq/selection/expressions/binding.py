"""From a parsed expression and its columns to a program.

Here numbers, dates and text get their meanings, and are refused where they have none.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, convert, float_dtype_for
from streamq.core.columns import Column, Combined
from streamq.errors import InputError
from streamq.selection.expressions import arithmetic
from streamq.selection.expressions.definitions import Definitions
from streamq.selection.expressions.program import Program, Slot
from streamq.selection.expressions.syntax import Constant, Expression, Name, Operation
from streamq.selection.expressions.terms import Stored, Term, Value, bound_of, is_date, is_text
from streamq.sources.labels import label_of
from streamq.sources.series import Series
from streamq.sources.times.calendars import SECOND, Clock, nanoseconds_in
from streamq.sources.times.dates import date_series
from streamq.sources.times.spellings import read_date

_BOOL, _FLOAT = np.dtype(bool), np.dtype(np.float64)
_EXACT_IN_A_FLOAT = 2**53
_FORMULA = "a formula of "
_UNARY_EXACT = ("negative", "abs", "floor")  # they round nothing, so a float32 can stay one


class Binder:
    """Builds the program of one expression, with the computed columns that it uses."""

    def __init__(
        self,
        definitions: Definitions,
        stored: Callable[[str], Stored],
        label: str,
        *,
        is_precise: bool = False,
    ) -> None:
        """With `is_precise`, as for times, large numbers keep 64 bits whatever their type."""
        self._definitions, self._stored, self._label = definitions, stored, label
        self._is_precise = is_precise
        self._program, self._subject = Program(), ""
        self._known: dict[str, Term] = {}

    def test(self, expression: Expression) -> Program:
        """The program that tells which rows pass."""
        passes = self._truth(self._bind(expression))
        self._program.then(np.asarray, passes.slot)
        return self._program

    def series(self, definition: str, name: str) -> Series:
        """The series that a definition makes, under the given name."""
        term = self._named(definition)
        if isinstance(term, Stored):
            return replace(term.series, name=name)
        assert isinstance(term, Value)
        dtype = term.dtype
        if term.bound is not None and term.bound < 2**63:  # integers are quicker to rank and group
            dtype = np.min_scalar_type(-int(term.bound) - 1)
        elif term.is_bits:
            dtype = WIDE
        self._program.then(partial(convert, dtype=dtype), term.slot)
        column = Combined(self._program.columns, dtype, self._program)
        if term.clock:
            return replace(date_series(name, column), clock=term.clock)
        return Series(name, column, term.units)

    def _bind(self, expression: Expression) -> Term:
        outer, self._subject = self._subject, expression.subject
        stack: list[Term] = []
        for item in expression.items:
            if isinstance(item, Name):
                stack.append(self._named(item.text))
            elif isinstance(item, Constant):
                stack.append(item.value)
            else:
                stack[-item.count :] = [self._apply(item, stack[-item.count :])]
        self._subject = outer or self._subject
        return stack[0]

    def _named(self, name: str) -> Term:
        if name not in self._definitions.expressions:
            return self._stored(name)
        if name not in self._known:
            term = self._bind(self._definitions.expressions[name])
            self._known[name] = replace(term, name=name) if isinstance(term, Value) else term
        return self._known[name]

    def _apply(self, operation: Operation, terms: list[Term]) -> Term:
        word = operation.word
        if word == "compare":
            links = zip(operation.chain, pairwise(terms), strict=True)
            return self._logic("and", [self._compare(symbol, *pair) for symbol, pair in links])
        if word == "in":
            return reduce(
                lambda found, each: self._logic("or", [found, self._compare("==", terms[0], each)]),
                terms[2:],
                self._compare("==", *terms[:2]),
            )
        if word in ("and", "or", "not"):
            return self._logic(word, terms)
        if word == "&":
            return self._bits(*terms)
        if word in ("+", "-") and len(terms) == 2 and (dated := self._with_dates(word, *terms)):
            return dated
        word = "negative" if word == "-" and len(terms) == 1 else word
        return self._calculate(word, *map(self._numbers, terms))

    def _calculate(self, word: str, *operands: Any, is_wide: bool = False) -> Any:
        """A step of arithmetic on values or numbers. Numbers alone give a number at once."""
        values = [each for each in operands if isinstance(each, Value)]
        bound = _bound_after(word, operands)
        is_wide |= (bound or 0) > _EXACT_IN_A_FLOAT or any(map(_needs_64_bits, operands))
        if not values:
            with np.errstate(all="ignore"):
                number = arithmetic.calculate(word, WIDE if is_wide else _FLOAT, *operands)
            return int(number) if abs(number) < 2**65 and number % 1 == 0 else float(number)
        dtype = WIDE if is_wide or self._is_precise else _FLOAT
        if word in _UNARY_EXACT and values[0].dtype.kind == "f" and not values[0].is_bits:
            dtype = values[0].dtype
        slot = self._program.then(arithmetic.calculate, word, dtype, *map(_argument, operands))
        name = values[0].name.removeprefix(_FORMULA)
        return Value(_FORMULA + name, slot, dtype, bound)

    def _with_dates(self, word: str, left: Term, right: Term) -> Value | None:
        """A date and a duration give a date, and two dates a duration. None for other terms."""
        if word == "+" and not self._is_moved_by(left, right):
            left, right = right, left
        if self._is_moved_by(left, right):
            assert isinstance(left, Stored | Value | str)
            clock = Clock(calendar=own.calendar) if (own := _clock_of(left)) else Clock()
            unit = nanoseconds_in(getattr(right, "units", None)) or SECOND
            seconds = self._time_of_day(right) or self._numbers(right)
            shift = self._calculate("round", self._calculate("*", seconds, unit, is_wide=True))
            moved = self._calculate(word, self._instants(left, clock), shift, is_wide=True)
            return replace(moved, clock=clock, bound=None) if isinstance(moved, Value) else None
        clocks = list(filter(None, map(_clock_of, (left, right))))
        quotes = [each for each in (left, right) if isinstance(each, str)]
        if word == "+" or not clocks or len(clocks + quotes) < 2:
            return None
        self._check_calendars(left, right)
        ends = (self._instants(each, clocks[0]) for each in (left, right))
        elapsed = self._calculate("/", self._calculate("-", *ends, is_wide=True), clocks[0].unit)
        units = getattr(left if _clock_of(left) else right, "units", None) or "s"
        return replace(elapsed, units=units.partition(" since ")[0])

    def _is_moved_by(self, start: Term, shift: Term) -> bool:
        """Whether the first term is a date, and the second a duration."""
        if _clock_of(shift) or isinstance(shift, str) or self._time_of_day(start):
            return False
        if self._time_of_day(shift):  # text such as 12:30 says that the other one is a date
            return not isinstance(start, int | float)
        if is_date(start) or is_text(start) or isinstance(start, str):
            return not is_text(shift)
        return bool(_clock_of(start) and nanoseconds_in(getattr(shift, "units", None)))

    def _compare(self, symbol: str, left: Term, right: Term) -> Value:
        columns = [each for each in (left, right) if isinstance(each, Stored | Value)]
        if not columns:
            raise self._error("compares two constants. Name a column, as in 'col5 > 3'")
        first, sides = columns[0], list[Any]()
        quoted = next((each for each in (left, right) if isinstance(each, str)), None)
        clocks = list(filter(None, map(_clock_of, columns)))
        if quoted is not None and isinstance(first, Stored) and first.bit_names:
            return self._has_flag(symbol, first, quoted)
        if any(map(is_text, columns)) or (quoted is not None and getattr(first, "names", None)):
            sides += (self._labels(each, symbol, columns) for each in (left, right))
        elif quoted is not None or len(clocks) == 2 or any(map(is_date, columns)):
            self._check_calendars(left, right)
            clock = clocks[0] if clocks else Clock()
            sides += (self._instants(each, clock, first.name) for each in (left, right))
        else:
            sides += map(self._numbers, (left, right))
        slot = self._program.then(arithmetic.compare, symbol, *map(_argument, sides))
        return Value(first.name, slot, _BOOL, 1)

    def _has_flag(self, symbol: str, flags: Stored, name: str) -> Value:
        """Compare the bits that a flag's name stands for, as CF's flag_masks define them."""
        if label_of(name) not in flags.bit_names or symbol not in ("==", "!="):
            known = ", ".join(each.decode() for each in flags.bit_names)
            raise self._error(f"compares the flags {flags.name}. Use == or != with one of: {known}")
        mask, value = flags.bit_names[label_of(name)]
        bits = self._bits(flags, mask % 256 ** min(flags.numbers.dtype.itemsize, 8))
        if value is None:
            return self._compare("!=" if symbol == "==" else "==", bits, 0)
        return self._compare(symbol, bits, value)

    def _logic(self, word: str, terms: Sequence[Term]) -> Value:
        result, *others = map(self._truth, terms)
        if word == "not":
            return replace(result, slot=self._program.then(np.logical_not, result.slot))
        function = np.logical_and if word == "and" else np.logical_or
        for other in others:
            result = replace(result, slot=self._program.then(function, result.slot, other.slot))
        return result

    def _bits(self, term: Term, mask: Term) -> Value:
        if not (isinstance(term, Stored | Value) and isinstance(mask, int) and 0 <= mask < 2**64):
            raise self._error(
                "needs a column before &, and a whole number of bits after it, as in 'flags & 4'. "
                "Join comparisons with 'and'"
            )
        if is_text(term) or is_date(term):
            raise self._error(f"tests bits of {term.name}, which holds no numbers. Compare it")
        complaint = self._error(f"tests bits of {term.name}, which holds fractions. Compare it")
        values = self._numbers(term)
        slot = self._program.then(arithmetic.kept_bits, mask, str(complaint), values.slot)
        return Value(term.name, slot, WIDE, values.bound and mask, is_bits=True)

    def _truth(self, term: Term) -> Value:
        if not isinstance(term, Stored | Value):
            raise self._error(f"takes {term!r} for a condition. Compare a column with it")
        if isinstance(term, Value) and (term.dtype == _BOOL or term.is_bits):
            return term if term.dtype == _BOOL else self._compare(">", term, 0)
        complaint = self._error(
            f"takes {term.name} for a condition, but it holds more than true and false. "
            "Compare it with a value, by one of < <= > >= == !="
        )
        if is_text(term) or is_date(term):
            raise complaint
        slot = self._program.then(arithmetic.is_true, str(complaint), self._numbers(term).slot)
        return Value(term.name, slot, _BOOL, 1)

    def _numbers(self, term: Term) -> Any:
        """A term as a value or a number. A date is its seconds since 1970."""
        if isinstance(term, str):
            raise self._error(f"calculates with the text {term!r}. Put a name in `backticks`")
        if isinstance(term, Value) and term.clock:
            return self._calculate("/", replace(term, clock=None), SECOND)
        if not isinstance(term, Stored):
            return term
        if is_text(term) and not term.seconds_of_day:
            raise self._error(f"calculates with {term.name}, which holds text. Choose numbers")
        if is_date(term):  # dividing is exact, where its scale of 1e-9 is not
            return self._calculate("/", self._instants(term, Clock()), SECOND)
        return self._time_of_day(term) or self._read(term.name, term.numbers)

    def _time_of_day(self, term: Term) -> Value | None:
        if isinstance(term, Stored) and term.seconds_of_day:
            return self._read(term.name, term.seconds_of_day)
        return None

    def _instants(self, term: Term, clock: Clock, beside: str = "a date") -> Any:
        """A term as nanoseconds since 1970. A date in quotes is read in the clock's calendar."""
        if isinstance(term, str):
            day_first, month_first = read_date(term)
            if day_first is None or day_first != month_first:
                raise self._error(
                    f"has the text {term!r} beside {beside}, which holds none. Write a number, "
                    "a date like '2020-01-31', or a name in `backticks`"
                )
            return clock.same_date(day_first)
        complaint = self._error(
            f"compares a date with a number, at {getattr(term, 'name', beside)}. Compare a column "
            "of dates with a date in quotes, such as '2020-01-31', and others with numbers. "
            "--time-format makes dates of the numbers of --time"
        )
        if isinstance(term, Stored):
            return self._read(term.name, term.instants(self._label, str(complaint)))
        if not is_date(term):
            raise complaint
        return term

    def _labels(self, term: Term, symbol: str, columns: Sequence[Stored | Value]) -> Any:
        name = next((each.name for each in columns if is_text(each)), columns[0].name)
        is_label = isinstance(term, str) or is_text(term) or getattr(term, "names", None)
        if symbol not in ("==", "!=") or not is_label:
            raise self._error(
                f"compares {name}, which holds text. Use == or != with text in quotes, "
                "as in \"band == 'r'\""
            )
        if isinstance(term, Stored):
            return self._read(term.name, term.labels)
        names = getattr(columns[0], "names", None)
        if names and label_of(term) not in names:
            known = ", ".join(each.decode(errors="replace") for each in names[:20])
            raise self._error(f"has {term!r}, which is no value of {name}. Choose from: {known}")
        return label_of(term)

    def _check_calendars(self, left: Any, right: Any) -> None:
        first, second = _clock_of(left), _clock_of(right)
        if first and second and not first.converts_to(second):
            raise self._error(
                f"compares {left.name} with {right.name}, which has another calendar. "
                "Compare each with a date"
            )

    def _read(self, name: str, column: Column) -> Value:
        return Value(name, self._program.read(column), column.dtype, bound_of(column.dtype))

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._subject} {cause}")


def _argument(operand: Any) -> Slot | int | float | bytes:
    return operand.slot if isinstance(operand, Value) else operand


def _clock_of(term: Term) -> Clock | None:
    return term.clock if isinstance(term, Stored | Value) else None


def _needs_64_bits(operand: Any) -> bool:
    if isinstance(operand, Value):
        return float_dtype_for(operand.dtype) == WIDE
    return isinstance(operand, int) and abs(operand) > _EXACT_IN_A_FLOAT


def _bound_after(word: str, operands: Sequence[Any]) -> int | None:
    """The most that a result can differ from 0, if it is sure to be whole and not missing."""
    bounds: list[Any] = [
        each.bound if isinstance(each, Value) else abs(each) if isinstance(each, int) else None
        for each in operands
    ]
    if None in bounds:
        return None
    if word == "%":
        return bounds[1] if isinstance(operands[1], int) and operands[1] else None
    if word == "**":
        is_whole = isinstance(operands[1], int) and 0 <= operands[1] <= 64
        return min(bounds[0] ** operands[1], 2**65) if is_whole and bounds[0] < 2**65 else None
    total = math.prod(bounds) if word == "*" else sum(bounds)
    return min(total, 2**65) if word in ("+", "-", "*", *_UNARY_EXACT) else None
