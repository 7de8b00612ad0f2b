"""Every option of a run, but for those of text files. A group's docstring titles it in --help.

Only `Options` is ever compared or printed. The others go without, which shortens start-up.
"""

import math
import numbers
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, fields
from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from streamq.core.caching import cached_property
from streamq.core.choices import Layout, Method, Missing, Noise, Per, Ties
from streamq.core.declarations import Declared, at_least, column_name, option, required
from streamq.errors import InputError
from streamq.runtime.budget import memory_limit
from streamq.selection.expressions import syntax
from streamq.sources.text.text_format import TextFormat

PathLike = str | os.PathLike[str]

TABLE_IN_MEMORY = "<table>"
"""Stands in a result's options for a side table that was no file."""

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_FILE = "a file of any format, a quoted glob, or @FILE for the files that it lists"
_SOURCE = "It may also be a list of them, an open h5py dataset, an array or a table."


def _name_or_array(name: str, value: Any) -> Any:
    return column_name(name, value) if isinstance(value, str | int) else value


def _names(_: str, value: Any) -> list[str]:
    return [str(each) for each in ([value] if isinstance(value, str | int) else value)]


def _globs(_: str, value: Any) -> list[str]:
    return [
        os.fspath(each) for each in ([value] if isinstance(value, str | os.PathLike) else value)
    ]


def _tables(_: str, value: Any) -> list[Any] | None:
    tables = value if isinstance(value, list | tuple) else [value]
    return [os.fspath(e) if isinstance(e, os.PathLike) else e for e in tables] or None


def _key_lists(name: str, value: Any) -> list[str | None] | None:
    """Check the keys of each side table. None stands for the default."""
    lists = list(value) if isinstance(value, list | tuple) else [value]
    for keys in (each for each in lists if each is not None):
        pairs = [key.split("=") for key in column_name(name, keys).split(",")]
        if not all(len(pair) < 3 and all(map(str.strip, pair)) for pair in pairs):
            raise InputError(f"--{name} takes keys as in time=stamp or file,channel, not {keys!r}")
    return lists or None


def _joined_conditions(name: str, value: Any) -> str:
    """Check one condition or several, and return one that holds where they all do."""
    cuts = [column_name(name, e) for e in (value if isinstance(value, list | tuple) else [value])]
    if len(cuts) < 2:
        return column_name(name, next(iter(cuts), ""))
    for cut in cuts:  # each alone, so that a stray parenthesis cannot reach into the next
        syntax.parse(cut, f"--{name}")
    return " and ".join(f"({cut})" for cut in cuts)


def _formulas(name: str, value: Any) -> dict[str, str] | None:
    """Check a dict of expressions, or text such as "r = a / b", or a list of such text."""
    texts = value if isinstance(value, list | tuple) else [value]
    pairs = (
        value.items() if isinstance(value, Mapping) else (_name_and_formula(each) for each in texts)
    )
    formulas: dict[str, str] = {}
    for column, formula in pairs:
        if not (isinstance(column, str) and isinstance(formula, str)):
            raise InputError(f"{name} takes names and expressions as text, as in 'r = a / b'")
        if not syntax.is_plain_name(column):
            raise InputError(
                f"--{name} cannot name a column {column[:40]!r}. Write NAME = EXPR, as in "
                "'r = a / b', with a name of letters, digits and _"
            )
        if formulas.setdefault(column, formula.strip()) != formula.strip():
            raise InputError(f"--{name} gives {column} two meanings. Rename one of them")
    return formulas or None


def _name_and_formula(equation: Any) -> tuple[Any, Any]:
    if not isinstance(equation, str):
        return equation, None
    sides = re.fullmatch(r"\s*(\w+)\s*=(?!=)(.*)", equation, re.DOTALL)
    return (sides[1], sides[2]) if sides else (f"{equation} ", "")


def seconds_in(name: str, value: Any) -> float:
    """Check a duration such as "36h", and return its seconds."""
    if isinstance(value, timedelta):
        value = value.total_seconds()
    spelled = re.fullmatch(r"(\d{1,9}(?:\.\d*)?) *(s|m|min|h|d|w)", str(value).strip().lower())
    if spelled:
        value = float(spelled[1]) * _SECONDS[spelled[2][0]]
    if not (isinstance(value, int | float) and 0 < value < math.inf):
        raise InputError(f"{name} must be a duration such as 90m, 36h or 3d, not {value!r}")
    return float(value)


def _stretch_length(name: str, value: Any) -> str | float | timedelta:
    """Check "file", calendar months such as "3mo", a duration or a plain number."""
    text = value.strip().lower() if isinstance(value, str) else ""
    if calendar := re.fullmatch(r"([1-9]\d{0,3}) *(mo|months?|y|yr|years?)", text):
        return f"{int(calendar[1]) * (12 if calendar[2][0] == 'y' else 1)}mo"
    if text == "file":
        return text
    with suppress(ValueError, TypeError, OverflowError):
        if 0 < float(value) < math.inf and not isinstance(value, bool):
            return float(value)
    with suppress(InputError, OverflowError):
        if not isinstance(value, bool) and (length := timedelta(seconds=seconds_in(name, value))):
            return length
    raise InputError(
        f"{name} must be file, a duration such as 90m, 1d, 1mo or 1y, or a number above 0, "
        f"not {value!r}"
    )


def _time_format(name: str, value: Any) -> str:
    from streamq.sources.times.formats import checked_format  # --help must not wait for NumPy

    return checked_format(name, value)


def _limits(name: str, value: Any) -> list[float]:
    """Check a range of values, as LOW:HIGH or as a pair."""
    with suppress(ValueError, TypeError):
        low, high = map(float, value.split(":") if isinstance(value, str) else value)
        if 0 < high - low < math.inf:
            return [low, high]
    raise InputError(f"{name} must be a range of values such as 650:675, not {value!r}")


def _probability(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise InputError(f"{name} must be above 0 and below 1, not {value!r}")
    return float(value)


def _size_or_percentage(name: str, value: Any) -> float | str:
    text = str(value).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 <= size < math.inf:
        raise InputError(
            f"{name} must be a size such as 0.5, or a share such as 0.1%, not {value!r}"
        )
    return text if text.endswith("%") else size


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RowOptions(Declared):
    """Rows, chosen in this order."""

    start: int | None = option(None, "the first row, from 0", at_least(None), metavar="ROW")
    stop: int | None = option(None, "the row after the last", at_least(None), metavar="ROW")
    join: Any = option(
        None,
        "add this table's columns to each row, to use like any other; may repeat",
        _tables,
        in_python="It is a path or a table, or a list of them.",
        action="append",
        metavar="FILE",
    )
    on: str | Sequence[str | None] | None = option(
        None,
        "the keys of each --join in turn, ours=theirs, as in time=stamp or file,channel=group "
        "(default: the time)",
        _key_lists,
        action="append",
        metavar="KEYS",
    )
    define: Mapping[str, str] | Sequence[str] | None = option(
        None,
        "compute a column, as in 'ratio = a / b', to use like any other; may repeat",
        _formulas,
        in_python='In Python it is a dict, such as {"ratio": "a / b"}.',
        action="append",
        metavar="'NAME = EXPR'",
    )
    where: str | Sequence[str] | None = option(
        None,
        "keep rows, as in 'energy > 3 and zenith < 60'; may repeat, and all apply",
        _joined_conditions,
        action="append",
        metavar="EXPR",
    )
    time: Any = option(
        None,
        "order rows by this column of numbers or dates",
        _name_or_array,
        in_python="It may be an array when the source is one.",
        metavar="NAME",
    )
    time_format: str | None = option(
        None,
        "how to read --time: unix, unix-ms, unix-us, unix-ns, mjd, jd, gps, year, a unit such as "
        "s, 'hours since 2026-03-02', or a strptime pattern",
        _time_format,
        metavar="FORMAT",
    )
    diff: bool = option(False, "use successive differences")

    @property
    def formulas(self) -> dict[str, str]:
        """The expression of each computed column."""
        return dict(self.define) if isinstance(self.define, Mapping) else {}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrialOptions(Declared):
    """Trials and ranks (the first choice is the default)."""

    trials: int | None = option(
        1, "fold the series into this many trials", at_least(1), metavar="N", flag_default=None
    )
    length: int | None = option(
        None, "fold it into trials of this many values", at_least(2), metavar="N"
    )
    layout: Layout = option("interleaved", "trial i is x[i::trials], or the i-th stretch")
    ties: Ties = option("average", "equal values share their ranks, or go by position")
    missing: Missing = option("omit", "leave NaN out, or stop at it")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.length is not None and self.trials not in (None, 1):
            raise InputError("trials is not allowed with length, as each sets the other. Drop one")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class InferenceOptions(Declared):
    """The test."""

    method: Method = option("pairs", "exact ranks, or one faster pass with z within 0.01")
    slope: bool = option(False, "estimate the slope and its confidence interval")
    per: Per | None = option(None, "give slopes and rates for each such unit of time")
    rate: bool = option(
        False, "also test the rate of rows in --time, and the share of missing values"
    )
    alpha: float = option(0.05, "the significance level (default 0.05)", _probability, metavar="A")
    noise: Noise = option("short", "the memory of the noise that the verdict allows for")
    tolerance: float | str | None = option(
        None,
        "raise no alarm for a smaller change of level, as in 0.5 or 0.1%",
        _size_or_percentage,
        metavar="SIZE",
    )
    within: str | int | None = option(
        None,
        "rank inside each month, hour, weekday or value of a column",
        column_name,
        metavar="GROUP",
    )
    adjust: str | int | Sequence[str | int] | None = option(
        None,
        "fit the series' dependence on this column, and test what is left; may repeat",
        lambda name, value: list(dict.fromkeys(_names(name, value))) or None,
        action="append",
        metavar="NAME",
    )
    peak: str | Sequence[float] | None = option(
        None,
        "test the position of the line in this range of values",
        _limits,
        in_python="In Python it is a pair.",
        metavar="LOW:HIGH",
    )

    @property
    def peak_limits(self) -> list[float]:
        """The two ends of `peak`, or nothing."""
        return [float(each) for each in self.peak or ()]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SharedOptions(TextFormat, InferenceOptions, TrialOptions, RowOptions):
    """The options that decide a result, and that all the series of a run have in common."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.on or ()) > len(self.join or ()):
            raise InputError("each --on gives the keys of one --join. Part its keys with commas")
        has_trials = self.length or (self.trials or 1) > 1
        if self.within is not None and (has_trials or self.diff):
            raise InputError("within makes its own trials. Drop trials, length and diff")
        if self.peak and (has_trials or self.diff or self.within is not None):
            raise InputError("peak makes one short series. Drop trials, length, diff and within")
        if self.adjust and (self.diff or (has_trials and self.layout == "contiguous")):
            raise InputError("adjust fits one drift of the values. Drop diff and contiguous trials")


@dataclass(frozen=True, kw_only=True)
class Options(SharedOptions):
    """All that decides one result. It is stored with the result, and can be sent to workers."""

    series: str | None = None
    picture: bool = False

    def as_dict(self) -> dict[str, Any]:
        """The options as keywords of `analyze`, in types that JSON has."""
        return self._fields | {"na": list(self.markers)}

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return {"series": self.series} | {
            each.name: getattr(self, each.name) for each in fields(self)
        }


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Resources(Declared):
    """Resources, which never change a result."""

    memory: int | str | None = option(
        None,
        "the memory budget, such as 512MiB (default: half the job's, at most 2GiB)",
        lambda _, size: memory_limit(size),
        metavar="SIZE",
    )
    workers: int | None = option(
        None, "how many tasks run at once (default: the job's cores)", at_least(1), metavar="N"
    )
    scratch: PathLike | None = option(
        None, "a folder for temporary files (default: the job's)", metavar="DIR"
    )
    checkpoint: PathLike | None = option(
        None, "keep the work in this folder, so that the run can resume", metavar="DIR"
    )
    scheduler: Any = option(
        None,
        "run on the Dask cluster at this address, with a shared --scratch",
        in_python="It may also be a Dask client.",
        metavar="ADDRESS",
    )
    progress: bool = option(False, "show a progress bar", has_flag=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outputs(Declared):
    """Output."""

    output: PathLike | None = option(
        None, "also write the result: JSON, or for a scan .csv", short="-o", metavar="FILE"
    )
    report: PathLike | None = option(None, "write a page to read", metavar="FILE.html")
    plot: PathLike | None = option(None, "draw the figure, as .png, .pdf or .svg", metavar="FILE")
    table: PathLike | None = option(
        None, "write each stretch's rows, rate, median and quartiles", metavar="FILE.csv"
    )
    every: str | float | timedelta | None = option(
        None,
        "the table's stretches: file, a duration such as 1d or 1mo, or a number in the unit of "
        "--time, or else of rows (default: each of several files, or 64 of equal rows)",
        _stretch_length,
        in_python="With this or `table`, the result has the attribute `table`.",
        metavar="SPAN",
    )
    picture: bool = option(False, "put the figure's arrays on the result", has_flag=False)

    @property
    def paths(self) -> list[Path]:
        """The files to write."""
        named = self.plot, self.report, self.output, self.table
        return [Path(path) for path in named if path is not None]

    @property
    def is_tabulated(self) -> bool:
        """Whether the table of stretches is wanted."""
        return self.table is not None or self.every is not None

    @property
    def is_drawn(self) -> bool:
        """Whether one of the files holds a figure."""
        return self.plot is not None or self.report is not None


@dataclass(frozen=True, eq=False, repr=False)
class Arguments(Resources, Outputs, SharedOptions):
    """Base of the arguments of `analyze`, `scan` and `monitor`."""

    def check_every(self) -> None:
        """Raise InputError unless the table's stretches can be cut as `every` asks."""
        if self.time is not None or self.every in (None, "file"):
            return
        if not (isinstance(self.every, float) and self.every.is_integer()):
            raise InputError("without --time, --every is a whole number of rows. Add --time")

    @classmethod
    def of_call(cls, given: Mapping[str, Any]) -> Self:
        """Check the arguments that a caller gave."""
        return cls(**given)

    @property
    def time_array(self) -> Any:
        """The times, if they were given as an array and not by name."""
        return None if self.time is None or isinstance(self.time, str) else self.time

    def options(self, series: str | None = None, *, picture: bool = False) -> Options:
        """Those of the arguments that decide a result."""
        time = self.time if self.time_array is None else "time"
        own = {
            "series": series,
            "time": time,
            "picture": picture,
            "join": names_of_tables(self.join),
        }
        return Options.pick(vars(self) | own)


@dataclass(frozen=True, eq=False, repr=False)
class AnalyzeArguments(Arguments):
    """The series."""

    source: Any = required(f"{_FILE}; - for stdin", in_python=_SOURCE, nargs="+", metavar="FILE")
    series: str | int | None = option(
        None,
        "the series, as `streamq ls` shows it, or a column from 1",
        column_name,
        short="-s",
        metavar="NAME",
    )


def _many_series() -> Any:
    help = "a series' name, or a pattern; may repeat (default: every numeric series)"
    return option(None, help, _names, short="-s", action="append", metavar="NAME")


def _grouping_column() -> Any:
    help = "give a result for each value of this column"
    return option(None, help, lambda _, name: str(name), metavar="COLUMN")


@dataclass(frozen=True, eq=False, repr=False)
class ScanArguments(Arguments):
    """The series."""

    source: Any = required(f"{_FILE}; - for stdin", in_python=_SOURCE, nargs="+", metavar="FILE")
    series: str | int | Sequence[str | int] | None = _many_series()
    _: KW_ONLY
    by: str | int | None = _grouping_column()
    picture: bool = field(default=False, init=False)


_ONE_TRIAL = "it ranks the whole record as one trial"
_NO_RANGE = "it takes whole files. Choose rows with --where"
NOT_FOR_MONITORS = {
    "trials": (1, _ONE_TRIAL),
    "length": (None, _ONE_TRIAL),
    "layout": ("interleaved", _ONE_TRIAL),
    "within": (None, f"{_ONE_TRIAL}. --by gives a result for each group"),
    "ties": ("average", "it keeps no order among equal values"),
    "method": ("histogram", "it keeps histograms, and not every row's rank"),
    "diff": (False, "differences would span the gaps between runs"),
    "adjust": (None, "a coefficient would change with each run. Put a fitted one in --define"),
    "start": (None, _NO_RANGE),
    "stop": (None, _NO_RANGE),
}
"""The options that a summary cannot serve, each with its one harmless value and the reason."""


def refuse_for_monitors(given: Mapping[str, Any]) -> None:
    """Raise InputError if one of the options asks for what a summary cannot serve."""
    for name, (harmless, reason) in NOT_FOR_MONITORS.items():
        if given.get(name) not in (None, harmless):
            raise InputError(
                f"a summary cannot serve --{name}: {reason}. Drop it, or use streamq analyze"
            )


@dataclass(frozen=True, eq=False, repr=False)
class MonitorArguments(Arguments):
    """The summary and its runs."""

    summary: PathLike = required(
        "the file that the first call makes", nargs=None, metavar="SUMMARY"
    )
    source: PathLike | Sequence[PathLike] = option((), _FILE, nargs="*", metavar="FILE")
    series: str | int | Sequence[str | int] | None = _many_series()
    _: KW_ONLY
    by: str | int | None = _grouping_column()
    accept: bool = option(
        False, "take the ongoing alerts, and the changes of the record so far, as normal"
    )
    accept_only: str | int | Sequence[str | int] | None = option(
        None,
        "as --accept, for this group or series alone; may repeat",
        _names,
        action="append",
        metavar="NAME",
    )
    exclude: str | Sequence[str] | None = option(
        None,
        "never add the files that match; may repeat, and the summary remembers it",
        _globs,
        action="append",
        metavar="GLOB",
    )
    remove: PathLike | Sequence[PathLike] | None = option(
        None,
        "take this run's rows out, for good; may repeat",
        _globs,
        action="append",
        metavar="RUN",
    )
    good_runs: PathLike | None = option(
        None, "list the runs that have no alert, or only accepted ones", metavar="FILE"
    )
    stale_after: str | float | timedelta | None = option(
        None,
        "fail if the newest run was last modified longer ago than this, such as 36h or 3d",
        seconds_in,
        in_python="A number is in seconds.",
        metavar="DURATION",
    )
    given: frozenset[str] = field(default=frozenset(), init=False)
    """The options that the caller gave. The others take the summary's values."""

    @property
    def paths(self) -> list[Path]:
        """The files to write."""
        return super().paths + ([] if self.good_runs is None else [Path(self.good_runs)])

    @classmethod
    def of_call(cls, given: Mapping[str, Any]) -> Self:
        """Check the arguments that a caller gave.

        None counts as left out, and so does the default of an option that no summary serves.
        """
        given = {
            name: value
            for name, value in given.items()
            if value is not None and not (name in NOT_FOR_MONITORS and value == getattr(cls, name))
        }
        refuse_for_monitors(given)
        arguments = cls(**given)
        object.__setattr__(arguments, "given", frozenset(given))
        return arguments


def names_of_tables(tables: Sequence[Any] | None) -> list[str] | None:
    """The side tables as a result names them."""
    return (
        [each if isinstance(each, str) else TABLE_IN_MEMORY for each in tables] if tables else None
    )


def names_in(series: Any) -> list[str]:
    """The names and patterns that a scan's or a monitor's `series` holds."""
    return [] if series is None else _names("series", series)
