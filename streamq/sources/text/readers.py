"""The cells of one column as values. A reader learns the column's spelling as it goes."""

import re
from collections.abc import Sequence

import numpy as np

from streamq.core.arrays import WIDE, Array
from streamq.errors import InputError
from streamq.sources.indexing import MOST_SERIES
from streamq.sources.labels import as_labels, is_missing
from streamq.sources.text.cells import (
    HAS_A_HOLE,
    evident_mark,
    has_either_mark,
    is_date,
    is_number,
    read_number,
)
from streamq.sources.text.text_format import TextFormat
from streamq.sources.times.reader import TimeReader

_WITH_UNITS = re.compile(r"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?\s*((?:[^\W\d_]|[°%‰])[^\s\d]*\d?)")


class ColumnReader:
    def __init__(
        self,
        label: str,
        name: str,
        delimiter: str,
        mark: str | None,
        given: TextFormat,
        holds_text: bool,
        is_time: bool,
        is_coded: bool,
    ) -> None:
        self._label, self._name, self._delimiter = label, name, delimiter
        self.mark, self._na = mark, set(given.markers)
        self.times = TimeReader(name, given.date_order, is_time=is_time)
        self.holds_text = holds_text or is_coded
        self.holds_dates: bool | None = False if self.holds_text else None
        self.codes: dict[str, int] | None = {} if is_coded else None
        """The code of each distinct cell, for groups that may be numbers or may differ as text."""
        self.units: str | None = None
        """What follows the number in every cell, as in 19.7 °C, or None until a cell has told."""

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> list[Array]:
        """The values. While dates could be day first or month first, there are both readings."""
        if self._na:
            cells = ["" if cell in self._na else cell for cell in cells]
        if self.holds_text:
            return [self.labels(cells)]
        if self.holds_dates is None:
            first = next((cell for cell in cells if not is_missing(cell)), None)
            self.holds_dates = None if first is None else is_date(first)
        if not self.holds_dates:
            return [self._numbers(cells, lines)]
        if hole := next((n for n, cell in enumerate(cells, 1) if "\0" in cell), None):
            raise self._bad(cells[hole - 1], lines[hole - 1], "")
        return self.times.read(cells, lambda index: f"{self._label}, line {lines[index]}")

    def labels(self, cells: Sequence[str]) -> Array:
        """The cells as text, or as their `codes`, of which that of a missing one is −1."""
        if (codes := self.codes) is None:
            return as_labels(cells)
        own = {
            cell: -1
            if is_missing(text := cell.strip()) or text in self._na
            else codes.setdefault(text, len(codes))
            for cell in dict.fromkeys(cells)
        }
        if len(codes) > MOST_SERIES:
            raise InputError(
                f"{self._label}: {self._name} has over {MOST_SERIES:,} distinct values, the limit "
                "for groups. Choose a column with few, or make bins with --define and floor"
            )
        return np.fromiter(map(own.get, cells), np.float64, len(cells))

    def _without_units(self, cells: Sequence[str], lines: Sequence[int]) -> Sequence[str]:
        """The cells without their unit, if the first has one. All the others must have the same."""
        if self.units is None and (first := next((c for c in cells if not is_missing(c)), None)):
            found = None if is_number(first) else _WITH_UNITS.fullmatch(first)
            self.units = found[1] if found else ""
        if not (units := self.units):
            return cells
        for cell, line in zip(cells, lines, strict=True):
            if not (
                is_missing(cell)
                or (cell.endswith(units) and is_number(cell[: -len(units)].strip()))
            ):
                raise self._bad(
                    cell, line, f"is not in {units}, as the first is. Export plain numbers"
                )
        return [cell.removesuffix(units).strip() for cell in cells]

    def _numbers(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        cells = self._without_units(cells, lines)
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

    def _bad(self, cell: str, line: int, cause: str) -> InputError:
        if "\0" in cell:
            return InputError(f"{self._label}, line {line}: {self._name} {HAS_A_HOLE}")
        if re.fullmatch(r"\d\d?:\d\d(:[\d.,]+)?", cell):
            cause = "is a time of day. Add it to its date, with --define 'when = date + time'"
        return InputError(f"{self._label}, line {line}: {cell[:40]!r} in {self._name} {cause}")
