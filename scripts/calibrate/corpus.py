"""Seeded series whose changes are known, and the score of the model of change on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

import streamq
from calibrate.noises import ALPHA, NOISES, PROMISED, pink
from streamq.core.arrays import Array

N = 10_000
ROWS, T = np.arange(N), np.arange(N) / N
CURVES = (
    lambda t: np.exp(3 * t) / 19,
    lambda t: 4 * (t - 0.5) ** 2,
    lambda t: 1 - np.exp(-10 * t),
    lambda t: np.exp(-(((t - 0.5) / 0.05) ** 2)),
    lambda t: 0.5 + np.tanh(10 * (t - 0.5)) / 2,
)


@dataclass
class Case:
    """A series, and what a right description of it holds."""

    values: Array
    steps: Sequence[int] = ()
    within: int = 0
    """The rows by which a step may be misplaced."""
    bends: range = range(1)
    """The numbers of bends that are right."""
    period: float | None = None
    quantity: str = "level"
    options: dict = field(default_factory=dict)
    more_steps: int = 0
    """How many other steps may be found too."""

    def is_described_rightly(self) -> bool:
        result = streamq.analyze(self.values, alpha=ALPHA, workers=1, **self.options)
        own = [change for change in result.changes if change.quantity == self.quantity]
        steps = [change.row for change in own if change.kind == "step"]
        misses = np.abs(np.subtract.outer(self.steps, steps)).min(axis=1, initial=self.values.size)
        return bool(
            0 <= len(steps) - len(self.steps) <= self.more_steps
            and np.all(misses <= self.within)
            and len(own) - len(steps) in self.bends
            and np.isclose(result.period or 0, self.period or 0, rtol=0.03)
        )


def _row(rng: Generator, size: int = N) -> int:
    return int(size * rng.uniform(0.2, 0.8))


def _noise(rng: Generator, level: Array) -> Array:
    return NOISES[rng.choice(PROMISED)](rng, level)


def line(rng: Generator) -> Case:
    return Case(_noise(rng, np.linspace(0, 3, rng.choice([100, 1000, N]))))


def short_line_in_correlated_noise(rng: Generator) -> Case:
    return Case(NOISES["AR(1), φ = 0.5"](rng, np.linspace(0, 5, rng.integers(30, 150))))


def line_of_a_few_dozen_values(rng: Generator) -> Case:
    return Case(_noise(rng, np.linspace(0, 6, rng.integers(16, 50))))


def line_that_begins_in_a_cold_spell(rng: Generator) -> Case:
    return Case(rng.normal(0.3 * T - 1.3 * (ROWS < 20)))


def short_curve_in_correlated_noise(rng: Generator) -> Case:
    times = np.linspace(0, 1, rng.integers(80, 200))
    return Case(NOISES["AR(1), φ = 0.5"](rng, 11 * times**3), bends=range(9))


def narrow_bump(rng: Generator) -> Case:
    bump = np.exp(-(((T - _row(rng) / N) / 0.03) ** 2))
    return Case(rng.normal(rng.uniform(2, 10) * bump), bends=range(2, 9))


def step_and_a_later_ramp(rng: Generator) -> Case:
    row = _row(rng) // 2
    return Case(rng.normal(1.2 * (row <= ROWS) + 7 * (T - 0.7).clip(0)), [row], 50, range(1, 2))


def weak_step(rng: Generator) -> Case:
    row = _row(rng)
    return Case(rng.normal(0.25 * (row <= ROWS)), [row], 500)


def step_in_any_noise(rng: Generator) -> Case:
    size = rng.choice([200, 1000, N])
    row = _row(rng, size)
    return Case(_noise(rng, 8.0 * (np.arange(size) >= row)), [row], 10)


def step_on_a_slope(rng: Generator) -> Case:
    row, (rise, height) = _row(rng), rng.choice([(1, -0.6), (5, 1), (100, -3)])
    return Case(rng.normal(rise * T + height * (row <= ROWS)), [row], 100)


def step_on_a_curve(rng: Generator) -> Case:
    row = _row(rng)
    level = 20 * rng.choice(CURVES[:3])(T) + 4 * (row <= ROWS)
    return Case(rng.normal(level, rng.choice([0.1, 1])), [row], 20, range(1, 9))


def many_steps(rng: Generator) -> Case:
    count = rng.integers(3, 20)
    rows = ((np.arange(count) + rng.uniform(0.7, 1.3, count)) * N / (count + 1)).astype(int)
    levels = np.cumsum([0, *rng.choice([-1, 1], count) * rng.uniform(1.5, 3, count)])
    return Case(rng.normal(levels[rows.searchsorted(ROWS, "right")]), rows, 20)


def many_steps_under_the_noise(rng: Generator) -> Case:
    count, up = rng.integers(10, 24), rng.choice([0.5, 0.5, 0.8])
    heights = np.where(rng.random(count) < up, 1, -1) * rng.uniform(0.3, 0.7, count)
    rows = range(5000, 5000 * count + 1, 5000)
    return Case(rng.normal(np.cumsum([0, *heights]).repeat(5000)), rows, 400)


def step_in_correlated_noise(rng: Generator) -> Case:
    row = _row(rng)
    return Case(NOISES["AR(1), φ = 0.9"](rng, 3.0 * (row <= ROWS)), [row], 300)


def weak_burst(rng: Generator) -> Case:
    since = np.arange(4 * N) - (start := _row(rng, 4 * N))
    return Case(rng.normal(0.5 * ((since >= 0) & (since < 400))), [start, start + 400], 200)


def small_step_and_dropout(rng: Generator) -> Case:
    row, start = _row(rng) // 2, 5000 + _row(rng) // 2
    values = rng.normal(1000 + 1.0 * (row <= ROWS))
    values[start : start + 300] = 0
    return Case(values, [row, start, start + 300], 40)


def short_burst(rng: Generator) -> Case:
    rows, start, length = np.arange(20 * N), _row(rng, 20 * N), rng.integers(40, 400)
    level = rng.uniform(3, 10) * ((rows >= start) & (rows < start + length))
    return Case(rng.normal(level), [start, start + length], 5)


def corner(rng: Generator) -> Case:
    size = rng.choice([100, N])
    level = (np.arange(size) - _row(rng, size)).clip(0) / size * rng.choice([20, 1000])
    return Case(rng.normal(level), bends=range(1, 2))


def steep_corner_of_rounded_values(rng: Generator) -> Case:
    level = (np.linspace(0, 1, 30 * N) - rng.uniform(0.2, 0.8)).clip(0) * 1000
    return Case(np.round(rng.normal(level)), bends=range(1, 2))


def smooth_curve(rng: Generator) -> Case:
    level = rng.choice(CURVES)(np.linspace(0, 1, rng.choice([300, N])))
    return Case(rng.normal(level, rng.choice([0.001, 0.03, 0.1])), bends=range(1, 7))


def sawtooth(rng: Generator) -> Case:
    length = N // rng.integers(3, 12) + 20
    return Case(rng.normal(3 * (ROWS % length) / length), range(length, N, length), 20)


def few_cycles(rng: Generator) -> Case:
    cycles = rng.uniform(2.4, 6)
    return Case(rng.normal(np.sin(2 * np.pi * (cycles * T + rng.random()))), period=N / cycles)


def step_under_a_cycle(rng: Generator) -> Case:
    row, period = _row(rng), 10 ** rng.uniform(1, 3.4)
    wave = 3 * np.sin(2 * np.pi * (ROWS / period + rng.random()))
    return Case(rng.normal(wave + (row <= ROWS)), [row], 50, period=period)


def run_offsets(rng: Generator) -> Case:
    lengths = rng.integers(500, 1500, rng.integers(15, 80))
    offsets = rng.normal(0, rng.uniform(0.1, 0.5), lengths.size)
    return Case(rng.normal(offsets.repeat(lengths)))


def step_among_run_offsets(rng: Generator) -> Case:
    lengths = rng.integers(500, 1500, rng.integers(15, 60))
    run = _row(rng, lengths.size)
    offsets = rng.normal(0, 0.2, lengths.size) + 2 * (np.arange(lengths.size) >= run)
    return Case(rng.normal(offsets.repeat(lengths)), [lengths[:run].sum()], 50)


def step_in_a_flurry_of_runs(rng: Generator) -> Case:
    """Short runs flicker between the old and the new level, and long ones follow."""
    lengths = np.r_[6000, rng.integers(150, 300, 7), rng.integers(3000, 7000, 8)]
    levels = np.r_[0, rng.uniform(0, 2, 7), rng.normal(2, 0.15, 8)]
    return Case(rng.normal(levels.repeat(lengths), 1.5), [7000], 1500, range(3), more_steps=8)


def noisy_stretch(rng: Generator) -> Case:
    return Case(rng.normal(3 * T, 1 + 19 * (np.abs(ROWS - _row(rng)) < 500)))


def step_of_the_spread(rng: Generator) -> Case:
    row = _row(rng)
    values = rng.normal(rng.choice([0, 5]) * (row <= ROWS), 1 + 1.0 * (row <= ROWS))
    return Case(values, [row], 60, quantity="spread")


def step_of_the_spread_on_a_wandering_level(rng: Generator) -> Case:
    row, walk = _row(rng), rng.normal(size=N).cumsum() / 10
    return Case(rng.normal(walk, 1 + 0.5 * (row <= ROWS)), [row], 200, quantity="spread")


def step_of_the_rate(rng: Generator) -> Case:
    row = _row(rng)
    options = {"time": rng.exponential(1 + (row <= ROWS)).cumsum(), "rate": True}
    return Case(rng.normal(size=N), [row], 100, quantity="rate", options=options)


def _paused(rng: Generator) -> tuple[int, Array]:
    row = _row(rng)
    return row, T + 10 ** rng.uniform(-0.5, 1.5) * (row <= ROWS)


def ramp_that_waits_in_a_pause(rng: Generator) -> Case:
    return Case(rng.normal(10 * T, rng.choice([0.1, 1])), options={"time": _paused(rng)[1]})


def ramp_that_goes_on_in_a_pause(rng: Generator) -> Case:
    times = _paused(rng)[1]
    return Case(rng.normal(10 * times / times[-1]), options={"time": times})


def step_and_a_pause(rng: Generator) -> Case:
    row, times = _row(rng), _paused(rng)[1]
    return Case(rng.normal(2.0 * (row <= ROWS)), [row], 20, options={"time": times})


def power_law_in_time(rng: Generator) -> Case:
    level = (T + 0.02) ** rng.choice([-1, -0.5, 0.3, 3])
    return Case(rng.normal(level / np.ptp(level), 0.02), bends=range(1, 7))


def power_law_of_values(rng: Generator) -> Case:
    row = _row(rng)
    return Case((1 + rng.pareto(rng.uniform(0.7, 2), N)) * (1 + 0.5 * (row <= ROWS)), [row], 100)


def power_law_noise(rng: Generator) -> Case:
    noise = pink(rng, 0 * T) if rng.random() < 0.5 else rng.normal(size=N).cumsum()
    row, has_step = _row(rng), rng.random() < 0.5
    values = noise / noise.std() + 4 * has_step * (row <= ROWS)
    return Case(values, [row] * has_step, 10, range(13))


def _lines(rng: Generator, size: int) -> Array:
    energies = rng.choice([60, 511, 662, 1460], size, p=rng.dirichlet([3] * 4))
    return np.where(rng.random(size) < 0.3, rng.exponential(400, size), rng.normal(energies, 3))


def lumpy_spectrum_with_a_step(rng: Generator) -> Case:
    row = _row(rng, 5 * N)
    return Case(_lines(rng, 5 * N) * (1 + 0.05 * (np.arange(5 * N) >= row)), [row], 2500)


def lumpy_spectrum_that_drifts(rng: Generator) -> Case:
    if rng.random() < 0.5:
        return Case(_lines(rng, 5 * N) * np.linspace(1, 1.05, 5 * N))
    return Case(rng.normal(T, 0.01) - 1e4 * (rng.random(N) < rng.uniform(0.05, 0.25)))


def short_record_with_a_distant_lump(rng: Generator) -> Case:
    return Case(rng.normal(np.linspace(0, 3, 800)) + 50 * (rng.random(800) < 0.15))


def rounded_values(rng: Generator) -> Case:
    row = _row(rng)
    return Case(np.round(rng.normal(rng.random() + 0.3 * (row <= ROWS), 0.6)), [row], 200)


def noise_free_stairs(rng: Generator) -> Case:
    length, count = rng.choice([20, 100, 730]), rng.integers(3, 13)
    return Case(np.arange(length * count) // length, range(length, length * count, length))


def noise_free_sine(rng: Generator) -> Case:
    size, cycles = rng.choice([1000, N]), 10 ** rng.uniform(0.5, 2)
    phases = 2 * np.pi * (cycles * np.arange(size) / size + rng.random())
    return Case(np.sin(phases), period=size / cycles)


def noise_free_curve(rng: Generator) -> Case:
    return Case(rng.choice(CURVES)(np.linspace(0, 1, rng.choice([200, N]))), bends=range(1, 7))


def noise_free_line_with_spikes(rng: Generator) -> Case:
    size = rng.choice([500, N])
    return Case(np.linspace(0, 1, size) + 5.0 * (rng.random(size) < 0.01))


KINDS: dict[str, Callable[[Generator], Case]] = {
    name.replace("_", " "): make
    for name, make in list(globals().items())
    if getattr(make, "__annotations__", {}).get("return") is Case
}


def is_right(kind: str, seed: int) -> list[bool]:
    return [KINDS[kind](np.random.default_rng([len(kind), seed])).is_described_rightly()]
