"""The figure of a scan: the map of a grid's slopes, or else the overview of its series."""

import math
from itertools import islice
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.render import overview
from streamq.render.figure import axis_label, escaped_for_matplotlib, new_figure, set_title
from streamq.render.maps import MOST_MAPS, ColourScale, GridMap, maps_of
from streamq.render.overview import Overview, overview_of
from streamq.render.time_axis import for_matplotlib, label_time_axis
from streamq.scan_result import ScanResult, briefs_of
from streamq.wording.phrases import shortened
from streamq.wording.scan_sentences import scan_summary

_NO_DATA, _FLAGGED = "0.7", "#c2410c"
_ROW_INCHES = 0.12  # a label of 7 points, and a little space
_LEAST_INCHES = 3.2  # of height, which the colour bar's label needs
_LONGEST_LABEL = 48  # characters, which take a quarter of the width
_MOST_NAMED_CELLS = 12  # along an axis whose coordinates are not numbers in order


def figure_of(scan: ScanResult) -> Any:
    """The whole figure, with the scan's summary as its title."""
    if maps := _slope_maps(scan):
        figure = new_figure(9, 5 * len(maps))
        for axes, each in zip(figure.subplots(len(maps), squeeze=False).flat, maps, strict=True):
            _draw_map(axes, each)
            axes.set_title(escaped_for_matplotlib(shortened(each.name, 80)), fontsize=10)
        set_title(
            figure, [scan_summary(scan), "A dot marks a flagged cell, and grey is no result."]
        )
        return figure
    found = overview_of(scan)
    figure = new_figure(10, max(2 + _ROW_INCHES * len(found.rows), _LEAST_INCHES))
    _draw_overview(figure.subplots(), found)
    set_title(figure, [scan_summary(scan), found.caption])
    return figure


def draw(axes: Any, scan: ScanResult) -> Any:
    """Draw the first map, or else the overview, with no title. Return the figure."""
    if maps := _slope_maps(scan):
        _draw_map(axes, maps[0])
    else:
        _draw_overview(axes, overview_of(scan))
    return axes.figure


def _slope_maps(scan: ScanResult) -> list[GridMap]:
    with_slopes = (row for row in briefs_of(scan) if row["options"]["slope"])
    return list(islice(maps_of(with_slopes), MOST_MAPS))


def _draw_map(axes: Any, found: GridMap) -> None:
    across, up = _places_on(axes.xaxis, *found.across), _places_on(axes.yaxis, *found.up)
    _paint(axes, across, up, found.values, found.scale, found.label)
    rows, columns = found.flagged.nonzero()
    size = min(100 / max(found.values.shape), 4)  # points, about a fifth of a cell
    axes.plot(across[columns], up[rows], "o", color="black", markersize=size, markeredgewidth=0)


def _places_on(axis: Any, name: str, coordinates: list[Any]) -> Array:
    """Label an axis, and return where its cells lie: at their coordinates, or else in turn."""
    axis.set_label_text(escaped_for_matplotlib(name))
    places = np.array(coordinates)
    if places.dtype.kind in "iuf" and abs(np.sign(np.diff(places)).sum()) == places.size - 1:
        return places
    step = math.ceil(places.size / _MOST_NAMED_CELLS)
    names = [escaped_for_matplotlib(shortened(str(each), 12)) for each in coordinates[::step]]
    axis.set_ticks(range(0, places.size, step), names, fontsize=8)
    return np.arange(places.size)


def _draw_overview(axes: Any, found: Overview) -> None:
    times, count = found.times, len(found.rows)
    axes.set(facecolor=_NO_DATA, ylim=(max(count, 1) - 0.5, -0.5))
    if not count:
        return

    def at(shares: Array) -> Array:
        return for_matplotlib(times, times.at_shares(shares))

    edges, lanes = at(np.linspace(0, 1, found.z.shape[1] + 1)), np.arange(count + 1) - 0.5
    _paint(axes, edges, lanes, found.z, overview.SCALE, overview.SCALE_LABEL)
    numbers, places = np.reshape(found.marks, (-1, 2)).T
    axes.plot(at(places), numbers, "k|", markeredgewidth=2)
    label_time_axis(axes, times)
    labels = [escaped_for_matplotlib(shortened(label, _LONGEST_LABEL)) for label in found.labels]
    axes.set_yticks(range(count), labels, fontsize=7)
    axes.set_ylabel(escaped_for_matplotlib(shortened(found.common_name, _LONGEST_LABEL)))
    for row, label in zip(found.rows, axes.get_yticklabels(), strict=True):
        if row["flagged"]:
            label.set(color=_FLAGGED, fontweight="bold")


def _paint(axes: Any, x: Array, y: Array, values: Array, scale: ColourScale, label: str) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    colours = LinearSegmentedColormap.from_list("", np.divide(scale.colours, 255))
    axes.set_facecolor(_NO_DATA)
    mesh = axes.pcolormesh(
        x, y, values, cmap=colours, vmin=scale.low, vmax=scale.high, rasterized=True
    )
    axes.figure.colorbar(mesh, ax=axes, label=axis_label(label), extend="both", aspect=35)
