from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from streamq import InputError, analyze
from streamq.core.columns import ArrayColumn, Joined
from streamq.engine.sorting import pairs
from streamq.runtime.workspace import InMemory
from streamq.selection.time_order import summarize
from tests import reference
from tests.helpers import assert_analyzed, assert_near, assert_same, noisy, tiny_budget, write_h5

X = noisy(300)
BOUNDS = st.none() | st.integers(-250, 250)


@given(st.integers(0, 999), BOUNDS, BOUNDS, st.lists(st.booleans(), min_size=4, max_size=4))
def test_the_steps_apply_in_order(seed, start, stop, steps):
    rng = np.random.default_rng(seed)
    is_cut, is_timed, diff, is_tight = steps
    x = np.where(rng.random(200) < 0.05, np.nan, rng.normal(size=200).round(1))
    t, cut, trials = rng.permutation(200) // 1.02, rng.random(200), int(rng.integers(1, 4))
    files = np.split(np.arange(200), np.sort(rng.integers(200, size=3)))
    paths = [
        write_h5(f"{i}.h5", x=x[rows], t=t[rows], cut=cut[rows]) for i, rows in enumerate(files)
    ]
    in_range = range(200)[start:stop]
    rows = [row for row in in_range if cut[row] > 0.3 or not is_cut]
    values = x[sorted(rows, key=t.__getitem__) if is_timed else rows]
    values = np.diff(values) if diff else values
    assume(np.isfinite(values).sum() > 12)
    options = {"time": "t" if is_timed else None, "where": "cut > 0.3" if is_cut else None}
    with tiny_budget(16 if is_tight else 1000):
        result = analyze(paths, "x", start=start, stop=stop, diff=diff, trials=trials, **options)
    assert_near(result, reference.statistic(values, trials), ordinary=False)
    assert result.n_rejected == len(in_range) - len(rows)
    assert result.reordered == is_timed


def test_a_glob_of_thousands_sorts_naturally(command):
    x = noisy(4000)
    for run, part in enumerate(np.split(x, 2000)):
        write_h5(f"run{2 * run}.h5", x=part)
    write_h5("run11.h5", x=np.empty(0, "i1"))
    assert_same(command.analyze("run*.h5"), analyze(x))
    assert "no file matches" in command.error("analyze", "walk*.h5")


def test_files_keep_the_order_given_in_any_format(command):
    np.save("b.npy", X[:100])
    np.savetxt("a.txt", X[100:200])
    Path("empty.txt").touch()
    assert_analyzed(command.analyze("b.npy", "empty.txt", "a.txt", write_h5("c", x=X[200:])), X)


def test_types_that_differ_between_files_rank_exactly():
    parts = [
        np.array([2**63 + 1, 2**63, 2**53 + 1], "u8"),
        np.array([2**63 - 1, -1, 2**53], ">i8"),
        np.array([2.0**53, 0.5, 2.0**63], "f4"),
    ]
    paths = [write_h5(f"{index}.h5", x=part) for index, part in enumerate(parts)]
    assert_analyzed(analyze(paths), [value for part in parts for value in part.tolist()])


@pytest.mark.parametrize("dtype", ["i8", "u8", "datetime64[ns]"])
def test_nanoseconds_keep_their_order(dtype):
    order = np.random.default_rng(0).permutation(300)
    with tiny_budget(32):
        result = analyze(X[order], time=(1_700_000_000 * 10**9 + order).astype(dtype))
    assert_analyzed(result, X)
    assert "out of time order" in result.warnings[0]


@pytest.mark.parametrize("times", ["newest first", "merged runs", "repeated times"])
def test_sorting_by_time_out_of_core(times):
    n = 600_000
    t = {"newest first": -np.arange(n), "merged runs": np.arange(n) % 1e5}.get(times)
    t, x = np.arange(n) % 50_000 if t is None else t, noisy(n)
    result = analyze(write_h5("x.h5", x=x, t=t), time="t", memory="124MiB", scratch="scratch")
    assert_same(result, analyze(x[t.argsort(kind="stable")]))
    assert not list(Path("scratch").iterdir())


def test_rows_with_no_time_are_left_out_and_counted():
    result = analyze(X, time=np.where(X > 2, np.nan, np.arange(300)))
    assert_analyzed(result, X[X <= 2])
    assert result.n_missing == np.sum(X > 2)


def test_a_time_column_of_another_length(command):
    error = command.error("analyze", write_h5("x.h5", x=X, t=X[:299]), "-s", "x", "--time", "t")
    assert "x.h5: /x has 300 rows, but /t has 299" in error


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i4", "u4", "i8", "u8"])
def test_differences_do_not_wrap(dtype):
    limits = np.iinfo(dtype)
    levels = np.array([limits.min, limits.min + 1, 5, limits.max - 1, limits.max], dtype)
    x = np.random.default_rng(0).choice(levels, 200)
    assert_analyzed(analyze(x, diff=True), np.diff(x.astype(object)).tolist())


def test_missing_raise_names_the_file_and_the_row(command):
    paths = write_h5("a.h5", x=X), write_h5("b.h5", x=[1, 2, np.nan])
    assert "row 2, counted from 0, of b.h5" in command.error(
        "analyze", *paths, "--missing", "raise"
    )


def test_masked_entries_are_missing():
    assert_analyzed(analyze(np.ma.masked_greater(X, 1)), X[X <= 1])


def test_an_input_that_changes_midway_is_an_error(monkeypatch):
    np.save("x.npy", X)
    original = pairs.sum_in_memory
    monkeypatch.setattr(
        pairs, "sum_in_memory", lambda *a: np.save("x.npy", [*X, 1]) or original(*a)
    )
    with pytest.raises(InputError, match="changed while"):
        analyze("x.npy")


@given(st.lists(st.sampled_from([0, 1, 1, 2, 3, np.inf, np.nan]), min_size=1), st.booleans())
def test_the_summary_of_times_is_that_of_their_runs(times, is_sorted):
    times = np.sort(times) * 1.0 if is_sorted else np.array(times, float)
    parts = Joined([ArrayColumn(part) for part in np.array_split(times, 3)])
    found, finite = summarize(parts, "", InMemory(64)), times[np.isfinite(times)].tolist()
    runs = [len(list(run)) for _, run in groupby(finite)]
    assert (found.count, found.not_finite) == (len(finite), times.size - len(finite))
    assert found.ascending == (finite == sorted(finite))
    assert found.tied_squares == sum(run**2 for run in runs if run > 1)
    if finite:
        assert found.end_runs.tolist() == [runs[0], runs[-1]]
        assert [*found.ends, *found.extremes] == [finite[0], finite[-1], min(finite), max(finite)]
