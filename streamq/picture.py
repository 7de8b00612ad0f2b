"""The arrays behind the figure."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from streamq.arrays import Array


@dataclass(frozen=True, eq=False)
class Picture:
    time_label: str
    time_is_date: bool
    """If so, times are seconds since 1970."""
    time: Array
    """The middle of each block of time."""
    mean_rank: Array
    """In each block, from 0 to 1."""
    mean_rank_sigma: Array
    """Under white noise."""
    cuts: Array
    """q[i, j] is Q after cuts[i] orders and cuts[j] ranks."""
    cut_time: Array
    q: Array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Picture) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        return {f.name: np.asarray(getattr(self, f.name)).tolist() for f in fields(self)}

    @classmethod
    def of(cls, saved: dict[str, Any]) -> "Picture":
        known = {field.name: saved[field.name] for field in fields(cls) if field.name in saved}
        arrays: dict[str, Any] = {
            name: np.array(value) for name, value in known.items() if type(value) is list
        }
        return cls(**known | arrays)
