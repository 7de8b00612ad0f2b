"""Numbers and dates with only the digits that matter."""

import math
import re

_DATE = re.compile(r"(-?\d+-\d\d-\d\d)(?: (\d\d):(\d\d):(\d\d)(\.\d+)?)?")


def rounded(value: float, scale: float | None = None) -> str:
    """The value with the digits that show the first two of `scale`, which is itself by default."""
    scale = value if scale is None else scale
    if not (value and scale and math.isfinite(scale)):
        return f"{value:.12g}"
    places = 1 - math.floor(math.log10(abs(scale)))
    digits = math.floor(math.log10(abs(value))) + 1 + places
    if digits < 1:
        return "0"
    return f"{float(f'{value:.{min(digits, 17)}g}'):.{min(max(digits, 12), 17)}g}"


def confidence(alpha: float) -> str:
    """The confidence level that goes with a significance level, such as "95%"."""
    return f"{100 * (1 - alpha):.10g}%"


def spelled(value: float, scale: float | None = None) -> str:
    """Format as `rounded` does, with commas in a long number, or an exponent for many zeros."""
    text = rounded(value, scale)
    if not text.lstrip("-").replace(".", "").isdigit() or abs(number := float(text)) < 10_000:
        return text
    if len(digits := text.lstrip("-").rstrip("0")) + 6 <= len(text.lstrip("-")):
        return f"{number:.{len(digits) - 1}e}"
    whole, point, fraction = text.partition(".")
    return f"{int(whole):,}{point}{fraction}"


def range_of_numbers(low: float, high: float) -> tuple[str, str]:
    """The ends of a range, rounded outwards to about a tenth of its width."""
    if not 0 < high - low < math.inf:
        return rounded(low, 0), rounded(high, 0)
    step = 10.0 ** (math.floor(math.log10(high - low)) - 1)
    step = min(step, 1.0) if low.is_integer() and high.is_integer() and high < 1e5 else step
    ends = math.floor(low / step + 1e-6) * step, math.ceil(high / step - 1e-6) * step
    return rounded(ends[0], 10 * step), rounded(ends[1], 10 * step)


def range_of_dates(low: str, high: str) -> str:
    """When something happened that lies between two dates, such as "on D, between T and T"."""
    first, last = _DATE.fullmatch(low), _DATE.fullmatch(high)
    if not (first and last) or low == high:
        return f"at {low}" if " " in low else f"on {low}"
    (start, start_second), (stop, stop_second) = map(_day_and_second, (first, last))
    if start != stop and not (start_second or stop_second) and start[-2:] == stop[-2:] == "01":
        unsaid = 6 if start[-5:] == stop[-5:] == "01-01" else 3  # yearly or monthly values
        return f"between {start[:-unsaid]} and {stop[:-unsaid]}"
    if start != stop:
        is_near = start[:-2] == stop[:-2] and int(stop[-2:]) - int(start[-2:]) < 3
        if not (is_near and (start_second or stop_second)):
            return f"between {start} and {stop}"
        clocks = _time_of_day(start_second, 60), _time_of_day(stop_second, 60, up=True)
        return f"between {start} {clocks[0]} and {stop} {clocks[1]}"
    step = _clock_resolution(stop_second - start_second)
    clocks = _time_of_day(start_second, step), _time_of_day(stop_second, step, up=True)
    return f"on {start}, between {clocks[0]} and {clocks[1]}"


def date_within(middle: str, low: str, high: str, shares: int = 1) -> str:
    """A date for one of so many shares of a stretch, without the parts that are far shorter."""
    parts = [found for each in (low, middle, high) if (found := _DATE.fullmatch(each))]
    if len(parts) < 3:
        return middle
    (start, start_second), (day, second), (stop, stop_second) = map(_day_and_second, parts)
    first, last = ([int(part) for part in each.rsplit("-", 2)] for each in (start, stop))
    days = sum(length * (b - a) for length, a, b in zip((365, 30.4, 1), first, last, strict=True))
    width = (days * 86_400 + stop_second - start_second) / shares
    if width >= 86_400 or not (start_second or second or stop_second):
        return day[:-6] if days > 300 * shares else day[:-3] if days > 25 * shares else day
    return f"{day} {_time_of_day(second, _clock_resolution(width) if second % 60 else 60)}"


def _clock_resolution(width: float) -> float:
    """The seconds to which the times of day in a range so wide are given."""
    return 60 if width >= 120 else 1 if width >= 2 else 1e-3 if width >= 2e-3 else 1e-6


def _day_and_second(date: re.Match[str]) -> tuple[str, float]:
    hour, minute, second, fraction = (float(part or 0) for part in date.groups()[1:])
    return date[1], 3600 * hour + 60 * minute + second + fraction


def _time_of_day(second: float, step: float, *, up: bool = False) -> str:
    """A time of day, rounded down or up to a step in seconds."""
    steps = math.ceil(second / step - 1e-3) if up else math.floor(second / step + 1e-3)
    minutes, second = divmod(steps * step, 60)
    text, places = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}", max(-round(math.log10(step)), 0)
    return text if step == 60 else f"{text}:{second:0{places + 3 if places else 2}.{places}f}"


def p_text(p: float) -> str:
    """A p-value with two digits, or three where it is near the usual levels."""
    return f"{p:.{3 if p > 0.001 else 2}g}" if p > 1e-300 else "below 1e-300"


def z_text(z: float) -> str:
    """A z score, with the digits that every output gives it."""
    return f"{z:.2f}"


def q_text(q: float) -> str:
    """⟨Q⟩, with the digits that every output gives it."""
    return f"{q:.6g}"
