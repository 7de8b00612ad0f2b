"""A scan's results while it runs: compressed JSON, with the few numbers that rank them."""

import json
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from functools import partial
from types import NoneType
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.core.structs import struct
from streamq.inference.picturing import sketch_of
from streamq.output.table import AXIS, Stretches, Table
from streamq.pipeline.interpretation import SufficientStatistics
from streamq.pipeline.options import Options
from streamq.result import SCHEMA_VERSION, TrendResult
from streamq.scan_result import BRIEF_KEYS, ScanResult
from streamq.scanning.discoveries import q_values
from streamq.version import __version__

SHARED_KEYS = ("schema_version", "version", "inputs", "options")
"""The keys that are the same in every row, and so are kept once."""

_KEYS = [field.name for field in fields(TrendResult) if field.name not in SHARED_KEYS]
_KEYS += ["group", "error", "sketch"]
_BRIEF_KEYS = [key for key in BRIEF_KEYS if key in _KEYS]
_GAP = "\x1f"  # between the cells of a key. JSON has no control character of its own
_encode = json.JSONEncoder(check_circular=False, allow_nan=False).encode
_encode_scalars = json.JSONEncoder(separators=(_GAP, ":"), allow_nan=False).encode
_SCALARS = {str, int, float, bool, NoneType}


@struct
class Rows:
    """Some of a scan's results, packed so that a worker can return them and a checkpoint
    keep them.
    """

    packed: Array  # of bytes
    sizes: Array  # of the parts. Each is compressed, and has a line of JSON cells for each key
    p_values: Array  # NaN where there is no result
    has_changed: Array
    places: Array  # (series, group) by number
    stretches: Stretches

    @classmethod
    def of(cls, rows: Iterable[tuple[tuple[int, int], dict[str, Any]]]) -> "Rows":
        rows = list(rows)
        columns = zip(*(map(row.get, _KEYS) for _, row in rows), strict=True)
        text = "\n".join(map(_line_of, columns))
        packed = np.frombuffer(zlib.compress(text.encode(), 1), np.uint8)
        p_values = [_deciding_p(row) for _, row in rows]
        changed = np.array([bool(row.get("changed")) for _, row in rows], dtype=bool)
        places = np.array([place for place, _ in rows], np.int64).reshape(-1, 2)
        stretches = Stretches.joined([row["stretches"] for _, row in rows if "stretches" in row])
        if stretches.axes.size < len(rows):
            axes = np.zeros(len(rows), AXIS)
            axes[["stretches" in row for _, row in rows]] = stretches.axes
            stretches = Stretches(stretches.cells, axes)
        return cls(packed, np.array([packed.size]), np.array(p_values), changed, places, stretches)

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> "Rows":
        parts = list(parts) or [cls.of([])]
        names = [each.name for each in fields(cls) if each.type is Array]
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return cls(**arrays, stretches=Stretches.joined([part.stretches for part in parts]))

    def table(self, files: Sequence[str]) -> Table:
        """The table of all the series' stretches."""
        names = [(row["series"], row["group"]) for row in self._with_keys(["series", "group"])]
        return Table(self.stretches, names, files)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return self._with_keys(_KEYS)

    def _parts(self) -> Iterator[list[str]]:
        """The lines of each part that has any rows."""
        for part in np.split(self.packed, np.cumsum(self.sizes)[:-1]):
            if text := zlib.decompress(part.tobytes()).decode():
                yield text.split("\n")

    def _with_keys(self, keys: Sequence[str]) -> Iterator[dict[str, Any]]:
        places = [_KEYS.index(key) for key in keys]
        for lines in self._parts():
            text = "],[".join(lines[place] for place in places).replace(_GAP, ",")
            for values in zip(*json.loads(f"[[{text}]]"), strict=True):
                yield dict(zip(keys, values, strict=True))

    def _as_json(self) -> Iterator[dict[str, str]]:
        """Each row with its values as they are packed, which spares parsing and spelling them."""
        for lines in self._parts():
            for cells in zip(*(line.split(_GAP) for line in lines), strict=True):
                yield dict(zip(_KEYS, cells, strict=True))

    def with_discoveries(
        self,
        options: Options,
        labels: list[str],
        notes: Sequence[str] = (),
        common: dict[str, Any] | None = None,
    ) -> ScanResult:
        """The finished scan, with its rows flagged so as to control the false discovery rate.

        Every row gets the `notes` among its warnings. `common` is what the scan has as a whole.
        """
        rates = q_values(self.p_values)
        flags = ((rates < options.alpha) & self.has_changed).tolist()
        shared = {"schema_version": SCHEMA_VERSION, "version": __version__, "inputs": labels}
        settings, aside = options.as_dict(), {"set_aside": (common or {}).get("set_aside")}

        def finished(keys: Sequence[str]) -> Iterator[dict[str, Any]]:
            for row, rate, flagged in zip(
                self._with_keys(keys), rates.tolist(), flags, strict=True
            ):
                row["warnings"] += notes
                row["options"] = settings
                row["q_value"] = None if row["p_change"] is None or math.isnan(rate) else rate
                row["flagged"] = flagged
                yield row

        def whole() -> Iterator[dict[str, Any]]:
            for row in finished(_KEYS):
                row["options"] = settings | {"series": row["series"]}
                yield shared | row | aside

        def texts() -> Iterator[str]:
            own = {key: _Cell(key) for key in _KEYS if key != "sketch"}
            own |= {key: _Cell(key) for key in ("options", "q_value", "flagged")}
            template = _template(
                shared | own | {"options": settings | {"series": own["series"]}} | aside
            )
            for cells, rate, flagged in zip(self._as_json(), rates.tolist(), flags, strict=True):
                if notes:
                    cells["warnings"] = _encode([*json.loads(cells["warnings"]), *notes])
                has_rate = cells["p_change"] != "null" and not math.isnan(rate)
                cells["q_value"] = repr(rate) if has_rate else "null"
                cells["flagged"] = "true" if flagged else "false"
                yield template % cells

        return ScanResult(whole, rates.size, common, partial(finished, _BRIEF_KEYS), texts)


class _Cell(str):
    """The name of a value that differs from row to row."""


def _template(value: Any) -> str:
    """A value as JSON for the % operator, with a named place for each of its cells."""
    if isinstance(value, _Cell):
        return f"%({value})s"
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}": {_template(each)}' for key, each in value.items()) + "}"
    return _encode(value).replace("%", "%%")


def _line_of(cells: Sequence[Any]) -> str:
    if _SCALARS.issuperset(map(type, cells)):
        return _encode_scalars(cells)[1:-1]
    return _GAP.join(map(_encode, cells))


def row_of(result: TrendResult, statistics: SufficientStatistics | None) -> dict[str, Any]:
    """A result as a row. With its `statistics`, the row also gets a sketch for the page."""
    sketch = statistics and sketch_of(statistics.record, statistics.chosen.values)
    return result.to_dict() | {"sketch": sketch}


def _deciding_p(row: dict[str, Any]) -> float:
    if row.get("counter"):  # its rise is no news, but its rate may be
        return row["p_rate"] if row["rate_ends"] or row["missing_ends"] else np.nan
    known = (row.get(key) for key in ("p_change_sequential", "p_change"))
    return np.nan if row.get("error") else next((p for p in known if p is not None), 1.0)
