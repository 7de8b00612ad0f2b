"""A scan's slopes: in its text, its dataset and its map."""

import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from streamq import ScanResult, scan
from streamq.render.maps import ColourScale
from tests.helpers import ROOT
from tests.render.grids import LATITUDES, LONGITUDES, WARMING, write_grid


def test_the_text_has_the_slope_as_analyze_prints_it(command):
    words = write_grid(), "--time=time", "--slope"
    alone = command("analyze", *words, "-s=tas[1,2]").out
    slope, interval = re.search(r"slope +(\S+ K per year) +\(95% interval (.*)\)", alone).groups()
    text = command("scan", *words, "-s=tas").out
    assert re.search(rf"tas\[1,2\].* {slope}  {interval} ", text)
    assert re.search(r"slopes run from 0.02(09|1)\d* K per year to 0.03(09|1)\d* K per year", text)


def test_a_short_scan_lists_the_slopes_that_are_not_flagged(command):
    np.save("x.npy", np.random.default_rng(1).normal(size=(200, 2)))
    lines = command("scan", "x.npy", "--slope").out.splitlines()
    assert (lines[0][:6], sum("per row" in line for line in lines)) == ("0 of 2", 2)


def test_the_dataset_has_units_and_masked_cells_keep_their_coordinates():
    found = scan(write_grid(), "tas", time="time", slope=True).to_xarray()
    units = {key: found[key].attrs.get("units") for key in ("slope", "median", "total_change", "z")}
    assert units == {"slope": "K/days", "median": "K", "total_change": "K", "z": None}
    assert (found.lat.values.tolist(), found.lon.values.tolist()) == (LATITUDES, LONGITUDES)
    assert found.slope.sel(lat=40, lon=30) * 365.25 == pytest.approx(0.031, abs=3e-4)


@pytest.mark.parametrize("order", [("time", "lat", "lon"), ("time", "lon", "lat")])
def test_the_figure_is_a_map_of_the_slopes(order):
    grid = xr.load_dataset(write_grid()).transpose(*order)
    scan(grid, "tas", time="time", slope=True).plot(ax=(axes := Figure().subplots()))
    (mesh,) = axes.collections
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_ylim()) == ("lon", "lat", (35, 65))
    assert mesh.colorbar.ax.get_ylabel() == "slope (K per year)"
    assert np.argwhere(mesh.get_array().mask).tolist() == [[0, 0]]
    assert np.ma.allclose(mesh.get_array(), WARMING, atol=3e-4)
    assert mesh.get_clim() == pytest.approx((0.021, 0.031), abs=3e-4)


@pytest.mark.parametrize("series", [1, 6, 64])
def test_the_overviews_labels_are_within_the_figure(series):
    figure = scan(np.random.default_rng(0).normal(size=(100, series))).plot()
    FigureCanvasAgg(figure).draw()
    box = figure.axes[1].yaxis.label.get_window_extent()
    assert figure.bbox.contains(box.x0, box.y0) and figure.bbox.contains(box.x1, box.y1)


def test_a_scale_ignores_a_wild_cell_and_keeps_white_for_zero():
    assert ColourScale.of(np.append(np.linspace(1, 2, 200), [1e9, np.nan])).high < 2
    assert ColourScale.between(-1, 3).colours[8] == [247, 247, 247]
    for values in [0.0, 0.0], [np.nan], [0.0] * 99 + [5.0]:
        low, high, _ = ColourScale.of(np.array(values))
        assert low < high


def test_the_earliest_stored_scan_is_shown():
    stored = ScanResult.load(ROOT / "tests" / "stored" / "scan-1.json")
    assert len(stored.plot().axes[0].get_yticks()) == sum(not row.error for row in stored)
    assert stored.flagged[0].finding in stored._repr_html_()
    assert stored.to_xarray().z.size >= len(stored)
