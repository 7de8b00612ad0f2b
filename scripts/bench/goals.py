"""The ratios of times that the benchmark holds streamq to, and its report."""

import statistics
from collections.abc import Iterator

from bench.cases import Case
from streamq.runtime.budget import memory_limit

AIMS = {"record": 1 / 3, "record as one series, three options": 1.3, "pairs": 1 / 10}
AIMS |= {"gzip record": 1 / 5, "gzip record, monitor": 1 / 4, "night 61": 2}
AIMS |= {"small runs, monitor": 1.5, "histogram": 1 / 22, "grid": 1 / 10, "tied groups": 1 / 10}
"""Ratios to work towards, for the first goal of some cases. To miss one is no failure."""


def goals(seconds: dict[str, float]) -> Iterator[tuple[str, str, float | None]]:
    """Each case, the case that it is measured against, and the ratio of times to stay under."""
    for ours, kind, times_as_fast in (
        ("pairs", "float64", 7),
        ("pairs, 2GiB", "float64", 7),
        ("histogram, pareto", "pareto", 22),
        ("histogram, gamma", "gamma", 22),
        ("histogram", "float64", 17),
        ("pairs, uint16", "uint16", 8),
    ):
        rivals = [f"{name}, {kind}" for name in ("polars", "duckdb", "scipy")]
        yield ours, min(rivals, key=lambda name: seconds.get(name, 1e9)), 1 / times_as_fast
    yield "histogram", "read, float64", None
    yield "record", "polars, record", 1 / 2.3
    yield "record, histogram", "record", 1.05  # no slower, within what the machine's noise allows
    yield "record", "record / 10", 12
    yield from ((f"{job}, --table", job, 1.25) for job in ("record", "record as one series"))
    yield "record as one series, three options", "record as one series", 1.7
    yield from (("warming, --adjust", "warming", 2), ("warming, --peak", "warming", 1))
    yield "gzip record", "polars, gzip record", 1 / 3.5
    yield "gzip record, monitor", "polars, gzip record", 1 / 2.5
    yield from (("night 61", "one night, scan", 3), ("night 365", "night 61", 1.25))
    yield "small runs, monitor", "small runs, scan", 2.5
    shapes = ("float32", "sorted", "ties", "interleaved", "contiguous")
    yield from ((name, "pairs", 2) for name in seconds if name[0] == "p" and name.endswith(shapes))
    yield "histogram, gzip", "read, gzip", 0.7
    yield "pairs", "pairs, 1 worker", 1 / 1.6
    yield "pairs, --slope", "pairs", 5
    yield from ((f"{way}, float32 × 10", f"{way}, float32", 12) for way in ("pairs", "histogram"))
    yield "pairs, uint16, --slope", "pairs", 1
    yield "pairs, from Python", "pairs", 1.2
    yield from ((f"{way}, no compiler", way, None) for way in ("pairs", "histogram"))
    yield "events, four options", "events", 3
    yield "CSV", "polars, CSV", 1
    yield "parquet", "duckdb_parquet", 1 / 3
    yield from ((suffix, f"read_{suffix}", None) for suffix in ("root", "fits"))
    yield "scan, channels", "polars_groups", 1 / 3
    yield "scan, fields", "commands", 1 / 2
    yield "scan, short series", "loop", 1 / 10
    yield "monitor, long", "monitor, short", 1.5
    yield from ((f"{way}, step", way, None) for way in ("pairs", "histogram"))
    yield from ((f"monitor, gzip {k}", f"gzip {k}", 2) for k in ("floats", "counts", "channels"))
    yield "pairs, 16GiB", "pairs, 2GiB", 1.1
    short_cases = (
        "tied groups",
        "tiny groups",
        "grid",
        "monitor, channels",
        "monitor, long channels",
    )
    yield from ((name, f"{name}, earlier", 1 / 5) for name in short_cases)
    for name in short_cases:
        yield name, f"{name}, previous", 1 / 1.5 if name in ("tied groups", "grid") else 1.1
    yield from ((f"{name} × 10", name, 12) for name in (*short_cases, "256MiB, unequal groups"))
    yield "Auger", "import", 3
    yield "q_transform", "cumsum", 1.5


def report(cases: list[Case]) -> bool:
    """Print the tables, and return whether every goal was met."""
    seconds = {case.name: statistics.median(run.seconds for run in case.runs) for case in cases}
    met, aims = True, dict(AIMS)
    print("| case | median (s) | range (s) | peak memory (MiB) |\n|---|---|---|---|")
    for case in cases:
        times, peak = [run.seconds for run in case.runs], max(run.mebibytes for run in case.runs)
        budgets = [word.partition("=")[2] for word in case.command if word.startswith("--memory=")]
        is_over = bool(budgets) and peak * 2**20 > memory_limit(budgets[-1])
        met &= not is_over
        spread, memory = f"{min(times):.2f}–{max(times):.2f}", f"{peak:.0f}{' OVER' * is_over}"
        print(f"| {case.name} | {seconds[case.name]:.2f} | {spread} | {memory} |")
    print("\n| case | against | ratio of times | goal | aim |\n|---|---|---|---|---|")
    for name, other, most in goals(seconds):
        if name in seconds and other in seconds:
            ratio = seconds[name] / seconds[other]
            is_missed = most is not None and ratio > most
            met &= not is_missed
            goal = "" if most is None else f"≤ {most:.3g}{', MISSED' * is_missed}"
            speed = f" ({1 / ratio:.1f} times as fast)" if ratio < 0.7 else ""
            aim = f"{aims.pop(name):.3g}" if name in aims else ""
            print(f"| {name} | {other} | {ratio:.3g}{speed} | {goal} | {aim} |")
    return met
