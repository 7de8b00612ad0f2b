"""Parquet, through pyarrow. Only the named columns are read."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from streamq.core import extras
from streamq.core.columns import Mapped
from streamq.errors import InputError, reading_errors_of
from streamq.sources.event_tables import Branch, EventSource
from streamq.sources.masks import masked
from streamq.sources.parquet.datasets import partition_of
from streamq.sources.parquet.leaves import Leaf
from streamq.sources.parquet.schema import (
    SchemaColumn,
    frequency_of,
    kind_of,
    leaves_of,
    open_parquet,
    units_of,
)
from streamq.sources.series import Entry, Found
from streamq.sources.times.dates import julian_series


class ParquetSource(EventSource):
    library_bytes = 56 << 20

    def __init__(self, path: str) -> None:
        extras.required("pyarrow.parquet", f"{path} is Parquet, which")
        import pyarrow

        with reading_errors_of(path), open_parquet(path) as file:
            self._metadata, self._schema = file.metadata, file.schema_arrow
            leaves = [leaf for field in self._schema for leaf in leaves_of(field.name, field, [])]
        self.columns = {name: leaf._replace(number=n) for n, (name, leaf) in enumerate(leaves)}
        self._partition = {k: v for k, v in partition_of(path).items() if k not in self.columns}
        for key, value in self._partition.items():
            self.columns[key] = SchemaColumn(
                None, pyarrow.field(key, pyarrow.scalar(value).type), value=value
            )
        self._absent = set[str]()
        self._times = [
            n[:-4] for n in self.columns if n.endswith(".jd1") and f"{n[:-1]}2" in self.columns
        ]
        super().__init__(path, [*self.columns, *self._times])

    def add_columns_of_other_parts(self, columns: dict[str, SchemaColumn]) -> None:
        """Take on the columns of the other parts that this one lacks, or has no type for."""
        for name, column in columns.items():
            own = self.columns.get(name)
            if own is None:
                self._absent.add(name)
            if own is None or str(own.field.type) == "null":
                self.columns[name] = column._replace(number=None, value=None)
            elif own.number is None and kind_of(column.field.type) == "text":
                self.columns[name] = own._replace(field=column.field, value=str(own.value))
        self._names = dict.fromkeys([*self.columns, *self._times])

    def described(self) -> list[Entry]:
        labels = [*self._partition, *(f"{name}.mask" for name in self.columns)]
        labels += [f"{name}.jd{part}" for name in self._times for part in (1, 2)]
        with suppress(ValueError, KeyError, TypeError):
            labels += json.loads(self._schema.metadata[b"pandas"])["index_columns"]
        entries = []
        for name, column in self.columns.items():
            field = column.field
            if (kind := kind_of(field.type)) not in (None, "text"):
                is_date = str(kind).startswith("datetime") or frequency_of(field)
                units = "s" if is_date or str(kind).startswith("timedelta") else units_of(field)
                shown = "date" if is_date else str(kind)
                entries.append(Entry(name, self._metadata.num_rows, shown, units, name in labels))
        return entries

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        """Astropy keeps a column's mask, and each half of a time, in a column of its own."""
        others = [self.full_name_beside(name, "") for name in others]
        stored = [f"{name}.jd1" if name in self._times else name for name in others]
        found, plain = super().find(series, stored, time), partial(super().find, others=[])
        found.partition = self._partition
        for place, (name, each) in enumerate(zip([None, *others], found.series, strict=True)):
            mask = self.columns.get(f"{each.name}.mask")
            if name in self._times:
                each = julian_series(name, each.column, plain(f"{name}.jd2").series[0].column)
            elif mask and str(mask.field.type) == "bool" and not found.complete:
                flags = plain(f"{each.name}.mask").series[0].column
                each = replace(each, column=masked(each.column, Mapped(flags, bool, np.equal, 1)))
            if each.name in self._absent:
                each = replace(
                    each, notes=(f"some parts lack {each.name}, which is missing in their rows",)
                )
            found.series[place] = each
        return found

    def branch(self, name: str) -> Branch:
        column = self.columns[f"{name}.jd1" if name in self._times else name]
        if kind_of(column.field.type) is None:
            raise InputError(
                f"{self.label}: {name} holds {column.field.type}. Choose a numeric series"
            )
        with reading_errors_of(self.label):
            groups = list(map(self._metadata.row_group, range(self._metadata.num_row_groups)))
            return Leaf(self.label, self.path, column, groups)


def as_one_table(paths: Sequence[str]) -> list[ParquetSource]:
    """Open the parts of a dataset, each with all the columns that any of them has."""
    parts, columns = list(map(ParquetSource, paths)), dict[str, SchemaColumn]()
    for part in parts:
        for name, column in part.columns.items():
            is_better = column.number is None and kind_of(column.field.type) == "text"
            if name not in columns or str(columns[name].field.type) == "null" or is_better:
                columns[name] = column
    for part in parts:
        part.add_columns_of_other_parts(columns)
    return parts
