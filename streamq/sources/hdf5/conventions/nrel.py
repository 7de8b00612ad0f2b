"""NREL's wind, solar and wave resources, whose `scale_factor` divides where CF's multiplies."""

import math
from dataclasses import replace
from functools import partial

from streamq.sources import cf
from streamq.sources.hdf5.access import attribute
from streamq.sources.hdf5.locations import Location
from streamq.sources.series import Series


def interpret(series: Series, location: Location, subject: str) -> Series:
    """Correct the CF reading of a dataset that netCDF did not write.

    The rule is that of NREL's own reader, rex: with an offset, the factor multiplies after all.
    """
    own = partial(attribute, location.dataset)
    factor = cf.one_number(own, "psm_scale_factor", 1.0, subject) if series.scale == 1 else None
    factor = float(factor or series.scale)
    offset = float(series.offset or cf.one_number(own, "psm_add_offset", 0.0, subject))
    if (factor, offset) == (1, 0) or not factor:
        return series
    groups = location.group, location.dataset.parent, location.dataset.file
    is_nrel = any(key.startswith("time_index") for group in groups for key in group)
    if offset:
        return replace(series, scale=factor, offset=offset)
    if is_nrel or own("psm_scale_factor") is not None:
        return replace(series, scale=1 / factor, is_decimal=factor.is_integer())
    if factor > 1 and math.log10(factor).is_integer():
        note = (
            f"{subject} was multiplied by its scale_factor of {factor:g}, as CF says. If its "
            f"writer meant a divisor, use --define to divide the column by {factor**2:.0f}"
        )
        return replace(series, notes=(*series.notes, note))
    return series
