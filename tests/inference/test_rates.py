"""--rate and the band: faults that leave the median where it was."""

import re
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from calibrate import excursions

from streamq import ScanResult, TrendResult, analyze, monitor, scan
from streamq.inference.rates.counts import Counts
from streamq.inference.rates.silences import silences_in
from streamq.monitoring.summary import strips
from streamq.pipeline.options import Options
from streamq.scanning.reference_rate import reference_rate
from tests.helpers import AUGER, DATA, needs_data, write_h5


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def events(rng, rows, start=0.0, stop=1000.0):
    return {"x": rng.normal(size=rows), "t": np.sort(rng.uniform(start, stop, rows))}


def kept(table, is_kept):
    return {name: column[is_kept] for name, column in table.items()}


def steps_of(result, quantity):
    return [each for each in result.changes if each.quantity == quantity]


def names_the_option(result):
    return any("add --rate" in text for text in result.warnings)


def test_a_fall_of_the_rate(rng):
    table = events(rng, 50_000)
    table = kept(table, (table["t"] < 600) | (rng.random(50_000) < 0.75))
    result = analyze(table, "x", time="t", rate=True, plot="figure.png")
    (step,) = steps_of(result, "rate")
    assert (result.changed, result.rate_shape) == (True, "steps")
    assert step.time_low <= 600 <= step.time_high
    assert table["t"][step.row] == pytest.approx(step.time, abs=0.5)
    assert (step.before, step.after) == pytest.approx((50, 37.5), rel=0.05)
    assert result.finding.startswith("The rate steps down by")
    assert TrendResult.from_json(result.to_json()) == result
    without = analyze(table, "x", time="t")
    assert (without.p_rate, without.changed, names_the_option(without)) == (None, False, True)


def test_a_silence_shorter_than_a_bin(rng):
    table = events(rng, 300_000)
    result = analyze(kept(table, np.abs(table["t"] - 400) > 0.4), "x", time="t", rate=True)
    down, up = steps_of(result, "rate")
    assert (down.after, up.before) == (0, 0)
    assert down.time_low <= 399.6 <= down.time_high < up.time_low <= 400.4 <= up.time_high


@pytest.mark.parametrize("rate", [False, True])
def test_the_gaps_between_runs_are_dead_time(rng, rate):
    for number, (start, length) in enumerate([(0, 100), (500, 30), (540, 200), (3000, 90)]):
        write_h5(f"run{number}.h5", **events(rng, 40 * length, start, start + length))
    for result in (
        analyze("run*", "x", time="t", rate=rate),
        monitor("s", "run*", "x", time="t", rate=rate),
    ):
        assert (result.changed, result.warnings) == (False, [])


@pytest.mark.parametrize("rows", [2000, 600_000])
def test_values_that_turn_into_nan(rng, rows):
    x = rng.normal(size=rows)
    x[(np.arange(rows) > 0.7 * rows) & (rng.random(rows) < 0.5)] = np.nan
    result = analyze(x, rate=True, picture=True)
    (step,) = steps_of(result, "missing")
    assert step.row == pytest.approx(0.7 * rows, rel=0.02)
    assert (step.before, step.after) == pytest.approx((0, 0.5), abs=0.06)
    assert result.picture.missing[-1] == pytest.approx(0.5, abs=0.2)
    assert any("only the share of missing values" in text for text in result.warnings)
    assert names_the_option(analyze(x))


def detector(rng, start, stop, dead_from):
    table = events(rng, 8 * 4 * (stop - start), start, stop)
    table["channel"] = channel = rng.integers(8, size=table["t"].size)
    beam = np.where(table["t"] % 2000 < 1000, 1, 0.4)
    return kept(
        table, (rng.random(channel.size) < beam) & ((channel != 3) | (table["t"] < dead_from))
    )


def test_channels_are_judged_against_their_median(rng, command):
    path = write_h5("run.h5", **detector(rng, 0, 2000, 1500))
    words = "scan", path, "-s=x", "--time=t", "--by=channel", "--fail-on-change"
    result = ScanResult.from_json(command(*words, "--rate", "--json", code=3).out)
    (row,) = result.flagged
    assert (row.group, row.changes[-1].after) == (3, 0)
    assert row.changes[-1].time == pytest.approx(1500, abs=3)
    assert result.common_rate.changes[0].time == pytest.approx(1000, abs=20)
    assert command(*words, "--rate", code=3).out.count("median channel") == 1
    assert "--rate" in command(*words).err


def test_most_channels_dying_flags_them_and_not_the_rest(rng):
    table = events(rng, 40_000) | {"channel": rng.integers(8, size=40_000)}
    table = kept(table, (table["channel"] > 4) | (table["t"] < 950))
    rows = scan(table, "x", time="t", by="channel", rate=True)
    assert sorted(row.group for row in rows.flagged) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("cells", [128, 1024])
@pytest.mark.calibration
def test_a_monitor_finds_a_channel_with_no_rows_tonight(rng, monkeypatch, cells):
    monkeypatch.setattr(strips, "_MOST_CELLS", cells)

    def tonight(number, **options):
        path = write_h5(f"run{number}.h5", **detector(rng, 700 * number, 700 * number + 400, 4200))
        return [
            row.group for row in monitor("s", path, "x", time="t", by="channel", **options).flagged
        ]

    assert [tonight(number) for number in range(5)] == [[]] * 5
    assert tonight(5, rate=True) == []
    assert tonight(6) == [3]
    assert tonight(7, accept=True) == tonight(8) == []


def spectrum(rng, rows, shift):
    is_line = rng.random(rows) < 0.02
    return np.where(is_line, rng.normal(662 + shift, 3, rows), rng.exponential(500, rows))


def test_a_line_that_drifts_is_found_by_analyze_and_from_a_summary(rng):
    x = spectrum(rng, 400_000, np.linspace(0, 6.6, 400_000))
    for number, part in enumerate(np.split(x, 4)):
        nightly = monitor("s", write_h5(f"run{number}.h5", x=part))
    for result in (analyze(x), nightly):
        band = result.band
        assert result.changed
        assert 620 < band.low < band.high < 710
        assert "The share of values between" in result.finding
        before = x[: band.row]
        share = np.mean((before >= band.low) & (before < band.high))
        assert band.share_before == pytest.approx(share, rel=0.1)


@pytest.mark.parametrize("rounding", [0, 6])
@pytest.mark.parametrize("tolerance", [3, "1%"])
def test_a_tolerated_shift_is_no_band(rng, rounding, tolerance):
    x = rng.normal(rng.choice([600, 620, 700], 200_000) + 1.5 * (np.arange(200_000) > 1e5), 1)
    result = analyze(np.round(x, rounding), tolerance=tolerance)
    assert result.band is None


def test_rows_sorted_by_value_within_each_day_are_no_band(rng):
    days, x = np.arange(20).repeat(1000), np.sort(rng.normal(size=(20, 1000))).ravel()
    assert analyze(x, time=days).p_band > 0.05


def test_the_rate_can_be_switched_on_for_a_summary_of_format_1():
    Path("s").write_bytes((Path(__file__).parents[1] / "stored" / "summary-1.h5").read_bytes())
    assert all(row.p_rate is not None for row in monitor("s", rate=True))
    assert monitor("s")[0].options["rate"]


@pytest.mark.parametrize("rows", [2000, 200_000])
def test_both_ends_of_a_silence_are_placed_within_a_few_rows(rng, rows):
    table = events(rng, rows)
    table = kept(table, np.abs(table["t"] - 500) > 100)
    down, up = steps_of(analyze(table, "x", time="t", rate=True), "rate")
    knot = 1000 / min(rows, 16_000)  # the time between two rows whose times are kept
    for step, truth in (down, 400), (up, 600):
        assert step.time_low <= step.time <= step.time_high
        assert (step.time_low, step.time_high) == pytest.approx((truth, truth), abs=6 * knot)


def test_a_silence_is_judged_by_the_fifty_longest_gaps():
    def p_beside(pauses):
        lengths = np.r_[np.ones(10_000), np.linspace(20, 21, pauses), 200]
        return silences_in(lengths, np.ones(lengths.size)).p_value

    assert p_beside(60) < 0.001 < 0.05 < p_beside(40)


def test_clumps_at_a_steady_rate_get_no_warning(rng):
    for _ in range(5):
        starts = rng.uniform(0, 1000, 150)
        t = starts.repeat(200) + rng.exponential(5, 30_000)
        assert not names_the_option(analyze(rng.normal(size=t.size), time=np.sort(t % 1000)))


@pytest.mark.parametrize("span", [1, 13])
def test_the_least_variance_of_a_count_is_poissons_and_that_of_its_two_interpolated_ends(span):
    rows = np.arange(1, 4000) * float(span)
    counts = Counts(rows, rows, 4000 * span, 4000 * span, 0.05, is_share=False)
    assert counts._least_variance(np.full(16, 50)) == pytest.approx(50 + 2 * (span - 1) ** 2 / 12)


@pytest.mark.parametrize(("rate", "fewest", "most"), [(False, 3, 3), (True, 60, 67)])
def test_only_a_few_dozen_channels_are_read_for_the_reference(rate, fewest, most):
    read = mock.Mock(return_value=([], None))
    assert reference_rate(np.arange(1000), read, Options(rate=rate)) is None
    (is_chosen,) = read.call_args.args
    assert is_chosen[-3:].all()
    assert fewest <= is_chosen.sum() <= most


def of_arrivals(rng, rate, **options):
    """Analyze rows that come at a rate, which is a function of the time from 0 to 1,000."""
    grid = np.arange(0, 1000, 0.01)
    t = np.sort((t := grid.repeat(rng.poisson(rate(grid) / 100))) + rng.uniform(0, 0.01, t.size))
    return analyze(rng.normal(size=t.size), time=t, rate=True, **options)


@pytest.mark.parametrize("factor", [2, 30])
def test_flares_of_the_rate_are_counted_and_measured(rng, factor):
    result = of_arrivals(rng, lambda t: 20 * np.where(abs(t % 330 - 200) < 15, factor, 1))
    assert result.finding.startswith("The rate flares 3 times, the largest by")
    found = [(each.time, each.time_end, each.usual, each.peak) for each in result.excursions]
    for each, start in zip(found, (185, 515, 845), strict=True):
        assert each[:2] == pytest.approx((start, start + 30), abs=3)
        assert each[2:] == pytest.approx((20, 20 * factor), rel=0.15)


def test_fifteen_equal_pauses_are_a_change(rng):
    result = of_arrivals(rng, lambda t: 20.0 * (abs(t % 66 - 30) > 5))
    assert (result.p_rate < 0.05, result.finding[:23]) == (True, "The rate stops 15 times")


def test_clumps_are_told_with_their_sizes_and_are_no_change(rng):
    t = np.sort(rng.uniform(0, 1000, 2000).repeat(10) + rng.exponential(0.05, 20_000))
    result = analyze(rng.normal(size=t.size), time=t, rate=True)
    low, high = re.search(r"rate varies from (\S+) to (\S+) .* in clumps", result.finding).groups()
    rates = np.histogram(t, 64)[0] * 64 / 1000
    assert (float(low), float(high)) == pytest.approx((rates.min(), rates.max()), rel=0.05)
    assert (result.rate_shape, result.rate_ends) == ("steady", None)


@pytest.mark.parametrize("period", [10.4, 0.13])
def test_the_period_of_a_pulsar_is_no_alias_of_the_bins(rng, period):
    result = of_arrivals(rng, lambda t: 10 + 9 * np.sin(2 * np.pi * t / period))
    assert (result.rate_shape, result.period) == ("cycle", None)
    assert result.rate_period == pytest.approx(period, rel=1e-3)
    low, high = re.search(r"from (\S+) to (\S+), with a period", result.finding).groups()
    assert (float(low), float(high)) == pytest.approx((1, 19), abs=1.5)


def test_a_pulsar_keeps_its_phase_through_the_time_between_runs(rng):
    for run, start in enumerate([0, 333, 1017]):
        table = events(rng, 4000, start, start + 200)
        write_h5(f"run{run}.h5", **kept(table, rng.random(4000) < np.sin(table["t"] / 2) ** 2))
    assert analyze("run*", "x", time="t", rate=True).rate_period == pytest.approx(2 * np.pi, 1e-3)


def test_the_rounding_of_a_steady_clock_is_no_cycle(rng):
    result = analyze(rng.normal(size=20_000), time=np.floor(np.arange(20_000) * 1.3), rate=True)
    assert (result.p_rate, result.rate_period) == (1, None)


@needs_data
def test_the_real_pulsar_and_the_cosmic_rays():
    pulsar = analyze(DATA / "fits_nicer_sgr1830.evt", "PI", time="TIME", rate=True)
    assert pulsar.rate_period == pytest.approx(10.40, abs=0.02)
    energy, seconds = np.loadtxt(AUGER, usecols=(4, 5)).T
    rays = analyze(energy, time=seconds.astype("datetime64[s]"), rate=True)
    assert rays.finding.startswith("The rate stops for 213 days, from 2016-06-02 until 2017-01-01")
    assert rays.rate_ends[1] > 4 * rays.rate_ends[0]


@pytest.mark.parametrize("pause", [0, 300])
def test_a_dead_channel_is_dead_in_the_first_run_that_lacks_it(rng, pause):
    for run in range(12):  # whose names sort in another order
        start = run * (100 + pause)
        table = events(rng, 2000, start, start + 100) | {"c": rng.integers(4, size=2000)}
        is_off = ((table["c"] == 1) & (run >= 10)) | ((table["c"] == 2) & (run == 4))
        write_h5(f"run{run}.h5", **kept(table, ~is_off))
    options = {"time": "t", "by": "c", "rate": True}
    for rows in scan("run*", "x", **options), monitor("s", "run*", "x", **options):
        files = rows[1].changes[-1].file, rows[2].excursions[0].file
        assert [Path(each).name for each in files] == ["run10.h5", "run4.h5"]
        assert "in run10.h5" in rows[1].finding


@pytest.mark.parametrize("period", [50, 3])
def test_a_weak_cycle_in_a_long_list_keeps_its_period(period):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 1000, 2 * 10**6))
    times = times[rng.random(times.size) < (1 + 0.015 * np.sin(2 * np.pi * times / period)) / 2]
    result = analyze(rng.normal(size=times.size), time=times, rate=True)
    assert result.rate_period == pytest.approx(period, rel=0.02)


def test_the_ticks_of_a_coarse_clock_are_no_cycle():
    times = np.floor(np.arange(100_000) / 11.7675)
    result = analyze(np.random.default_rng(0).normal(size=times.size), time=times, rate=True)
    assert (result.rate_shape, result.rate_period) == ("steady", None)


def test_a_rate_that_switches_off_at_random_is_found_as_often_as_one_that_only_falls():
    found = [
        sum(
            excursions.result_of("loss of rate", "random switching", size, 4000, seed).changed
            for seed in range(20)
        )
        for size in (0.9, 0.99)
    ]
    assert found[1] >= max(found[0], 17)


def test_stretches_in_which_every_value_is_missing(rng):
    x = rng.normal(size=100_000)
    for start, length in (5000, 32), (20_000, 40), (40_000, 50), (77_000, 68):
        x[start : start + length] = np.nan
    assert re.fullmatch(
        r"The share of missing values jumps 4 times, the longest to 100%, lasting from row "
        r"7[67],\d+ until row 77,06\d\.",
        analyze(x, rate=True).finding,
    )
