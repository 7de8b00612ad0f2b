"""The figure of one series: its level, mean rank and rate against time, above the map of Q."""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from streamq.core.arrays import Array
from streamq.inference import tails
from streamq.picture import Picture
from streamq.render.figure import axis_label, new_figure, set_caption, set_title
from streamq.render.text import subject_of
from streamq.render.time_axis import for_matplotlib, label_time_axis
from streamq.result import TrendResult
from streamq.results.timeline import TimeRange
from streamq.wording.numbers import confidence, q_text, z_text
from streamq.wording.phrases import Wording, shortened

_MEASURED, _BAND, _FITTED, _PEAK = "#08519c", "#c6dbef", "#e6550d", "#a50f15"
_UNDER_THE_DATA = 1.5  # matplotlib's order of drawing, in which areas have 1 and lines 2
_SPECTRUM_HEIGHT = 2.4  # inches
_RANK_LABEL = "mean rank, from 0 to 1"
_NO_LEVEL = "This result holds only the mean rank. For the level, analyze with picture=True."
_LONGEST_SUBJECT = 600  # characters, or five lines. Only a cut made by a program is longer


def figure_of(result: TrendResult) -> Any:
    """The whole figure, with the finding as its title."""
    if picture := _picture_in(result):
        figure = _Panels(result, picture).figure()
    else:
        figure = new_figure(8, 3)
        _draw_stored_ranks(figure.subplots(), result)
    numbers = f"⟨Q⟩ = {q_text(result.q_mean)},  z = {z_text(result.z)},  {result.n_used:,} values."
    set_title(figure, [result.finding or result.verdict])
    verdict = f"{result.verdict}  {numbers}" if result.finding else numbers
    set_caption(figure, [_subject_of(result), verdict, None if picture else _NO_LEVEL])
    return figure


def draw_level(axes: Any, result: TrendResult) -> Any:
    """Draw the level alone, or the mean rank if the result holds no more. Return the figure."""
    if picture := _picture_in(result):
        panels = _Panels(result, picture)
        panels.draw_level(axes)
        label_time_axis(axes, panels.times)
    else:
        warnings.warn(_NO_LEVEL, stacklevel=3)  # at the user's call of `plot`
        _draw_stored_ranks(axes, result)
    return axes.figure


def _picture_in(result: TrendResult) -> Picture | None:
    return result.picture or vars(result).get("_picture")


def _subject_of(result: TrendResult) -> str:
    subject = f"{subject_of(result)} in {Path(result.inputs[0]).name}"
    subject += f" and {len(result.inputs) - 1:,} more" if len(result.inputs) > 1 else ""
    subject += f", where {result.options['where']}" if result.options["where"] else ""
    return shortened(subject, _LONGEST_SUBJECT)


def _draw_stored_ranks(axes: Any, result: TrendResult) -> None:
    times, ranks = TimeRange.of(vars(result)), result.mean_ranks or [0.5]
    shares = np.array(result.mean_rank_edges or np.linspace(0, 1, len(ranks) + 1))
    middles = for_matplotlib(times, times.at_shares((shares[1:] + shares[:-1]) / 2))
    axes.plot(middles, ranks, ".-", color="black", linewidth=1, label="mean rank")
    axes.axhline(0.5, color="0.5", linewidth=0.8)
    axes.set_ylabel(_RANK_LABEL)
    label_time_axis(axes, times)


class _Panels:
    """Draws the panels of one picture, on one time axis."""

    def __init__(self, result: TrendResult, picture: Picture) -> None:
        self._result, self._picture = result, picture
        self.times = TimeRange.of_picture(vars(result), picture)
        self._at = partial(for_matplotlib, self.times)

    def figure(self) -> Any:
        """A figure with every panel that the picture has the arrays for."""
        picture = self._picture
        panels = [
            *[(self._draw_before, 2.2)] * bool(picture.before.size),
            (self.draw_level, 2.8),
            (self._draw_ranks, 1.9),
            *[(self._draw_rate, 1.9)] * bool(picture.rate.size),
            *[(self._draw_missing, 1.9)] * bool(picture.missing.size),
            *[(self._draw_map, 2.6)] * bool(picture.q.size),
        ]
        heights = [height for _, height in panels]
        above = _SPECTRUM_HEIGHT * bool(picture.early_line.size)
        figure = below = new_figure(8, 0.5 + above + sum(heights))
        if above:  # its axis is not one of time
            top, below = figure.subfigures(2, height_ratios=[above, sum(heights)])
            self._draw_spectra(top.subplots(1, 2, sharex=True))
        column = below.subplots(len(panels), sharex=True, height_ratios=heights)
        for axes, (draw, _) in zip(column, panels, strict=True):
            draw(axes)
            if axes.get_legend_handles_labels()[0]:  # above the panel, where it covers no data
                place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
                axes.legend(fontsize=8, ncols=5, frameon=False, **place)
        label_time_axis(column[-1], self.times)
        return figure

    def draw_level(self, axes: Any) -> None:
        result, picture = self._result, self._picture
        quartiles = picture.lower_quartile, picture.median, picture.upper_quartile
        time, low, median, high = self._with_breaks_at_gaps(picture.level_time, *quartiles)
        # The band has an edge, so that it shows where a block stands alone between two gaps.
        axes.fill_between(time, low, high, color=_BAND, linewidth=2, label="quartiles")
        label = "median" + " of whole cycles" * picture.by_whole_cycles
        axes.plot(time, median, ".-", color=_MEASURED, linewidth=1, label=label)
        if picture.median_error.size:
            bars = {
                "fmt": "none",
                "ecolor": _MEASURED,
                "elinewidth": 0.7,
                "label": "standard error",
            }
            axes.errorbar(
                self._at(picture.level_time), picture.median, picture.median_error, **bars
            )
        self._draw_peaks(axes, "level", 1.0)
        if picture.fit.size:
            label = "fitted" + ", without the cycle" * picture.by_whole_cycles
            time, fit = self._with_breaks_at_gaps(picture.fit_time, picture.fit)
            self._draw_fit(axes, time, fit, label)
        kind = "adjusted " * bool(result.adjustments) + "line of " * bool(picture.early_line.size)
        axes.set_ylabel(self._label(kind))

    def _label(self, kind: str = "") -> str:
        result = self._result
        has_units = result.units and f"({result.units})" not in result.series
        return axis_label(kind + result.series, result.units if has_units else None)

    def _draw_before(self, axes: Any) -> None:
        picture = self._picture
        time, before, fit = self._with_breaks_at_gaps(
            picture.before_time, picture.before, picture.before_fit
        )
        axes.plot(time, before, ".", color=_MEASURED, markersize=3, label="median before adjusting")
        self._draw_fit(axes, time, fit, "what the adjustment explains")
        axes.set_ylabel(self._label())

    def _draw_spectra(self, pair: Any) -> None:
        spectra = {"early": self._picture.early_line, "late": self._picture.late_line}
        for axes, (title, (values, counts, fit)) in zip(pair, spectra.items(), strict=True):
            axes.step(values, counts, where="mid", color=_MEASURED, linewidth=0.8, zorder=1)
            self._draw_fit(axes, values, fit)
            axes.set(xlabel=self._label(), ylabel="rows in a bin", ylim=(0, None))
            axes.set_title(f"the line and its fit, {title}", fontsize=8, loc="right")

    def _draw_ranks(self, axes: Any) -> None:
        picture, alpha = self._picture, self._result.alpha
        time, ranks, sigma = self._with_breaks_at_gaps(
            picture.time, picture.mean_rank, picture.mean_rank_sigma
        )
        band = tails.critical_value(tails.normal_p, alpha) * sigma
        label = f"white noise, {confidence(alpha)}"
        axes.fill_between(time, 0.5 - band, 0.5 + band, color="0.85", linewidth=2, label=label)
        axes.axhline(0.5, color="0.5", linewidth=0.8)
        axes.plot(time, ranks, ".-", color="black", linewidth=1, label="mean rank")
        axes.set_ylabel(_RANK_LABEL)

    def _draw_rate(self, axes: Any) -> None:
        picture, wording = self._picture, Wording.in_result("rate", self._result)
        self._draw_peaks(axes, "rate", factor := wording.factor)
        self._draw_counted(axes, picture.rate_time, factor * picture.rate)
        self._draw_fit(axes, self._at(picture.rate_fit_time), factor * picture.rate_fit)
        axes.set_ylabel(axis_label(f"rows{wording.units}"))

    def _draw_missing(self, axes: Any) -> None:
        picture = self._picture
        self._draw_counted(axes, picture.missing_time, 100 * picture.missing)
        self._draw_fit(axes, self._at(picture.missing_fit_time), 100 * picture.missing_fit)
        axes.set_ylabel("missing values (%)")

    def _draw_peaks(self, axes: Any, quantity: str, factor: float) -> None:
        """Mark the excursions, which may be too brief to show in any block."""
        found = [each for each in self._result.excursions or () if each.quantity == quantity]
        if found := [each for each in found if each.peak is not None]:
            ends = np.array([self.times.of_entry(each) for each in found]).T
            peaks = [factor * (each.peak or 0) for each in found]
            axes.hlines(peaks, *self._at(ends), color=_PEAK, linewidth=2)
            axes.plot(
                self._at(ends.mean(axis=0)),
                peaks,
                "D",
                color=_PEAK,
                markersize=3,
                label="excursion",
            )

    def _draw_counted(self, axes: Any, time: Array, values: Array) -> None:
        axes.plot(self._at(time), values, ".", color=_MEASURED, label="counted")

    @staticmethod
    def _draw_fit(axes: Any, time: Array, values: Array, label: str = "fitted") -> None:
        axes.plot(time, values, color=_FITTED, linewidth=1.5, zorder=_UNDER_THE_DATA, label=label)

    def _draw_map(self, axes: Any) -> None:
        result, picture = self._result, self._picture
        n = result.n_used if result.trials == 1 else result.length
        # The colours span at least five times the noise at the centre, so that noise looks pale.
        limit = max(np.quantile(np.abs(picture.q), 0.99), min(10 / math.sqrt(result.n_used), 2))
        times, ranks = self._at(_cell_edges(picture.cut_time)), _cell_edges(picture.cuts) / n
        mesh = axes.pcolormesh(
            times, ranks, picture.q.T, cmap="RdBu_r", vmin=-limit, vmax=limit, rasterized=True
        )
        axes.figure.colorbar(mesh, ax=axes, label="Q", extend="both")
        axes.set_ylabel("quantile")
        key = "red: values above the quantile are commoner after this time"
        axes.set_title(key, fontsize=8, loc="right")

    def _with_breaks_at_gaps(self, time: Array, *curves: Array) -> list[Array]:
        """Times for the axes, and curves that have a NaN, which ends a line, in each long gap."""
        middles = (self._picture.gap_start + self._picture.gap_end) / 2
        at = time.searchsorted(middles)
        is_inside = (at > 0) & (at < time.size)
        at, middles = at[is_inside], middles[is_inside]
        broken = (np.insert(curve.astype(float), at, np.nan) for curve in curves)
        return [self._at(np.insert(time.astype(float), at, middles)), *broken]


def _cell_edges(centres: Array) -> Array:
    if centres[0] == centres[-1]:
        return centres[0] + np.linspace(-0.5, 0.5, centres.size + 1)
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])
