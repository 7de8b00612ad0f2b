"""Angles that wrap around, such as a wind's direction across north."""

import math
import re

import numpy as np

from streamq.inference.selected_rows import SelectedRows
from streamq.sources.series import Series

_DEGREES = re.compile(
    r"(arc_?)?(deg(ree)?s?|°)([ _]?(true|T|east|E|(from )?north))?", re.IGNORECASE
)
_RADIANS = re.compile(r"rad(ian)?s?", re.IGNORECASE)
_NAME = re.compile(
    r"(.*[\W_])?(w(ind)?_?dir(ection)?|wd|dir(ection)?|az(imuth)?|heading|bearing|yaw|angle|phase"
    r"|phi|lon(gitude)?|ra)(?![a-z])[^/]*(/data)?",
    re.IGNORECASE,
)
_ROUNDING = 1.001  # a turn in float32, or as 6.284, is a little more than a turn


def wrap_warnings(series: Series, record: SelectedRows) -> list[str]:
    """A warning if the series is an angle that jumps by most of a turn from a row to the next."""
    if not (turns := _turns_of(series)) or not record.has_sample:
        return []
    values = record.deviations * abs(float(series.scale))
    extent, jump = np.ptp(values), np.abs(np.diff(values)).max(initial=0)
    centre = abs(series.in_units(float(record.centre)))
    for turn in turns:
        if turn / 2 < jump and max(extent, centre) <= _ROUNDING * turn:
            return [
                f"{series.name} looks like an angle that wraps around, so a small turn across its "
                "end counts as a large change. Move the end to where there are no values, as in "
                f"--define 'turned = (angle + {turn / 2:.6g}) % {turn:.6g}'"
            ]
    return []


def _turns_of(series: Series) -> tuple[float, ...]:
    """The size of a full turn, by the series' units. With none, its name may allow either."""
    if not series.units:
        return (math.tau, 360) if _NAME.fullmatch(series.name) else ()
    units = series.units.strip()
    return (360,) if _DEGREES.fullmatch(units) else (math.tau,) if _RADIANS.fullmatch(units) else ()
