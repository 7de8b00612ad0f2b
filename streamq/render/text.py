"""A result as text for people."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from streamq.entries import Sparkline
from streamq.inference.band import FEWEST_VALUES
from streamq.inference.trend.verdict import WHITE_NOISE_ASSUMED
from streamq.result import TrendResult
from streamq.wording.night_report import NightReport
from streamq.wording.numbers import confidence, p_text, q_text, rounded, spelled, z_text
from streamq.wording.phrases import Wording, quantity_name
from streamq.wording.slopes import coefficient_in_words, drift_in_words, slope_in
from streamq.wording.units import duration

_TO_BLOCKS = str.maketrans("01234567", "▁▂▃▄▅▆▇█")
_MOST_CHANGES = 24  # lines, so that the finding stays on the screen


def aligned(lines: Sequence[Sequence[str]], right: Collection[int] = ()) -> list[str]:
    """Cells in columns that lie two spaces apart. Those numbered in `right` end in line."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    pads = [str.rjust if at in right else str.ljust for at in range(len(widths))]
    padded = (zip(pads, line, widths, strict=True) for line in lines)
    return ["  ".join(pad(cell, width) for pad, cell, width in line).rstrip() for line in padded]


def night_lines(night: NightReport) -> list[str]:
    """The lines of a monitor's alerts."""
    return [night.headline(": see --report"), *(f"  {e}" for e in aligned(night.alert_lines()))]


def drawn(line: Mapping[str, Any] | None) -> str:
    """A sparkline as block characters. It is empty if there is none."""
    return line["heights"].translate(_TO_BLOCKS) if line else ""


def result_report(result: TrendResult) -> str:
    """The finding, the p-value that decides it, the trend's verdict, and their numbers."""
    more = len(result.inputs) - 1
    source = result.inputs[0] + (f" and {more:,} more" if more else "")
    subject = subject_of(result)
    lines = {
        "level": _sparkline("level", result.level_line, result),
        "rate": _sparkline("rate", result.rate_line, result),
        **_adjustments(result),
        "series": f"{subject}{f' ({result.units})' if result.units else ''} in {source}",
        "defined": "; ".join(map(" = ".join, (result.options.get("define") or {}).items())),
        "values": _counts(result),
        "median": _median_and_spread(result),
        "order": f"sorted by {result.options['time']}" if result.reordered else "",
        "trials": _trials_and_method(result),
        "<Q>": q_text(result.q_mean),
        "sigma": f"{result.sigma:.6g}",
        "z": z_text(result.z),
        "noise": _noise(result),
        **_change(result),
        **_slope(result),
    }
    table = "\n".join(f"  {name:<9} {text}" for name, text in lines.items() if text)
    return (
        "\n".join(filter(None, [result.finding, p_value_sentence(result), result.verdict]))
        + f"\n\n{table}"
    )


def subject_of(result: TrendResult) -> str:
    """What was tested, such as "differences of energy"."""
    if peak := result.options.get("peak"):
        return f"the line between {peak[0]:.12g} and {peak[1]:.12g} of {result.series}"
    return "differences of " * bool(result.options["diff"]) + result.series


def _adjustments(result: TrendResult) -> dict[str, str]:
    texts = (
        coefficient_in_words(each, result.units, result.alpha) for each in result.adjustments or ()
    )
    return {"adjusted": f"\n{'':12}".join(texts)}


def p_value_sentence(result: TrendResult) -> str:
    """The one p-value that decides whether the series changed. The others are in the JSON."""
    if result.p_change is None:
        is_long = result.options.get("noise") == "long"
        known = result.p_value, result.p_robust, result.p_long_memory if is_long else None
        p, subject = max(each or 0 for each in known), "a trend"
    else:
        p, subject = result.p_change, "any change"
    if result.p_change_sequential is not None:
        p, subject = result.p_change_sequential, "any change, over repeated looks"
    outcome = "significant" if p < result.alpha else "not significant"
    return f"p-value {p_text(p)} for {subject}: {outcome} at alpha = {result.alpha:g}."


def _sparkline(quantity: str, line: Sparkline | None, result: TrendResult) -> str:
    if not line:
        return ""
    wording = Wording.in_result(quantity, result)
    span = wording.range(line.low, line.high).removeprefix("from ")
    return f"{drawn(line)}  {span if line.low < line.high else span.partition(' to ')[2]}"


def _counts(result: TrendResult) -> str:
    text = f"{result.n_used:,} used, {result.n_missing:,} missing, {result.n_trimmed:,} trimmed"
    text += "; each is the line's position in a stretch" * bool(result.options.get("peak"))
    if result.n_isolated:
        text += f", {result.n_isolated:,} alone in their trials"
    if result.options["where"]:
        text += f"; {result.n_rejected:,} rows rejected by --where"
    return text


def _median_and_spread(result: TrendResult) -> str:
    if result.median is None or result.spread is None:
        return ""
    median = f"{spelled(result.median, result.spread / 10)} {result.units or ''}".rstrip()
    return f"{median}, with a spread of {spelled(result.spread)}"


def _trials_and_method(result: TrendResult) -> str:
    if within := result.options.get("within"):
        trials = f"{result.trials:,}, one for each {within}, of mean length {result.length:,}"
        return f"{trials}; {result.method} method"
    layout = f", {result.options['layout']}" if result.trials > 1 else ""
    return f"{result.trials:,} of length {result.length:,}{layout}; {result.method} method"


def _noise(result: TrendResult) -> str:
    if not result.sigma or result.p_robust is None:
        return WHITE_NOISE_ASSUMED if result.sigma else ""
    notes = []
    if result.correlated:
        inflation = f"variance inflation {result.variance_inflation:.3g}"
        notes.append(
            f"correlated, so z overstates the evidence. The p-value allows for that ({inflation})"
        )
    if result.trend != "none" and result.wandering and (result.p_long_memory or 0) >= result.alpha:
        is_shaped = result.shape in ("steps", "curved")
        notes.append(
            "noise that wanders could also give this shape and explain the trend"
            if is_shaped
            else "the noise wanders enough to explain the trend: see --noise long"
        )
    return "; ".join(notes)


def _change(result: TrendResult) -> dict[str, str]:
    if result.shape is None:
        return {}
    shapes = {"level": result.shape, "spread": result.spread_shape, "rate": result.rate_shape}
    lines = {"shape": ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)}
    changes, finding = result.changes or [], (result.finding or "").lower()
    texts = [
        Wording.in_result(change.quantity, result).event(change)
        for change in changes[:_MOST_CHANGES]
    ]
    if not all(text.lower() in finding for text in texts):
        for number, (change, text) in enumerate(zip(changes, texts, strict=False), 1):
            lines[f"change {number}"] = f"the {quantity_name(change.quantity)} {text}"
    if len(changes) > _MOST_CHANGES:
        lines["and"] = f"{len(changes) - _MOST_CHANGES:,} more changes, which --json lists"
    if result.period:
        advice = ". For the seasonal test, give --trials the period in rows, or use --within"
        advice *= not result.options.get("peak")
        lines["cycle"] = f"every {duration(result.period, result.period_units or '')}{advice}"
    if result.p_band is None and result.n_used < FEWEST_VALUES and not result.options.get("peak"):
        lines["untested"] = f"a change in one band of values, which takes {FEWEST_VALUES} of them"
    if rows := result.step_resolution:
        lines["placing"] = (
            f"the summary places steps to within {rows:,} row{'s' if rows > 1 else ''}"
        )
    return lines


def _slope(result: TrendResult) -> dict[str, str]:
    if not (found := slope_in(vars(result))):
        return {"slope": "undefined" if result.options["slope"] else ""}
    slope = f"{found.text}  ({confidence(result.alpha)} interval {found.interval})"
    lines = {"slope": ": ".join(filter(None, [slope, drift_in_words(vars(result))]))}
    if (total := result.total_change) is not None:
        change = f"{rounded(total, total / 10)} {result.units or ''}".rstrip()
        start = (
            "" if result.intercept is None else f", from {rounded(result.intercept, total / 10)}"
        )
        lines["change"] = f"{change} over the whole record{start}"
    return lines
