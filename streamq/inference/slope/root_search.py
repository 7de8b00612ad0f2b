"""Root finding on a decreasing step function that is costly to evaluate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

_FARTHEST = 1e30  # in steps. A level that is not crossed by then never is
_MOST_EVALUATIONS = 600  # more than bisection needs for any float, so reaching it is a bug
_SHORTEST_WAVE = 0.5  # in z: on rounded data z falls in waves, which distant points cannot show


@dataclass
class RootSearch:
    """Search for the crossings of z(x), which never rises. Each evaluation serves every level.

    `step` is a guess at the change in x that lowers z by one. A crossing is found to `tolerance`
    in z. If `smooth`, three points in line are trusted to show it. A `jump` is the half-width
    about x = 0 within which z may fall by a finite amount.
    """

    z_of: Callable[[float], float]
    step: float
    tolerance: float
    smooth: bool = False
    jump: float = 0.0
    points: dict[float, float] = field(default_factory=dict)

    def evaluate(self, x: float) -> None:
        """Compute z at x, unless it is known."""
        if x not in self.points:
            self.points[x] = self.z_of(x)

    def crossing(self, level: float) -> float | None:
        """The x at which z falls through the level, or None if it never does."""
        widths = [math.inf] * 3
        for _ in range(_MOST_EVALUATIONS):
            if self.smooth and (x := self._crossing_if_resolved(level)) is not None:
                return x
            low, high = self._bracket(level)
            if self.jump and 0 in (low, high):
                if high - low <= self.jump:
                    return 0.0
                self.evaluate(self.jump if low == 0 else -self.jump)
            elif math.isinf(high - low):
                x = self._next_point_outside(low, high, level)
                if abs(x) > _FARTHEST * self.step:
                    return None
                self.evaluate(x)
            elif self.points[low] - self.points[high] <= self.tolerance:
                return self._secant(low, high, level)
            elif high - low <= self._resolution(low, high):
                return _roundest_number_in(low, high)
            else:
                first, second = self._nearest(level)[:2]
                x = self._secant(first, second, level)
                if not low < x < high:
                    x = self._secant(low, high, level)
                if not low < x < high or high - low > widths[-3] / 2:  # secants stall on steps
                    x = (low + high) / 2
                widths.append(high - low)
                self.evaluate(x)
        raise RuntimeError("the search for the slope did not converge")

    def _bracket(self, level: float) -> tuple[float, float]:
        """The last x with z above the level, and the first after it with z not above."""
        low = max((x for x, z in self.points.items() if z > level), default=-math.inf)
        return low, min((x for x in self.points if x > low), default=math.inf)

    def _nearest(self, level: float) -> list[float]:
        return sorted(self.points, key=lambda x: abs(self.points[x] - level))

    def _secant(self, first: float, second: float, level: float) -> float:
        fall = self.points[first] - self.points[second]
        return first + (second - first) * (self.points[first] - level) / fall if fall else math.nan

    def _crossing_if_resolved(self, level: float) -> float | None:
        """The crossing, or None unless a point is at it or the nearest three lie in line."""
        first, *others = self._nearest(level)[:3]
        miss = self.points[first] - level
        on_line = self._on_line(first, others[0], others[1], miss) if others[1:] else None
        is_at_it = abs(miss) <= self.tolerance / 2 and abs(first) > self.jump
        return first if on_line is None and is_at_it else on_line

    def _on_line(self, first: float, second: float, third: float, miss: float) -> float | None:
        near, far = ((self.points[x] - self.points[first]) / (x - first) for x in (second, third))
        if near >= 0 or far >= 0 or not 0.8 < near / far < 1.25:
            return None
        x = first - miss / near
        spans_zero = min(x, first, second, third) <= 0 <= max(x, first, second, third)
        if self.jump and (spans_zero or abs(miss) > _SHORTEST_WAVE):
            return None
        # Two points close together say little about the curve, however well they agree.
        doubt = abs(miss * (near / far - 1)) * max(abs((x - second) / (third - second)), 1)
        reach = max(abs(self.points[other] - self.points[first]) for other in (second, third))
        return x if abs(miss) <= 2 * reach and doubt <= self.tolerance else None

    def _next_point_outside(self, low: float, high: float, level: float) -> float:
        """The next x to try when the level lies outside all the points."""
        edge, direction = (low, 1) if math.isinf(high) else (high, -1)
        guess = max(abs(self.points[edge] - level), self.tolerance) * self.step
        inner = sorted(self.points, key=lambda x: abs(x - edge))[1:2]
        if inner:
            ahead = direction * (self._secant(edge, inner[0], level) - edge)
            longest = 16 * max(guess, abs(edge - inner[0]))
            guess = min(max(ahead, self.tolerance * self.step), longest) if ahead > 0 else longest
        return edge + direction * max(guess, 4 * math.ulp(edge))

    def _resolution(self, low: float, high: float) -> float:
        """A width too small to matter beside the least that the confidence interval can span."""
        reach = min(max(map(abs, self.points.values())) / 2, 2)  # a few values cannot give z = 2
        inside = [x for x, z in self.points.items() if abs(z) < reach] or [0.0]
        scale = (max(inside) - min(inside)) / 4
        return max(self.tolerance * scale, 1e-14 * max(abs(low), abs(high)), 1e-18 * self.step)


def _roundest_number_in(low: float, high: float) -> float:
    """The number with the fewest digits in a range, since a step often lies at a round one."""
    roundings = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
    return 0.0 if low <= 0 <= high else next(x for x in roundings if low <= x <= high)
