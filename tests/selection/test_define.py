"""Computed columns, against the same arithmetic in NumPy or in Python's integers."""

import operator
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError, analyze, monitor, scan
from streamq.core.columns import ArrayColumn
from streamq.selection.expressions.binding import Binder
from streamq.selection.expressions.definitions import Definitions
from streamq.selection.expressions.syntax import DEEPEST
from streamq.selection.expressions.terms import Stored
from streamq.sources.series import Series
from tests.helpers import assert_analyzed, assert_same, noisy, tiny_budget, write_h5

RNG = np.random.default_rng(0)
A, B = noisy(600), RNG.integers(0, 5, 600).astype("u1")
COLUMNS = {"a": np.float32([1.5, -2, 0, np.nan, 7]), "b": np.uint8([200, 0, 3, 255, 0])}


def computed(formula, columns=COLUMNS, **options):
    def stored(name):
        return Stored([Series(name, ArrayColumn(columns[name]))], operator.itemgetter(0))

    binder = Binder(Definitions({"y": formula}), stored, "the columns", **options)
    column = pickle.loads(pickle.dumps(binder.series("y", "y").column))
    values = column.read(0, column.length)
    assert values.dtype == column.dtype
    return values


def divided(a, b):
    return np.where(b == 0, np.nan, a / b)


OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": divided, "%": np.mod}
FUNCTIONS = {"abs": np.abs, "sqrt": np.sqrt, "log": np.log, "log10": np.log10, "-": np.negative}
FUNCTIONS |= {"floor": np.floor, "round": np.round}


def combined(terms):
    """Each term is its text and its values."""

    @np.errstate(all="ignore")
    def binary(sign, left, right):
        return f"({left[0]} {sign} {right[0]})", OPERATORS[sign](left[1], right[1])

    @np.errstate(all="ignore")
    def call(name, term):
        return f"{name}({term[0]})", FUNCTIONS[name](term[1])

    return st.builds(binary, st.sampled_from(list(OPERATORS)), terms, terms) | st.builds(
        call, st.sampled_from(list(FUNCTIONS)), terms
    )


LEAVES = [(name, values.astype(float)) for name, values in COLUMNS.items()]
LEAVES += [(str(number), np.float64(number)) for number in (0, 2, 0.1, 300)]


@given(st.recursive(st.sampled_from(LEAVES), combined, max_leaves=5))
def test_any_formula_gives_what_float64_does(term):
    np.testing.assert_array_equal(computed(f"{term[0]} + 0 * b"), term[1] + np.zeros(5))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("b + b", [400, 0, 6, 510, 0]),
        ("b - 201", [-1, -201, -198, 54, -201]),
        ("b ** 2", [40_000, 0, 9, 65_025, 0]),
        ("2 ** -b * 8", [2.0**-197, 8, 1, 2.0**-252, 8]),
        ("b - 1 - 2 * 3", [193, -7, -4, 248, -7]),
        ("a / b", [0.0075, np.nan, 0, np.nan, np.nan]),
        ("7 % b", [7, np.nan, 1, 7, np.nan]),
        ("b ** -1", [0.005, np.nan, 1 / 3, 1 / 255, np.nan]),
        ("a ** 0", [1, 1, 1, np.nan, 1]),
        ("exp(0 * a)", [1, 1, 1, np.nan, 1]),
        ("round(b / 7, 1)", [28.6, 0, 0.4, 36.4, 0]),
        ("round(b, -2)", [200, 0, 0, 300, 0]),
        ("(a > 0) * b", [200, 0, 0, 0, 0]),
    ],
)
def test_small_integers_do_not_wrap_and_a_division_by_zero_is_missing(formula, expected):
    np.testing.assert_array_equal(computed(formula), expected)


@pytest.mark.parametrize("dtype", ["u4", "i8", "f8"])
def test_seconds_and_nanoseconds_keep_every_digit(dtype):
    columns = {"s": np.full(3, 1_700_000_000, dtype), "ns": np.arange(3).astype(dtype)}
    exact = [1_700_000_000 * 10**9 + each for each in range(3)]
    assert list(map(int, computed("s * 1e9 + ns", columns, is_precise=True))) == exact
    assert (np.diff(computed("s + ns / 1e9", columns, is_precise=True)) > 0).all()
    if dtype != "f8":
        assert list(map(int, computed("s * 1000000000 + ns", columns))) == exact


def test_long_integers_are_subtracted_before_they_are_rounded():
    columns = {"t": np.uint64([2**63 + 1, 2**63 + 5]), "u": np.uint64([2**63 + 2, 2**63])}
    assert computed("t - u", columns).tolist() == [-1, 5]
    assert computed(f"(t - {2**63 + 1}) / 2", columns).tolist() == [0, 2]
    assert computed("t % 10", columns).tolist() == [9, 3]


@pytest.mark.parametrize("formula", ["a / b", "a/b", "a /b", "/ev/a / ev/b", "ev/a/b", "2*a/b/2"])
def test_a_slash_divides_unless_it_is_part_of_a_path(command, formula):
    path = write_h5("x.h5", **{"ev/a": A, "ev/b": B})
    with np.errstate(all="ignore"):
        result = command.analyze(path, "--define", f"r = {formula}", "-s", "r")
        assert_analyzed(result, divided(A, B))
    assert (result.series, result.n_missing) == ("r", (B == 0).sum())
    assert_same(analyze(result.inputs, **result.options), result)


def test_a_header_with_a_slash_is_one_name():
    pd.DataFrame({"m": B, "s": B, "m/s": A}).to_csv("x.csv", index=False)
    assert_analyzed(analyze("x.csv", define={"y": "m/s * 2"}), A)


@pytest.mark.parametrize("capacity", [10**6, 64])
def test_a_computed_column_stands_wherever_one_can(capacity):
    crate, slot, ticks = B // 3, RNG.integers(0, 2, 600), RNG.permutation(600)
    path = write_h5("x.h5", a=A, crate=crate, slot=slot, ticks=ticks)
    define = {"e": "2 * cal", "cal": "a - 1", "t": "-ticks", "key": "crate * 100 + slot"}
    define |= {"good": "ticks % 7 > 0"}
    frame = pd.DataFrame({"e": 2 * (A - 1), "t": -ticks, "key": crate * 100 + slot})[ticks % 7 > 0]
    options = {"time": "t", "define": define, "where": "good"}
    with tiny_budget(capacity):
        assert_same(analyze(path, "e", **options), analyze(frame, "e", time="t"))
        pooled = analyze(path, "e", within="key", **options)
        rows = scan(path, "e", by="key", **options)
    assert_same(pooled, analyze(frame, "e", time="t", within="key"))
    assert [row.group for row in rows] == [0, 1, 100, 101]
    assert_same(rows[2], analyze(frame[frame.key == 100], "e", time="t"))


def test_a_scan_computes_it_in_each_group_that_has_its_operands():
    columns = {f"ch{n}/{key}": values for n in (1, 2) for key, values in (("a", A * n), ("b", B))}
    path, define = write_h5("x.h5", **columns, **{"aux/a": A}), {"y": "a + b"}
    for rows in scan(path, "y", define=define), scan(path, "*/y", define=define):
        assert [row.series for row in rows] == ["/ch1/y", "/ch2/y"]
        assert_same(rows[1], analyze(2 * A + B))
    assert_same(analyze(path, "/ch1/y", define=define), analyze(A + B))
    assert_same(scan(path, "ch2/a", define=define, where="y > 2")[0], analyze(A[2 * A + B > 2]))
    assert len(scan(path, define=define)) == 7
    with pytest.raises(InputError, match="/ch1/a"):
        analyze(path, "y", define=define)


def test_a_list_may_be_any_operand():
    hits = [list(A[i : i + i % 3]) for i in range(600)]
    pd.DataFrame({"gain": B + 1, "hits": hits}).to_parquet("x.parquet")
    expected = [gain * hit for gain, own in zip(B + 1, hits, strict=True) for hit in own]
    assert_analyzed(analyze("x.parquet", define={"e": "gain * hits"}), np.array(expected))


@pytest.mark.parametrize("form", ["csv", "parquet", "typed", "h5"])
def test_a_date_plus_a_time_of_day_is_a_time(command, form):
    when = pd.Series(pd.date_range("2024-01-13", periods=600, freq="601s"))[RNG.permutation(600)]
    frame = pd.DataFrame({"day": when.dt.strftime("%F"), "clock": when.dt.strftime("%T"), "v": A})
    if form == "h5":
        write_h5("x", day=frame.day.to_numpy("S"), clock=frame.clock.to_numpy("S"), v=A)
    elif form == "typed":
        frame.assign(day=when.dt.date, clock=when.dt.time).to_parquet("x")
    else:
        getattr(frame, f"to_{form}")("x", index=False)
    for formula in "day + clock", "clock + day":
        cut = "when >= '2024-01-14 06:00'"
        result = analyze("x", "v", time="when", define={"when": formula}, where=cut)
        late = (when >= "2024-01-14 06:00").to_numpy()
        assert_same(result, analyze(A[late], time=when.to_numpy()[late]))
        assert result.time_axis.date_end == str(when.max())
    if form in ("csv", "h5"):
        assert {"csv": "'when = day + clock'", "h5": "--define"}[form] in command.error(
            "analyze", "x", "-s", "v", "--time", "clock"
        )


def test_dates_differ_by_seconds():
    start = pd.Series(pd.date_range("2024-01-01", periods=600, freq="h"))
    frame = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(B, "ms"), "a": A})
    result = analyze(frame, define={"lag": "end - start"})
    assert (result.median, result.units) == (np.median(B) / 1000, "s")
    days = {"day": "floor((start - '2024-01-01') / 86400)"}
    assert [row.group for row in scan(frame, "a", by="day", define=days)] == list(range(25))


def test_a_summary_remembers_it_and_notices_other_units(command):
    for number, units in enumerate(["mV", "mV", "V"]):
        with h5py.File(write_h5(f"run{number}.h5", a=A + number, b=B), "a") as file:
            file["a"].attrs["units"] = units
    monitor("s.h5", "run0.h5", "y", define={"y": "a + b"})
    result = monitor("s.h5", "run1.h5")
    assert result.z == pytest.approx(analyze(np.append(A + B, A + 1 + B)).z, abs=0.02)
    command("monitor", "s.h5", "--define", "y=a+b")
    assert "made with --define 'y = a + b'" in command.error("monitor", "s.h5", "--define", "y=a")
    with pytest.raises(InputError, match="units of a = mV"):
        monitor("s.h5", "run2.h5")


def test_operands_in_other_units_are_not_joined():
    for units in ("keV", "MeV"):
        pd.DataFrame({f"a [{units}]": A}).to_csv(f"{units}.csv", index=False)
    with pytest.raises(InputError, match="one unit"):
        analyze("*.csv", define={"y": "2 * a"})


def test_long_and_shared_formulas_take_linear_time():
    doubling = {f"d{n + 1}": f"d{n} + d{n}" for n in range(DEEPEST - 1)}
    assert_analyzed(analyze({"a": A}, define={"d0": "a", **doubling}), A)
    assert_analyzed(analyze({"a": A}, define={"y": " + ".join(["a"] * 5000)}), A)


@pytest.mark.parametrize(
    ("definitions", "cause"),
    [
        (["a = a + 1"], "circular: a uses a"),
        (["x = y", "y = x * a"], "circular"),
        (["y = a +"], "at character 4"),
        (["y = 3"], "only constants"),
        (["y"], "NAME = EXPR"),
        (["y == a"], "NAME = EXPR"),
        (["not = a"], "cannot name"),
        (["y = a", "y = -a"], "two meanings"),
        (["y = a", "z = -a"], "Choose one with --series"),
        (["y = __import__('os')"], "no function"),
        (["y = abs(a, a)"], "Give it one"),
        (["y = aa * 2"], "Did you mean"),
        (["y = a * band"], "holds text"),
        (["y = a * 'x'"], "backticks"),
        (["y = " + "(" * 100 + "a" + ")" * 100], "limit"),
        (["d0 = a", *(f"d{n + 1} = d{n}" for n in range(100))], "limit"),
    ],
)
def test_a_bad_definition_gets_one_line(command, definitions, cause):
    pd.DataFrame({"a": A, "band": "r"}).to_csv("x.csv", index=False)
    assert cause in command.error("analyze", "x.csv", *(f"--define={each}" for each in definitions))


@pytest.mark.parametrize("lacking", [0, 1])
def test_a_computed_column_keeps_its_group_when_a_run_lacks_a_channel(lacking):
    keywords = {"series": "*/ratio", "define": {"ratio": "a / b"}}
    for run in range(3):
        names = [f"{channel}/{name}" for channel in ("north", "south") for name in "ab"]
        columns = {name: noisy(200, seed=4 * run + n) + 9 for n, name in enumerate(names)}
        kept = {name: columns[name] for name in names[2 * (run == lacking) :]}
        nightly = monitor("nightly", write_h5(f"run{run}.h5", **kept), **keywords)
    for result in nightly, monitor("s", "run?.h5", **keywords), scan("run?.h5", **keywords):
        assert {row.series: row.n_used for row in result} == {
            "/north/ratio": 400,
            "/south/ratio": 600,
        }
