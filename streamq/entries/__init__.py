"""The dicts that a result holds, such as its changes. Their keys are typed attributes too."""

from typing import TYPE_CHECKING, Any, Literal

from streamq.core.choices import ShapeName

Group = str | int | float | bool | None
"""A value of the `by` column, or None where there are no groups."""


class Row(dict[str, Any]):
    """A dict whose keys are attributes too."""

    if not TYPE_CHECKING:  # so that a type checker reports a key that no subclass declares

        def __getattr__(self, key: str) -> Any:
            try:
                return self[key]
            except KeyError:
                raise AttributeError(key) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


class Change(Row):
    """A step or a bend of the level, the spread, the rate or the share of missing values.

    Attributes
    ----------
    quantity, kind : str
        What changed, and whether its value stepped or only its slope bent.
    row, row_low, row_high : int
        The first selected row after it, and the ends of that row's 1 − α interval. They are None
        in a scan's `common_rate`, which belongs to no one series.
    time, time_low, time_high, time_before : float or None
        With `time`: the times of those rows, and of the row before `row_low`.
    date, date_low, date_high, date_before : str or None
        The same in ISO 8601, if the times are dates.
    before, after : float or None
        The measured value on each side of a step, or the slope on each side of a bend.
    size : float or None
        A step's height, or how far a bend moves the quantity from a straight line.
    file : str or None
        The input that holds `row`.

    Examples
    --------
    >>> import streamq
    >>> (change,) = streamq.analyze([0, 1] * 50 + [10, 11] * 50).changes
    >>> change.kind, change.row, change["size"]
    ('step', 100, 10.0)
    """

    quantity: Literal["level", "spread", "rate", "missing"]
    kind: Literal["step", "bend"]
    row: int
    row_low: int
    row_high: int
    time: float | None
    time_low: float | None
    time_high: float | None
    time_before: float | None
    date: str | None
    date_low: str | None
    date_high: str | None
    date_before: str | None
    before: float | None
    after: float | None
    file: str | None
    size: float | None


class Step(Row):
    """A step of the level. Here, `time_before` and `date_before` are those of the previous row."""

    row: int
    time: float | None
    before: float | None
    after: float | None
    date: str | None
    time_before: float | None
    date_before: str | None


class Excursion(Row):
    """A flare or a dip, which is past half its height from its `row` to before its `row_end`.

    It goes from the `usual` level around it to its `peak`. Its places are given as a change's are.
    """

    quantity: Literal["level", "spread", "rate", "missing"]
    row: int
    row_end: int
    time: float | None
    time_end: float | None
    date: str | None
    date_end: str | None
    usual: float | None
    peak: float | None
    file: str | None


class Adjustment(Row):
    """The fitted dependence of a series on one column, with its 1 − α interval.

    The interval's ends are None if the column cannot be told from time.
    """

    name: str
    coefficient: float | None
    low: float | None
    high: float | None
    units: str


class Sparkline(Row):
    """A quantity in equal stretches of time, from its `low` to its `high`.

    `heights` has a digit from 0 to 7 for each stretch, or a space if it has no rows.
    """

    heights: str
    low: float
    high: float


class ChangedBand(Row):
    """A range of values, and its share of the rows before and after a `row`."""

    low: float | None
    high: float | None
    share_before: float
    share_after: float
    row: int


class TimeAxis(Row):
    """The times of a record's first and last rows, in their `units`, and as dates if they are."""

    start: float | None
    end: float | None
    date_start: str | None
    date_end: str | None
    units: str | None
    calendar: str | None


class CommonRate(Row):
    """The change of rate that a scan's channels share. The last two keys need a change."""

    rate_shape: ShapeName
    p_rate: float
    changes: list[Change]
    finding: str | None
    rate_ends: list[float]
    rate_units: str


class Alert(Row):
    """A monitor's report that a series, or the whole detector, is unlike its earlier runs."""

    series: str | None
    group: Group
    quantity: Literal[
        "level", "spread", "missing", "rate", "rows", "drift", "excursion", "stuck", "gap"
    ]
    status: Literal["new", "ongoing", "ended", "accepted"]
    since: str
    value: float | None
    expected: float | None
    start: float | None
    end: float | None
    settled: bool
    finding: str


class SetAside(Row):
    """A file that a monitor could not add."""

    path: str
    reason: str


class TableRow(Row):
    """One stretch of one series. Its ends are ISO 8601 dates, times, or row numbers."""

    series: str
    group: Group
    file: str | None
    start: str | float | None
    end: str | float | None
    rows: int
    missing: int
    rate: float | None
    median: float | None
    median_error: float | None
    lower_quartile: float | None
    upper_quartile: float | None
    fit: float | None
    peak: float | None
    peak_error: float | None
    peak_width: float | None
    peak_rows: float | None
    """Only a table with `peak` has these four."""
    status: Literal["unjudged", "good", "new", "ongoing", "settled"]
    alerts: str
    """Only a monitor's table has these two. The alerts' quantities have spaces between them."""
