"""The band of values whose share changed, beyond what the level and the spread explain."""

import numpy as np

from streamq.entries import ChangedBand
from streamq.inference.band import FEWEST_VALUES, Band, changed_band
from streamq.pipeline.changes import Changes
from streamq.results.timeline import finite

# A change of level or spread with a higher p-value may be chance, and must not hide a band.
_CLEAR = 1e-3
# A fitted change is taken as this much larger, since its size is uncertain.
_MARGIN = 1.5
# The offsets of a few dozen runs span this many standard deviations.
_SCATTERS = 3


def band_of(changes: Changes, tolerance: float | str | None, p_level: float) -> Band | None:
    """Test the bands, or return None if there are too few values or no sample."""
    record, analysis, shift, stretch = changes.timeline.record, changes.analysis, 0.0, 0.0
    if record.sums.used < FEWEST_VALUES or not record.has_sample:
        return None
    if (level := changes.level) and p_level < _CLEAR:
        extent = level.extent + level.swing + _SCATTERS * (changes.scatter or 0)
        shift = _MARGIN * extent * analysis.quantities.unit
    if (spread := changes.spread) and analysis.p_spread < _CLEAR:
        spreads = spread.outline(with_cycle=True).values
        stretch = _MARGIN * (np.ptp(spreads) + spread.swing) / max(spreads.min(), 1e-9)
    if tolerance is not None:
        shift = max(shift, changes.size_of(tolerance) / float(changes.values.scale))
        if isinstance(tolerance, str):  # a gain moves each value in proportion
            stretch = max(stretch, float(tolerance.removesuffix("%")) / 100)
    shift += record.rounding_step if shift or stretch else 0
    return changed_band(record.count_table(), lambda values: shift + stretch * np.abs(values))


def entry_of(band: Band, changes: Changes) -> ChangedBand:
    """The result's entry for a band."""
    record = changes.timeline.record
    ends = np.array([band.low, band.high]) + float(record.centre)
    low, high = map(finite, changes.values.in_units(ends))
    row = int(record.row_at(np.array([band.share_of_record]))[0])
    shares = {"share_before": band.share_before, "share_after": band.share_after}
    return ChangedBand(low=low, high=high, **shares, row=row)
