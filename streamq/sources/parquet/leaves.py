"""Reading one leaf column of a Parquet file, a batch at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, convert, engine_dtype, float_dtype_for, nan_where
from streamq.core.columns import BLOCK_ROWS, Column, ranges
from streamq.errors import reading_errors_of
from streamq.sources.event_tables import Branch
from streamq.sources.labels import LABEL, as_labels
from streamq.sources.parquet.schema import (
    SchemaColumn,
    frequency_of,
    kind_of,
    open_parquet,
    units_of,
)
from streamq.sources.series import Series
from streamq.sources.times.dates import NOT_A_TIME, date_series, tick_series
from streamq.sources.times.periods import series_of_frequency

_LARGEST_GROUP = 1 << 22  # a larger one cannot be shared out, so later passes read a copy
_READER_BYTES = 12 << 20  # a column's decompressed pages, and a batch in its forms
_PAGE_VALUES, _PAGES_HELD = 1024, 3  # held as stored, as inflated, and as a dictionary


class Leaf(Branch):
    """One column's values, by row group."""

    def __init__(self, label: str, path: str, column: SchemaColumn, groups: list[Any]) -> None:
        number, field, self.is_list, self.widths, self._value = column
        self._label, self._path, self._number = label, path, number
        self._type = getattr(field.type, "value_type", field.type)
        self._kind, self._units = str(kind_of(field.type)), units_of(field)
        self._frequency = frequency_of(field)
        self._decimals = self._type.scale if self._kind == "decimal" else 0
        self.edges = np.cumsum([0, *(group.num_rows for group in groups)])
        chunks = [] if number is None else [group.column(number) for group in groups]
        self._is_int96 = any(chunk.physical_type == "INT96" for chunk in chunks)
        # A large chunk of few values has outgrown its dictionary, and shows their true size.
        is_small = all(chunk.total_uncompressed_size < _READER_BYTES for chunk in chunks)
        self._is_encoded = self._kind == "text" and (
            is_small or all(c.total_uncompressed_size < 4 * c.num_values for c in chunks)
        )
        entries = max((chunk.num_values for chunk in chunks), default=0)
        # A batch is cut to the usual bytes, however long its lists or its strings are.
        sizes = (
            max(c.total_uncompressed_size, 8 * c.num_values) / max(g.num_rows, 1)
            for c, g in zip(chunks, groups, strict=False)
        )
        row_bytes = max([8, *sizes])
        self._batch = max(int(8 * BLOCK_ROWS / row_bytes), 1)
        self.is_costly = entries > _LARGEST_GROUP
        # Writers end a page after 1 MiB, but look at its size only once in 1,024 values.
        self.reader_bytes = _READER_BYTES + int(
            _PAGES_HELD * row_bytes * min(_PAGE_VALUES, entries)
        )
        if self._kind == "text":
            self.dtype = LABEL
        elif "[" in self._kind or self._frequency:
            self.dtype = WIDE if self._is_int96 else np.dtype(np.int64)
        else:
            is_full = all(map(_has_no_nulls, chunks)) if chunks else self._value is not None
            plain = engine_dtype(np.int64 if self._kind == "decimal" else self._kind)
            self.dtype = plain if is_full else float_dtype_for(plain)

    def series(self, name: str, column: Column) -> Series:
        if self._frequency:
            return series_of_frequency(self._frequency, name, column)
        if self._is_int96:
            return date_series(name, column)
        if "[" in self._kind:
            return tick_series(name, column, self._kind, self._label)
        return Series(
            name, column, self._units, 10.0**-self._decimals, is_decimal=self._kind == "decimal"
        )

    def read(self, first: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        with reading_errors_of(self._label):
            if not self._is_int96:
                yield from self._batches(first, stop, "ns")
                return
            # Nanoseconds wrap outside the years 1678 to 2262, and microseconds drop three digits.
            both = (self._batches(first, stop, unit) for unit in ("ns", "us"))
            for (fine, counts), (coarse, _) in zip(*both, strict=True):
                instants = coarse.astype(WIDE) * 1000 + (fine - coarse * 1000)
                yield np.where(coarse == NOT_A_TIME, np.nan, instants), counts

    def _batches(
        self, first: int, stop: int, int96_unit: str
    ) -> Iterator[tuple[Array, Array | None]]:
        import pyarrow

        if self._number is None:
            for low, high in ranges(int(self.edges[first]), int(self.edges[stop]), BLOCK_ROWS):
                cells = pyarrow.repeat(
                    pyarrow.scalar(self._value, self._type), 0 if self.is_list else high - low
                )
                yield self._values(cells), np.zeros(high - low, int) if self.is_list else None
            return
        # Text stays in its dictionary, as a long string that repeats would fill the memory.
        with open_parquet(self._path, int96_unit, [self._number] * self._is_encoded) as file:
            for group in range(first, stop):
                for batch in file.reader.iter_batches(self._batch, [group], [self._number], False):
                    cells, counts = _flattened(batch.column(0))
                    yield self._values(cells), counts

    def _values(self, cells: Any) -> Array:
        import pyarrow

        if self._kind == "text":
            encoded = cells.dictionary_encode()
            used, places = np.unique(encoded.indices.fill_null(-1), return_inverse=True)
            return as_labels(
                encoded.dictionary.take(pyarrow.array(used, mask=used < 0)).to_pylist()
            )[places]
        missing = np.asarray(cells.is_null()) if cells.null_count else None
        if self._kind == "decimal":
            wide = cells.cast(pyarrow.decimal128(38, self._decimals))
            values = np.frombuffer(wide.buffers()[1], np.int64)[2 * wide.offset :: 2][: len(wide)]
        elif "[" in self._kind or self._frequency:
            ticks = cells.view(pyarrow.int32() if cells.type.bit_width == 32 else pyarrow.int64())
            return np.asarray(ticks.cast(pyarrow.int64()).fill_null(NOT_A_TIME))
        elif self._kind.startswith("float"):
            if pyarrow.types.is_decimal(cells.type):  # only by way of text is it the nearest float
                cells = cells.cast(pyarrow.string())
            cells = (
                cells if pyarrow.types.is_floating(cells.type) else cells.cast(pyarrow.float64())
            )
            return convert(cells.to_numpy(zero_copy_only=False), self.dtype)
        else:
            values = np.asarray(
                cells if missing is None else cells.fill_null(False if self._kind == "bool" else 0)
            )
        if missing is not None and self.dtype.kind != "f":
            raise ValueError("it has nulls that its statistics deny")
        return convert(values if missing is None else nan_where(values, missing), self.dtype)


def _flattened(cells: Any) -> tuple[Any, Array | None]:
    """The one leaf of a column, and if it lies in lists, how many entries each event has."""
    from pyarrow import types

    offsets = None
    while True:
        cells = getattr(cells, "storage", cells)
        if types.is_dictionary(cells.type) and kind_of(cells.type) != "text":
            cells = cells.dictionary_decode()
        elif types.is_struct(cells.type):
            cells = cells.flatten()[0]
        elif cells.type.num_fields:
            import pyarrow.compute

            ends = np.append(0, np.cumsum(pyarrow.compute.list_value_length(cells).fill_null(0)))
            offsets, cells = ends if offsets is None else ends[offsets], cells.flatten()
        else:
            return cells, None if offsets is None else np.diff(offsets)


def _has_no_nulls(chunk: Any) -> bool:
    statistics = chunk.statistics
    return statistics is not None and statistics.has_null_count and not statistics.null_count
