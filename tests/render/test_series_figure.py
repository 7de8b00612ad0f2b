"""What the figure of one series shows, read back from its artists."""

from itertools import pairwise

import netCDF4
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import num2date
from matplotlib.figure import Figure

from streamq import TrendResult, analyze, monitor
from tests.helpers import ROOT, noisy, write_h5
from tests.monitoring.nights import night

RNG = np.random.default_rng


def line(axes, name):
    (found,) = (each for each in axes.lines if each.get_label().startswith(name))
    return found


def laid_out(figure):
    FigureCanvasAgg(figure).draw()
    return figure


def test_the_level_on_the_users_axes():
    x = noisy(6400, 5)
    dates = pd.date_range("2020-01-01", periods=6400, freq="h").to_numpy()
    figure = Figure()
    axes, other = figure.subplots(2)
    result = analyze(x, time=dates)
    assert (result.plot(ax=axes), figure.axes, other.has_data()) == (figure, [axes, other], False)
    times, medians = line(axes, "median").get_data()
    np.testing.assert_allclose(medians, np.median(x.reshape(64, -1), axis=1))
    assert np.array_equal(times, dates[49::100])
    assert result.picture is result.to_dict()["picture"] is None


def test_a_monitors_result_has_its_level_too():
    night(1), night(2, level=9)
    monitor("s", "run*.h5", "x", time="t").plot(ax=(axes := Figure().subplots()))
    assert line(axes, "median").get_ydata()[[0, -1]] == pytest.approx([0, 9], abs=1)


def test_stored_results_are_drawn():
    earliest = TrendResult.load(ROOT / "tests" / "stored" / "result-1.json")
    assert np.array_equal(
        line(earliest.plot().axes[1], "mean").get_ydata(), earliest.picture.mean_rank
    )
    bare = TrendResult.from_json(analyze(noisy(500)).to_json())
    assert line(bare.plot().axes[0], "mean rank").get_ydata() == pytest.approx(bare.mean_ranks)


def test_a_result_without_its_level_says_how_to_get_it():
    x, axes = noisy(1_100_000, 0), Figure().subplots()
    bare = analyze(x, trials=24)
    assert "picture=True" in bare.plot().get_supxlabel()
    with pytest.warns(UserWarning, match="picture=True") as caught:
        bare.plot(ax=axes)
    assert caught[0].filename == __file__
    analyze(x, trials=24, picture=True).plot(ax=axes)
    assert line(axes, "median").get_ydata() == pytest.approx(np.median(x), abs=0.1)


def test_the_title_and_the_caption_are_whole_and_the_legends_are_clear_of_the_data():
    name = "WAVE_" * 20
    path = write_h5("x.h5", **{name: noisy(3000, 9), "t": np.arange(3000.0)})
    cut = " and ".join(f"t != {number}" for number in range(12))
    result = analyze(path, name, time="t", where=cut, rate=True, picture=True)
    figure = laid_out(result.plot())
    assert figure.get_suptitle().split() == result.finding.split()
    shown = "".join(figure.get_supxlabel().split())
    assert all("".join(part.split()) in shown for part in (name, cut, result.verdict))
    boxes = [text.get_window_extent() for text in figure.texts]
    assert all(figure.bbox.contains(b.x0, b.y0) and figure.bbox.contains(b.x1, b.y1) for b in boxes)
    legends = [axes.get_legend().get_window_extent() for axes in figure.axes[:3]]
    covered = [*boxes, *(axes.bbox.padded(-1) for axes in figure.axes)]
    assert not any(legend.count_overlaps(covered) for legend in legends)


@pytest.mark.parametrize("gap", [0, 3000])
def test_lines_end_at_a_long_gap(gap):
    times = RNG(0).exponential(size=4000).cumsum() + gap * (np.arange(4000) >= 1500)
    level, ranks = analyze(noisy(4000, 5), time=times).plot().axes
    for each in line(level, "median"), line(level, "fitted"), line(ranks, "mean rank"):
        x, y = each.get_data()
        assert np.isnan(y).sum() == bool(gap)
        assert np.diff(x)[np.isfinite(np.diff(y))].max() < 200


@pytest.mark.parametrize("cycles", [0, 150])
def test_no_median_mixes_the_two_sides_of_a_gap(cycles):
    run = np.repeat([0, 1, 2, 3], [3000, 1010, 2300, 25])
    times = np.arange(run.size) + 1000 * run
    wave = 2 * np.sin(2 * np.pi * cycles * times / times[-1])
    level = analyze(RNG(0).normal(20 * (run % 2) + wave, 0.3), time=times, picture=True).picture
    runs = run[times.searchsorted(level.level_time)]
    assert set(runs) == {0, 1, 2, 3}
    for quartile in level.lower_quartile, level.upper_quartile:
        assert quartile == pytest.approx(20 * (runs % 2), abs=3)


@pytest.mark.parametrize("cycles", [20, 32.4, 150])
def test_a_fast_cycle_is_left_out_of_the_medians_and_the_fit(cycles):
    share = np.linspace(0, 1, 30_000)
    x = RNG(0).normal(share + 5 * np.sin(2 * np.pi * cycles * share), 0.3)
    level = analyze(x, time=share).plot().axes[0]
    for name in "median of whole cycles", "fitted, without the cycle":
        times, values = line(level, name).get_data()
        np.testing.assert_allclose(values, times, atol=0.3)


def test_a_slow_cycle_is_drawn_under_the_medians():
    level = analyze(RNG(0).normal(5 * np.sin(np.arange(5000) / 200))).plot().axes[0]
    assert np.ptp(line(level, "fitted").get_ydata()) == pytest.approx(10, abs=0.5)
    assert line(level, "fitted").zorder < line(level, "median").zorder


def test_no_sloping_fit_stands_under_no_change():
    result = analyze(noisy(500, 0), slope=True, picture=True)
    assert (result.finding.startswith("No change"), result.slope != 0) == (True, True)
    assert result.picture.fit == pytest.approx([result.median] * 2, abs=0.01)


def test_the_rate_is_drawn_in_the_unit_that_labels_it():
    seconds = RNG(0).exponential(3600 / 20, 5000).cumsum()
    rate = analyze(noisy(5000, 0), time=seconds.astype("datetime64[s]"), rate=True).plot().axes[2]
    assert rate.get_ylabel() == "rows per hour"
    assert line(rate, "counted").get_ydata().mean() == pytest.approx(20, rel=0.05)


@pytest.mark.parametrize(
    ("calendar", "year"), [("360_day", 360), ("noleap", 365), ("all_leap", 366)]
)
def test_a_model_calendar_gets_dates(calendar, year):
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("time", 10 * year)
        time = file.createVariable("time", "f8", "time")
        time.setncatts({"units": "days since 0101-01-01", "calendar": calendar})
        time[:] = np.arange(10 * year)
        file.createVariable("year", "f8", "time")[:] = 101 + time[:] / year
    analyze("x.nc", "year", time="time").plot(ax=(axes := Figure().subplots()))
    labels = [each.get_text() for each in axes.get_xticklabels()]
    assert labels == ["102", "104", "106", "108", "110"]
    at_ticks = np.interp(axes.get_xticks(), *line(axes, "median").get_data())
    assert at_ticks == pytest.approx(list(map(int, labels)), abs=0.01)


def tick_labels(axes):
    laid_out(axes.figure)
    return [each.get_text() for each in axes.get_xticklabels()]


def level_of(first, last, width=8):
    dates = pd.date_range(first, last, periods=500).to_numpy()
    analyze(noisy(500), time=dates).plot(ax=(axes := Figure((width, 3)).subplots()))
    return axes


def test_each_tick_is_of_the_date_that_it_shows():
    february = level_of("2014-02-14", "2014-02-28")
    assert tick_labels(february) == [f"{day:%Y-%m-%d}" for day in num2date(february.get_xticks())]
    night = level_of("2018-12-05 19:00", "2018-12-06 03:00")
    assert tick_labels(night) == ["20:00\n2018-12-05", "22:00", "00:00\n2018-12-06", "02:00"]


def test_dates_follow_the_users_limits_and_ticks():
    axes = level_of("2001-01-01", "2020-01-01")
    axes.set_xlim(np.datetime64("2010-01-01"), np.datetime64("2010-03-20"))
    assert tick_labels(axes) == ["2010-01", "2010-02", "2010-03"]
    axes.set_xticks(np.array(["2010-01-15", "2010-03-01"], "datetime64[D]"))
    assert tick_labels(axes) == ["2010-01-15", "2010-03-01"]


@pytest.mark.parametrize("width", [2.5, 3.4, 8])
@pytest.mark.parametrize("last", ["2020-01-01 00:00:01", "2020-01-04", "2020-02-28", "2021-07-01"])
def test_dates_do_not_overlap_in_a_journals_column(width, last):
    axes = level_of("2020-01-01", last, width)
    assert tick_labels(axes)
    boxes = [each.get_window_extent() for each in axes.get_xticklabels()]
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
