"""The map of a grid's slopes, or of its net changes, in colours that show their differences."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.results.grids import grid_of
from streamq.sources.indexing import split_index
from streamq.wording.scan_sentences import title_of
from streamq.wording.slopes import slope_unit

MOST_MAPS = 6
"""More would push a page's table off its first screens."""

_CLIPPED = 0.02  # of the cells at each end, so that a few wild ones do not wash out the rest
_STOPS = 33  # colours of a scale, between which it is linear
# From ColorBrewer, by Cynthia Brewer: RdBu, YlOrRd and YlGnBu. All suit colour-blind readers.
_BLUE_TO_RED = ("2166ac", "67a9cf", "d1e5f0", "f7f7f7", "fddbc7", "ef8a62", "b2182b")
_YELLOW_TO_RED = ("ffffb2", "fecc5c", "fd8d3c", "f03b20", "bd0026")
_BLUE_TO_YELLOW = ("253494", "2c7fb8", "41b6c4", "a1dab4", "ffffcc")


class ColourScale(NamedTuple):
    """The values at a scale's two ends, and evenly spaced colours from one to the other."""

    low: float
    high: float
    colours: list[list[int]]

    @classmethod
    def between(cls, low: float, high: float) -> "ColourScale":
        """White stands for 0 if that lies within. Otherwise the colours span only this range."""
        if low < 0 < high:
            palette, reach = _BLUE_TO_RED, max(-low, high)
            shares = 0.5 + np.linspace(low / reach, high / reach, _STOPS) / 2
            return cls(low, high, _colours_at(shares, palette))
        sequence = _YELLOW_TO_RED if high > 0 else _BLUE_TO_YELLOW
        return cls(low, high, _colours_at(np.linspace(0, 1, _STOPS), sequence))

    @classmethod
    def of(cls, values: Array) -> "ColourScale":
        """The scale that spans nearly all of the values that are finite."""
        known = values[np.isfinite(values)]
        for clipped in (_CLIPPED, 0) if known.size else ():
            low, high = np.quantile(known, [clipped, 1 - clipped], method="nearest").tolist()
            if low < high:
                return cls.between(low, high)
        reach = float(np.abs(known).max(initial=0)) or 1.0
        return cls.between(-reach, reach)


def _colours_at(shares: Array, palette: tuple[str, ...]) -> list[list[int]]:
    channels = np.array([list(bytes.fromhex(colour)) for colour in palette]).T
    places = np.linspace(0, 1, len(palette))
    return np.rint([np.interp(shares, places, each) for each in channels]).T.astype(int).tolist()


class GridMap(NamedTuple):
    """One array's cells as an image, whose rows run up and whose columns run across."""

    name: str
    label: str
    """What the values are, with their units."""
    up: tuple[str, list[Any]]
    across: tuple[str, list[Any]]
    """Each axis' name, and its coordinates."""
    values: Array
    """NaN where a cell has no result."""
    flagged: Array
    titles: Array
    scale: ColourScale


class _Cell(NamedTuple):
    series: str
    coordinates: dict[str, Any] | None
    value: float | None
    factor_and_label: tuple[float, str] | None
    flagged: bool
    title: str


def maps_of(rows: Iterable[dict[str, Any]]) -> Iterator[GridMap]:
    """Yield a map for each array that varies along two indices: of its slopes, if it has them."""
    arrays = defaultdict(list)
    for row in rows:
        name, index = split_index(row["series"])
        if len(index) - index.count(None) > 1 and row["group"] is None:
            arrays[name].append(_cell_of(row))
    found = (_map_of(name, cells) for name, cells in arrays.items())
    return (each for each in found if each)


def _cell_of(row: dict[str, Any]) -> _Cell:
    value, shown = row.get("slope" if row["options"]["slope"] else "net_change"), None
    if value is not None and row["options"]["slope"]:
        factor, units = slope_unit(row)
        shown = factor, f"slope ({units})"
    elif value is not None:
        shown = 1.0, "change over the record" + (f" ({row['units']})" if row["units"] else "")
    return _Cell(row["series"], row.get("coordinates"), value, shown, row["flagged"], title_of(row))


def _map_of(name: str, cells: list[_Cell]) -> GridMap | None:
    grid = grid_of([(cell.series, cell.coordinates) for cell in cells])
    axes = list(grid.axes.items())
    varying = [number for number, (_, labels) in enumerate(axes) if len(labels) > 1]
    shown = Counter(cell.factor_and_label for cell in cells if cell.factor_and_label)
    if len(varying) != 2 or not shown:
        return None
    if axes[varying[0]][0].lower().startswith(("lon", "x")):  # longitude runs across
        varying.reverse()
    up, across = (axes[number] for number in varying)
    ((factor, label), _), *_ = shown.most_common()  # one unit serves the whole map

    def image(values: list[Any], blank: Any, dtype: type) -> Array:
        pixels: Array = np.full((len(up[1]), len(across[1])), blank, dtype)
        pixels[*grid.indices.T[varying]] = np.array(values, dtype)
        return pixels

    values = factor * image([cell.value for cell in cells], np.nan, float)
    flagged = image([cell.flagged for cell in cells], False, bool)
    titles = image([cell.title for cell in cells], None, object)
    return GridMap(name, label, up, across, values, flagged, titles, ColourScale.of(values))
