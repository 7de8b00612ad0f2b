# Made by scripts/write_stubs.py. Change the declarations, and run that again.

from streamq.entries import Adjustment
from streamq.entries import Alert
from streamq.entries import Change
from streamq.entries import ChangedBand
from streamq.entries import Excursion
from streamq.entries import Row
from streamq.entries import SetAside
from streamq.entries import Sparkline
from streamq.entries import Step
from streamq.entries import TimeAxis
from streamq.picture import Picture
from typing import Any
from typing import Literal

class ScanRow(Row):
    r"""The result of one series in a scan: the keys of a `TrendResult`, and four more.

    In the row of a series that could not be tested, every measured key is None.

    Attributes
    ----------
    group
        The value of the `by` column.
    q_value
        The lowest false discovery rate at which the row would be flagged.
    flagged
        Whether the series changed, allowing for the number of series that were tested.
    error
        Why the series could not be tested.

    Examples
    --------
    >>> import streamq
    >>> (row,) = streamq.scan({"a": [0, 1] * 50 + [10, 11] * 50})
    >>> row.flagged, row["shape"]
    (True, 'steps')
    """

    schema_version: int
    finding: str | None
    trend: Literal['increasing', 'decreasing', 'none'] | None
    verdict: str | None
    q_mean: float | None
    sigma: float | None
    z: float | None
    p_value: float | None
    log10_p: float | None
    p_method: Literal['normal', 'enumeration', 'permutation'] | None
    variance_inflation: float | None
    p_robust: float | None
    correlated: bool | None
    p_long_memory: float | None
    wandering: bool | None
    alpha: float | None
    changed: bool | None
    p_change: float | None
    p_sequential: float | None
    p_change_sequential: float | None
    median: float | None
    spread: float | None
    shape: Literal['steady', 'linear', 'curved', 'steps', 'cycle'] | None
    spread_shape: Literal['steady', 'linear', 'curved', 'steps', 'cycle'] | None
    changes: list[Change] | None
    steps: list[Step] | None
    excursions: list[Excursion] | None
    step_resolution: int | None
    period: float | None
    period_units: str | None
    cycle_change: float | None
    level_change: float | None
    net_change: float | None
    spread_change: float | None
    level_scatter: float | None
    burst_share: float | None
    burst_height: float | None
    by_means: bool | None
    tolerated: bool | None
    band: ChangedBand | None
    p_band: float | None
    rate_shape: Literal['steady', 'linear', 'curved', 'steps', 'cycle'] | None
    missing_shape: Literal['steady', 'linear', 'curved', 'steps', 'cycle'] | None
    p_rate: float | None
    rate_ends: list[float] | None
    missing_ends: list[float] | None
    rate_period: float | None
    rate_units: str | None
    alerts: list[Alert] | None
    accepted: list[Alert] | None
    accepted_row: int | None
    set_aside: list[SetAside] | None
    slope: float | None
    slope_low: float | None
    slope_high: float | None
    slope_units: str | None
    drift_limit: float | None
    relative_slope: float | None
    total_change: float | None
    intercept: float | None
    adjustments: list[Adjustment] | None
    length: int | None
    trials: int | None
    n_used: int | None
    n_missing: int | None
    n_trimmed: int | None
    n_isolated: int | None
    n_rejected: int | None
    reordered: bool | None
    method: str | None
    level_line: Sparkline | None
    rate_line: Sparkline | None
    mean_ranks: list[float] | None
    mean_rank_edges: list[float] | None
    time_axis: TimeAxis | None
    coordinates: dict[str, Any] | None
    counter: bool | None
    warnings: list[str]
    version: str
    inputs: list[str]
    series: str
    units: str | None
    options: dict[str, Any]
    picture: Picture | None
    group: str | int | float | bool | None
    error: str | None
    q_value: float | None
    flagged: bool
