"""Each p-value of a change: against SciPy's where there is one, and else on seeded noise.

On noise, a true p-value is under a level just that often. The bounds are so close that one which is
halved, or which forgets the shapes that were tried, falls outside them.
"""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from streamq import analyze, monitor, scan
from streamq.inference.band import CountTable, changed_band
from streamq.inference.change.detection import departure_p, separation_p
from streamq.inference.periods.cycles import TimeGrid, strongest_cycle
from streamq.inference.profiles import Profile
from streamq.inference.rates.counts import Counts
from streamq.inference.rates.silences import silences_in
from streamq.inference.trend.sequential import SequentialTest
from tests.helpers import write_h5

FAMILY_FACTOR = 60  # as docs/changes.md states it


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def share_under(level, p_values):
    return np.mean(np.fromiter(p_values, float) < level)


@pytest.mark.parametrize("blocks", [256, 1024])
@pytest.mark.calibration
def test_steps_bursts_and_curves_on_noise(rng, blocks):
    """There are up to five families of shapes, and each may give the level once."""
    noise = (Profile.of(rng.normal(size=blocks)) for _ in range(20_000))
    assert 0.01 < share_under(0.01, (departure_p(each, with_line=False) for each in noise)) < 0.024


def test_a_step_is_students_test_times_the_cuts_that_were_tried(rng):
    # Values that alternate have no positive correlation to allow for.
    x = np.tile([-1.0, 1.0], 128) + 0.8 * (np.arange(256) >= 60)
    t = max(abs(stats.ttest_ind(x[:cut], x[cut:]).statistic) for cut in range(55, 65))
    found = departure_p(Profile.of(x), with_line=False)
    assert found == pytest.approx(30 * 2 * stats.t.sf(t, 254 / 3), rel=0.1)  # it allows for skew
    # The best of all cuts is about as extreme as the best of 30 independent ones.
    walks, cuts = rng.normal(size=(20_000, 256)).cumsum(axis=1), np.arange(1, 256)
    z = (walks[:, :-1] - walks[:, -1:] * cuts / 256) / np.sqrt(cuts * (256 - cuts) / 256)
    looked = 30 * 2 * stats.norm.sf(np.abs(z).max(axis=1))
    assert 0.008 < share_under(0.01, looked) < 0.022


def test_a_cycle_on_noise(rng):
    grid = TimeGrid.of(np.linspace(0, 1, 1024))
    noise = (rng.normal(size=1024) for _ in range(10_000))
    cycles = (strongest_cycle(grid, each - each.mean()) for each in noise)
    assert 0.004 < share_under(0.005, (each.p_value if each else 1 for each in cycles)) < 0.009


@pytest.mark.calibration
def test_the_other_tests_add_little_to_the_trends_false_alarms(rng):
    rows = scan(rng.normal(size=(500, 3000)), alpha=1e-9)
    by_others = (
        row.p_change if row.p_change < max(row.p_value, row.p_robust) else 1 for row in rows
    )
    assert 0.025 < share_under(0.5, by_others) < 0.05
    assert 0.04 < share_under(0.05, (row.p_change for row in rows)) < 0.062


def test_few_times_get_the_kruskal_wallis_test(rng):
    groups = np.sort(rng.normal(np.array([0, 0.4, -0.1, 0.4, 0])[:, None], size=(5, 200)))
    result = analyze(groups.ravel(), time=np.arange(5).repeat(200))
    expected = FAMILY_FACTOR * stats.kruskal(*groups).pvalue
    assert result.p_change == pytest.approx(expected, rel=0.05, abs=0)


def test_a_clean_jump_is_as_rare_as_enumeration_says():
    x = np.append(np.zeros(4), np.ones(12)) + 0.01 * np.sin(np.arange(16))
    places = list(itertools.combinations(range(16), 4))
    at_an_end = np.mean([each in ((0, 1, 2, 3), (12, 13, 14, 15)) for each in places])
    assert separation_p(x) == pytest.approx(2 * at_an_end)  # the four may be the lowest or highest


def test_such_a_jump_decides_a_short_series():
    x = np.append(np.zeros(8), np.ones(32)) + 0.01 * np.sin(np.arange(40))
    assert analyze(x).p_change == pytest.approx(FAMILY_FACTOR * 4 / math.comb(40, 8))


def test_a_band_is_the_g_test_times_the_ranges_and_cuts_that_were_tried():
    x = np.arange(2048) * (5**0.5 - 1) / 2 % 1  # so evenly spread that no clustering is allowed for
    x[1024::16] = np.linspace(0.5, 0.501, 64)
    table = CountTable.of(x, np.sort(x), np.arange(0, 2049, 32), x[:0])
    band = changed_band(table, np.zeros_like)
    inside = (x >= band.low) & (x < band.high)
    before, after = np.split(inside, [round(2048 * band.share_of_record)])
    counts = [[side.sum(), (~side).sum()] for side in (before, after)]
    g = stats.chi2_contingency(counts, False, "log-likelihood").statistic
    ranges, cuts = 64 + 2, 8
    expected = FAMILY_FACTOR * ranges * cuts * stats.f.sf(g, 1, 2 * 64)
    assert band.p_value == pytest.approx(expected, rel=1e-6, abs=0) != 1


def test_a_band_on_noise(rng):
    noise = (rng.normal(size=2048) for _ in range(5000))
    tables = (CountTable.of(x, np.sort(x), np.arange(0, 2049, 32), x) for x in noise)
    p_values = (changed_band(table, np.zeros_like).p_value for table in tables)
    assert 0 < share_under(1, p_values) < 1 / FAMILY_FACTOR


@pytest.mark.parametrize(("size", "index"), [(100, 1.5), (100, 2), (400, 1.5), (400, 2)])
@pytest.mark.calibration
def test_a_silence_among_gaps_that_fall_off_as_a_power(rng, size, index):
    times = ((rng.pareto(index, size) + 1).cumsum() for _ in range(5000))
    # A record starts and ends with a row, so that its first and last gaps are 0.
    gaps = (np.diff(each, prepend=each[0], append=each[-1]) for each in times)
    p_values = [silences_in(each, np.ones(each.size)).p_value for each in gaps]
    assert 0 < share_under(0.05, p_values) < 0.018
    assert share_under(0.002, p_values) < 0.002


def test_a_silence_among_regular_rows_is_the_f_test_of_hills_spacings():
    gaps = np.append(np.ones(399), 1000)
    # The next longest counts as Poisson's longest, ln n, and the 49 others have the least index.
    ratio = math.log(1000 / math.log(400)) / 0.15
    expected = FAMILY_FACTOR * stats.f.sf(ratio, 2, 2 * 49)
    assert silences_in(gaps, np.ones(400)).p_value == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.calibration
def test_the_rate_of_random_arrivals(rng):
    times = (rng.exponential(size=2000).cumsum() for _ in range(2000))
    counts = (Counts(t, np.arange(2000.0), 2000, t[-1], 0.05, is_share=False) for t in times)
    assert 0.035 < share_under(0.5, (each.p_value for each in counts)) < 0.07


def test_a_dip_of_the_rate_is_a_change_in_its_binned_counts(rng):
    times = (rng.gamma(0.8, size=4000) * np.repeat([1, 1.7, 1], [1800, 400, 1800])).cumsum()
    counts = Counts(times, np.arange(4000.0), 4000, times[-1] + 1, 0.05, is_share=False)
    rates = counts.observed(10**6)[1]
    assert counts.p_value == pytest.approx(3 * analyze(rates).p_change, rel=1e-3, abs=0)


def test_that_dip_decides_a_result_and_a_monitors_first_look(rng):
    times = (rng.gamma(0.8, size=4000) * np.repeat([1, 1.7, 1], [1800, 400, 1800])).cumsum()
    path = write_h5("run.h5", x=rng.normal(size=4000), t=times)
    result = analyze(path, "x", time="t", rate=True)
    counts = Counts(times - times[0], np.arange(4000.0), 4000, np.ptp(times), 0.05, is_share=False)
    assert result.p_change == result.p_rate == pytest.approx(counts.p_value, rel=0.25, abs=0)
    first = monitor("summary", path, "x", time="t", rate=True)
    assert first.p_change_sequential == pytest.approx(10 * first.p_rate, rel=1e-9, abs=0)


def test_under_a_large_step_the_spread_is_tested_on_differences(rng):
    x = rng.normal(scale=np.repeat([1, 2, 1], [1800, 400, 1800])) + 100 * (np.arange(4000) >= 1000)
    results = analyze(x), analyze(np.delete(x, np.s_[1800:2200]))
    assert [each.spread_shape for each in results] == ["steps", "steady"]


def test_a_change_over_a_year_of_looks(rng):
    """The sequential p-value stays far above a single look's, which is under 0.05 in half."""
    nights, test = np.arange(1, 366), SequentialTest(first=100)
    looks = 2 * stats.norm.sf(np.abs(rng.normal(size=(3000, 365)).cumsum(axis=1) / nights**0.5))
    least = [min(map(test.change_p, year, (100 * nights).tolist())) for year in looks.tolist()]
    assert share_under(0.05, looks.min(axis=1)) > 0.4
    assert 0.08 < share_under(0.5, least) < 0.13
