"""Flares and dips: that they are found however large they are, and where they are said to be."""

from collections import Counter
from itertools import combinations, groupby

import numpy as np
import pytest
from calibrate import excursions
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from streamq import TrendResult, analyze
from streamq.inference.excursions.finder import far_runs, p_of_runs
from streamq.inference.excursions.outer_runs import chance_of_runs
from streamq.inference.excursions.scales import Scale, scales_of_values

N = 10_000
ROWS = np.arange(N)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def p_of(values):
    return p_of_runs(far_runs(scales_of_values(values), values.size))


def flare(row, height, rows=ROWS):
    return height * (rows >= row) * np.exp(-abs(rows - row) / 6)


def test_the_chance_of_few_runs_bounds_that_of_every_order():
    def lengths_of(places):
        return [len([*run]) for _, run in groupby(np.subtract(places, range(len(places))))]

    orders = Counter(len(lengths_of(places)) for places in combinations(range(24), 6))
    for lengths in [6], [3, 3], [2, 2, 2]:
        exact = sum(n for runs, n in orders.items() if runs <= len(lengths)) / orders.total()
        assert 0.999 * exact <= chance_of_runs(np.array(lengths), 24) <= 3 * exact


@pytest.mark.parametrize("share", [0, 0.1, 0.4])
def test_the_usual_noise_is_that_of_the_usual_values_alone(rng, share):
    values = rng.normal(7 + 1000.0 * (share * N > ROWS), 2)
    assert Scale(values, 1, 0).usual == pytest.approx((7, 2), rel=0.1)


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(4, 900), st.integers(1, 3))
def test_a_higher_plateau_is_never_less_significant(seed, length, count):
    noise = np.random.default_rng(seed).normal(size=N)
    is_high = (length > ROWS % 3000) & (3000 * count > ROWS)
    low, high, highest = (p_of(noise + height * is_high) for height in (30, 300, 30_000))
    assert max(high, highest) <= max(low, 1e-12) < 0.001


def is_told(quantity, result):
    name = quantity.removeprefix("loss of ")
    if name == "level":
        return result.changed
    return name in result.finding and not result.finding.startswith("No change")


def times_found(quantity, form, sizes, seeds):
    results = ([excursions.result_of(quantity, form, z, 3000, s) for s in seeds] for z in sizes)
    return [sum(is_told(quantity, each) for each in found) for found in results]


@pytest.mark.parametrize("quantity", excursions.SIZES)
def test_the_largest_plateaus_are_found_in_every_quantity(quantity):
    assert times_found(quantity, "three plateaus", excursions.SIZES[quantity][-1:], range(2)) == [2]


@pytest.mark.calibration
@pytest.mark.parametrize("form", excursions.FORMS)
@pytest.mark.parametrize("quantity", excursions.SIZES)
def test_a_larger_change_is_never_found_less_often(quantity, form):
    found = times_found(quantity, form, excursions.SIZES[quantity], range(8))
    # The trend's own false alarms, or a change at the edge of being found, may give one more.
    assert all(count >= max(found[:at]) - 1 for at, count in enumerate(found) if at), found


@pytest.mark.parametrize("row", [0, 4000, N - 12])
@pytest.mark.parametrize("side", [1, -1])
def test_a_flare_has_its_rows_and_its_peak(rng, row, side):
    x = rng.normal(250 + flare(row, 600 * side), 5)
    result = analyze(x)
    (found,) = result.excursions
    assert (result.changed, result.shape != "steady") == (True, True)
    assert (found.row, found.row_end, found.peak) == (row, row + 5, pytest.approx(x[row]))
    assert found.usual == pytest.approx(250, abs=2)
    assert result.level_change == pytest.approx(600, rel=0.03)
    assert TrendResult.from_json(result.to_json()).excursions[0].row == row


def test_a_flare_is_beyond_a_tolerance(rng):
    assert analyze(rng.normal(flare(4000, 100)), tolerance=10).changed


def test_a_flat_top_is_given_as_its_median_and_not_its_highest_row(rng):
    result = analyze(rng.normal(8 * np.interp(ROWS, [5000, 5300, 7000, 7300], [0, 1, 1, 0])))
    (found,) = result.excursions
    assert (found.row, found.row_end) == pytest.approx((5150, 7150), abs=40)
    assert (found.peak, result.steps) == (pytest.approx(8, abs=0.2), [])


def test_a_flare_on_a_drift_or_a_step_is_measured_from_the_level_around_it(rng):
    for level in ROWS / 10, 800.0 * (ROWS > 6000):
        (found,) = analyze(rng.normal(level + flare(8000, 100))).excursions
        assert (found.row, found.usual) == (8000, pytest.approx(800, abs=5))


@pytest.mark.parametrize("side", [1, -1])
def test_a_flare_between_the_sampled_rows_of_a_long_record(rng, side):
    x = rng.normal(size=2_000_000)
    x[1_234_567:][:4] += 90 * side
    (found,) = analyze(x).excursions
    assert (found.row, found.row_end) == (1_234_567, 1_234_571)
    assert found.peak == pytest.approx(90 * side, abs=3)


def test_outliers_that_lie_apart_in_a_long_record_are_no_flare(rng):
    x = rng.normal(size=2_000_000)
    x[rng.integers(x.size, size=6)] = 90
    assert analyze(x).excursions == []


def test_heavy_tails_correlation_and_a_noisy_stretch_are_no_excursions(rng):
    for _ in range(10):
        wandering = lfilter([1], [1, -0.95], rng.normal(size=N))
        noisy = rng.normal(0, 1 + 50 * (abs(ROWS - 5000) < 150))
        assert p_of(rng.standard_cauchy(N)) == p_of(wandering) == p_of(noisy) == 1
    skewed = (np.exp(0.436 * lfilter([1], [1, -0.9], rng.normal(size=N))) for _ in range(20))
    assert sum(p_of(each) < 0.05 for each in skewed) <= 2


def test_a_second_lump_that_drifts_away_is_not_hundreds_of_flares(rng):
    shared = lfilter([1], [1, -0.97], rng.normal(size=5 * N)) / 4
    x = shared + rng.integers(8, size=5 * N) * np.linspace(0, 2, 5 * N)
    assert "lares" not in analyze(x).finding


def test_pulses_are_counted_and_their_interval_stands_for_the_period(rng):
    finding = analyze(rng.normal(sum(flare(row, 90) for row in range(300, N, 800)))).finding
    assert finding.startswith("Flares 13 times, every 800 rows, the largest by 9")
    assert "swings" not in finding.lower()


@pytest.mark.parametrize("side", [1, -1])
def test_lone_spikes_are_told_only_if_they_come_regularly(rng, side):
    regular, scattered = rng.normal(size=(2, N))
    regular[100::700] += 50 * side
    scattered[rng.choice(N, 15, replace=False)] += 50 * side
    told = analyze(regular)
    assert sorted(each.row for each in told.excursions) == list(range(100, N, 700))
    assert "15 times, every 700 rows" in told.finding
    assert not analyze(scattered).excursions


def test_stairs_in_the_share_of_missing_values_are_told_whatever_the_verdict():
    for seed in range(6):
        result = excursions.result_of("missing values", "stairs", 0.95, 3000, seed)
        assert "share of missing values" in result.finding
