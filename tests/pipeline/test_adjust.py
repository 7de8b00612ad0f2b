"""--adjust, against least squares, known effects and the physics of a real record."""

import h5py
import numpy as np
import pytest
from scipy import fft, stats

from streamq import InputError, TrendResult, analyze, monitor, scan
from streamq.inference.covariates.coloured_regression import cosine_waves
from streamq.render.text import result_report
from tests.helpers import DATA, tiny_budget, write_h5


def warming(n=3000, seed=0, cycle=1.0, noise=None, drift=0.0):
    """x depends on a temperature that cycles and rises, by 0.5 a degree."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 10, n)
    heat = 20 + cycle * np.sin(2 * np.pi * t) + 0.4 * t
    errors = noise(rng, n) if noise else rng.normal(size=n)
    return {"t": t, "heat": heat, "x": 0.5 * heat + drift * t + errors}


def adjusted(table, **options):
    return analyze(table, "x", **{"time": "t", "adjust": "heat"} | options)


def test_the_cosine_waves_are_scipy_s():
    rows = np.random.default_rng(0).normal(size=(2, 37))
    np.testing.assert_allclose(cosine_waves(rows), fft.dct(rows, norm="ortho"), atol=1e-12)


@pytest.mark.parametrize("cycle", [1, 0.25])
def test_under_white_noise_both_intervals_are_those_of_least_squares(cycle):
    table = warming(cycle=cycle, drift=0.1)
    design = np.column_stack([table["heat"], table["t"], np.ones(3000)])
    estimates = np.linalg.lstsq(design, table["x"])[0]
    reaches = 1.96 * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    found = adjusted(table, slope=True)
    (entry,) = found.adjustments
    ours = [(entry.low, entry.high), (found.slope_low, found.slope_high)]
    for (low, high), estimate, reach in zip(ours, estimates, reaches, strict=False):
        assert (high - low) / 2 == pytest.approx(reach, rel=0.25)
        assert (high + low) / 2 == pytest.approx(estimate, abs=reach / 2)
    assert found.z == pytest.approx(1.96 * estimates[1] / reaches[1], rel=0.25)
    assert any("hardly be told from time" in each for each in found.warnings) == (cycle < 1)


def with_a_line(rng, n):
    return np.where(rng.random(n) < 0.3, rng.normal(662, 0.5, n), rng.exponential(400, n))


@pytest.mark.parametrize("kind", ["cauchy", "line", "rounded", "zeros", "glitches", "huge"])
def test_temperature_alone_gives_no_trend(kind):
    noise = {"cauchy": lambda rng, n: rng.standard_cauchy(n), "line": with_a_line}.get(kind)
    table, truth = warming(8000, seed=3, noise=noise), 0.5
    if kind == "rounded":  # with no effect, any coefficient would order the ties by temperature
        table["x"], truth = np.round(table["x"] - 0.5 * table["heat"]).astype("i2"), 0
    elif kind == "zeros":
        table["x"], truth = (table["x"] - 0.5 * table["heat"]).clip(0), 0
    elif kind == "glitches":
        table["heat"][::500], table["heat"][1::100], table["x"][2::100] = -999, np.nan, np.nan
    elif kind == "huge":
        table["x"], truth = 2**62 + (100 * table["x"]).astype(np.int64), 50
    found = adjusted(table)
    (entry,) = found.adjustments
    assert abs(entry.coefficient - truth) < entry.high - entry.low < (truth or 0.5)
    assert (found.trend, found.changed) == ("none", False)
    assert found.n_missing == 160 * (kind == "glitches")
    assert any("--na=-999" in each for each in found.warnings) == (kind == "glitches")


def test_a_step_that_is_left_is_found_and_does_not_bias_the_fit():
    table = warming()
    table["x"] += 3 * (table["t"] > 7)
    found = adjusted(table)
    assert found.adjustments[0].low < 0.5 < found.adjustments[0].high < 0.8
    assert found.finding.startswith("Adjusted for heat: the level steps up by")
    assert [round(step.time, 1) for step in found.steps] == [7]


def test_a_covariate_that_cannot_be_told_from_time_is_said_to_be_so():
    table = warming(cycle=0)
    table["heat"] += np.random.default_rng(1).normal(0, 0.05, 3000)  # the sensor's own noise
    found = adjusted(table, slope=True)
    assert "heat, which cannot be told from time" in found.finding
    assert (found.trend, found.slope_low, found.drift_limit) == ("none", None, None)
    assert (found.adjustments[0].low, found.adjustments[0].high) == (None, None)
    assert "(no interval)" in result_report(found)


def test_the_command_gives_each_coefficient_in_its_units_and_a_scan_agrees(command):
    table, rng = warming(), np.random.default_rng(5)
    table |= {"bias": rng.integers(1000, size=3000), "channel": rng.integers(2, size=3000)}
    table["x"] = table["x"] - 0.004 * table["bias"]
    order = rng.permutation(3000)
    path = write_h5("run.h5", **{name: column[order] for name, column in table.items()})
    with h5py.File(path, "a") as file:
        file["x"].attrs["units"], file["heat"].attrs["units"] = "keV", "K"
        file["bias"].attrs.update(units="V", scale_factor=0.001)
    words = path, "--time=t", "--adjust=heat", "--adjust=bias"
    found = command.analyze(*words, "-s=x", "--where=channel == 1", "--plot=figure.png")
    heat, bias = found.adjustments
    assert (heat.units, bias.units) == ("keV/K", "keV/V")
    assert heat.low < 0.5 < heat.high and bias.low < -4 < bias.high
    assert "keV per K of /heat (95% interval" in result_report(found)
    assert TrendResult.from_json(found.to_json()) == found
    assert np.ptp(found.picture.before_fit) > 2 > np.ptp(found.picture.median)
    assert found.plot().axes[0].get_legend().texts[0].get_text() == "median before adjusting"
    for budget in (tiny_budget(1 << 20), tiny_budget(500)):
        with budget:
            rows = scan(path, by="channel", time="t", adjust=["heat", "bias"])
        (row,) = (each for each in rows if each.group == 1)
        assert (len(rows), row.z) == (2, pytest.approx(found.z, abs=1e-6))
        assert row.adjustments[1].coefficient == pytest.approx(bias.coefficient)


def test_a_long_series_is_fitted_on_all_its_rows():
    (entry,) = adjusted(warming(1_200_000)).adjustments
    assert entry.low < 0.5 < entry.high < entry.low + 1.3 * 2 * 1.96 / (0.5 * 1_200_000) ** 0.5


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"adjust": "x"}, "follows exactly from x"),
        ({"adjust": "c", "define": "c = 0 * heat"}, "one of them is constant"),
        ({"adjust": ["heat", "c"], "define": "c = 2 * heat"}, "follows from the others"),
        ({"adjust": "state"}, "state holds text"),
        ({"adjust": "haet"}, "Did you mean 'heat'"),
        ({"stop": 5}, "too few"),
        ({"diff": True}, "Drop diff"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, expected):
    with pytest.raises(InputError, match=expected):
        adjusted(warming(100) | {"state": ["on"] * 100}, **options)


def test_a_monitor_refuses_it_with_a_remedy():
    with pytest.raises(InputError, match="Put a fitted one in --define"):
        monitor("summary", write_h5("run.h5", **warming(100)), "x", adjust="heat")


@pytest.mark.skipif(not DATA.exists(), reason="../shared/data is absent")
def test_real_humidity_depends_on_temperature_and_vapour_as_physics_says():
    path, names = DATA / "netcdf3_arm_met.cdf", ["temp_mean", "vapor_pressure_mean"]
    by_heat, by_vapour = analyze(path, "rh_mean", time="time", adjust=names).adjustments
    # By Magnus's formula, saturation pressure is 0.66 kPa at 1 °C, and falls by 7.4% a degree.
    assert by_heat.coefficient == pytest.approx(-0.074 * analyze(path, "rh_mean").median, rel=0.1)
    assert 100 / 0.66 < by_vapour.coefficient < 100 / 0.4


@pytest.mark.calibration
def test_the_test_allows_for_the_fit_where_temperature_is_close_to_time():
    found = [adjusted(warming(1000, seed, cycle=0.3, noise=with_a_line)) for seed in range(100)]
    covered = sum(each.adjustments[0].low < 0.5 < each.adjustments[0].high for each in found)
    assert covered >= 88
    assert sum(each.changed for each in found) <= 13
    assert stats.tstd([each.z for each in found]) < 1.25


@pytest.mark.parametrize("kind", ["gain", "offset", "two levels", "printed"])
def test_counts_that_were_calibrated_by_the_temperature_give_no_trend(kind):
    table = warming(30_000)
    heat, counts = table["heat"] - 20, np.random.default_rng(1).poisson(4, 30_000)
    table["x"] = {
        "gain": (600 + counts) * (1 + heat / 1000),
        "offset": counts + heat / 2,
        "two levels": (counts > 7) + heat / 2,
        "printed": (counts + heat / 2).round(4),
    }[kind]
    assert adjusted(table).p_change > 1e-3


@pytest.mark.parametrize("markers", [[1e6], [-1e6, 1e6]])
def test_far_values_are_not_taken_for_a_rounding_step(markers):
    table = warming(drift=0.2)
    table["x"][::20] += np.resize(markers, 150)
    found = adjusted(table)
    assert found.trend == "increasing"
    assert found.adjustments[0].coefficient == pytest.approx(0.5, abs=0.1)
