"""Records whose drift has a known cause: a temperature, or a line that moves."""

import numpy as np

import streamq
from calibrate.noises import ALPHA, NOISES

DAYS, COEFFICIENT = 20, 0.5
TEMPERATURES = {
    "cycles, ramps and wanders": (1, 1, 1),
    "cycles": (1, 0, 0),
    "wanders": (0, 0, 1),
    "ramps, with a slight cycle": (0.2, 1, 0),
}
"""The sizes of a daily cycle, of a ramp of 4 °C, and of a random walk of 2 °C."""
_USUAL = next(iter(TEMPERATURES))
CASES = [(each, "Gaussian", 10_000) for each in TEMPERATURES]
CASES += [(_USUAL, noise, 10_000) for noise in ("Cauchy", "ADC, σ = 0.6 steps", "AR(1), φ = 0.9")]
CASES += [(_USUAL, "Gaussian", points) for points in (30, 300)]

WINDOW, CENTRE, WIDTH, DRIFT = (637, 687), 662, 3, 8
BACKGROUNDS = {
    "flat": lambda rng, size: rng.uniform(*WINDOW, size),
    "straight, falling to a tenth": lambda rng, size: rng.triangular(637, 637, 692, size),
    "exponential, falling to a tenth": lambda rng, size: 637 + rng.exponential(22, size),
    "an edge": lambda rng, size: np.where(
        rng.random(size) < 0.4,
        rng.uniform(*WINDOW, size),
        rng.normal(rng.uniform(620, 662, size), 2),
    ),
}
STRETCHES = [("flat", 0.3, 70), ("flat", 0.3, 900), ("flat", 0.05, 150), ("flat", 0.05, 300)]
STRETCHES += [(each, 0.05, 900) for each in list(BACKGROUNDS)[:3]]


def adjusted(temperature: str, noise: str, points: int, seed: int) -> list[bool | None]:
    """Whether the two intervals cover, and temperature alone gives a trend or any change."""
    rng, stamps = np.random.default_rng([seed, 1]), np.linspace(0, DAYS, 24 * DAYS + 1)
    walk = rng.normal(0, 2 / stamps.size**0.5, stamps.size).cumsum()
    parts = np.sin(2 * np.pi * (stamps + rng.random())), 4 * stamps / DAYS, walk
    log = {"time": stamps, "heat": 20 + np.dot(TEMPERATURES[temperature], parts)}
    time = np.sort(rng.uniform(0, DAYS, points))
    effect = COEFFICIENT * np.interp(time, stamps, log["heat"])
    drift = 0.02
    x, drifting = (
        NOISES[noise](np.random.default_rng(seed), effect + each * time) for each in (0, drift)
    )
    options = {"time": "time", "join": log, "adjust": "heat", "alpha": ALPHA, "workers": 1}
    quiet = streamq.analyze({"time": time, "x": x}, "x", **options)
    found = streamq.analyze({"time": time, "x": drifting}, "x", slope=True, **options)
    (entry,) = found.adjustments
    return [
        None if entry.low is None else entry.low <= COEFFICIENT <= entry.high,
        None if found.slope_low is None else found.slope_low <= drift <= found.slope_high,
        quiet.trend != "none",
        quiet.changed,
    ]


def spectrum(background: str, share: float, rows: int, drift: float, seed: int) -> dict:
    """Events in the window, of which a share are those of a line that drifts about the centre."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.random(rows))
    line = rng.normal(CENTRE + drift * (time - 0.5), WIDTH)
    energy = np.where(rng.random(rows) < share, line, BACKGROUNDS[background](rng, rows))
    return {"time": time, "energy": energy}


def line_in_stretches(background: str, share: float, rows: int, seed: int) -> list[float | None]:
    """The share of 16 stretches that have a position, and of those whose interval covers it."""
    events = spectrum(background, share, round(16 * rows / share), 0, seed)
    try:
        table = streamq.analyze(
            events, "energy", peak=WINDOW, every=events["time"].size // 16
        ).table
    except streamq.InputError:
        return [0, None]
    pulls = np.array([(row.peak - CENTRE) / row.peak_error for row in table if row.peak])
    return [pulls.size / 16, np.mean(np.abs(pulls) < 1.96) if pulls.size else None]


def drifting_line(background: str, rows: int, seed: int) -> list[bool]:
    """Whether a drift is within 5% and covered, a still line changes, and no line gives one."""

    def follow(share: float, drift: float) -> streamq.TrendResult | None:
        events = spectrum(background, share, rows, drift, seed)
        try:
            return streamq.analyze(events, "energy", time="time", peak=WINDOW, slope=True)
        except streamq.InputError:
            return None

    moving, still = follow(0.05, DRIFT), follow(0.05, 0)
    return [
        bool(moving and abs(moving.total_change / DRIFT - 1) < 0.05),
        bool(moving and (moving.slope_low or 0) <= DRIFT <= (moving.slope_high or np.inf)),
        bool(still and (still.changed or still.trend != "none")),
        follow(0, 0) is not None,
    ]
