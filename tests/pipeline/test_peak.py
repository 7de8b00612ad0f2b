"""--peak, against SciPy's fit, lines that are known, and the real ones of LEGEND."""

import os

import numpy as np
import pytest
from scipy import optimize, stats

from streamq import InputError, TrendResult, analyze, monitor, scan
from streamq.inference.lines.gaussian_fit import fit_lines
from tests.helpers import DATA, tiny_budget, write_h5

PEAK = (637, 687)
LEGEND = DATA / "legend_l200_cal_dsp.lh5"


def events(n=40_000, share=0.3, centre=lambda t: 662, seed=0, width=3):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.random(n))
    line, continuum = rng.normal(centre(t), width, n), 630 + rng.exponential(60, n)
    return {"t": t, "e": np.where(rng.random(n) < share, line, continuum)}


def test_the_fit_is_the_most_likely_one():
    x = np.arange(128) + 0.5

    def expected(p):
        return p[2] * stats.norm.pdf(x, p[0], p[1]) + np.polyval(p[3:], x / 128)

    counts = np.random.default_rng(0).poisson(expected(truth := [50.2, 6, 3000, 0, -80, 100]))
    best = optimize.minimize(
        lambda p: -stats.poisson.logpmf(counts, expected(p)).sum(), truth, method="Powell", tol=1e-9
    ).x
    fit = fit_lines(counts[None])
    assert [fit.centre[0], fit.width[0]] == pytest.approx(best[:2], abs=0.3 * fit.error[0])
    assert fit.rows[0] == pytest.approx(best[2], rel=0.02)


@pytest.mark.parametrize(("rows", "share", "scale"), [(100, 0.3, 1e9), (900, 0.05, 50), (70, 1, 1)])
def test_the_errors_are_true_to_their_pulls(rows, share, scale):
    edges, rng = np.arange(129), np.random.default_rng(1)
    falling = -np.diff(np.exp(-edges / scale)) / -np.expm1(-128 / scale)
    shape = np.diff(stats.norm.cdf(edges, 70, 7.7)) + falling * (1 / share - 1)
    fits = fit_lines(rng.poisson(rows * shape, (400, 128)))
    pulls = ((fits.centre - 70) / fits.error)[fits.score > 0]
    assert pulls.size > 390
    assert (pulls.mean(), pulls.std()) == pytest.approx((0, 1), abs=0.15)


def test_a_drift_of_a_weak_line_is_recovered_where_the_median_misses_it(command):
    path = write_h5("run.h5", **events(1_000_000, 0.03, lambda t: 658 + 8 * t))
    words = path, "-s=e", "--time=t", "--slope", "--peak=637:687", "--rate", "--plot=figure.png"
    found = command.analyze(*words)
    assert (found.total_change, found.slope) == pytest.approx((8, 8), rel=0.05)
    assert found.total_change == pytest.approx(found.slope, rel=1e-4)  # from 0 to 1, and no less
    assert found.finding.startswith("Rises steadily")
    assert (found.rate_shape, found.spread_shape) == ("steady", None)
    assert found.rate_line.low < 1_000_000 < found.rate_line.high
    assert TrendResult.from_json(found.to_json()) == found
    assert analyze(found.inputs, **found.options) == found
    for (values, counts, fit), truth in (
        (found.picture.early_line, 658.5),
        (found.picture.late_line, 665.5),
    ):
        assert fit.sum() == pytest.approx(counts.sum(), rel=1e-3)
        assert values[np.diff(fit, 2).argmin() + 1] == pytest.approx(truth, abs=1)


def test_without_times_a_step_and_the_slope_are_in_rows():
    found = analyze(
        events(centre=lambda t: 660 + 4 * (t > 0.6))["e"], peak=PEAK, slope=True, every=8000
    )
    (step,) = found.changes
    assert step.time_before < 24_000 < step.time_high and found.slope_units == "per row"
    assert [row.peak for row in found.table] == pytest.approx([660] * 3 + [664] * 2, abs=0.3)
    assert [row.fit for row in found.table] == pytest.approx([660] * 3 + [664] * 2, abs=0.3)
    assert [row.peak_width for row in found.table] == pytest.approx([3] * 5, abs=0.3)
    assert [row.peak_rows for row in found.table] == pytest.approx([2400] * 5, rel=0.1)


@pytest.mark.parametrize("step", [1, 0.37, 2])
def test_rounded_values_make_no_line_and_move_none(step):
    def rounded(share):
        return (np.round(events(share=share)["e"] / step) * step).astype("f4")

    assert analyze(rounded(0.3), peak=PEAK).median == pytest.approx(662, abs=0.15)
    with pytest.raises(InputError, match="no line stands out"):
        analyze(rounded(0), peak=PEAK)


@pytest.mark.parametrize(
    ("values", "peak", "expected"),
    [
        (events(share=0)["e"], PEAK, "no line stands out between 637 and 687 in the record"),
        (events(200_000, centre=lambda t: 620 + 42 * (1e5 * t % 1))["e"], PEAK, "no line stands"),
        (
            events(8000, centre=lambda t: 650 + 24 * (1e5 * t % 1 > 0.5))["e"],
            PEAK,
            "no line stands",
        ),
        (events(300, 0.15)["e"], PEAK, "show one at 66.*too weak to follow"),
        (events()["e"], (0, 50), "no line stands out"),
        (events()["e"].round(), (660, 664), "room for only 5"),
        ([], PEAK, "no rows"),
        ([1, 2], (5, 1), "a range of values such as 650:675"),
    ],
    ids=range(8),
)
def test_where_no_line_stands_out_there_is_no_position(values, peak, expected):
    with pytest.raises(InputError, match=expected):
        analyze(np.array(values, float), peak=peak)


def test_a_line_that_goes_is_missing_and_one_that_the_bins_blur_is_said_to_be():
    table = events()
    table["e"][10_000:] = events(30_000, share=0)["e"]
    found = analyze(table, "e", peak=PEAK, every=10_000)
    assert found.n_missing == 3 * found.n_used and "no line stands out in" in found.warnings[0]
    assert [row.peak is None for row in found.table] == [False, True, True, True]
    assert "narrower than the bins" in analyze(events(width=0.1)["e"], peak=PEAK).warnings[0]


def runs(count, fault=lambda run, channel: 0, share=lambda run: 0.3):
    """Files of two channels, whose line the `fault` shifts."""
    for run in range(count):
        channel = np.arange(6000) % 2
        table = events(6000, share(run), lambda t: 662 + fault(run, channel), run)  # noqa: B023
        write_h5(f"run{run:02}.h5", e=table["e"], t=run + 0.9 * table["t"], channel=channel)
    return [f"run{run:02}.h5" for run in range(count)]


def test_a_scan_names_the_run_and_its_table_corrects_the_gain():
    paths = runs(8, lambda run, channel: 4 * channel * (run >= 5))[::-1]
    options = {"by": "channel", "time": "t", "peak": PEAK}
    (row,) = scan(paths, "e", table="gains.csv", **options).flagged
    assert (row.group, [step.file for step in row.changes]) == (1, ["run05.h5"])
    with tiny_budget(5000):
        alone = analyze(paths, "e", time="t", peak=PEAK, where="channel == 1")
    assert (alone.z, alone.median) == pytest.approx((row.z, row.median))
    gains = {"join": "gains.csv", "on": "file,channel=group", "define": "keV = e * 662 / peak"}
    assert not scan(paths, "keV", **options, **gains).flagged


def test_a_line_s_position_is_adjusted_for_temperature():
    table = events(100_000, centre=lambda t: 662 + 0.5 * (np.sin(40 * t) + 4 * t))
    table["heat"] = np.sin(40 * table["t"]) + 4 * table["t"]
    found = analyze(table, "e", time="t", peak=PEAK, adjust="heat")
    assert found.adjustments[0].low < 0.5 < found.adjustments[0].high
    assert found.finding == "Adjusted for heat: no change of the line's position."


@pytest.mark.parametrize("time", ["t", None])
def test_a_monitor_s_alerts_and_table_follow_the_line(time):
    paths = runs(12, lambda run, channel: 3 * channel * (run == 9), lambda run: 0.3 * (run != 11))
    options = {"by": "channel", "time": time, "peak": PEAK, "every": "file", "slope": True}
    assert monitor("summary", paths[:9], "e", **options).alerts == []
    (alert,) = monitor("summary", paths[:10], report="night.html").alerts
    assert (alert.group, alert.quantity, round(alert.value)) == (1, "level", 665)
    assert alert.finding.startswith("the line's position is 66")
    found = monitor("summary", paths, every="file")
    assert [each.finding for each in found.alerts if each.status == "new"] == ["no line stands out"]
    expected = scan(paths, "e", **options)
    for key in ("rows", "peak", "peak_error", "peak_width", "peak_rows"):
        ours, theirs = ([row[key] or 0 for row in each.table] for each in (found, expected))
        assert ours == pytest.approx(theirs, rel=1e-6)
    assert found[0].slope_low < expected[0].slope < found[0].slope_high
    assert found[0].slope_units == expected[0].slope_units
    os.remove(paths[0])  # so that the run is subtracted
    assert not monitor("summary", remove=paths[9]).flagged
    with pytest.raises(InputError, match=r"made with --peak '637\.0:687\.0'"):
        monitor("summary", peak="600:700")


@pytest.mark.skipif(not LEGEND.exists(), reason="../shared/data is absent")
def test_the_real_lines_of_legend():
    def follow(low, high):
        return analyze(LEGEND, "cuspEmax", time="timestamp", peak=(low, high), every="file")

    strongest = follow(16850, 16950)
    (row,) = strongest.table
    assert (row.peak, row.peak_error, row.peak_width) == pytest.approx((16902.6, 0.1, 6.9), abs=0.1)
    assert (strongest.changed, strongest.n_missing) == (False, 0)
    # Thallium's line at 2614.5 keV has escape peaks 511 and 1022 keV below it.
    for kev in (2103.5, 1592.5):
        place = row.peak * kev / 2614.5
        assert follow(place - 50, place + 50).median == pytest.approx(place, abs=3)
    for empty in ((8000, 8200), (15000, 15800), (5000, 5400), (10200, 10600)):
        with pytest.raises(InputError, match="no line stands out"):
            follow(*empty)
