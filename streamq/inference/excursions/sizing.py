"""The start, the end and the height of each excursion, measured on the values around it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array, running_sums
from streamq.inference.excursions.finder import RUNNING, FarRun, far_runs
from streamq.inference.excursions.outer_runs import FAR_BESIDE_ONE
from streamq.inference.excursions.scales import Scale
from streamq.inference.robust_fit import median, noise_of_differences

_FEWEST_FOR_A_COURSE = 256  # blocks, so that each part of the course has 16
_LONGEST_AT_AN_END = 0.01  # of the record. What lasts longer, and does not return, is a step
_WINDOWS = 3  # on each side, so that one may hold another excursion
_SHORTEST, _LONGEST = 1 / 256, 1 / 16  # of the record: such a window is as long as the run
_FLANKS = 10  # times its length at half height, in which an exponential decay falls a thousandfold
_NEARBY = 64  # blocks on each side, which give the noise there to a tenth
_FEWEST_IN_A_TOP = 8  # blocks, to give the noise of its own top
_BY_CHANCE = 4  # standard deviations, within which a flat top's highest block lies

Average = Callable[..., Array]
"""Takes the level of some values along an axis: `np.median`, or for counts `np.mean`."""


class MeasuredExcursion(NamedTuple):
    """A rise or a fall that does not last. It is past half its height from `start` to `stop`."""

    start: float
    stop: float
    usual: float
    """The level around it."""
    peak: float
    """The furthest that it goes, or the level of its top if that is flat."""
    back: float | None = None
    """The level that it returns to, if it is a pair of steps."""
    is_a_stop: bool = False
    """Whether it is a time in which no rows came."""

    @property
    def height(self) -> float:
        return self.peak - self.usual

    @property
    def length(self) -> float:
        return self.stop - self.start

    @property
    def is_sharp(self) -> bool:
        """Whether its edges are steps."""
        return self.back is not None or self.is_a_stop

    def share_of(self, level: float) -> float:
        """How far a level lies along the way from the usual one to the peak."""
        return (level - self.usual) / self.height

    def holds(self, position: float) -> bool:
        """Whether a position lies in it, or in any flanks, which are taken to be as long."""
        flank = 0 if self.is_sharp else self.length
        return self.start - flank <= position <= self.stop + flank

    def overlaps(self, other: "MeasuredExcursion") -> bool:
        return self.start < other.stop and other.start < self.stop


def runs_about_the_course(scales: Sequence[Scale], size: int) -> list[FarRun]:
    """The runs that lie far from the level near them, which a drift or a step would hide."""
    long = (each for each in scales if each.levels.size >= _FEWEST_FOR_A_COURSE)
    return far_runs(map(Scale.about_its_course, long), size)


def excursions_of(
    values: Array, runs: Sequence[FarRun], average: Average
) -> list[MeasuredExcursion]:
    """Measure the runs that return, each at the scale that shows it best. Positions are indices."""
    is_taken, found = np.zeros(values.size, bool), list[MeasuredExcursion]()
    # Less its noise, a narrow peak is highest in fine blocks, and a wide one in coarse blocks.
    for run in sorted(runs, key=lambda run: 2 * run.scale.usual[1] - abs(run.height)):
        if not is_taken[run.start : run.stop].any() and (own := _measured(values, run, average)):
            is_taken[run.start : run.stop] = True
            found.append(own)
    return found


def _measured(values: Array, run: FarRun, average: Average) -> MeasuredExcursion | None:
    """Measure a run, or return None if the values on its two sides show that it lasts."""
    width, side, size = run.scale.width, np.sign(run.height), values.size
    window = math.ceil(min(max(run.stop - run.start, _SHORTEST * size), _LONGEST * size))
    before, after = (
        _levels_of(rest[: _WINDOWS * window], window, average)
        for rest in (values[: run.start][::-1], values[run.stop :])
    )
    if not (around := np.append(before, after)).size:
        return None
    usual = median(around)
    own = side * (_levels_of(values[run.start : run.stop], width, average) - usual)
    # The run may owe its height to a course that is a little off, or to a noisy stretch.
    reach = _NEARBY * width
    near = np.append(values[max(run.start - reach, 0) : run.start], values[run.stop :][:reach])
    noise = noise_of_differences(_levels_of(near, width, average)) if near.size > 2 * width else 0
    if (held := np.sort(own)[-RUNNING]) <= FAR_BESIDE_ONE * noise:
        return None
    top = own[own >= held / 2]
    noise = noise_of_differences(top) if top.size >= _FEWEST_IN_A_TOP else noise
    is_flat = top.max() - median(top) <= _BY_CHANCE * noise
    height, first = median(top) if is_flat else float(top.max()), max(run.start - width, 0)
    sums = running_sums(side * (values[first : run.stop + width] - usual) - height / 2)
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(sums[: stop + 1].argmin())
    if run.stop - run.start > max(_FLANKS * (stop - start), _LONGEST * size / 2):
        return None  # a spike on a plateau, which is measured about the course
    if before.size and after.size:
        misses = (
            abs(median(before) - median(after)),
            *(side * (e[0] - usual) for e in (before, after)),
        )
        is_brief = max(misses) < median(top) / 2
    else:  # at an end of the record, where it must not be a step, nor the end of a slope
        is_short = stop - start <= max(_LONGEST_AT_AN_END * size, RUNNING)
        is_brief = is_short and np.ptp(around) < median(top) / 4
    found = MeasuredExcursion(first + start, first + stop, usual, float(usual + side * height))
    return found if is_brief else None


def _levels_of(values: Array, width: int, average: Average) -> Array:
    """The level of each whole block of that width."""
    return average(values[: values.size // width * width].reshape(-1, width), axis=1)
