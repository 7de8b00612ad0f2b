"""Measure how often streamq cries trend on pure noise, how often it finds a real one, and how
often the slope's interval covers the truth. The full run takes about 12 minutes on two cores.
"""

import argparse
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

from streamq.cli.startup import tune_numpy

tune_numpy(os.environ)  # before NumPy loads

import numpy as np  # noqa: E402
from scipy import signal, stats  # noqa: E402

import streamq  # noqa: E402
from streamq.arrays import Array  # noqa: E402
from streamq.runtime.allocation import job_cores  # noqa: E402

ALPHA = 0.05
Noise = Callable[[np.random.Generator, Array], Array]


def autoregressive(phi: float, rng: np.random.Generator, trend: Array) -> Array:
    shocks = rng.normal(size=trend.size)
    shocks[0] /= np.sqrt(1 - phi**2) if phi < 1 else 1  # stationary from the first value
    return trend + signal.lfilter([1], [1, -phi], shocks)


def pink(rng: np.random.Generator, trend: Array) -> Array:
    spectrum = np.fft.rfft(rng.normal(size=4 * trend.size))  # longer, so that it is not periodic
    return trend + np.fft.irfft(spectrum / np.sqrt(np.arange(1, spectrum.size + 1)))[: trend.size]


NOISES: dict[str, Noise] = {
    "Gaussian": lambda rng, trend: trend + rng.normal(size=trend.size),
    "Cauchy": lambda rng, trend: trend + rng.standard_cauchy(trend.size),
    "Poisson(3)": lambda rng, trend: rng.poisson(3 + trend),
    "AR(1), φ = 0.5": partial(autoregressive, 0.5),
    "AR(1), φ = 0.9": partial(autoregressive, 0.9),
    "AR(1), φ = 0.99": partial(autoregressive, 0.99),
    "1/f": pink,
    "random walk": partial(autoregressive, 1),
    "ADC, σ = 0.6 steps": lambda rng, trend: np.round(rng.normal(trend + rng.random(), 0.6)),
    "ADC, σ = 2 steps": lambda rng, trend: np.round(rng.normal(trend + rng.random(), 2)),
}
PROMISED, BEYOND, ROUNDED = list(NOISES)[:5], list(NOISES)[5:8], list(NOISES)[8:]
# A rise of this much over √points gives about even odds of being found.
RISES = {"Gaussian": 7.5, "Cauchy": 13.0, "Poisson(3)": 13.0}
PARTITIONS = ((1, "interleaved"), (20, "interleaved"), (20, "contiguous"))


def simulate(noise: str, points: int, rise: float, seed: int) -> Array:
    rng = np.random.default_rng([list(NOISES).index(noise), seed])
    return NOISES[noise](rng, rise * np.arange(points) / points)


def alarms(noise: str, points: int, rise: float, trials: int, layout: str, seed: int) -> list[bool]:
    """Whether the verdict, the white-noise test, Spearman's and Kendall's each find a trend."""
    x, order = simulate(noise, points, rise, seed), np.arange(points)
    result = streamq.analyze(x, trials=trials, layout=layout, alpha=ALPHA, workers=1)
    others = [test(order, x).pvalue for test in (stats.spearmanr, stats.kendalltau) if trials == 1]
    return [result.trend != "none", *(p < ALPHA for p in (result.p_value, *others))]


def covers(noise: str, points: int, seed: int) -> list[bool]:
    result = streamq.analyze(simulate(noise, points, 0.2, seed), slope=True, alpha=ALPHA, workers=1)
    return [result.slope_low <= 0.2 / points <= result.slope_high]


def print_table(
    title: str,
    columns: list[str],
    rows: Iterable[tuple[list[str], Callable[[int], list[bool]]]],
    seeds: range,
    pool: Executor,
) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for labels, trial in rows:
        shares = np.mean(list(pool.map(trial, seeds, chunksize=25)), axis=0)
        cells = [*labels, *(f"{100 * share:.1f}" for share in shares)]
        print(f"| {' | '.join(cells + [''] * (len(columns) - len(cells)))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=2000, help="in each case")
    parser.add_argument("--points", type=int, default=10_000, help="in each series")
    args = parser.parse_args()
    points = args.points

    def row(noise: str, rise: float, trials: int, layout: str) -> tuple[list[str], Callable]:
        partition = f"{trials} {layout}" if trials > 1 else "1"
        return [noise, partition], partial(alarms, noise, points, rise, trials, layout)

    nulls = [row(noise, 0, *partition) for noise in PROMISED for partition in PARTITIONS]
    nulls += [row(noise, 0, *PARTITIONS[0]) for noise in BEYOND]
    ramps = [row(noise, RISES[noise] / points**0.5, *p) for noise in RISES for p in PARTITIONS[:2]]
    slopes = [([noise], partial(covers, noise, points)) for noise in PROMISED + ROUNDED]
    tests = ["noise", "trials", "verdict", "white test", "Spearman", "Kendall"]
    print(f"{args.series:,} series of {points:,} points in each case, α = {ALPHA}")
    with ProcessPoolExecutor(job_cores()) as pool:
        table = partial(print_table, seeds=range(args.series), pool=pool)
        table("False alarms (%)", tests, nulls)
        table("Power (%)", tests, ramps)
        table("Coverage of the slope's interval (%)", ["noise", "covered"], slopes)


if __name__ == "__main__":
    main()
