"""Time streamq against its peers, and check every timed result. Needs the bench extra.

Whole processes run in turn, on the same files and cores, with the same NumPy settings. The full
run takes about an hour, 12 GiB of memory for the peers, and 25 GB of disk.
"""

import argparse
import compileall
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
from bench import causes, formats, nightly, peers, record, series, short
from bench.cases import (
    FLAGS,
    MEBIBYTES,
    PROGRAM,
    Case,
    begins_with,
    has_step,
    has_z,
    is_first_near,
    is_near,
)
from bench.goals import report
from bench.timing import timed, warm_cache
from bench.transform import transform_runs

import streamq
from streamq.cli.arguments import count
from streamq.cli.startup import tune_numpy
from streamq.runtime.allocation import job_cores
from streamq.theory.folding import Fold

STREAMQ = [*PROGRAM, "analyze", *FLAGS]
AUGER_Q_MEAN = 0.06103564644
GROUPS = ["peers", "scipy", "uint16", "shapes", "gzip", "workers", "slope", "billion"]
GROUPS += ["library", "fallback", "options", "csv", "formats", "scans", "monitor", "step"]
GROUPS += ["startup", "transform", "budgets", "skewed", "short", "tenfold", "tight", "record"]
GROUPS += ["causes", "gzip-record", "nightly"]
LIBRARY = (
    f"import streamq, sys; print(streamq.analyze(sys.argv[1], memory='{MEBIBYTES}MiB').to_json())"
)
FALLBACK = (
    "import sys; sys.modules['streamq.engine.kernels._loops'] = None; "
    "sys.modules['streamq.inference.kernels._loops'] = None; "
    "from streamq.cli.main import run; run()"
)


class Cases:
    def __init__(self, folder: Path, args: argparse.Namespace) -> None:
        self.folder, self.rows, self.auger = folder, args.rows, args.auger
        self.grid, releases = args.grid, {"earlier": args.earlier, "previous": args.previous}
        self.releases = {name: root for name, root in releases.items() if root}
        self.scale = min(self.rows / 10**8, 1)  # of the cases of many short series

    def file(self, kind: str, factor: float = 1) -> Path:
        path = self.folder / f"{kind}-{factor}.h5"
        if not path.exists():
            series.write(path, kind, int(self.rows * factor))
        return path

    def ours(self, name: str, kind: str, *words: str, fold: Fold | None = None) -> Case:
        path, fold = self.file(kind), fold or Fold(self.rows)
        words += (f"--trials={fold.trials}", f"--layout={fold.layout}")
        check = partial(is_near, series.truth(path, fold)[0])
        return Case(name, [*STREAMQ, str(path), *words], check)

    def peer(self, name: str, kind: str = "float64") -> Case:
        path = self.file(kind)
        if name == "read":
            with h5py.File(path) as file:
                expected, tolerance = file["x"][-1], 0.0
        else:
            # DuckDB's rank() gives ties their lowest rank. The mean rank would slow it.
            expected = series.truth(path, Fold(self.rows))[1]
            tolerance = 0.05 * abs(expected) if (name, kind) == ("duckdb", "uint16") else 1e-8
        command = [sys.executable, peers.__file__, name, str(path)]
        return Case(f"{name}, {kind}", command, lambda out: abs(float(out) - expected) <= tolerance)

    def options(self) -> Iterator[Case]:
        path, kept = self.folder / "events.h5", self.folder / "kept.h5"
        series.write_events(path, self.rows // 2)
        with h5py.File(path) as events, h5py.File(kept, "w") as file:
            file["x"] = x = events["x"][:][events["cut"][:] > 0.2]
        plain = [*STREAMQ, str(path), "--series=x"]
        words = ["--where=cut > 0.2", "--time=t", "--slope", f"--plot={self.folder / 'events.png'}"]
        yield Case("events", plain, partial(is_near, series.truth(path, Fold(self.rows // 2))[0]))
        yield Case(
            "events, four options",
            plain + words,
            partial(is_near, series.truth(kept, Fold(x.size))[0]),
        )

    def other_formats(self) -> Iterator[Case]:
        plain, ranking, reading = (
            self.ours("pairs", "float64"),
            self.peer("duckdb"),
            self.peer("read"),
        )
        for suffix, peer, model in (
            ("parquet", "duckdb_parquet", ranking),
            ("root", "read_root", reading),
            ("fits", "read_fits", reading),
        ):
            formats.convert(self.file("float64"), path := self.folder / f"x.{suffix}")
            yield Case(suffix, [*STREAMQ, str(path)], plain.is_right)
            yield Case(peer, [sys.executable, peers.__file__, peer, str(path)], model.is_right)

    def scans(self) -> Iterator[Case]:
        paths = [self.folder / f"{name}.h5" for name in ("channels", "table", "short")]
        formats.write_channels(paths[0], self.rows)
        formats.write_table(paths[1], self.rows // 20)
        formats.write_short_series(paths[2])
        with (
            h5py.File(paths[0]) as channels,
            h5py.File(paths[1]) as table,
            h5py.File(paths[2]) as short,
        ):
            firsts = (
                channels["x"][:][channels["channel"][:] == 0],
                table["table"]["f0"],
                short["x"][:, 0],
            )
        names = {"channels": "polars_groups", "fields": "commands", "short series": "loop"}
        for (name, peer), path, first in zip(names.items(), paths, firsts, strict=True):
            with h5py.File(alone := path.with_suffix(".first.h5"), "w") as file:
                file["x"] = first
            q_mean, rho = series.truth(alone, Fold(first.size))
            words = [word.replace("analyze", "scan") for word in STREAMQ] + [str(path)]
            check = partial(is_first_near, q_mean)
            yield Case(f"scan, {name}", words + ["--by=channel"] * (name == "channels"), check)
            expected = rho if name == "channels" else streamq.analyze(first).z
            yield Case(
                peer,
                [sys.executable, peers.__file__, peer, str(path)],
                partial(begins_with, expected),
            )

    def additions(self) -> Iterator[Case]:
        """A tenth of the rows, added to summaries of as many and of a hundred times as many."""
        new, summary = self.file("float64", 0.1), self.folder / "summary"
        words = [word.replace("analyze", "monitor") for word in STREAMQ]
        for name, factor in (("monitor, short", 0.1), ("monitor, long", 10)):
            old, before = self.file("float32", factor), self.folder / f"summary-{factor}"
            streamq.monitor(before, old)
            check = partial(has_z, streamq.analyze([old, new], method="histogram").z)
            restore = partial(shutil.copy, before, summary)
            yield Case(name, [*words, str(summary), str(new)], check, prepare=restore)

    def group(self, group: str) -> Iterator[Case]:
        histogram = "--method=histogram"
        if group == "peers":
            yield self.ours("histogram", "float64", histogram)
            yield from map(self.peer, ("polars", "duckdb", "read"))
        elif group == "budgets":
            yield from (
                self.ours(f"pairs, {size}", "float64", f"--memory={size}")
                for size in ("2GiB", "16GiB")
            )
            yield from (self.ours("histogram", "float64", histogram), self.peer("duckdb"))
        elif group == "skewed":
            for kind in ("pareto", "gamma"):
                yield from (
                    self.ours(f"histogram, {kind}", kind, histogram),
                    self.peer("duckdb", kind),
                )
        elif group == "short":
            yield from short.short_cases(self.folder, self.scale, self.grid, self.releases)
        elif group == "tenfold":
            yield from short.short_cases(self.folder, 10 * self.scale, self.grid, {}, " × 10")
        elif group == "record":
            yield from record.record_cases(self.folder, self.rows)
        elif group == "causes":
            yield from causes.cause_cases(self.folder, self.rows)
        elif group == "gzip-record":
            yield from record.gzip_record_cases(self.folder, self.rows)
        elif group == "nightly":
            yield from nightly.nightly_cases(self.folder, self.scale)
        elif group == "tight":
            yield from short.tight_cases(self.folder, self.rows)
        elif group == "scipy":
            yield replace(self.peer("scipy"), is_slow=True)
        elif group == "uint16":
            yield self.ours("pairs, uint16", "uint16")
            yield from (self.peer(name, "uint16") for name in ("polars", "duckdb"))
        elif group == "shapes":
            yield from (self.ours(f"pairs, {kind}", kind) for kind in ("float32", "sorted", "ties"))
            for layout in ("interleaved", "contiguous"):
                for trials in (2, 100, 10**4, self.rows // 10):
                    fold = Fold.of(self.rows, trials, None, layout)
                    yield self.ours(f"pairs, {trials:,} {layout}", "float64", fold=fold)
        elif group == "gzip":
            yield from (self.ours("histogram, gzip", "gzip", histogram), self.peer("read", "gzip"))
        elif group == "workers":
            yield self.ours("pairs, 1 worker", "float64", "--workers=1")
        elif group == "slope":
            yield self.ours("pairs, --slope", "float64", "--slope")
            yield self.ours("pairs, uint16, --slope", "uint16", "--slope")
        elif group == "library":
            plain = self.ours("pairs", "float64")
            command = [sys.executable, "-c", LIBRARY, str(self.file("float64"))]
            yield Case("pairs, from Python", command, plain.is_right)
        elif group == "fallback":
            for method in ("pairs", "histogram"):
                case = self.ours(f"{method}, no compiler", "float64", f"--method={method}")
                case.command[1:3] = "-c", FALLBACK
                yield case
        elif group == "options":
            yield from self.options()
        elif group == "formats":
            yield from self.other_formats()
        elif group == "scans":
            yield from self.scans()
        elif group == "monitor":
            yield from self.additions()
            yield from short.gzip_cases(self.folder, self.rows // 2)
        elif group == "step":
            for method in ("pairs", "histogram"):
                command = [*STREAMQ, str(self.file("step")), f"--method={method}"]
                yield Case(f"{method}, step", command, partial(has_step, self.rows * 37 // 100))
        elif group == "csv":
            source, path = self.file("float64", 0.1), self.folder / "dated.csv"
            series.write_csv(path, source)
            q_mean, rho = series.truth(source, Fold(self.rows // 10))
            yield Case("CSV", [*STREAMQ, str(path), "--time=time"], partial(is_near, q_mean))
            command = [sys.executable, peers.__file__, "polars_csv", str(path)]
            yield Case("polars, CSV", command, lambda out: abs(float(out) - rho) < 1e-8)
        elif group == "billion":
            yield self.ours("pairs, float32", "float32")
            yield self.ours("histogram, float32", "float32", histogram)
            # Too long to sort in memory. The two methods rank in unrelated ways, and must agree.
            command = [*STREAMQ, str(self.file("float32", 10))]
            exact = json.loads(timed(command, os.environ).output)["q_mean"]
            yield Case("pairs, float32 × 10", command, partial(is_near, exact))
            yield Case("histogram, float32 × 10", [*command, histogram], partial(is_near, exact))
        elif group == "startup" and self.auger:
            yield Case(
                "Auger", [*STREAMQ, str(self.auger), "-s", "5"], partial(is_near, AUGER_Q_MEAN)
            )
            yield Case("import", [sys.executable, "-c", "import numpy, h5py"], lambda out: not out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=count, default=10**8)
    parser.add_argument("--repeats", type=count, default=3)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--auger", type=Path, help="the Auger event file, for the start-up figure")
    parser.add_argument("--grid", type=Path, help="a netCDF grid, to scan among the short series")
    parser.add_argument("--earlier", help="a built checkout of release 0.3, to time on those")
    parser.add_argument("--previous", help="a built checkout of release 0.7, to time on those")
    parser.add_argument("--dir", help="where to write the series for the duration")
    args = parser.parse_args()
    compileall.compile_dir(streamq.__path__[0], quiet=2)  # as pip does, unless it is editable
    tuned = dict(os.environ)
    tune_numpy(tuned)
    # The peers get streamq's choice of NumPy's sort, and keep all their threads.
    environment = os.environ | {name: tuned[name] for name in tuned if name.startswith("NPY_")}
    with tempfile.TemporaryDirectory(dir=args.dir) as folder:
        maker = Cases(Path(folder), args)
        cases = [maker.ours("pairs", "float64")]
        cases += [case for group in args.only for case in maker.group(group)]
        cases = list({case.name: case for case in cases}.values())
        for _ in range(args.repeats):
            for case in (case for case in cases if not (case.is_slow and case.runs)):
                case.prepare()
                warm_cache(w for w in case.command if w.startswith(folder) and os.path.exists(w))
                case.runs.append(run := timed(case.command, environment))
                print(f"{case.name}: {run.seconds:.2f} s", file=sys.stderr)
                if not case.is_right(run.output):
                    raise SystemExit(f"{case.name} gave a wrong result: {run.output}")
    if "transform" in args.only:
        rounds = [transform_runs() for _ in range(args.repeats)]
        cases += [Case(name, [], bool, [runs[name] for runs in rounds]) for name in rounds[0]]
    print(f"{args.rows:,} rows, {job_cores()} cores, medians of {args.repeats}\n")
    sys.exit(0 if report(cases) else 1)


if __name__ == "__main__":
    main()
