"""A scan's results while it runs: compressed JSON, with the few numbers that rank them."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.errors import InputError, NoResult
from streamq.inference.tails import q_values
from streamq.pipeline.interpretation import Interpretation
from streamq.pipeline.options import Options
from streamq.pipeline.picturing import sketch_of
from streamq.pipeline.tabulating import MeasuredStretches
from streamq.result import KEYS, SCHEMA_VERSION, TrendResult, values_of
from streamq.results.keys import BRIEF, SHARED, keys_with
from streamq.results.stretch_table import AXIS, Stretches, StretchTable
from streamq.scan_result import ScanResult
from streamq.sources.series import Series
from streamq.version import __version__

Place = tuple[int, int]
"""The numbers of a series and of its group."""

_SHARED_KEYS = keys_with(SHARED, TrendResult)
_OWN_KEYS = [*(key for key in KEYS if key not in _SHARED_KEYS), "group", "error"]
_BRIEF_KEYS = [*keys_with(BRIEF, TrendResult), "group", "error"]
_OTHER_KEYS = [key for key in _OWN_KEYS if key not in (*_BRIEF_KEYS, "set_aside")]
# A row is three lines of JSON, so that a reader parses only those that it needs.
_LINES = _BRIEF_KEYS, _OTHER_KEYS, ["sketch"]
_encode = json.JSONEncoder(check_circular=False, allow_nan=False).encode


@struct
class PackedRows:
    """Some of a scan's results, packed for a worker to return and for a checkpoint to keep."""

    packed: Array  # of bytes
    sizes: Array  # of the parts. Each is compressed by itself
    p_values: Array  # NaN where there is no result
    has_changed: Array
    places: Array  # (series, group) by number
    stretches: Stretches

    @classmethod
    def of(cls, rows: Iterable[tuple[Place, dict[str, Any]]]) -> "PackedRows":
        rows = list(rows)
        objects = (dict(zip(ks, map(row.get, ks), strict=True)) for _, row in rows for ks in _LINES)
        text = "\n".join(map(_encode, objects))
        packed = np.frombuffer(zlib.compress(text.encode(), 1), np.uint8)
        p_values = [_deciding_p(row) for _, row in rows]
        changed = np.array([bool(row.get("changed")) for _, row in rows], dtype=bool)
        places = np.array([place for place, _ in rows], np.int64).reshape(-1, 2)
        stretches = Stretches.joined([row["stretches"] for _, row in rows if "stretches" in row])
        if stretches.axes.size < len(rows):
            axes = np.zeros(len(rows), AXIS)
            axes[["stretches" in row for _, row in rows]] = stretches.axes
            stretches = replace(stretches, axes=axes)
        return cls(packed, np.array([packed.size]), np.array(p_values), changed, places, stretches)

    @classmethod
    def of_errors(cls, errors: Iterable[tuple[str, InputError]]) -> "PackedRows":
        """The rows of some series that could not be read, each given by its name."""
        return cls.of(((0, 0), no_result(*each)) for each in errors)

    @classmethod
    def joined(cls, parts: Iterable["PackedRows"]) -> "PackedRows":
        parts = list(parts) or [cls.of([])]
        names = [each.name for each in fields(cls) if each.type is Array]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, stretches=Stretches.joined([part.stretches for part in parts]))

    def briefs(self) -> Iterator[dict[str, Any]]:
        """The rows with only the `BRIEF` keys, less those that need the whole scan."""
        return (json.loads(brief) for brief, _, _ in self.lines())

    def lines(self) -> Iterator[tuple[str, ...]]:
        """Yield the three lines of JSON of each row."""
        for part in np.split(self.packed, np.cumsum(self.sizes)[:-1]):
            lines = iter(zlib.decompress(part.tobytes()).decode().splitlines())
            yield from zip(lines, lines, lines, strict=True)

    def to_result(
        self,
        options: Options,
        labels: list[str],
        notes: Sequence[str] = (),
        common: dict[str, Any] | None = None,
        *,
        is_tabulated: bool,
    ) -> ScanResult:
        """The finished scan, with its rows flagged so as to control the false discovery rate.

        Every row gets the `notes` among its warnings. `common` is what the scan has as a whole.
        """
        rates = q_values(self.p_values)
        shared: dict[str, Any] = {
            "schema_version": SCHEMA_VERSION,
            "version": __version__,
            "inputs": labels,
        }
        shared |= {"set_aside": (common or {}).get("set_aside")}
        flags = (rates < options.alpha) & self.has_changed
        rows = _FinishedRows(self, rates, flags, shared, options.as_dict(), list(notes))
        names = ((row["series"], row["group"]) for row in self.briefs())
        table = StretchTable(self.stretches, list(names), labels) if is_tabulated else None
        return ScanResult(rows.whole, rates.size, common, rows.briefs, rows.texts, table)


@struct
class _FinishedRows:
    """Packed rows, and what only the whole scan can add to them. It can be pickled."""

    rows: PackedRows
    q_values: Array
    flags: Array
    shared: dict[str, Any]
    options: dict[str, Any]
    notes: list[str]

    def briefs(self) -> Iterator[dict[str, Any]]:
        return (brief for brief, _ in self._unpacked())

    def whole(self) -> Iterator[dict[str, Any]]:
        # The keys come in the order of a CSV's columns.
        in_order = dict.fromkeys([*_SHARED_KEYS, *_OWN_KEYS]) | self.shared
        return (
            in_order | brief | json.loads(_merged_json(*rest)) for brief, rest in self._unpacked()
        )

    def texts(self) -> Iterator[str]:
        return (
            _merged_json(_encode(self.shared | brief), rest[0]) for brief, rest in self._unpacked()
        )

    def _unpacked(self) -> Iterator[tuple[dict[str, Any], tuple[str, ...]]]:
        """Yield each row's brief keys, and the lines of JSON that hold the rest."""
        verdicts = zip(self.q_values.tolist(), self.flags.tolist(), strict=True)
        for lines, (q_value, flagged) in zip(self.rows.lines(), verdicts, strict=True):
            row = json.loads(lines[0])
            row["warnings"] += self.notes
            row["options"] = self.options | {"series": row["series"]}
            row["q_value"] = None if row["p_change"] is None or math.isnan(q_value) else q_value
            row["flagged"] = flagged
            yield row, lines[1:]


def _merged_json(first: str, second: str) -> str:
    """One JSON object with the keys of two."""
    return f"{first[:-1]}, {second[1:]}"


def finished_row(
    tested: Interpretation | NoResult,
    series: Series,
    group: Any,
    stretches: MeasuredStretches | None,
    *,
    is_sketched: bool,
) -> dict[str, Any]:
    """The row of one series of a scan or a monitor. A page needs it sketched."""
    if isinstance(tested, NoResult):  # its stretches are still worth listing
        row, level = no_result(series, tested), None
    else:
        row, level = values_of(tested.result), tested.fitted_level
        row["sketch"] = sketch_of(tested.timeline) if is_sketched else None
    return row | {"group": group} | ({"stretches": stretches.with_fit(level)} if stretches else {})


def no_result(series: Series | str, error: InputError) -> dict[str, Any]:
    """The row of a series that could not be tested. A masked cell keeps its place in its grid."""
    row = {"series": series, "error": str(error), "warnings": [str(error)]}
    if isinstance(series, str):
        return row
    return row | {"series": series.name, "coordinates": dict(series.coordinates) or None}


def with_its_group(result: TrendResult, by: str | None, group: Any) -> TrendResult:
    """One group's result, named so that its figure stands alone."""
    return result if by is None else replace(result, series=f"{result.series}, {by} = {group}")


def _deciding_p(row: dict[str, Any]) -> float:
    if row.get("counter"):  # its rise is no news, but its rate may be
        return row["p_rate"] if row["rate_ends"] or row["missing_ends"] else np.nan
    known = (row.get(key) for key in ("p_change_sequential", "p_change"))
    return np.nan if row.get("error") else next((p for p in known if p is not None), 1.0)
