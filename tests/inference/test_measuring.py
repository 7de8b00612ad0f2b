"""Every size in a result is that of some rows, which NumPy can measure too."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import analyze, monitor, scan
from streamq.engine.quantiles import quantiles_of
from streamq.inference.change.estimator import Settings, estimate
from streamq.inference.change.model import Blocks
from tests.helpers import DATA, needs_data, tiny_budget, write_h5

N = 10_000
ROWS = np.arange(N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def spread_of(values):
    return np.subtract(*np.percentile(values, [75, 25])) / 1.349


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=30), st.floats(0, 1))
def test_quantiles_are_those_of_numpy(values, share):
    (found,) = quantiles_of(np.sort(values), [share])
    assert found == pytest.approx(np.quantile(values, share), abs=1e-6)


def test_the_estimator_needs_only_blocks_and_one_penalty_governs_it(rng):
    times = np.linspace(0, 1, 300)
    levels = rng.normal(2 * (times > 0.3) + 12 * (times - 0.7).clip(0), 0.3)
    blocks = Blocks(times, levels, np.ones(300), np.empty((0, 300)))
    found = estimate(blocks, Settings())
    (step,), (bend,) = found.steps, found.bends
    assert (step.cut, step.height) == (pytest.approx(90, abs=2), pytest.approx(2, abs=0.5))
    assert bend.low <= 210 <= bend.high
    dear = estimate(blocks, Settings(penalty=100, has_trend=True))
    assert (dear.steps, dear.bends) == ([], [])


@pytest.mark.parametrize("rows", [N, 3_000_000])
def test_the_net_change_is_that_of_the_first_and_the_last_tenth(rng, rows):
    x = rng.exponential(size=rows) + np.linspace(0, 60 / rows**0.5, rows)
    with tiny_budget(300_000):
        result = analyze(x)
    expected = np.median(x[-rows // 10 :]) - np.median(x[: rows // 10])
    assert result.net_change == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize("rows", [N, 2_000_000])
def test_a_spread_is_the_interquartile_range_of_its_rows(rng, rows):
    x = rng.standard_t(3, rows) * np.where(np.arange(rows) < 0.4 * rows, 1, 1.5)
    (step,) = analyze(x).changes
    expected = spread_of(x[: step.row]), spread_of(x[step.row :])
    assert (step.before, step.after) == pytest.approx(expected, rel=1e-3)


def test_a_rate_is_the_count_of_its_rows_over_their_time(rng):
    t = rng.exponential(np.where(ROWS < 4000, 1, 2)).cumsum()
    result = analyze(rng.normal(size=N), time=t, rate=True)
    (step,) = result.changes
    expected = step.row / (step.time - t[0]), (N - step.row) / (t[-1] - step.time)
    assert (step.before, step.after) == pytest.approx(expected, rel=2e-3)
    assert result.rate_ends == [step.before, step.after]


def test_steps_are_the_steps_among_the_changes(rng):
    result = analyze(rng.normal(20 * ROWS / N - 0.6 * (ROWS >= 4000) + 3 * (ROWS >= 8000)))
    steps, changes = (
        [(each.row, each.before, each.after) for each in both]
        for both in (result.steps, result.changes)
    )
    assert steps == changes
    assert [after - before for _, before, after in steps] == pytest.approx([-0.6, 3], abs=0.3)


@pytest.mark.parametrize("noise", [0, 0.5])
def test_nothing_is_carried_across_a_pause(rng, noise):
    x = rng.normal(np.linspace(0, 10, 2000), noise)
    result = analyze(x, time=np.r_[0:1000, 20_000:21_000])
    assert (result.steps, result.finding[:8]) == ([], "Rises by")
    assert result.net_change == pytest.approx(9, abs=0.2)
    assert result.level_change <= np.ptp(x)


def test_stairs_and_a_sine_with_no_noise():
    stairs = analyze(np.arange(1000) // 100)
    assert [step.row for step in stairs.steps] == list(range(100, 1000, 100))
    assert stairs.finding.startswith("Steps up 9 times, by 9, from 0 to 9")
    for period in 50, 62.8, 250:
        sine = analyze(np.sin(2 * np.pi * np.arange(1000) / period))
        assert sine.changes == []
        assert sine.finding.startswith("Swings by 2, from -1 to 1, with a period of")
        assert sine.period == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize("rows", [20_000, 600_000])
def test_rounding_that_hides_a_change_from_medians_leaves_it_to_means(rng, rows):
    x = rng.poisson(np.where(np.arange(rows) < 0.6 * rows, 0.2, 0.4))
    for number, part in enumerate(np.split(x, 4)):
        nightly = monitor("s", write_h5(f"run{number}.h5", x=part), tolerance=0.1)
    for result in analyze(x, tolerance=0.1), nightly:
        (step,) = result.steps
        expected = x[: step.row].mean(), x[step.row :].mean()
        assert (step.before, step.after) == pytest.approx(expected, rel=0.01)
        assert (result.by_means, result.net_change, result.tolerated) == (True, 0, False)
        assert result.finding.startswith("The mean steps up by 0.")


def test_a_change_that_medians_cannot_show_is_not_tolerated(rng):
    # Half of the values are in each of two lines, so the median lies anywhere between them.
    x = rng.normal(rng.choice([500, 1500], 40_000) * np.repeat([1, 1.05], 20_000), 30)
    assert not analyze(x, tolerance=1).tolerated


def test_a_small_change_of_a_huge_integer_keeps_its_size(rng):
    result = analyze(2**62 + rng.integers(50, size=N) + 100 * (ROWS >= 5000))
    assert (result.net_change, result.level_change) == pytest.approx((100, 100), abs=2)


@needs_data
def test_the_slope_does_not_change_the_finding():
    path = DATA / "legend_l200_cal_dsp.lh5", "/ch1104000/dsp/cuspEmax"
    plain, sloped = (analyze(*path, time="timestamp", slope=each) for each in (False, True))
    assert (plain.finding, plain.net_change) == (sloped.finding, sloped.net_change)
    assert max(sloped.net_change, sloped.slope, sloped.z) < 0


@needs_data
def test_a_warming_under_the_seasons_agrees_with_its_slope():
    result = analyze(DATA / "netcdf4_stations_ahccd.nc", "tasmax[0]", time="time", slope=True)
    assert 0.5 < result.net_change / result.total_change < 1  # the thirds are 2/3 of it apart
    assert "with a period of 365 days. It rises steadily by 0." in result.finding


@needs_data
def test_a_clock_with_two_distant_lumps_rises():
    result = analyze(DATA / "fits_nicer_sgr1830.evt", "/EVENTS/TICK", time="TIME")
    assert (result.changes, result.net_change) == ([], pytest.approx(2.3e10, rel=0.05))


@needs_data
def test_sparse_channels_do_not_end_with_a_fall_of_the_rate():
    result = scan(DATA / "fits_nicer_sgr1830.evt", "PI", by="DET_ID", time="TIME", rate=True)
    assert (result.common_rate.changes, list(result.flagged)) == ([], [])
    assert result.common_rate.finding.endswith("with a period of 10.4 seconds.")


@pytest.mark.calibration
def test_nor_do_simulated_ones():
    for rng in map(np.random.default_rng, range(10)):
        table = {"t": np.sort(rng.uniform(0, 1000, 6000)), "c": rng.integers(50, size=6000)}
        found = scan(table | {"x": rng.normal(size=6000)}, "x", by="c", time="t", rate=True)
        assert found.common_rate.p_rate > 0.01
