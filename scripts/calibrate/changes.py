"""Trials of the tests for a change: whether, what, when, and under wandering noise."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import streamq
from calibrate.noises import ALPHA, simulate
from streamq.core.arrays import Array

analyze = partial(streamq.analyze, alpha=ALPHA, workers=1)
Form = Callable[[Array], Array]
LARGE: dict[str, Form] = {
    "step at 50%": lambda t: t >= 0.5,
    "step at 80%": lambda t: t >= 0.8,
    "step at 90%": lambda t: t >= 0.9,
    "late rise": lambda t: np.maximum(t - 0.8, 0) / 0.2,
    "saturating rise": lambda t: 1 - np.exp(-10 * t),
}
FORMS: dict[str, tuple[str, Form]] = {
    "line": ("linear", lambda t: t),
    "parabola": ("curved", lambda t: (t - 0.5) ** 2),
    "saturating rise": ("curved", LARGE["saturating rise"]),
    "step": ("steps", lambda t: t >= 0.37),
    "plateau": ("steps", lambda t: (t >= 0.3) & (t < 0.6)),
    "1% burst": ("steps", lambda t: (t >= 0.613) & (t < 0.623)),
    "5 cycles": ("cycle", lambda t: np.sin(10 * np.pi * t)),
    "200 cycles": ("cycle", lambda t: np.sin(400 * np.pi * t)),
}


def pettitt_p(x: Array) -> float:
    n = x.size
    largest = np.abs(np.cumsum(2 * stats.rankdata(x) - n - 1)).max()
    return min(2 * np.exp(-6 * largest**2 / (n**3 + n**2)), 1.0)


def ruptures_finds(x: Array) -> bool:
    """PELT for a change of mean, with the BIC penalty and the noise from successive differences."""
    import ruptures

    variance = np.var(np.diff(x)) / 2
    search = ruptures.KernelCPD(kernel="linear").fit(x.astype(float)[:, None])
    return len(search.predict(pen=2 * np.log(x.size) * variance)) > 1


def peers(x: Array) -> list[bool]:
    """PELT takes quadratic time where nothing changes, so it gets the means of 1,000 blocks."""
    width = max(x.size // 1000, 1)
    means = x[: x.size // width * width].reshape(-1, width).mean(axis=1)
    return [pettitt_p(x) < ALPHA, ruptures_finds(means)]


def false_alarms(noise: str, points: int, seed: int) -> list[bool]:
    x = simulate(noise, points, 0, seed)
    p = analyze(x).p_change
    return [p < ALPHA, p < 0.001, *peers(x)]


def alarms_among_runs(noise: str, runs: int, seed: int) -> list[bool]:
    result = analyze(simulate(noise, 500 * runs, 0, seed), time=np.arange(runs).repeat(500))
    return [result.changed, result.changed and result.trend == "none" and not result.band]


def finds(form: str, points: int, seed: int) -> list[bool]:
    x = simulate("Gaussian", points, 0, seed) + 10 * LARGE[form](np.arange(points) / points)
    result = analyze(x)
    return [result.changed, result.trend != "none", *peers(x)]


def names(form: str, points: int, seed: int) -> list[bool]:
    """Whether both shapes are right when the level has this form, and when the spread has."""
    name, curve = FORMS[form]
    signal = curve(np.arange(points) / points).astype(float)
    signal = (
        10 * (signal - signal.mean()) / (signal.std() * points**0.5)
    )  # z = 10 for the best test
    noise = simulate("Gaussian", points, 0, seed)
    level, spread = analyze(noise + signal), analyze(noise * np.exp(signal / 1.2))
    steady = [level.spread_shape == "steady", spread.shape == "steady"]
    return [level.shape == name, steady[0], spread.spread_shape == name, steady[1]]


def places(points: int, seed: int) -> list[bool]:
    x, row = (
        simulate("Gaussian", points, 0, seed),
        int(points * np.random.default_rng(seed).uniform(0.1, 0.9)),
    )
    x[row:] += 1
    errors = [abs(step.row - row) for step in analyze(x).steps]
    return [len(errors) == 1, *(min(errors, default=points) <= near for near in (50, 10))]


def under_long_memory(noise: str, points: int, z: float, seed: int) -> list[bool]:
    x = simulate(noise, points, z * (4 * np.pi / points) ** 0.5, seed)
    return [analyze(x, noise=memory).trend != "none" for memory in ("short", "long")]


def scan_flags(noise: str, seed: int) -> list[bool]:
    """Whether a scan of 1,000 quiet channels of 500 points flags any."""
    x = np.column_stack([simulate(noise, 500, 0, 1000 * seed + channel) for channel in range(1000)])
    return [bool(streamq.scan(x, alpha=ALPHA, workers=1).flagged)]


def shared_noise(noise: str, sites: int, points: int, seed: int) -> list[bool]:
    """Whether each test of --within cries trend, when the sites share most of their noise."""
    x = (
        simulate(noise, points, 0, seed)[:, None]
        + np.random.default_rng(seed).normal(size=(points, sites)) / 2
    )
    time, site = np.indices(x.shape).reshape(2, -1)
    result = analyze({"x": x.ravel(), "time": time, "site": site}, "x", time="time", within="site")
    return [result.p_robust < ALPHA, result.p_value < ALPHA]
