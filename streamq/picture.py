"""The arrays behind the figure."""

from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from streamq.core.arrays import Array

WITHIN_TRIAL = "row within each trial"
"""The time label of trials that lie end to end, and so share no other time."""

_none = partial(np.empty, 0)


@dataclass(frozen=True, eq=False)
class Picture:
    """The arrays behind the figure.

    Attributes
    ----------
    time_label, time_is_date
        The time axis' label, and whether its times are dates, as seconds since 1970.
    time, mean_rank, mean_rank_sigma : ndarray
        For each block of time: its middle, its mean rank from 0 to 1, and that mean's
        standard deviation under white noise.
    cuts, cut_time, q : ndarray
        ``q[i, j]`` is Q after ``cuts[i]`` orders and ``cuts[j]`` ranks, at ``cut_time[i]``.
    level_time, median, lower_quartile, upper_quartile : ndarray
        For each block of time: its middle, and its quartiles in the series' units.
    median_error : ndarray
        The standard error of each of those medians, for independent rows.
    fit_time, fit : ndarray
        The fitted level, in the series' units.
    by_whole_cycles : bool
        Whether a cycle is too fast to draw. Each block of `median` then holds whole periods, and
        `fit` leaves the cycle out.
    gap_start, gap_end : ndarray
        The ends of each long stretch of time that has no values.
    rate_time, rate, rate_fit_time, rate_fit : ndarray
        With `rate`: the rows for each unit of live time, as counted and as fitted.
    missing_time, missing, missing_fit_time, missing_fit : ndarray
        The same for the share of missing values, if there are any.
    before_time, before, before_fit : ndarray
        With `adjust`: the median in blocks of time as it was, and as the covariates explain it.
    early_line, late_line : ndarray
        With `peak`: the middles of a spectrum's bins, its counts and their fit, as three rows.

    Examples
    --------
    >>> import streamq
    >>> picture = streamq.analyze(range(200), picture=True).picture
    >>> picture.time_label, picture.q.shape
    ('row', (63, 63))
    """

    time_label: str
    time_is_date: bool
    time: Array
    mean_rank: Array
    mean_rank_sigma: Array
    cuts: Array
    cut_time: Array
    q: Array
    level_time: Array = field(default_factory=_none)
    median: Array = field(default_factory=_none)
    lower_quartile: Array = field(default_factory=_none)
    upper_quartile: Array = field(default_factory=_none)
    fit_time: Array = field(default_factory=_none)
    fit: Array = field(default_factory=_none)
    by_whole_cycles: bool = False
    gap_start: Array = field(default_factory=_none)
    gap_end: Array = field(default_factory=_none)
    rate_time: Array = field(default_factory=_none)
    rate: Array = field(default_factory=_none)
    rate_fit_time: Array = field(default_factory=_none)
    rate_fit: Array = field(default_factory=_none)
    missing_time: Array = field(default_factory=_none)
    missing: Array = field(default_factory=_none)
    missing_fit_time: Array = field(default_factory=_none)
    missing_fit: Array = field(default_factory=_none)
    median_error: Array = field(default_factory=_none)
    before_time: Array = field(default_factory=_none)
    before: Array = field(default_factory=_none)
    before_fit: Array = field(default_factory=_none)
    early_line: Array = field(default_factory=_none)
    late_line: Array = field(default_factory=_none)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Picture) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """Convert the arrays to lists.

        Returns
        -------
        dict
            The same as a result's JSON holds.
        """
        return {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}

    @classmethod
    def of(cls, saved: dict[str, Any]) -> "Picture":
        """Make a picture from what `to_dict` gave.

        Parameters
        ----------
        saved : dict
            The lists. One that an earlier release did not have may be absent.

        Returns
        -------
        Picture
            The picture.

        Examples
        --------
        >>> import streamq
        >>> picture = streamq.analyze(range(200), picture=True).picture
        >>> picture.of(picture.to_dict()) == picture
        True
        """
        known = {f.name: saved[f.name] for f in fields(cls) if f.name in saved}
        arrays: dict[str, Any] = {
            name: np.array(value) for name, value in known.items() if type(value) is list
        }
        return cls(**known | arrays)
