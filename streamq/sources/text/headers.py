"""Which line names the columns, and which column each name belongs to."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

from streamq.errors import InputError
from streamq.sources.text import header_words
from streamq.sources.text.cells import is_date, is_number, is_value, read_number
from streamq.sources.text.head import Head, TextRow

_MOST_ROWS_UNDER_NAMES = 3  # of units and formats. Loggers' files, such as TOA5, have two
_INTRODUCTION = re.compile(r"(?:columns?|fields|variables|header)\s*[:=]\s*", re.IGNORECASE)


class Header:
    """The names and units of a table's columns. Those that are `wanted` help to tell the header."""

    def __init__(self, head: Head, label: str, stated: bool | None, wanted: Sequence[str]) -> None:
        self._head, self._label, self._width = head, label, head.width
        self._wanted = {
            header_words.case_folded(name)
            for name in wanted
            if not re.fullmatch(r"(col)?\d+", name)
        }
        self._wanted_numbers = {n for n in wanted if n.isdecimal() and int(n[:19]) > head.width}
        self.notes: list[str] = []
        self.row = self._find() if stated is None else head.rows[0] if stated else None
        self.names = self._names(self.row) if self.row else [""] * head.width
        self.under = self._rows_under(self.row) if self.row in head.rows else []
        """The rows of units or formats."""
        if self.under and not (header_words.is_units(self.under[0].cells) or self._is_toa5):
            self._note(self.under[0], "holds no values, and was skipped as units")

    @property
    def units(self) -> list[str | None]:
        cells = self.under[0].cells if self.under else []
        given = map(
            header_words.unit_in, cells if len(cells) >= self._width else [""] * self._width
        )
        pairs = zip(self.names, given, strict=False)
        return [header_words.name_and_units(name)[1] or unit for name, unit in pairs]

    @property
    def _is_toa5(self) -> bool:
        return self._head.rows[0].cells[0] == "TOA5" and len(self._head.rows) > 1

    def _find(self) -> TextRow | None:
        head = self._head
        if self._is_toa5:
            return head.rows[1]
        if row := self._holding_wanted_names() or self._numeric_header():
            return self._doubted(row)
        above = head.above_data(head.rows)
        worded = [row for row in above if self._fits(row) and self._is_worded(row)]
        while worded[1:] and worded[-1] in self._rows_under(worded[-2], only_units=True):
            worded.pop()
        if worded:
            return self._doubted(worded[-1])
        if above and len(above[-1].cells) == self._width and any(map(is_value, above[-1].cells)):
            raise InputError(
                f"{self._label}, line {above[-1].line}: {above[-1].cells[:8]} may be a header, or "
                "a row with a bad cell. Settle it with --header or --no-header"
            )
        return self._commented_header()

    def _holding_wanted_names(self) -> TextRow | None:
        found = None
        for row in self._head.rows if self._wanted else ():
            if found and self._head.is_data(row):
                break
            if self._has_wanted_name(row) and self._fits(row):
                found = row
            elif found and self._head.by_spaces and not header_words.is_units(row.cells):
                found = None if self._is_worded(row) else found  # it was a title above the names
        return found

    def _commented_header(self) -> TextRow | None:
        """The comment nearest the rows, or an earlier one if only that has the names asked for."""
        comments = [
            self._without_introduction(row) for row in self._head.above_data(self._head.comments)
        ]
        comments = [row for row in comments if re.search(r"[^\W_]", row.text)]
        while (
            comments[1:] and header_words.is_units(comments[-1].cells) and self._fits(comments[-2])
        ):
            comments.pop()
        for row in reversed(comments):
            if self._has_wanted_name(row) and self._fits(row):
                if row != comments[-1]:
                    self._note(row, "was taken for the names, though other comments follow it")
                return self._doubted(row)
            if any(self._wanted & set(re.findall(r"\w+", cell.casefold())) for cell in row.cells):
                break
        for row in comments[-1:]:
            if (
                len(row.cells) == self._width
                and self._fits(row)
                and not any(map(is_value, row.cells))
            ):
                return row
        return None

    def _numeric_header(self) -> TextRow | None:
        """A header of numbers, if there is one: years, wavelengths, or pandas' unnamed columns."""
        first, columns = self._head.rows[0], self._head.columns
        cells, counting = first.cells, [str(number) for number in range(self._width)]
        if len(cells) != self._width or len(columns[0]) < 3:
            return None
        if self._wanted_numbers & set(cells) or (self._width > 1 and cells == ["", *counting[:-1]]):
            return first
        is_labelled = not is_value(cells[0]) and self._head.kinds[0] != "text"
        numbers = [read_number(cell, ".") for cell in cells[is_labelled:]]
        if None in numbers or not all(a < b for a, b in pairwise(numbers)):  # type: ignore[operator]
            return None
        if is_labelled:
            return first if len(numbers) > 1 else None
        if cells != counting and self._width == 1:
            return None
        outliers = [_begins_with_an_outlier(column) for column in columns]
        if all(outliers):
            self._note(first, "was taken for a header of numbers. If it is a row, add --no-header")
            return first
        has_fractions = all("." in cell for column in columns for cell in column[1:])
        if cells == counting and (self._width > 2 or has_fractions or any(outliers)):
            self._note(first, "was read as a row. If it is a header, add --header")
        return None

    def _fits(self, row: TextRow) -> bool:
        """Whether the row could name the columns."""
        head, count = self._head, len(row.cells)
        if header_words.is_prose(row.cells, are_words=head.by_spaces):
            return False
        if count >= self._width and not any(row.cells[self._width :]):
            return True
        following = [each for each in head.above_data(head.rows) if each.line > row.line]
        if following != self._rows_under(row) or (head.by_spaces and count > self._width):
            return False
        if any(map(is_value, row.cells)):
            return False
        if count == self._width - 1 and row in head.rows and _may_name_rows(head.columns[0]):
            return count > 1 or self._has_wanted_name(row) or '"' in row.text
        return header_words.labels_rows(row.cells[0]) or (count > 1 and not head.by_spaces)

    def _names(self, row: TextRow) -> list[str]:
        head, cells = self._head, row.cells
        absent = [""] * (self._width - len(cells))
        if not any(map(any, head.columns[len(cells) :])):
            return (cells + absent)[: self._width]
        first, has_flags = head.columns[0], set(head.kinds[len(cells) :]) == {"text"}
        if len(absent) == 1 and row in head.rows and _may_name_rows(first):
            text = head.rows[-1].text.lstrip()
            if text.startswith('"') and is_number(first[-1]) and not text.endswith('"' * 2):
                return absent + cells  # R quotes its row names, and gives them no header
            if not header_words.labels_rows(cells[0]):
                if has_flags and not text.startswith('"'):
                    return self._unknown(row)
                if self._wanted and not text.startswith('"'):
                    self._note(row, "has no name for the first column, as R writes row names")
                return absent + cells
        if not has_flags:
            has_years = all(re.fullmatch(r"(1[6-9]|20)\d\d", cell) for cell in first[-5:])
            if has_years and header_words.case_folded(cells[0]) not in ("year", "yr"):
                return self._unknown(row)  # one name may stand above a date in several columns
            if self._wanted:
                self._note(
                    row, f"was taken to name the first {len(cells)} of {self._width} columns"
                )
        return cells + absent

    def _unknown(self, row: TextRow) -> list[str]:
        if self._wanted:
            raise InputError(
                f"{self._label}, line {row.line}: there are {len(row.cells)} names for "
                f"{self._width} columns, and it is unclear which has none. Choose columns by "
                "number, as col2, or complete the header"
            )
        return [""] * self._width

    def _rows_under(self, header: TextRow | None, *, only_units: bool = False) -> list[TextRow]:
        def is_description(row: TextRow) -> bool:
            cells = self._head.value_cells(row)
            if header_words.is_units(row.cells) and not all(map(is_value, cells)):
                return not any(is_value(cell) for cell in cells if cell != "1")
            has_no_values = cells and not any(re.match(r"[-+<>.]*\d", cell) for cell in cells)
            return bool(has_no_values) and not only_units and len(row.cells) >= self._width > 1

        below = [row for row in self._head.rows if header and row.line > header.line]
        if self._is_toa5:
            return below[:2]
        return list(takewhile(is_description, below[:_MOST_ROWS_UNDER_NAMES]))

    def _is_worded(self, row: TextRow) -> bool:
        values, words = self._head.count_cells(row)
        return words > values

    def _has_wanted_name(self, row: TextRow) -> bool:
        return any(self._wanted & header_words.loose_spellings(cell) for cell in row.cells)

    def _without_introduction(self, row: TextRow) -> TextRow:
        first = _INTRODUCTION.sub("", row.cells[0], count=1)
        is_alone = first != row.cells[0] and not first and row.cells[1:]
        return row._replace(cells=row.cells[1:] if is_alone else [first, *row.cells[1:]])

    def _doubted(self, row: TextRow) -> TextRow:
        if self._wanted and self._head.by_spaces and header_words.may_be_title(row.cells):
            self._note(row, "was taken for the names, but may be a title. Check with streamq ls")
        if self._width == 1 and row in self._head.rows[1:] and not self._wanted:
            self._note(row, "was taken as the header, below a title")
        return row

    def _note(self, row: TextRow, doubt: str) -> None:
        self.notes.append(f"{self._label}: line {row.line} {doubt}")


def _may_name_rows(column: Sequence[str]) -> bool:
    """Whether a column could be R's row names: distinct words, dates or row numbers."""
    if len(set(column)) < len(column):
        return False
    if all(cell.isdecimal() and len(cell) < 19 for cell in column):
        return all(int(a) < int(b) for a, b in pairwise(column))
    return all(is_date(cell) or not is_number(cell) for cell in column)


def _begins_with_an_outlier(column: Sequence[str]) -> bool:
    first, *others = (read_number(cell, ".") for cell in column)
    rest = [number for number in others if number is not None]
    if first is None or len(set(rest)) < 3:
        return False
    margin = (max(rest) - min(rest)) / 2
    return not min(rest) - margin <= first <= max(rest) + margin
