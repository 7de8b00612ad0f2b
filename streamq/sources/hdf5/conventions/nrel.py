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
    if (series.scale, series.offset) == (1, 0):  # older files have other names for the two
        factor = float(cf.one_number(own, "psm_scale_factor", 1.0, subject)) or 1.0
        offset = float(cf.one_number(own, "psm_add_offset", 0.0, subject))
        return replace(series, scale=factor, offset=offset) if offset else _divided(series, factor)
    factor = float(series.scale)
    if series.offset or not factor:
        return series
    groups = location.group, location.dataset.parent, location.dataset.file
    names = {str(key) for group in groups for key in group}
    if any(name.startswith("time_index") for name in names) and (factor > 1 or "meta" in names):
        return _divided(series, factor)
    if factor > 1 and math.log10(factor).is_integer():
        note = (
            f"{subject} was multiplied by its scale_factor of {factor:g}, as CF says. If its "
            f"writer meant a divisor, use --define to divide the column by {factor**2:.0f}"
        )
        return replace(series, notes=(*series.notes, note))
    return series


def _divided(series: Series, factor: float) -> Series:
    if factor == 1:
        return series
    return replace(series, scale=1 / factor, is_decimal=factor.is_integer())
