"""Measure the error rates of every test that streamq makes, on seeded series.

The full run needs the bench extra, and takes about two hours on two cores.
"""

import argparse
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial

from streamq.cli.startup import tune_numpy

tune_numpy(os.environ)  # before NumPy loads

import numpy as np  # noqa: E402
from calibrate import (  # noqa: E402
    alerts,
    causes,
    changes,
    corpus,
    descriptions,
    detectors,
    excursions,
    heuristics,
    nights,
)
from calibrate.noises import ALPHA, BEYOND, MIXED, PROMISED, ROUNDED, simulate  # noqa: E402
from scipy import stats  # noqa: E402

import streamq  # noqa: E402
from streamq.runtime.allocation import job_cores  # noqa: E402

# A rise of this much over √points gives about even odds of being found.
RISES = {"Gaussian": 7.5, "Cauchy": 13.0, "Poisson(3)": 13.0}
COSTLY = {
    "A detector of": 50,
    "Lasting": 5,
    "alert within": 10,
    "Scans": 5,
    "Placing": 5,
    "Descriptions": 5,
    "corpus": 10,
    "heuristic": 20,
    "Intervals": 2,
    "Shapes": 5,
    "Faults": 5,
    "Excursions": 10,
    "of excursions": 5,
    "Years": 10,
    "Nights": 50,
    "Healthy": 25,
    "--adjust": 4,
    "--peak": 5,
}
"""The tables that get fewer series, by these factors."""
PARTITIONS = ((1, "interleaved"), (20, "interleaved"), (20, "contiguous"))


def alarms(noise: str, points: int, rise: float, trials: int, layout: str, seed: int) -> list[bool]:
    """Whether the verdict, the white-noise test, Spearman's and Kendall's each find a trend."""
    x, order = simulate(noise, points, rise, seed), np.arange(points)
    result = streamq.analyze(x, trials=trials, layout=layout, alpha=ALPHA, workers=1)
    others = [test(order, x).pvalue for test in (stats.spearmanr, stats.kendalltau) if trials == 1]
    return [result.trend != "none", *(p < ALPHA for p in (result.p_value, *others))]


def limits(noise: str, points: int, seed: int) -> list[bool]:
    """Whether the drift_limit lies above a true drift that is about as large as it, or larger."""
    steady = streamq.analyze(simulate(noise, points, 0, seed + 10**6), slope=True, workers=1)
    error = (steady.slope_high - steady.slope_low) / 3.92
    results = (
        (
            size,
            streamq.analyze(
                simulate(noise, points, size * error * points, seed), slope=True, workers=1
            ),
        )
        for size in (2, 2.5, 4)
    )
    return [result.drift_limit >= size * error for size, result in results]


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
        outcomes = np.array(list(pool.map(trial, seeds, chunksize=max(len(seeds) // 40, 1))))
        if columns[-1] == "score":
            cells = [*labels, f"{100 * outcomes.mean():.2f}"]
        elif "(%)" in title:  # None is a trial that does not count
            shares = np.nanmean(outcomes.astype(float), axis=0)
            cells = [*labels, *(f"{100 * share:.1f}" for share in shares)]
        else:
            cells = [
                *labels,
                *(f"{n:g}" for n in np.quantile(outcomes, [0.5, 0.9], method="higher")),
            ]
        print(f"| {' | '.join(cells + [''] * (len(columns) - len(cells)))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=1000, help="in each case")
    parser.add_argument("--points", type=int, default=10_000, help="in each series")
    parser.add_argument(
        "--only", nargs="+", metavar="WORD", help="the tables whose titles have one"
    )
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
    others, long = ["Pettitt", "ruptures"], partial(partial, changes.under_long_memory)
    tables = {
        "False alarms of the trend (%)": (tests, nulls),
        "Power against a trend (%)": (tests, ramps),
        "Coverage of the slope's interval (%)": (["noise", "covered"], slopes),
        "Coverage of the drift's limit (%)": (
            ["noise", "2 errors", "2.5 errors", "4 errors"],
            [([noise], partial(limits, noise, points)) for noise in PROMISED + ROUNDED],
        ),
        "Coverage and false alarms of --adjust (%)": (
            ["temperature", "noise", "points", "coefficient", "slope", "a trend", "any change"],
            [
                ([heat, noise, f"{n:,}"], partial(causes.adjusted, heat, noise, n))
                for heat, noise, n in causes.CASES
            ],
        ),
        "Stretches under --peak (%)": (
            ["background", "the line's share", "its rows", "have a position", "covered, of those"],
            [
                ([back, f"{share:.0%}", str(n)], partial(causes.line_in_stretches, back, share, n))
                for back, share, n in causes.STRETCHES
            ],
        ),
        "Records under --peak, whose line has 5% of the rows (%)": (
            ["background", "rows", "8 keV within 5%", "covered", "false alarms", "a line in none"],
            [
                ([back, f"{n:,}"], partial(causes.drifting_line, back, n))
                for back, n in [("flat", 50_000), *((b, 500_000) for b in causes.BACKGROUNDS)]
            ],
        ),
        "False alarms of a change (%)": (
            ["noise", "α = 0.05", "α = 0.001", *others],
            [
                ([noise], partial(changes.false_alarms, noise, points))
                for noise in PROMISED + BEYOND
            ],
        ),
        "False alarms of a change among a few runs, which are its times (%)": (
            ["noise", "runs", "changed", "of the level or the spread alone"],
            [
                ([noise, str(runs)], partial(changes.alarms_among_runs, noise, runs))
                for noise in PROMISED
                for runs in (4, 12)
            ],
        ),
        "Changes of 10σ that are found (%)": (
            ["form", "points", "changed", "trend", *others],
            [
                ([form, f"{n:,}"], partial(changes.finds, form, n))
                for form in changes.LARGE
                for n in (100, 1000)
            ],
        ),
        "Shapes that are named rightly at z = 10 (%)": (
            ["form", "in the level", "spread steady", "in the spread", "level steady"],
            [([form], partial(changes.names, form, 4 * points)) for form in changes.FORMS],
        ),
        "Placing of a 1σ step (%)": (
            ["points", "one step", "within 50 rows", "within 10 rows"],
            [([f"{n:,}"], partial(changes.places, n)) for n in (points, 100 * points)],
        ),
        "Descriptions that are right (%)": (
            ["series, and what must be found", "right"],
            [([name], partial(descriptions.is_right, name)) for name in descriptions.TRIALS],
        ),
        "The corpus that scores the model of change (%)": (
            ["kind of series", "described rightly"],
            [([kind], partial(corpus.is_right, kind)) for kind in corpus.KINDS],
        ),
        "The score with one heuristic switched off (%)": (
            ["switched off", "score"],
            [([name], partial(heuristics.score_without, name)) for name in heuristics.SWITCHES],
        ),
        "Straight lines that are given an event (%)": (
            ["noise", "points", "a step", "a bend"],
            [
                ([noise, f"{n:,}"], partial(descriptions.false_events, noise, n))
                for noise in PROMISED
                for n in (100, points)
            ],
        ),
        "Intervals of an event's place (%)": (
            ["noise", "points", "event", "size", "found alone", "covered, of those"],
            [
                (
                    [noise, f"{n:,}", kind, f"{size:g}"],
                    partial(descriptions.covers, noise, n, kind, size),
                )
                for noise, n, kind, size in descriptions.INTERVALS
            ],
        ),
        "Faults of detectors that are found (%)": (
            ["fault, and what must be found", "found"],
            [([name], partial(detectors.is_right, name)) for name in detectors.TRIALS],
        ),
        "Excursions that are found, by size (%)": (
            ["quantity", "form", *(f"size {number}" for number in range(1, 5))],
            [
                ([quantity, form], partial(excursions.found_by_size, quantity, form, 4000))
                for quantity in excursions.SIZES
                for form in ("three plateaus", "three flares", "random switching", "the last 1%")
            ],
        ),
        "False alarms of excursions in skewed, correlated noise (%)": (
            ["noise", "points", "changed", "an excursion is told"],
            [
                ([noise, f"{n:,}"], partial(excursions.false_alarms, noise, n))
                for noise in excursions.ROUGH_NOISES
                for n in (1000, points)
            ],
        ),
        "False alarms of --rate (%)": (
            ["arrivals", "rows", "of the rate", "of anything"],
            [
                ([arrivals, f"{n:,}"], partial(detectors.rate_alarms, arrivals, n))
                for arrivals in detectors.ARRIVALS
                for n in (2000, 100_000)
            ],
        ),
        "False alarms of the band (%)": (
            ["noise", "points", "a band"],
            [
                ([noise, f"{n:,}"], partial(detectors.band_alarms, noise, n))
                for noise in PROMISED
                for n in (500, points)
            ],
        ),
        "Trends under wandering noise (%)": (
            ["noise", "true z", "--noise short", "--noise long"],
            [([noise, "0"], long(noise, points, 0)) for noise in ["Gaussian", *BEYOND, *MIXED]]
            + [(["Gaussian", "4"], long("Gaussian", points, 4))],
        ),
        "Scans of 1,000 quiet channels that flag any (%)": (
            ["noise", "flagged"],
            [(["Gaussian"], partial(changes.scan_flags, "Gaussian"))],
        ),
        "False alarms of --within on sites that share their noise (%)": (
            ["noise", "sites", "points a site", "robust p", "white test"],
            [
                ([noise, str(sites), f"{n:,}"], partial(changes.shared_noise, noise, sites, n))
                for noise, sites, n in (
                    ("Gaussian", 12, 30),
                    ("Gaussian", 10, 1000),
                    (PROMISED[3], 4, 2000),
                )
            ],
        ),
        "Healthy runs that raise an alert (%), in records of 72 runs": (
            ["channels", "ADC step, in keV", "a new alert", "one that has not settled", "any open"],
            [
                (
                    [f"{channels:,}", str(step or "none")],
                    partial(alerts.false_alerts, channels, step),
                )
                for channels, step in ((8, 0), (8, 1), (8, 4))
            ],
        ),
        "Faults that raise their alert within two runs (%)": (
            ["channels", "ADC step, in keV", "healthy runs before", *alerts.FAULTS],
            [
                ([f"{n:,}", str(step or "none"), str(runs)], partial(alerts.finds, n, step, runs))
                for n, step, runs in (
                    (8, 0, 6),
                    (8, 0, 10),
                    (8, 0, 20),
                    (8, 0, 50),
                    (8, 1, 20),
                    (8, 4, 20),
                )
            ],
        ),
        "A detector of 1,000 channels (%): its healthy runs, and its faults after 50": (
            ["a new alert", "one that has not settled", "any open", *alerts.FAULTS],
            [([], partial(alerts.of_a_large_detector, 1000, 50))],
        ),
        "Lasting shifts of 3σ that raise an alert within ten runs (%)": (
            ["healthy runs before", "found"],
            [([str(runs)], partial(alerts.finds_a_lasting_shift, runs)) for runs in (12, 20, 50)],
        ),
        "Years of nightly looks at quiet data that ever raise an alarm (%)": (
            ["noise", "rows a night", "series in the summary", "alarm", "trend", "single looks"],
            [
                (
                    [noise, str(rows), f"{series:,}"],
                    partial(nights.false_alarms, noise, rows, series),
                )
                for noise, rows, series in (
                    ("Gaussian", 100, 1),
                    (PROMISED[4], 100, 1),
                    ("Gaussian", 500, 1000),
                    (PROMISED[3], 500, 1000),
                )
            ],
        ),
        "Nights until the alarm, after 100 quiet ones of 100 rows": (
            ["change", "median", "9 in 10"],
            [
                ([f"a step of {size}σ"], partial(nights.delay, size, 0, 100))
                for size in (1, 0.3, 0.1)
            ]
            + [
                ([f"a drift of {rate}σ a night"], partial(nights.delay, 0, rate, 100))
                for rate in (0.01, 0.001)
            ],
        ),
    }
    print(f"Series of {points:,} points unless a table says otherwise, α = {ALPHA}")
    with ProcessPoolExecutor(job_cores()) as pool:
        for title, (columns, rows) in tables.items():
            if not args.only or any(word.lower() in title.lower() for word in args.only):
                count = args.series // next((n for key, n in COSTLY.items() if key in title), 1)
                print_table(f"{title}, of {count:,}", columns, rows, range(max(count, 1)), pool)


if __name__ == "__main__":
    main()
