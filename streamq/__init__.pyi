# Made by scripts/write_stubs.py. Change the declarations, and run that again.

from collections.abc import Iterable
from collections.abc import Mapping
from collections.abc import Sequence
from datetime import timedelta
from os import PathLike
from streamq.entries import Change
from streamq.entries.scan_row import ScanRow
from streamq.errors import InputError
from streamq.errors import ResourceError
from streamq.errors import StreamqError
from streamq.fitting import TrendFit
from streamq.fitting import fit_trend
from streamq.matrices import nonzero_pairs
from streamq.matrices import population_matrix
from streamq.result import TrendResult
from streamq.scan_result import ScanResult
from streamq.theory.paper_basis import paper_basis
from streamq.theory.transform import inverse_q_transform
from streamq.theory.transform import q_transform
from streamq.theory.weights import weight_column
from streamq.theory.weights import weight_entries
from streamq.theory.weights import weight_matrix
from typing import Any
from typing import Literal

__all__ = [
    'Change',
    'InputError',
    'ResourceError',
    'ScanResult',
    'ScanRow',
    'StreamqError',
    'TrendFit',
    'TrendResult',
    '__version__',
    'analyze',
    'fit_trend',
    'inverse_q_transform',
    'monitor',
    'nonzero_pairs',
    'paper_basis',
    'population_matrix',
    'q_transform',
    'scan',
    'weight_column',
    'weight_entries',
    'weight_matrix',
]
__version__: str

def analyze(
    source: Any,
    series: str | int | None = None,
    *,
    start: int | None = None,
    stop: int | None = None,
    join: Any = None,
    on: str | Sequence[str | None] | None = None,
    define: Mapping[str, str] | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    time: Any = None,
    time_format: str | None = None,
    diff: bool = False,
    trials: int | None = 1,
    length: int | None = None,
    layout: Literal['interleaved', 'contiguous'] = 'interleaved',
    ties: Literal['average', 'ordinal'] = 'average',
    missing: Literal['omit', 'raise'] = 'omit',
    method: Literal['pairs', 'histogram'] = 'pairs',
    slope: bool = False,
    per: Literal['second', 'minute', 'hour', 'day', 'year'] | None = None,
    rate: bool = False,
    alpha: float = 0.05,
    noise: Literal['short', 'long'] = 'short',
    tolerance: float | str | None = None,
    within: str | int | None = None,
    adjust: str | int | Sequence[str | int] | None = None,
    peak: str | Sequence[float] | None = None,
    delimiter: str | None = None,
    decimal: Literal['.', ','] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    na: str | float | Iterable[str | float] | None = None,
    output: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    plot: str | PathLike[str] | None = None,
    table: str | PathLike[str] | None = None,
    every: str | float | timedelta | None = None,
    picture: bool = False,
    memory: int | str | None = None,
    workers: int | None = None,
    scratch: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> TrendResult:
    r"""Test a series for a trend or any other change.

    It takes O(n log n) time, and stays within `memory` however long the series is. The keywords
    are the options of ``streamq analyze``.

    Parameters
    ----------
    source
        A file of any format, a quoted glob, or @FILE for the files that it lists; - for stdin. It may also be a list of them, an open h5py dataset, an array or a table.
    series
        The series, as `streamq ls` shows it, or a column from 1.
    start
        The first row, from 0.
    stop
        The row after the last.
    join
        Add this table's columns to each row, to use like any other; may repeat. It is a path or a table, or a list of them.
    on
        The keys of each --join in turn, ours=theirs, as in time=stamp or file,channel=group (default: the time).
    define
        Compute a column, as in 'ratio = a / b', to use like any other; may repeat. In Python it is a dict, such as {"ratio": "a / b"}.
    where
        Keep rows, as in 'energy > 3 and zenith < 60'; may repeat, and all apply.
    time
        Order rows by this column of numbers or dates. It may be an array when the source is one.
    time_format
        How to read --time: unix, unix-ms, unix-us, unix-ns, mjd, jd, gps, year, a unit such as s, 'hours since 2026-03-02', or a strptime pattern.
    diff
        Use successive differences.
    trials
        Fold the series into this many trials.
    length
        Fold it into trials of this many values.
    layout
        Trial i is x[i::trials], or the i-th stretch.
    ties
        Equal values share their ranks, or go by position.
    missing
        Leave NaN out, or stop at it.
    method
        Exact ranks, or one faster pass with z within 0.01.
    slope
        Estimate the slope and its confidence interval.
    per
        Give slopes and rates for each such unit of time.
    rate
        Also test the rate of rows in --time, and the share of missing values.
    alpha
        The significance level (default 0.05).
    noise
        The memory of the noise that the verdict allows for.
    tolerance
        Raise no alarm for a smaller change of level, as in 0.5 or 0.1%.
    within
        Rank inside each month, hour, weekday or value of a column.
    adjust
        Fit the series' dependence on this column, and test what is left; may repeat.
    peak
        Test the position of the line in this range of values. In Python it is a pair.
    delimiter
        The delimiter: tab, space, or a mark such as ;.
    decimal
        The decimal mark: . or ,.
    date_order
        How to read dates like 01/02/2020.
    encoding
        The encoding, such as cp1250.
    header
        Whether the first row is names.
    skip_lines
        Ignore this many lines at the start.
    na
        A word, or in any format a number, that marks a missing value; may repeat.
    output
        Also write the result: JSON, or for a scan .csv.
    report
        Write a page to read.
    plot
        Draw the figure, as .png, .pdf or .svg.
    table
        Write each stretch's rows, rate, median and quartiles.
    every
        The table's stretches: file, a duration such as 1d or 1mo, or a number in the unit of --time, or else of rows (default: each of several files, or 64 of equal rows). With this or `table`, the result has the attribute `table`.
    picture
        Put the figure's arrays on the result.
    memory
        The memory budget, such as 512MiB (default: half the job's, at most 2GiB).
    workers
        How many tasks run at once (default: the job's cores).
    scratch
        A folder for temporary files (default: the job's).
    checkpoint
        Keep the work in this folder, so that the run can resume.
    scheduler
        Run on the Dask cluster at this address, with a shared --scratch. It may also be a Dask client.
    progress
        Show a progress bar.

    Returns
    -------
    TrendResult
        The finding, the verdict, and the numbers behind them.

    Raises
    ------
    InputError
        If an option or an input is bad, or the series is too short to test.
    ResourceError
        If disk or memory runs out, or the scheduler is lost.

    Examples
    --------
    >>> import numpy as np, streamq
    >>> x = np.random.default_rng(0).normal(np.linspace(0, 1, 1000))
    >>> result = streamq.analyze(x, slope=True)
    >>> result.trend, round(result.total_change, 1)
    ('increasing', 0.8)
    """

def monitor(
    summary: str | PathLike[str],
    source: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
    series: str | int | Sequence[str | int] | None = None,
    *,
    start: int | None = None,
    stop: int | None = None,
    join: Any = None,
    on: str | Sequence[str | None] | None = None,
    define: Mapping[str, str] | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    time: Any = None,
    time_format: str | None = None,
    diff: bool = False,
    trials: int | None = 1,
    length: int | None = None,
    layout: Literal['interleaved', 'contiguous'] = 'interleaved',
    ties: Literal['average', 'ordinal'] = 'average',
    missing: Literal['omit', 'raise'] = 'omit',
    method: Literal['pairs', 'histogram'] = 'pairs',
    slope: bool = False,
    per: Literal['second', 'minute', 'hour', 'day', 'year'] | None = None,
    rate: bool = False,
    alpha: float = 0.05,
    noise: Literal['short', 'long'] = 'short',
    tolerance: float | str | None = None,
    within: str | int | None = None,
    adjust: str | int | Sequence[str | int] | None = None,
    peak: str | Sequence[float] | None = None,
    delimiter: str | None = None,
    decimal: Literal['.', ','] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    na: str | float | Iterable[str | float] | None = None,
    output: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    plot: str | PathLike[str] | None = None,
    table: str | PathLike[str] | None = None,
    every: str | float | timedelta | None = None,
    picture: bool = False,
    memory: int | str | None = None,
    workers: int | None = None,
    scratch: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
    by: str | int | None = None,
    accept: bool = False,
    accept_only: str | int | Sequence[str | int] | None = None,
    exclude: str | Sequence[str] | None = None,
    remove: str | PathLike[str] | Sequence[str | PathLike[str]] | None = None,
    good_runs: str | PathLike[str] | None = None,
    stale_after: str | float | timedelta | None = None,
) -> TrendResult | ScanResult:
    r"""Add the files that a summary has not seen, judge each as a run, and test the whole record.

    It takes O(new rows) time. The first call makes the summary, and in later ones an option that
    is left out takes the first call's value. The keywords are the options of ``streamq monitor``.

    Parameters
    ----------
    summary
        The file that the first call makes.
    source
        A file of any format, a quoted glob, or @FILE for the files that it lists.
    series
        A series' name, or a pattern; may repeat (default: every numeric series).
    start
        The first row, from 0.
    stop
        The row after the last.
    join
        Add this table's columns to each row, to use like any other; may repeat. It is a path or a table, or a list of them.
    on
        The keys of each --join in turn, ours=theirs, as in time=stamp or file,channel=group (default: the time).
    define
        Compute a column, as in 'ratio = a / b', to use like any other; may repeat. In Python it is a dict, such as {"ratio": "a / b"}.
    where
        Keep rows, as in 'energy > 3 and zenith < 60'; may repeat, and all apply.
    time
        Order rows by this column of numbers or dates. It may be an array when the source is one.
    time_format
        How to read --time: unix, unix-ms, unix-us, unix-ns, mjd, jd, gps, year, a unit such as s, 'hours since 2026-03-02', or a strptime pattern.
    diff
        Use successive differences.
    trials
        Fold the series into this many trials.
    length
        Fold it into trials of this many values.
    layout
        Trial i is x[i::trials], or the i-th stretch.
    ties
        Equal values share their ranks, or go by position.
    missing
        Leave NaN out, or stop at it.
    method
        Exact ranks, or one faster pass with z within 0.01.
    slope
        Estimate the slope and its confidence interval.
    per
        Give slopes and rates for each such unit of time.
    rate
        Also test the rate of rows in --time, and the share of missing values.
    alpha
        The significance level (default 0.05).
    noise
        The memory of the noise that the verdict allows for.
    tolerance
        Raise no alarm for a smaller change of level, as in 0.5 or 0.1%.
    within
        Rank inside each month, hour, weekday or value of a column.
    adjust
        Fit the series' dependence on this column, and test what is left; may repeat.
    peak
        Test the position of the line in this range of values. In Python it is a pair.
    delimiter
        The delimiter: tab, space, or a mark such as ;.
    decimal
        The decimal mark: . or ,.
    date_order
        How to read dates like 01/02/2020.
    encoding
        The encoding, such as cp1250.
    header
        Whether the first row is names.
    skip_lines
        Ignore this many lines at the start.
    na
        A word, or in any format a number, that marks a missing value; may repeat.
    output
        Also write the result: JSON, or for a scan .csv.
    report
        Write a page to read.
    plot
        Draw the figure, as .png, .pdf or .svg.
    table
        Write each stretch's rows, rate, median and quartiles.
    every
        The table's stretches: file, a duration such as 1d or 1mo, or a number in the unit of --time, or else of rows (default: each of several files, or 64 of equal rows). With this or `table`, the result has the attribute `table`.
    picture
        Put the figure's arrays on the result.
    memory
        The memory budget, such as 512MiB (default: half the job's, at most 2GiB).
    workers
        How many tasks run at once (default: the job's cores).
    scratch
        A folder for temporary files (default: the job's).
    checkpoint
        Keep the work in this folder, so that the run can resume.
    scheduler
        Run on the Dask cluster at this address, with a shared --scratch. It may also be a Dask client.
    progress
        Show a progress bar.
    by
        Give a result for each value of this column.
    accept
        Take the ongoing alerts, and the changes of the record so far, as normal.
    accept_only
        As --accept, for this group or series alone; may repeat.
    exclude
        Never add the files that match; may repeat, and the summary remembers it.
    remove
        Take this run's rows out, for good; may repeat.
    good_runs
        List the runs that have no alert, or only accepted ones.
    stale_after
        Fail if the newest run was last modified longer ago than this, such as 36h or 3d. A number is in seconds.

    Returns
    -------
    TrendResult or ScanResult
        The first for one series, and the second for several or with `by`. Its `alerts` say which
        runs are unlike those before them. The verdicts allow for repeated looks.

    Raises
    ------
    InputError
        If an option or an input is bad, or another job is using the summary. Also if a run was
        set aside or the data is stale: the other runs are then added, and the error carries the
        `result`.
    ResourceError
        If disk or memory runs out, or the scheduler is lost.

    Examples
    --------
    >>> import numpy as np, streamq
    >>> rng = np.random.default_rng(0)
    >>> np.save("run1.npy", rng.normal(0, size=500))
    >>> streamq.monitor("gain.summary", "run*.npy").changed
    False
    >>> np.save("run2.npy", rng.normal(2, size=500))
    >>> streamq.monitor("gain.summary", "run*.npy").changed
    True
    """

def scan(
    source: Any,
    series: str | int | Sequence[str | int] | None = None,
    *,
    start: int | None = None,
    stop: int | None = None,
    join: Any = None,
    on: str | Sequence[str | None] | None = None,
    define: Mapping[str, str] | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    time: Any = None,
    time_format: str | None = None,
    diff: bool = False,
    trials: int | None = 1,
    length: int | None = None,
    layout: Literal['interleaved', 'contiguous'] = 'interleaved',
    ties: Literal['average', 'ordinal'] = 'average',
    missing: Literal['omit', 'raise'] = 'omit',
    method: Literal['pairs', 'histogram'] = 'pairs',
    slope: bool = False,
    per: Literal['second', 'minute', 'hour', 'day', 'year'] | None = None,
    rate: bool = False,
    alpha: float = 0.05,
    noise: Literal['short', 'long'] = 'short',
    tolerance: float | str | None = None,
    within: str | int | None = None,
    adjust: str | int | Sequence[str | int] | None = None,
    peak: str | Sequence[float] | None = None,
    delimiter: str | None = None,
    decimal: Literal['.', ','] | None = None,
    date_order: Literal['day-first', 'month-first'] | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    na: str | float | Iterable[str | float] | None = None,
    output: str | PathLike[str] | None = None,
    report: str | PathLike[str] | None = None,
    plot: str | PathLike[str] | None = None,
    table: str | PathLike[str] | None = None,
    every: str | float | timedelta | None = None,
    memory: int | str | None = None,
    workers: int | None = None,
    scratch: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    scheduler: Any = None,
    progress: bool = False,
    by: str | int | None = None,
) -> ScanResult:
    r"""Test many series, each as `analyze` would, and flag those that changed.

    With no `series`, it takes every numeric one, and each column of an array. The keywords are the
    options of ``streamq scan``.

    Parameters
    ----------
    source
        A file of any format, a quoted glob, or @FILE for the files that it lists; - for stdin. It may also be a list of them, an open h5py dataset, an array or a table.
    series
        A series' name, or a pattern; may repeat (default: every numeric series).
    start
        The first row, from 0.
    stop
        The row after the last.
    join
        Add this table's columns to each row, to use like any other; may repeat. It is a path or a table, or a list of them.
    on
        The keys of each --join in turn, ours=theirs, as in time=stamp or file,channel=group (default: the time).
    define
        Compute a column, as in 'ratio = a / b', to use like any other; may repeat. In Python it is a dict, such as {"ratio": "a / b"}.
    where
        Keep rows, as in 'energy > 3 and zenith < 60'; may repeat, and all apply.
    time
        Order rows by this column of numbers or dates. It may be an array when the source is one.
    time_format
        How to read --time: unix, unix-ms, unix-us, unix-ns, mjd, jd, gps, year, a unit such as s, 'hours since 2026-03-02', or a strptime pattern.
    diff
        Use successive differences.
    trials
        Fold the series into this many trials.
    length
        Fold it into trials of this many values.
    layout
        Trial i is x[i::trials], or the i-th stretch.
    ties
        Equal values share their ranks, or go by position.
    missing
        Leave NaN out, or stop at it.
    method
        Exact ranks, or one faster pass with z within 0.01.
    slope
        Estimate the slope and its confidence interval.
    per
        Give slopes and rates for each such unit of time.
    rate
        Also test the rate of rows in --time, and the share of missing values.
    alpha
        The significance level (default 0.05).
    noise
        The memory of the noise that the verdict allows for.
    tolerance
        Raise no alarm for a smaller change of level, as in 0.5 or 0.1%.
    within
        Rank inside each month, hour, weekday or value of a column.
    adjust
        Fit the series' dependence on this column, and test what is left; may repeat.
    peak
        Test the position of the line in this range of values. In Python it is a pair.
    delimiter
        The delimiter: tab, space, or a mark such as ;.
    decimal
        The decimal mark: . or ,.
    date_order
        How to read dates like 01/02/2020.
    encoding
        The encoding, such as cp1250.
    header
        Whether the first row is names.
    skip_lines
        Ignore this many lines at the start.
    na
        A word, or in any format a number, that marks a missing value; may repeat.
    output
        Also write the result: JSON, or for a scan .csv.
    report
        Write a page to read.
    plot
        Draw the figure, as .png, .pdf or .svg.
    table
        Write each stretch's rows, rate, median and quartiles.
    every
        The table's stretches: file, a duration such as 1d or 1mo, or a number in the unit of --time, or else of rows (default: each of several files, or 64 of equal rows). With this or `table`, the result has the attribute `table`.
    memory
        The memory budget, such as 512MiB (default: half the job's, at most 2GiB).
    workers
        How many tasks run at once (default: the job's cores).
    scratch
        A folder for temporary files (default: the job's).
    checkpoint
        Keep the work in this folder, so that the run can resume.
    scheduler
        Run on the Dask cluster at this address, with a shared --scratch. It may also be a Dask client.
    progress
        Show a progress bar.
    by
        Give a result for each value of this column.

    Returns
    -------
    ScanResult
        A row for each series and group. One that cannot be tested has the reason in ``error``.

    Raises
    ------
    InputError
        If an option or an input is bad.
    ResourceError
        If disk or memory runs out, or the scheduler is lost.

    Examples
    --------
    >>> import numpy as np, streamq
    >>> channels = np.random.default_rng(0).normal(size=(500, 8))
    >>> channels[300:, 5] += 2
    >>> [row.series for row in streamq.scan(channels).flagged]
    ['values[5]']
    """
