"""One rule finds a name in every format and option: exact, by its ending, and in any case."""

import shutil

import awkward
import netCDF4
import numpy as np
import pandas as pd
import pytest
import uproot
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

import streamq
from streamq import InputError
from streamq.sources.naming import best_fits
from tests.helpers import noisy, write_h5
from tests.monitoring.nights import night

N = 200
COLUMNS = {
    "Energy": noisy(N, 3),
    "Stamp": np.random.default_rng(1).permutation(N) * 1.0,
    "Channel": np.arange(N, dtype=np.int32) % 2,
}
RECORDS = np.rec.fromarrays(COLUMNS.values(), names=list(COLUMNS))


def write_netcdf3(path):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("row", N)
        for name, values in COLUMNS.items():
            file.createVariable(name, values.dtype, "row")[:] = values


def write_root(path):
    with uproot.recreate(path) as file:
        file["events"] = awkward.Array(COLUMNS)


WRITERS = {
    "groups.h5": lambda path: write_h5(path, **{f"run/events/{k}": v for k, v in COLUMNS.items()}),
    "table.h5": lambda path: write_h5(path, events=RECORDS),
    "x.parquet": pd.DataFrame(COLUMNS).to_parquet,
    "x.csv": lambda path: pd.DataFrame(COLUMNS).to_csv(path, index=False),
    "x.npy": lambda path: np.save(path, RECORDS),
    "x.fits": Table(COLUMNS).write,
    "x.nc": write_netcdf3,
    "x.root": write_root,
}


def z_of(columns):
    """The expected z, from the arrays themselves."""
    return pytest.approx(streamq.analyze(columns["Energy"][columns["Stamp"].argsort()]).z)


@pytest.mark.parametrize("spell", [str, str.upper, str.lower])
@pytest.mark.parametrize("path", [*WRITERS, None])
def test_every_format_and_option(path, spell):
    if path:
        WRITERS[path](path)
    source = path or COLUMNS
    energy, stamp, channel = map(spell, COLUMNS)
    odd = z_of({name: values[1::2] for name, values in COLUMNS.items()})
    options = {"time": stamp, "where": f"{channel} == 1"}
    assert streamq.analyze(source, energy, **options).z == odd
    assert (
        streamq.analyze(source, spell("Twice"), define=f"Twice = 2 * {energy}", **options).z == odd
    )
    assert streamq.analyze(source, energy, time=stamp, within=channel).trials == 2
    for series in energy, None:
        assert [row.z for row in streamq.scan(source, series, time=stamp, by=channel)][1:] == [odd]
    if path:
        assert streamq.monitor("s", path, energy, time=stamp, by=channel)[1].z == odd
        assert streamq.monitor("s", path, "Energy", time="Stamp", by="Channel")[1].z == odd


@pytest.mark.parametrize(
    ("name", "fits"),
    [
        ("x", ["/x"]),
        ("y", ["/a/y", "/b/y"]),
        ("a/y", ["/a/y"]),
        ("/y", ["/Y"]),
        ("Y", ["/Y"]),
        ("A/Y", ["/a/y"]),
        ("Z", ["/b/z [keV]"]),
        ("/z", []),
        ("ay", []),
    ],
)
def test_the_order_of_the_rule(name, fits):
    assert best_fits(name, ["/x", "/a/x", "/X", "/Y", "/a/y", "/b/y", "/b/z [keV]", "/day"]) == fits


@given(st.lists(st.text("aAb/", min_size=1, max_size=4), unique=True))
def test_a_full_name_always_stands_for_itself(known):
    assert [best_fits(name, known) for name in known] == [[name] for name in known]


def test_names_that_differ_only_in_case_stay_apart():
    columns = {"t": np.arange(N), "T": noisy(N, 9), "x": noisy(N, -9)}
    assert [row.series for row in streamq.scan(columns, time="t")] == ["T", "x"]
    with pytest.raises(InputError, match="Choose one with --series: T, x"):
        streamq.analyze(columns, time="t")
    with pytest.raises(InputError, match="'ab' fits AB, Ab"):
        streamq.analyze(columns | {"AB": columns["t"], "Ab": columns["t"]}, "x", time="ab")


def test_a_stored_column_of_text_wins_over_a_computed_one_in_another_case():
    pd.DataFrame({"x": noisy(N), "site": ["a", "b"] * (N // 2)}).to_csv("x.csv", index=False)
    assert [row.group for row in streamq.scan("x.csv", "x", define="Site = x > 0", by="site")] == [
        "a",
        "b",
    ]


def test_a_column_of_text_in_any_case():
    path = write_h5("x.h5", **{"e/x": noisy(N), "e/site": np.array([b"a", b"b"] * (N // 2))})
    assert [row.group for row in streamq.scan(path, "X", by="SITE")] == ["a", "b"]


def test_a_time_in_another_group_is_found_unless_it_is_another_runs():
    energy, stamp = COLUMNS["Energy"], COLUMNS["Stamp"]
    path = write_h5("x.h5", **{"data/e": energy, "clock/t": stamp, "calibration/t": stamp[:9]})
    assert streamq.analyze(path, "e", time="t").z == z_of(COLUMNS)
    path = write_h5("y.h5", **{"run1/e": energy, "run1/clock/t": stamp, "run2/e": energy})
    assert streamq.analyze(path, "run1/e", time="t").z == z_of(COLUMNS)
    with pytest.raises(InputError, match="has no series '/run2/t'"):
        streamq.analyze(path, "run2/e", time="t")


def test_the_series_own_group_comes_first():
    path = write_h5(
        "x.h5", **{"a/e": COLUMNS["Energy"], "a/T": COLUMNS["Stamp"], "b/t": np.arange(N)}
    )
    assert streamq.analyze(path, "e", time="t").z == z_of(COLUMNS)


def test_a_column_that_is_kept_in_a_group_of_its_name():
    path = write_h5("x.h5", **{f"table/columns/{k}/data": v for k, v in COLUMNS.items()})
    assert streamq.analyze(path, "ENERGY", time="STAMP").z == z_of(COLUMNS)


def test_a_dataset_whose_name_looks_like_an_index():
    path = write_h5("x.h5", **{"a/e": COLUMNS["Energy"], "a/t[0]": COLUMNS["Stamp"]})
    assert streamq.analyze(path, "e", time="t[0]").z == z_of(COLUMNS)


def test_an_alert_is_accepted_by_any_spelling():
    for number in range(1, 9):
        night(number, level=9 * (number == 8), g=np.arange(500) % 2)
    assert len(streamq.monitor("s", "run*.h5", "x", by="g").alerts) == 2
    for name, groups in ("X", [0, 1]), ("X [1]", [1]), ("0", [0]):
        shutil.copy("s", "copy")
        assert [each.group for each in streamq.monitor("copy", accept_only=name).accepted] == groups


@pytest.mark.parametrize("order", [1, -1])
def test_a_file_that_lacks_a_column_does_not_give_its_twin_in_another_case(order):
    both = write_h5("both.h5", t=np.arange(N), T=noisy(N))
    paths = [both, write_h5("one.h5", t=N + np.arange(N))][::order]
    (row,) = streamq.scan(paths, time="t")
    assert (row.series, row.n_used) == ("/T", N)
    for series, where in ("T", None), ("t", "T > 0"):
        with pytest.raises(InputError, match=r"one\.h5 has no series '/T'"):
            streamq.analyze(paths, series, where=where)
    paths = [write_h5("upper.h5", X=noisy(N)), write_h5("lower.h5", x=noisy(N))]
    assert streamq.analyze(paths[::order], "x").n_used == 2 * N


def test_a_monitor_warns_of_a_later_run_that_has_a_name_only_in_another_case():
    assert "was taken" not in str(streamq.monitor("s", night(1), "x", time="t").warnings)
    result = streamq.monitor("s", write_h5("run2.h5", x=noisy(N), T=2 + np.arange(N) / N))
    assert "run2.h5 has no t, so its T was taken" in str(result.warnings)
