"""FITS tables. astropy reads the headers, and the values are then read in place."""

import gzip
import os
import warnings
from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.core.arrays import Array, DType, is_numeric
from streamq.core.columns import Column, Mapped, RowNumbers, ranges
from streamq.core.structs import struct
from streamq.errors import InputError, reading_errors_of, unsupported
from streamq.sources.fits import times
from streamq.sources.fits.stored_columns import (
    GzipColumn,
    ascii_numbers,
    logicals,
    one_bit,
    sign_flipped,
)
from streamq.sources.labels import text_series
from streamq.sources.masks import masked, with_missing_at
from streamq.sources.ndarrays import Field, FieldSource
from streamq.sources.raw import RawColumn
from streamq.sources.series import Found, Series
from streamq.sources.times.calendars import DAY
from streamq.sources.times.dates import julian_series

_LIBRARY_BYTES = 40 << 20  # what importing astropy.io.fits adds
_CHECKED_SPANS, _CHECKED_ROWS = 256, 256  # of a long table's times, against its good times
_WHOLE = [slice(None)]
_UNSUPPORTED = {"P": "variable-length arrays", "Q": "variable-length arrays"}
_UNSUPPORTED |= {"C": "complex numbers", "M": "complex numbers"}


@struct
class _ColumnPlace:
    """Where a column lies, and what its table's header says of it."""

    about: Any
    number: int
    header: times.Header
    offset: int
    stored: DType
    shape: tuple[int, ...]

    @property
    def is_ascii(self) -> bool:
        return bool(self.header["XTENSION"] == "TABLE")


class FitsSource(FieldSource):
    def __init__(self, path: str) -> None:
        fits = extras.required("astropy.io.fits", f"{path} is FITS, which")
        fields: dict[str, Field] = {}
        self.label, self._good_times = path, list[tuple[Array, times.Header]]()
        self._unread: list[str] = []
        self._without_times: dict[str, times.Header] = {}
        """The header of each table that has no column which the standard takes for a time."""
        with (
            reading_errors_of(path),
            warnings.catch_warnings(record=True) as heard,
            open(path, "rb") as file,
        ):
            warnings.simplefilter("always")
            self._is_gzip = file.peek(2).startswith(b"\x1f\x8b")
            stream = gzip.GzipFile(fileobj=file) if self._is_gzip else file
            with fits.open(stream, memmap=False, disable_image_compression=True) as hdus:
                names = [hdu.name for hdu in hdus]
                stream.seek(0, os.SEEK_END)  # astropy takes a gzip that breaks off for a whole one
                for number, hdu in enumerate(hdus):
                    title = (
                        f"/{hdu.name if hdu.name and names.index(hdu.name) == number else number}"
                    )
                    if hdu.header.get("ZTABLE"):
                        self._unread.append(f"a compressed table, {title}, which funpack expands")
                    elif hdu.header.get("ZIMAGE") or not isinstance(
                        hdu, fits.BinTableHDU | fits.TableHDU
                    ):
                        self._unread += [f"an image, {title}"] * bool(hdu.header.get("NAXIS"))
                    else:
                        fields |= self._fields(hdu, title, ChainMap(hdu.header, hdus[0].header))
            for warning in heard:  # astropy goes on without what it could not read
                if any(
                    sign in str(warning.message)
                    for sign in ("truncated", "Error validating header")
                ):
                    raise ValueError(warning.message)
        super().__init__(fields, path, os.path.abspath(path))

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        if self._unread and not self.fields:
            raise unsupported(self.label, self._unread[0], "Write the values as a plain table")
        found = super().find(series, others, time)
        found.library, found.costly = _LIBRARY_BYTES, self._is_gzip
        if time is not None:
            name = found.series[1 + others.index(time)].name
            if header := self._without_times.get(name.rpartition("/")[0]):
                found.series = [
                    times.from_zero(each, header)
                    if each.name == name and not name.endswith("/TIME")
                    else each
                    for each in found.series
                ]
        main = found.series[0]
        key = f"{main.name.rpartition('/')[0]}/IN_GTI"
        if (
            key in self.fields
            and self._good_times
            and key not in (each.name for each in found.series)
        ):
            flags = self.fields[key].series(key, _WHOLE, found).column
            step = max(flags.length // _CHECKED_SPANS, _CHECKED_ROWS)
            spans = [
                (low, min(high, low + _CHECKED_ROWS)) for low, high in ranges(0, flags.length, step)
            ]
            blocks = (
                flags.blocks(0, flags.length) if self._is_gzip else (flags.read(*s) for s in spans)
            )
            if not all(block.all() for block in blocks):
                note = (
                    f"{self.label} has rows outside its good-time intervals (GTI). "
                    "To leave them out, add --where 'IN_GTI == true'"
                )
                found.series[0] = replace(main, notes=(*main.notes, note))
        return found

    def _fields(self, table: Any, path: str, header: times.Header) -> dict[str, Field]:
        record, rows = table.columns.dtype.newbyteorder(">"), header["NAXIS2"]
        if record.itemsize > header["NAXIS1"] and header["XTENSION"] != "TABLE":
            raise ValueError(f"the rows of {path} do not fit its columns")
        fields, names = {}, [name.upper() for name in table.columns.names]
        is_gti = "GTI" in f"{table.name} {header.get('HDUCLAS1')}" and {"START", "STOP"} <= set(
            names
        )
        if is_gti and rows:
            ends = [np.array(table.data[key], float) for key in ("START", "STOP")]
            self._good_times.append((np.column_stack(ends), header))
        for number, column in enumerate(table.columns, 1):
            (stored, offset), code = record.fields[column.name][:2], column.format.format
            shape = (column.format.repeat,) if code == "X" else () if code in "PQ" else stored.shape
            layout = _ColumnPlace(
                column, number, header, table.fileinfo()["datLoc"] + offset, stored.base, shape
            )
            kind = "bool" if code in "LX" else stored.base.name if is_numeric(stored.base) else None
            if layout.is_ascii:
                start = table.fileinfo()["datLoc"] + column.start - 1
                layout = replace(layout, offset=start, stored=np.dtype(f"S{column.format.width}"))
                kind = None if code == "A" else "float64"
            fields[f"{path}/{column.name}"] = Field(
                (rows, *shape),
                None if code in "PQ" else kind,
                partial(self._series, layout),
                time_axis=0,
                is_label=column.name.endswith(".mask"),
                units=column.unit or None,
            )
            if kind and times.is_time(column.name, number, header):
                fields |= self._time_fields(
                    f"{path}/{column.name}", fields[f"{path}/{column.name}"], layout
                )
        if not any(times.is_time(name, number, header) for number, name in enumerate(names, 1)):
            self._without_times[path] = header
        if "TIME" not in names and "TIMEDEL" in table.header and not is_gti:  # OGIP's even bins
            even = Series(
                f"{path}/TIME", RowNumbers(rows), header.get("TIMEUNIT", "s"), header["TIMEDEL"]
            )
            fields |= self._with_good_times(
                even.name, Field((rows,), None, lambda *_: times.as_time(even, 0, header))
            )
        for key, field in fields.items():
            if (mask := fields.get(f"{key}.mask")) and (mask.type, mask.shape) == (
                "bool",
                field.shape,
            ):
                fields[key] = replace(field, series=partial(_masked, field.series, mask.series))
        return fields

    def _time_fields(self, key: str, stored: Field, layout: _ColumnPlace) -> dict[str, Field]:
        def plain(name: str, index: list[Any], found: Found) -> Series:
            return times.as_time(stored.series(name, index, found), layout.number, layout.header)

        def doublet(name: str, _: list[Any], found: Found) -> Series:
            days, fractions = (plain(name, [slice(None), part], found) for part in (0, 1))
            if not (days.clock and days.clock.unit == DAY):
                raise unsupported(
                    f"{self.label}: {name}", "times in two parts that are not days", "Name one part"
                )
            dates = julian_series(name, days.column, fractions.column, days.clock.epoch)
            return replace(dates, coordinates=days.coordinates)

        if layout.shape != (2,):
            return self._with_good_times(key, replace(stored, series=plain))
        parts = {
            f"{key}[{part}]": Field(stored.shape[:1], None, partial(_part_of, stored, part))
            for part in (0, 1)
        }
        return parts | self._with_good_times(
            key, Field(stored.shape[:1], "date", doublet, units="s")
        )

    def _with_good_times(self, key: str, field: Field) -> dict[str, Field]:
        """A time that knows its dead times, and a column IN_GTI beside it."""

        def intervals(series: Series) -> Array:
            found = []
            for ends, header in self._good_times:
                own = times.as_time(Series("", series.column, header.get("TUNIT1")), 0, header)
                if series.clock and not own.clock:  # the reference is only in the events' header
                    own = replace(series, scale=1.0, offset=0.0)
                found.append(own.absolute(ends))
            return times.union_of_intervals(found)

        def timed(name: str, index: list[Any], found: Found) -> Series:
            series = field.series(name, index, found)
            if not self._good_times:
                return series
            good = intervals(series)
            return replace(series, dead_times=np.column_stack([good[:-1, 1], good[1:, 0]]))

        def flags(name: str, index: list[Any], found: Found) -> Series:
            if not self._good_times:
                raise InputError(f"{self.label} has no good-time intervals. Drop {name}")
            series = field.series(name, index, found)
            return Series(
                name, Mapped(series.column, "u1", times.in_good_time, series, intervals(series))
            )

        in_gti = {f"{key.rpartition('/')[0]}/IN_GTI": Field(field.shape, None, flags)}
        return {key: replace(field, series=timed)} | (in_gti if len(field.shape) == 1 else {})

    def _series(self, layout: _ColumnPlace, name: str, index: list[Any], _: Found) -> Series:
        about, stored, code = layout.about, layout.stored, layout.about.format.format
        if code in _UNSUPPORTED:
            raise unsupported(f"{self.label}: {name}", _UNSUPPORTED[code], "Choose another series")
        if index[0] != slice(None):
            raise InputError(
                f"{self.label}: {name} is not one real number a row. Choose another series"
            )
        entry = int(np.ravel_multi_index(index[1:], layout.shape)) if layout.shape else 0
        offset = layout.offset + (entry // 8 if code == "X" else entry * stored.itemsize)
        kind, header = GzipColumn if self._is_gzip else RawColumn, layout.header
        column: Column = kind(
            os.path.abspath(self.label), offset, header["NAXIS1"], stored, header["NAXIS2"]
        )
        if code == "A":
            return text_series(name, column)
        if code in "LX":
            bit = Mapped(column, column.dtype, one_bit, 7 - entry % 8)
            return Series(name, bit if code == "X" else Mapped(column, "f4", logicals))
        scale, zero = (
            d if v in (None, "") else v for v, d in ((about.bscale, 1), (about.bzero, 0))
        )
        nulls = [about.null] if isinstance(about.null, int) and stored.kind in "iu" else []
        if layout.is_ascii:
            decimals = 0 if code == "I" else about.format.precision
            column = Mapped(
                column,
                "f8",
                ascii_numbers,
                str(about.null or ""),
                decimals,
                f"{self.label}: {name}",
            )
        elif stored.kind == "i" and (scale, zero) == (1, half := 1 << (8 * stored.itemsize - 1)):
            column = Mapped(column, f"u{stored.itemsize}", sign_flipped)
            nulls, zero = [null + half for null in nulls], 0
        return Series(
            name, with_missing_at(column, nulls), about.unit or None, float(scale), float(zero)
        )


def _part_of(stored: Field, part: int, name: str, index: list[Any], found: Found) -> Series:
    return stored.series(name, [*index, part], found)


def _masked(values: Callable[..., Series], mask: Callable[..., Series], *place: Any) -> Series:
    series = values(*place)
    return replace(series, column=masked(series.column, mask(*place).column))
