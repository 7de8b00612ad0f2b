"""What an analysis returns, and its JSON form."""

import json
import os
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, fields
from operator import attrgetter
from pathlib import Path
from typing import Any, get_args

from streamq.core.choices import ShapeName
from streamq.entries import (
    Adjustment,
    Alert,
    Change,
    ChangedBand,
    CommonRate,
    Excursion,
    SetAside,
    Sparkline,
    Step,
    TableRow,
    TimeAxis,
)
from streamq.entries import Row as Row  # it was released here
from streamq.errors import InputError, unreadable
from streamq.inference.trend.permutation import PMethod
from streamq.inference.trend.verdict import Trend
from streamq.picture import Picture
from streamq.results.keys import BRIEF, NOT_IN_CSV, RECENT, REQUIRED, SHARED, deep_copy, key
from streamq.runtime.files import atomic, check_is_for_text

SCHEMA_VERSION = 1


@dataclass(frozen=True, kw_only=True, repr=False)
class TrendResult:
    """What an analysis found. The attributes are the keys of its JSON.

    One that has no answer, or that a stored result predates, is None.

    Attributes
    ----------
    finding : str
        What changed, in at most two sentences and 240 characters.
    trend, verdict, alpha
        'increasing', 'decreasing' or 'none'; the same in words; and the significance level.
    q_mean, sigma, z : float
        ⟨Q⟩, its exact standard deviation under white noise, and their ratio.
    p_value, log10_p, p_method
        The two-sided p-value under white noise, its logarithm, and how it was found.
    variance_inflation, p_robust, correlated
        How much correlated noise inflates the variance, the p-value that allows for it, and
        whether the inflation is clearly above 1.
    p_long_memory, wandering
        The p-value if the noise may wander, and whether it more likely does than not.
    changed, p_change
        Whether anything that was tested changed in any way, and the p-value of that.
    p_sequential, p_change_sequential : float
        From `monitor`: the p-values of a trend and of any change, valid over repeated
        looks.
    median, spread : float
        The median of all the values, and their interquartile range over 1.349.
    shape, spread_shape : str
        'steady', 'linear', 'curved', 'steps' or 'cycle'.
    changes : list
        Every step and bend, in time order, with its interval and its values before and after.
    excursions : list
        The largest flares and dips, in time order, each with its start, its end and its peak.
    steps, step_resolution
        The steps of the level, and from `monitor` the rows to which they are placed.
    period, period_units, cycle_change
        The period of a cycle, in rows or the time's unit, and its highest less its lowest value.
    burst_share, burst_height : float
        The share of the values that lie in short bursts, and their median height above the level.
    net_change, spread_change : float
        The median, and the spread, of the record's last stretch less that of its first.
    level_scatter : float
        The level's standard deviation about the model, beyond what independent noise gives.
    level_change, tolerated
        The highest less the lowest measured level, and whether that is within `tolerance`.
    by_means : bool
        Whether rounding hides the change from medians, so that the level is measured by means.
    band, p_band
        The range of values whose share changed most, if any did, and the p-value of that.
    rate_shape, missing_shape, p_rate
        With `rate`: the shapes of the rate and of the share of missing values, and the p-value of
        a change in either.
    rate_ends, missing_ends, rate_units
        For each of those that changed, its values in the record's first and last stretch.
    rate_period : float
        The period of a cycle in the rate, in the time's unit.
    alerts, accepted : list
        From `monitor`: the new, ongoing and ended alerts, and those that this call accepted.
    accepted_row, set_aside
        From `monitor`: the first row that `changed` judges, and the files that could not be added.
    slope, slope_low, slope_high, slope_units
        With `slope`: the estimate, its 1 − α interval, and their units.
    drift_limit : float
        The larger size of the interval's ends, in those units. A cut on the series leaves none.
    relative_slope : float
        The slope as a share of the median, if the values count from a true zero.
    total_change, intercept : float
        The line's change over the record, and its value at the first row.
    adjustments : list
        With `adjust`: each column's `name`, `coefficient`, `low`, `high` and `units`.
    length, trials : int
        The number of values in a trial, and the number of trials.
    n_used, n_missing, n_trimmed, n_isolated, n_rejected : int
        The values that were ranked, missing, past the last whole trial, or alone in a
        trial, and the rows that failed `where`.
    reordered, method
        Whether the rows had to be sorted by time, and the method that ranked them.
    level_line, rate_line : dict
        The level, and with `rate` the rate, as the text draws them in block characters.
    mean_ranks : list of float
        The mean rank, from 0 to 1, in a few blocks of time.
    mean_rank_edges : list of float
        With `time`: the edges of those blocks, from 0 at the record's start to 1 at its end.
    time_axis : dict
        With `time`: the record's `start` and `end`, also as dates, and their `units`.
    coordinates : dict
        Of a series from an array: the name and the value of each coordinate.
    counter : bool
        Whether the series rises by construction, as an event number or a timestamp does.
    warnings : list of str
        What should be known before the result is relied on.
    schema_version, version, inputs, series, units, options
        What was run. ``analyze(result.inputs, **result.options)`` repeats it.
    picture : Picture
        The figure's arrays, if they were asked for.
    table : sequence of dict or None
        With `every` or `table`: a dict for each stretch. It is not in the JSON.

    Examples
    --------
    >>> import streamq
    >>> result = streamq.analyze([3, 1, 4, 1, 5, 9, 2, 6])
    >>> round(result.q_mean, 4), result.trend
    (0.4396, 'none')
    """

    # A key that is added needs a default, which the results stored before it then take.
    schema_version: int = key(SCHEMA_VERSION, SHARED | NOT_IN_CSV)
    finding: str | None = key(None, BRIEF)
    trend: Trend = key(REQUIRED, BRIEF | RECENT)
    verdict: str = key(REQUIRED, BRIEF | RECENT)
    q_mean: float
    sigma: float
    z: float = key(REQUIRED, BRIEF)
    p_value: float
    log10_p: float
    p_method: PMethod
    variance_inflation: float | None
    p_robust: float | None
    correlated: bool
    p_long_memory: float | None = None
    wandering: bool | None = None
    alpha: float
    changed: bool | None = key(None, BRIEF | RECENT)
    p_change: float | None = key(None, BRIEF)
    p_sequential: float | None = key(None, RECENT)
    p_change_sequential: float | None = key(None, BRIEF | RECENT)
    median: float | None = key(None, BRIEF, units="units")
    spread: float | None = key(None, BRIEF, units="units")
    shape: ShapeName | None = key(None, BRIEF)
    spread_shape: ShapeName | None = None
    changes: list[Change] | None = None
    steps: list[Step] | None = None
    excursions: list[Excursion] | None = None
    step_resolution: int | None = None
    period: float | None = key(None, units="period_units")
    period_units: str | None = None
    cycle_change: float | None = key(None, units="units")
    level_change: float | None = key(None, units="units")
    net_change: float | None = key(None, units="units")
    spread_change: float | None = key(None, units="units")
    level_scatter: float | None = key(None, units="units")
    burst_share: float | None = None
    burst_height: float | None = key(None, units="units")
    by_means: bool = False
    tolerated: bool = key(False, BRIEF | RECENT)
    band: ChangedBand | None = key(None, RECENT)
    p_band: float | None = key(None, RECENT)
    rate_shape: ShapeName | None = key(None, RECENT)
    missing_shape: ShapeName | None = key(None, RECENT)
    p_rate: float | None = key(None, RECENT)
    rate_ends: list[float] | None = key(None, RECENT)
    missing_ends: list[float] | None = key(None, RECENT)
    rate_period: float | None = key(None, RECENT)
    rate_units: str | None = key(None, RECENT)
    alerts: list[Alert] | None = key(None, NOT_IN_CSV)
    accepted: list[Alert] | None = key(None, NOT_IN_CSV)
    accepted_row: int | None = None
    set_aside: list[SetAside] | None = None
    slope: float | None = key(None, BRIEF, units="slope_units")
    slope_low: float | None = key(None, BRIEF, units="slope_units")
    slope_high: float | None = key(None, BRIEF, units="slope_units")
    slope_units: str | None = key(None, BRIEF)
    drift_limit: float | None = key(None, BRIEF, units="slope_units")
    relative_slope: float | None = key(None, BRIEF)
    total_change: float | None = key(None, units="units")
    intercept: float | None = key(None, units="units")
    adjustments: list[Adjustment] | None = None
    length: int
    trials: int
    n_used: int = key(REQUIRED, BRIEF)
    n_missing: int
    n_trimmed: int
    n_isolated: int
    n_rejected: int
    reordered: bool
    method: str
    level_line: Sparkline | None = key(None, BRIEF | NOT_IN_CSV)
    rate_line: Sparkline | None = key(None, BRIEF | NOT_IN_CSV)
    mean_ranks: list[float] | None = key(None, NOT_IN_CSV)
    mean_rank_edges: list[float] | None = key(None, NOT_IN_CSV)
    time_axis: TimeAxis | None = key(None, BRIEF)
    coordinates: dict[str, Any] | None = key(None, BRIEF)
    counter: bool = key(False, BRIEF)
    warnings: list[str] = key(REQUIRED, BRIEF)
    version: str = key(REQUIRED, SHARED)
    inputs: list[str] = key(REQUIRED, SHARED | NOT_IN_CSV)
    series: str = key(REQUIRED, BRIEF)
    units: str | None = key(REQUIRED, BRIEF)
    options: dict[str, Any] = key(REQUIRED, SHARED | NOT_IN_CSV)
    picture: Picture | None = key(None, NOT_IN_CSV)
    # These two are not in the JSON. The second lets `plot` draw the level without a `picture`.
    _table: InitVar[Sequence[TableRow] | None] = None
    _picture: InitVar[Picture | None] = None

    def __post_init__(self, _table: Sequence[TableRow] | None, _picture: Picture | None) -> None:
        vars(self).update(_table=_table, _picture=_picture)

    @property
    def table(self) -> Sequence[TableRow] | None:
        return vars(self).get("_table")

    def __repr__(self) -> str:
        from streamq.render import notebook

        return notebook.result_text(self)

    def _repr_html_(self) -> str:
        from streamq.render import notebook

        return notebook.result_html(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw the level and the mean rank against time, and with a `picture` the map of Q.

        Without a `picture`, a result from JSON or from several long trials has only its mean
        rank to draw, and says so.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw the level alone on these axes, with no title. ``ax.legend()`` then names its parts.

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
        >>> from matplotlib.figure import Figure
        >>> result = streamq.analyze(range(200))
        >>> result.plot().savefig("series.png")
        >>> result.plot(ax=Figure().subplots()).savefig("level.pdf")
        """
        from streamq.render import series_figure

        return series_figure.figure_of(self) if ax is None else series_figure.draw_level(ax, self)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain Python objects.

        Returns
        -------
        dict
            A copy of what the JSON holds.
        """
        return deep_copy(values_of(self))

    def to_json(self) -> str:
        """Convert the result to strict JSON, which has null and never NaN.

        Returns
        -------
        str
            The text that ``--json`` prints.
        """
        items = values_of(self).items()
        lines = (f'  "{name}": {json.dumps(value, allow_nan=False)}' for name, value in items)
        return "{\n" + ",\n".join(lines) + "\n}"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the JSON to a file, whole or not at all.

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
        with atomic(Path(path)) as partial:
            partial.write_text(self.to_json() + "\n")

    @classmethod
    def from_json(cls, text: str | bytes, origin: str = "the text") -> "TrendResult":
        """Read a result from the JSON of this or any earlier release.

        Parameters
        ----------
        text : str or bytes
            The JSON.
        origin : str, optional
            What to call the text in an error.

        Returns
        -------
        TrendResult
            The result.

        Raises
        ------
        InputError
            If the text is not a whole result, or a later release wrote it.
        """
        try:
            values = json.loads(text)
            if values["schema_version"] != SCHEMA_VERSION:
                raise InputError(
                    f"{origin} has schema version {values['schema_version']}, and this streamq "
                    f"reads {SCHEMA_VERSION}. Upgrade streamq"
                )
            known = {name: values[name] for name in KEYS if name in values}
            known["picture"] = values["picture"] and Picture.of(values["picture"])
            return cls(**with_attributes(known))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{origin} is not a whole streamq result. Load the output of --json or -o"
            ) from None

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "TrendResult":
        """Read a result that this or any earlier release saved as JSON.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        TrendResult
            The result.

        Raises
        ------
        InputError
            If the file cannot be read, or is not a whole result.

        Examples
        --------
        >>> import streamq
        >>> result = streamq.analyze([3, 1, 4, 1, 5, 9, 2, 6])
        >>> result.save("result.json")
        >>> streamq.TrendResult.load("result.json") == result
        True
        """
        try:
            return cls.from_json(Path(path).read_bytes(), str(path))
        except OSError as error:
            raise unreadable(str(path), error) from None


KEYS = [each.name for each in fields(TrendResult)]
"""The keys of the JSON, in its order."""

_ENTRY_CLASSES = {"common_rate": CommonRate} | {
    each.name: kind
    for each in fields(TrendResult)
    for option in get_args(each.type)
    for kind in (option, *get_args(option))
    if isinstance(kind, type) and issubclass(kind, Row)
}


_values_of_keys = attrgetter(*KEYS)


def values_of(result: TrendResult) -> dict[str, Any]:
    """What a result's JSON holds. The lists and dicts among it are the result's own."""
    values = dict(zip(KEYS, _values_of_keys(result), strict=True))
    return values | {"picture": result.picture and result.picture.to_dict()}


def with_keys(result: TrendResult, **keys: Any) -> TrendResult:
    """A copy of a result with other values for some keys. It is ten times as fast as `replace`."""
    changed = object.__new__(TrendResult)
    vars(changed).update(vars(result), **keys)
    return changed


def with_attributes(values: dict[str, Any]) -> dict[str, Any]:
    """Values from JSON, with each dict among them made into the class that its key declares."""
    entries = {
        name: list(map(kind, value)) if isinstance(value, list) else kind(with_attributes(value))
        for name, kind in _ENTRY_CLASSES.items()
        if (value := values.get(name))
    }
    return values | entries
