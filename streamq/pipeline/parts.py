"""The parts of a result. Each field is the key of `TrendResult` that has its name."""

from dataclasses import field

from streamq.core.choices import ShapeName
from streamq.core.structs import struct
from streamq.entries import Change, ChangedBand, Step, TimeAxis
from streamq.inference.trend.verdict import Trend
from streamq.picture import Picture


@struct
class Verdicts:
    """What was concluded, and how."""

    method: str
    trend: Trend
    verdict: str
    warnings: list[str]
    changed: bool | None = None
    p_change: float | None = None
    p_sequential: float | None = None
    p_change_sequential: float | None = None
    changes: list[Change] | None = None
    band: ChangedBand | None = None
    p_band: float | None = None
    counter: bool = False
    accepted_row: int | None = None


@struct
class Typical:
    """The level and the spread of all the values."""

    median: float | None
    spread: float | None


@struct
class Shapes:
    """How the level and the spread changed. The defaults are those of a steady series."""

    shape: ShapeName = "steady"
    spread_shape: ShapeName = "steady"
    steps: list[Step] = field(default_factory=list)
    step_resolution: int | None = None
    period: float | None = None
    period_units: str | None = None
    cycle_change: float | None = None
    level_change: float | None = 0.0
    net_change: float | None = 0.0
    spread_change: float | None = 0.0
    level_scatter: float | None = None
    burst_share: float | None = None
    burst_height: float | None = None
    by_means: bool = False
    tolerated: bool = False


@struct
class RateShapes:
    """How the rate and the share of missing values changed."""

    p_rate: float
    rate_shape: ShapeName
    missing_shape: ShapeName
    rate_ends: list[float] | None
    missing_ends: list[float] | None
    rate_units: str | None


@struct
class SlopeInUnits:
    """The slope, in the user's units."""

    slope: float | None
    slope_low: float | None
    slope_high: float | None
    slope_units: str
    total_change: float | None
    intercept: float | None


@struct
class Plotted:
    """What plots are drawn from."""

    mean_ranks: list[float]
    mean_rank_edges: list[float] | None
    time_axis: TimeAxis | None
    picture: Picture | None


Part = Verdicts | Typical | Shapes | RateShapes | SlopeInUnits | Plotted
