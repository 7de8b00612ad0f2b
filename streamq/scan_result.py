"""What a scan returns, and its JSON and CSV forms."""

import csv
import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, overload

from streamq.core import extras
from streamq.entries import Alert, CommonRate, SetAside, TableRow
from streamq.entries.scan_row import ScanRow
from streamq.errors import InputError, unreadable
from streamq.result import TrendResult, with_attributes
from streamq.results.keys import NOT_IN_CSV, deep_copy, keys_with
from streamq.runtime.files import atomic, check_is_for_text

SCHEMA_VERSION = 1

_FEW_ROWS = 4096  # which take under 30 MiB, and are then unpacked only once
_FIRST_COLUMNS = ("series", "group", "flagged", "q_value", "finding")


class ScanResult(Sequence[ScanRow]):
    """What a scan found: a sequence with a row for each series and group.

    Each row is a `ScanRow`: a dict whose keys are attributes too.

    Attributes
    ----------
    results : list
        All the rows.
    flagged : list
        The rows that changed, with the worst first.
    alerts, accepted : list or None
        From `monitor`: the new, ongoing and ended alerts, and those that this call accepted.
    set_aside : list or None
        From `monitor`: the files that could not be added, each with its `path` and `reason`.
    common_rate : dict or None
        With `rate` and `by`: the change of the median channel's rate, which flags no row.
    table : sequence of dict or None
        With `every` or `table`: a dict for each stretch of each series. It is not in the JSON.
    schema_version : int
        The version of the JSON's format.

    Examples
    --------
    >>> import streamq
    >>> result = streamq.scan({"a": [1, 2, 3, 4], "b": [2, 1, 4, 3]})
    >>> [row.series for row in result]
    ['a', 'b']
    """

    schema_version = SCHEMA_VERSION

    def __init__(
        self,
        rows: Callable[[], Iterator[dict[str, Any]]],
        count: int,
        common: dict[str, Any] | None = None,
        briefs: Callable[[], Iterator[dict[str, Any]]] | None = None,
        texts: Callable[[], Iterator[str]] | None = None,
        table: Sequence[TableRow] | None = None,
    ) -> None:
        self._rows, self._count, self._common = rows, count, common or {}
        self._briefs, self._texts, self._table = briefs or rows, texts, table

    def __repr__(self) -> str:
        from streamq.render import notebook

        return notebook.scan_text(self)

    def _repr_html_(self) -> str:
        from streamq.render import notebook

        return notebook.scan_html(self)

    @property
    def table(self) -> Sequence[TableRow] | None:
        return self._table

    @property
    def alerts(self) -> list[Alert] | None:
        return with_attributes(self._common).get("alerts")

    @property
    def accepted(self) -> list[Alert] | None:
        return with_attributes(self._common).get("accepted")

    @property
    def set_aside(self) -> list[SetAside] | None:
        return with_attributes(self._common).get("set_aside")

    @property
    def common_rate(self) -> CommonRate | None:
        return with_attributes(self._common).get("common_rate")

    def __iter__(self) -> Iterator[ScanRow]:
        """The rows are unpacked as they are needed, so that a large scan takes little memory."""
        if self._count <= _FEW_ROWS:
            return iter(self.results)
        return (row for row, _ in self._with_sketches())

    def _with_sketches(self) -> Iterator[tuple[ScanRow, Any]]:
        """Each row, and its small figure if the scan was made for a page."""
        for row in map(ScanRow, map(with_attributes, self._rows())):
            yield row, row.pop("sketch", None)

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> ScanRow: ...

    @overload
    def __getitem__(self, index: slice) -> list[ScanRow]: ...

    def __getitem__(self, index: int | slice) -> ScanRow | list[ScanRow]:
        return self.results[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ScanResult) and list(self) == list(other)

    @cached_property
    def results(self) -> list[ScanRow]:
        return [row for row, _ in self._with_sketches()]

    @property
    def flagged(self) -> list[ScanRow]:
        """The worst first."""
        return sorted((row for row in self if row.flagged), key=severity)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain Python objects.

        Returns
        -------
        dict
            A copy of what the JSON holds.
        """
        rows = self.results
        return deep_copy({"schema_version": SCHEMA_VERSION, **self._common, "results": rows})

    def to_dataframe(self) -> Any:
        """Convert the rows to a table.

        Returns
        -------
        pandas.DataFrame
            A row for each result, and a column for each key.

        Raises
        ------
        InputError
            If pandas is not installed.

        Examples
        --------
        >>> import streamq
        >>> result = streamq.scan({"a": [1, 2, 3, 4], "b": [2, 1, 4, 3]})
        >>> result.to_dataframe().n_used.tolist()
        [4, 4]
        """
        return extras.required("pandas", "to_dataframe").DataFrame(self.results)

    def to_xarray(self) -> Any:
        """Convert the rows to a dataset, in which an array's cells have the input's coordinates.

        Returns
        -------
        xarray.Dataset
            A variable for each key that holds a number, a truth value or text. One that has
            units, and the same in every row, has them in its attribute ``units``. A truth value
            that some series were not tested for is 1, 0 or NaN, but ``flagged`` stays boolean.

        Raises
        ------
        InputError
            If xarray is not installed.

        Examples
        --------
        >>> import streamq
        >>> result = streamq.scan({"a": [1, 2, 3, 4], "b": [2, 1, 4, 3]})
        >>> int(result.to_xarray().n_used.sel(series="a"))
        4
        """
        from streamq.results.dataset import dataset_of

        return dataset_of(self.results)

    def plot(self, ax: Any = None) -> Any:
        """Draw which series moved, and when. For a grid with slopes, draw their map.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw on these axes, with no title. Of several grids, the first is drawn.

        Returns
        -------
        matplotlib.figure.Figure
            The figure of `ax`, or else a new one that a notebook shows, and pyplot does not know.

        Raises
        ------
        InputError
            If matplotlib is not installed.

        Examples
        --------
        >>> import streamq
        >>> streamq.scan({"a": range(50), "b": [2, 1] * 25}).plot().savefig("overview.png")
        """
        from streamq.render import scan_figure

        return scan_figure.figure_of(self) if ax is None else scan_figure.draw(ax, self)

    def json_lines(self) -> Iterator[str]:
        """Convert the result to JSON a line at a time, which takes little memory.

        Yields
        ------
        str
            The opening line, a line for each row, and the closing line.
        """
        yield json.dumps({"schema_version": SCHEMA_VERSION, **self._common, "results": []})[:-2]
        if self._texts and "results" not in vars(self):  # unpacked rows may have been changed
            texts = self._texts()
        else:
            texts = (json.dumps(row, allow_nan=False) for row in self)
        for number, text in enumerate(texts, 1):
            yield text + ("," if number < len(self) else "")
        yield "]}"

    def to_json(self) -> str:
        """Convert the result to strict JSON, which has null and never NaN.

        Returns
        -------
        str
            The text that ``--json`` prints.
        """
        return "\n".join(self.json_lines())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV if the name ends in .csv, and otherwise JSON, whole or not at all.

        Parameters
        ----------
        path : str or path-like
            The file.

        Raises
        ------
        InputError
            If the path cannot be written.
        ResourceError
            If the disk is full.
        """
        check_is_for_text(Path(path))
        with (
            atomic(Path(path)) as partial,
            partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            if Path(path).suffix.lower() != ".csv":
                file.writelines(f"{line}\n" for line in self.json_lines())
                return
            writer, left_out = csv.writer(file), keys_with(NOT_IN_CSV, TrendResult)
            for number, row in enumerate(self):
                keys = [k for k in dict.fromkeys([*_FIRST_COLUMNS, *row]) if k not in left_out]
                if number == 0:
                    writer.writerow(keys)
                writer.writerow([csv_cell(row[key]) for key in keys])

    @classmethod
    def from_json(cls, text: str | bytes, origin: str = "the text") -> "ScanResult":
        """Read a result from the JSON of this or any earlier release.

        Parameters
        ----------
        text : str or bytes
            The JSON.
        origin : str, optional
            What to call the text in an error.

        Returns
        -------
        ScanResult
            The result.

        Raises
        ------
        InputError
            If the text is not a whole result, or a later release wrote it.
        """
        try:
            values = json.loads(text)
            version, rows = values["schema_version"], values["results"]
            if version == SCHEMA_VERSION and all(
                {"q_value", "steps"} <= row.keys() for row in rows
            ):
                common = {k: v for k, v in values.items() if k not in ("schema_version", "results")}
                return cls(rows.__iter__, len(rows), common)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            version = SCHEMA_VERSION
        if version != SCHEMA_VERSION:
            raise InputError(
                f"{origin} has schema version {version}, and not {SCHEMA_VERSION}. Upgrade streamq"
            )
        raise InputError(f"{origin} is not a whole streamq scan. Load the JSON of --json or -o")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "ScanResult":
        """Read a result that this or any earlier release saved as JSON.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        ScanResult
            The result.

        Raises
        ------
        InputError
            If the file cannot be read, or is not a whole result.

        Examples
        --------
        >>> import streamq
        >>> result = streamq.scan({"a": [1, 2, 3, 4], "b": [2, 1, 4, 3]})
        >>> result.save("result.json")
        >>> streamq.ScanResult.load("result.json") == result
        True
        """
        try:
            return cls.from_json(Path(path).read_bytes(), str(path))
        except OSError as error:
            raise unreadable(str(path), error) from None


def briefs_of(result: ScanResult) -> Iterator[dict[str, Any]]:
    """Yield a scan's rows quickly, with at least their `BRIEF` keys and those of a scan alone."""
    return result._briefs()


def severity(row: dict[str, Any]) -> tuple[bool, bool, float, float]:
    """The key that sorts a scan's rows with the worst first."""
    p = math.inf if row["p_change"] is None else row["p_change"]
    return not row.get("flagged", row["changed"]), bool(row.get("counter")), p, -abs(row["z"] or 0)


def csv_cell(value: Any) -> Any:
    """A value as a CSV cell. Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, dict):
        value = json.dumps(value)
    if isinstance(value, list):
        value = (
            "; ".join(value) if all(isinstance(each, str) for each in value) else json.dumps(value)
        )
    is_risky = isinstance(value, str) and (
        value.lstrip()[:1] in (*"=+-@＝＋－＠",) or value[:1] in ("\t", "\r", "\n")
    )
    return f"'{value}" if is_risky else value
