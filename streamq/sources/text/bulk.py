"""Plain blocks of a large table, by pyarrow's CSV reader.

A block that is not plain in every way is declined. It is then read cell by cell, so results and
errors are the same with pyarrow as without.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.core.arrays import WIDE, Array, nan_where
from streamq.runtime.workers import can_start_threads
from streamq.sources.text.head import Kind
from streamq.sources.text.layout import Layout
from streamq.sources.text.splitting import COMMENT

Labeller = Callable[[Sequence[str]], Array]
"""Gives what a column stores for some cells of text."""

MEMORY = 112 << 20  # the library, and a block in its forms

_NULLS = ["", "NA", "N/A", "NaN", "nan", "NaT", "null", "NULL", "None"]


def is_available() -> bool:
    """Whether pyarrow is installed, and can have its threads. It aborts if one is refused."""
    arrow = extras.optional("pyarrow")
    return bool(arrow and can_start_threads(arrow.cpu_count() + arrow.io_thread_count()))


class BulkReader:
    def __init__(self, layout: Layout, na: Sequence[str]) -> None:
        import pyarrow
        import pyarrow.compute
        import pyarrow.csv

        self._arrow, self._layout, self._nulls = pyarrow, layout, [*_NULLS, *na]
        self._names = [f"f{column}" for column in range(len(layout.names))]

    def read(
        self, text: str, columns: Mapping[int, Labeller], kinds: Sequence[Kind], mark: str
    ) -> list[Array] | None:
        """The numbers, instants or labels of the columns."""
        arrow, csv, delimiter = self._arrow, self._arrow.csv, self._layout.delimiter
        has_comment = any(sign in text for sign in ("#", "%", "//")) and COMMENT.search(text)
        has_odd_quotes = '"' in text and (' "' in text or '" ' in text or text.count('"') % 2)
        if has_comment or has_odd_quotes or delimiter == mark:
            return None
        names = [self._names[column] for column in columns]
        types = {
            n: arrow.float64() if k == "number" else arrow.string()
            for n, k in zip(names, kinds, strict=True)
        }
        try:
            table = csv.read_csv(
                arrow.BufferReader(text.encode()),
                csv.ReadOptions(column_names=self._names, block_size=1 << 20),
                csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=names,
                    null_values=self._nulls,
                    strings_can_be_null=True,
                    decimal_point=mark,
                ),
                memory_pool=arrow.system_memory_pool(),
            )
            converters = {"number": _numbers, "date": self._parse_iso_dates}
            read = [
                _labels(column, labeller) if kind == "text" else converters[kind](column)
                for column, kind, labeller in zip(
                    table.columns, kinds, columns.values(), strict=True
                )
            ]
        except (arrow.ArrowException, UnicodeError):
            return None
        if any(values is None for values in read) or (
            '"' in text and len(table) != text.count("\n")
        ):
            return None
        has_blank_row = np.isnan(read[0]).any() and re.search(r'(?m)^[ \t,;|"]*\n', text)
        return None if has_blank_row else read

    def _parse_iso_dates(self, column: Any) -> Any:
        """Parse dates, or return None unless each is a day, alone or with hours and minutes."""
        cells = column.combine_chunks()
        missing = np.asarray(cells.is_null()) if cells.null_count else None
        offsets = np.frombuffer(cells.buffers()[1], np.int32)[cells.offset :][: len(cells) + 1]
        starts, lengths = offsets[:-1], np.diff(offsets)
        starts, lengths = (
            each if missing is None else each[~missing] for each in (starts, lengths)
        )
        if not starts.size:
            return None
        text = np.frombuffer(cells.buffers()[2], np.uint8)
        timed = lengths != 10
        if (lengths[timed] < 16).any() or (text[starts[timed] + 13] != ord(":")).any():
            return None
        if not ((text[starts] == ord("1")) | (text[starts] == ord("2"))).all():
            return None
        first = cells.drop_null()[0].as_py()
        zone = "UTC" if re.search("[-+Z]", first[13:]) else None
        unit, scale = ("ns", 1) if re.search(r"\.\d{7}", first) else ("us", 1000)
        if unit == "ns":  # older releases of pyarrow let a far date wrap around
            ends = self._arrow.compute.min_max(cells).as_py()
            if not "1678" <= ends["min"] <= ends["max"] < "2262":
                raise self._arrow.ArrowInvalid("a date does not fit in nanoseconds")
        counts = cells.cast(self._arrow.timestamp(unit, zone)).cast(self._arrow.int64())
        counts = np.asarray(counts if missing is None else counts.fill_null(0))
        return (counts.astype(WIDE) if missing is None else nan_where(counts, missing)) * scale


def _numbers(column: Any) -> Any:
    """A column as floats, or None if a cell may be too long an integer or an odd kind of NaN."""
    values = column.to_numpy()
    sizes = np.abs(values)
    has_odd_nan = np.count_nonzero(np.isnan(values)) > column.null_count
    return None if has_odd_nan or ((sizes >= 2**53) & (sizes <= 2**64)).any() else values


def _labels(column: Any, labeller: Labeller) -> Any:
    """A column as text, or None if a null or a quoted cell needs the plain reader."""
    encoded = column.combine_chunks().dictionary_encode()
    words = encoded.dictionary.to_pylist()
    if column.null_count or any("'" in word or word != word.strip() for word in words):
        return None
    return labeller(words)[np.asarray(encoded.indices)]
