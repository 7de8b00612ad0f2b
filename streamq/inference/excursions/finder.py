"""Runs of blocks that lie far from the usual level, and the chance that noise gives them.

A run must pass two tests. It must be far, which correlated noise is not, and its blocks must be
neighbours beyond chance, which the outliers of a heavy tail are not. Neither test's noise grows
with the run's height, so a larger excursion is never harder to find than a smaller one.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.inference import tails
from streamq.inference.change.detection import FAMILY_FACTOR
from streamq.inference.excursions.outer_runs import FAR, FAR_BESIDE_ONE, OuterRuns, held_by_three
from streamq.inference.excursions.scales import Scale
from streamq.inference.kernels import loops

RUNNING = 3
"""The blocks in a row that must be far. One or two are a spike."""

_PLAIN = 6  # standard deviations, from which a run shows in a plot, and is told even if not rare
_RARE = 0.003  # the chance, under which far blocks are not neighbours by accident
_BEYOND_THE_MANY = 4  # times the height of many runs, from which one stands out even among them
_MOSTLY = 0.6  # of many far blocks. If fewer come in runs, they are a lump of the spectrum
_COMMONER = 3  # times as common as elsewhere, far values on both sides make a stretch noisy
_LINKED = 0.6  # the correlation from which an outlier takes its neighbours with it
_SKEW_ERROR = 3  # over √n: by so much a few blocks, less their highest, understate the skew
_MOST_SKEW = 1.0  # values that commonly vary by more than a factor of e are flaring already
_TESTED = 4  # of the highest runs. A lower one is seldom rarer
_SCALES_AND_SIDES = 4  # the effective number of independent looks among them
_COARSE = 256  # blocks, across which a jump that lasts shows, and one that fades does not


class FarRun(NamedTuple):
    """The values from `start` to `stop`, which lie above or below the usual level."""

    start: int
    stop: int
    height: float
    """How far the furthest three blocks running lie from that level, with its sign."""
    scale: Scale
    p_value: float
    """It allows for every place and scale. It is 1 for all but the highest few runs."""


def far_runs(scales: Iterable[Scale], size: int) -> list[FarRun]:
    """Find the runs among so many values. The blocks of each scale end with the last value."""
    runs, finest = list[FarRun](), None
    for scale in scales:
        finest = finest or scale
        centre, noise = scale.rough
        low, high = centre - FAR_BESIDE_ONE * noise, centre + FAR_BESIDE_ONE * noise
        for side in compress((1, -1), loops.three_beyond(scale.levels, low, high)):  # seldom any
            far = np.flatnonzero(scale.levels > high if side > 0 else scale.levels < low)
            if _may_cluster(far, side * (scale.levels[far] - centre), scale):
                runs += _runs_on_a_side(scale, side, size - scale.levels.size * scale.width)
    return [run for run in runs if not (finest and _is_only_noisy(run, finest, size))]


def p_of_runs(runs: Iterable[FarRun]) -> float:
    """The p-value of any excursion."""
    return min((run.p_value for run in runs), default=1.0)


def p_of_jumps(scales: Iterable[Scale]) -> float:
    """The p-value of any sharp jump. It finds stairs, in which no one level is the usual one."""
    return p_of_runs(far_runs((each.moves() for each in scales if each.levels.size <= _COARSE), 0))


def _is_only_noisy(run: FarRun, finest: Scale, size: int) -> bool:
    """Whether the finest blocks of a coarser run often go far to the other side too."""
    if run.scale is finest:
        return False
    (centre, noise), first = finest.usual, size - finest.levels.size * finest.width
    start, stop = ((each - first) // finest.width for each in run[:2])
    limit, side = max(abs(run.height) / 2, FAR * noise), np.sign(run.height)
    near, anywhere = (
        side * (levels - centre) < -limit
        for levels in (finest.levels[max(start, 0) : stop], finest.some)
    )
    return bool(np.count_nonzero(near) > 1 + _COMMONER * anywhere.mean() * near.size)


def _may_cluster(places: Array, sizes: Array, scale: Scale) -> bool:
    """A quick look at whether some far blocks run together more than shuffled ones would."""
    held = held_by_three(sizes, places)
    counts = np.array([places.size, np.count_nonzero(sizes >= held.max())])
    due, due_so_high = (counts - 1.0) ** RUNNING / scale.levels.size**2
    return bool(due_so_high < _RARE or np.count_nonzero(held) > due + 2 * math.sqrt(due) + 1)


def _runs_on_a_side(scale: Scale, side: int, first: int) -> Iterator[FarRun]:
    """Yield the runs above or below the usual level. The first block begins at value `first`."""
    centre, noise = scale.usual
    outer = OuterRuns((scale.levels - centre) * (side / noise))
    if not (far := outer.far_ones()):
        return
    chances = {at: outer.chance_of_neighbours(at) for at in far[:_TESTED]}
    skew, p_values = outer.skew_without(far), dict.fromkeys(far, 1.0)
    for at, chance in chances.items():
        if outer.heights[at] > _BEYOND_THE_MANY * outer.usual_top:
            chance = max(chance, _chance_of_height(scale, float(outer.heights[at]), skew))
            p_values[at] = min(FAMILY_FACTOR * _SCALES_AND_SIDES * chance, 1.0)
    is_plain = outer.heights[far[0]] > _PLAIN and min(chances.values()) < _RARE
    is_a_lump = outer.usual_top and outer.share_in(far) < _MOSTLY
    for at in far if min(p_values.values()) < 1 or (is_plain and not is_a_lump) else ():
        start, stop = (first + int(each[at]) * scale.width for each in (outer.starts, outer.stops))
        height = float(side * noise * outer.heights[at])
        yield FarRun(start if outer.starts[at] else 0, stop, height, scale, p_values[at])


def _chance_of_height(scale: Scale, height: float, skew: float) -> float:
    """A bound on the chance that three blocks running lie so far out, in the usual noise."""
    skew += _SKEW_ERROR / math.sqrt(scale.levels.size)
    # The outliers of independent blocks are left to the test of neighbours.
    skew = min(skew * min(scale.correlation / _LINKED, 1), _MOST_SKEW)
    score = math.log1p(skew * height) / skew if skew else height
    mean_noise = math.sqrt((1 + (RUNNING - 1) * scale.correlation) / RUNNING)
    return scale.levels.size * tails.student_p(min(score / mean_noise, 1e9), scale.dof) / 2
