"""The cells of one column as values. A reader learns the column's spelling as it goes."""

import re
from collections.abc import Sequence

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.core.choices import DateOrder
from streamq.errors import InputError
from streamq.sources.labels import as_labels
from streamq.sources.text.cells import (
    HAS_A_HOLE,
    evident_mark,
    has_either_mark,
    is_date,
    is_missing,
    is_number,
    read_number,
)
from streamq.sources.text.text_format import TextFormat
from streamq.sources.times.spellings import read_date, read_plain_iso

ORDERS: tuple[DateOrder, DateOrder] = ("day-first", "month-first")


class ColumnReader:
    def __init__(
        self,
        label: str,
        name: str,
        delimiter: str,
        mark: str | None,
        given: TextFormat,
        holds_text: bool,
    ) -> None:
        self._label, self._name, self._delimiter = label, name, delimiter
        self.mark, self.order, self._na = mark, given.date_order, set(given.markers)
        self.holds_text = holds_text
        self.holds_dates: bool | None = False if holds_text else None
        self.ambiguous_line = 0
        """Of the first date that could be day first or month first."""
        self.has_short_years = False

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> list[Array]:
        """The values. While dates could be day first or month first, there are both readings."""
        if self._na:
            cells = ["" if cell in self._na else cell for cell in cells]
        if self.holds_text:
            return [as_labels(cells)]
        if self.holds_dates is None:
            first = next((cell for cell in cells if not is_missing(cell)), None)
            self.holds_dates = None if first is None else is_date(first)
        return self._dates(cells, lines) if self.holds_dates else [self._numbers(cells, lines)]

    def _numbers(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        self.mark = self.mark or evident_mark(cells) or self._likely_mark(cells, lines)
        values = [read_number(cell, self.mark or ".") for cell in cells]
        for index in (index for index, value in enumerate(values) if value is None):
            if not is_missing(cell := cells[index]):
                if is_number(cell):
                    cause = f"lacks the decimal mark {self.mark!r}. Correct it, or see --decimal"
                    raise self._bad(cell, lines[index], cause)
                cause = "is not a number. If it marks a missing value, name it with --na"
                if re.match(r"[<>≤≥]=?\s*[-+.\d]", cell):
                    cause = (
                        "is a limit, and not a number. Leaving such cells out would bias the test: "
                        "give them all one value, beyond the strictest limit"
                    )
                raise self._bad(cell, lines[index], cause)
            values[index] = np.nan
        return np.array(values, WIDE if int in set(map(type, values)) else np.float64)

    def _likely_mark(self, cells: Sequence[str], lines: Sequence[int]) -> str | None:
        """Guess the decimal mark of cells such as 1,234, which may hold a fraction or thousands."""
        index = next((index for index, cell in enumerate(cells) if has_either_mark(cell)), None)
        if index is None:
            return None
        mark = cells[index][-4]
        is_usual = mark == ("," if self._delimiter == ";" else ".")
        if is_usual or (mark == "." and not any(cell.isdecimal() for cell in cells)):
            return mark
        cause = "is ambiguous: a fraction, or thousands. Settle it with --decimal . or --decimal ,"
        raise self._bad(cells[index], lines[index], cause)

    def _dates(self, cells: Sequence[str], lines: Sequence[int]) -> list[Array]:
        if (plain := read_plain_iso(cells)) is not None:
            return [plain]
        readings = [self._date(cell, line) for cell, line in zip(cells, lines, strict=True)]
        sides = [ORDERS.index(self.order)] if self.order else [0, 1] if self.ambiguous_line else [0]
        return [np.array([both[side] for both in readings], WIDE) for side in sides]

    def _date(self, cell: str, line: int) -> Sequence[float | None]:
        if is_missing(cell):
            return np.nan, np.nan
        readings = read_date(cell)
        possible = [order for order, date in zip(ORDERS, readings, strict=True) if date is not None]
        if not possible:
            raise self._bad(
                cell, line, "is not a date. Write it like 2020-01-31 23:59:59, or as NA"
            )
        if self.order and self.order not in possible:
            raise self._bad(cell, line, f"is not {self.order}. Correct it, or see --date-order")
        if len(possible) == 1:
            self.order = possible[0]
        elif readings[0] != readings[1]:
            self.ambiguous_line = self.ambiguous_line or line
        self.has_short_years |= not re.search(r"\d{4}", cell.partition(":")[0])
        return readings

    def _bad(self, cell: str, line: int, cause: str) -> InputError:
        if "\0" in cell:
            return InputError(f"{self._label}, line {line}: {self._name} {HAS_A_HOLE}")
        if re.fullmatch(r"\d\d?:\d\d(:[\d.,]+)?", cell):
            cause = "is a time of day. Add it to its date, with --define 'when = date + time'"
        return InputError(f"{self._label}, line {line}: {cell[:40]!r} in {self._name} {cause}")
