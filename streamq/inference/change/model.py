"""The model of change: a piecewise-linear level with jumps, fitted to the levels of blocks."""

from typing import Literal, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.caching import cached_property
from streamq.core.structs import struct
from streamq.inference.robust_fit import variance


@struct
class Blocks:
    """The level of a quantity in consecutive blocks of a record."""

    times: Array
    """The middle of each block, from 0 at the record's first row to 1 at its last."""
    levels: Array
    weights: Array
    """The precision of each level, relative to the others."""
    waves: Array
    """Further terms (rows) that are always fitted, such as those of a slow cycle."""

    @property
    def size(self) -> int:
        return self.times.size

    @cached_property
    def variance(self) -> float:
        return variance(self.levels)

    @cached_property
    def fixed_rows(self) -> Array:
        """The rows that end every fit to the blocks: the waves, a constant, and the levels."""
        return np.concatenate([self.waves, [np.ones(self.size), self.levels]])


class Term(NamedTuple):
    """A term of the model, which is zero before the block `cut`.

    A step is 1 from there on. A bend rises with the time since the block before. The line is the
    bend at cut 1, which spans the whole record.
    """

    cut: int
    kind: Literal["step", "bend"]


LINE = Term(1, "bend")


def design(times: Array, terms: list[Term]) -> Array:
    """The value of each term (rows) in each block."""
    rows = np.zeros((len(terms), times.size))
    for index, (cut, kind) in enumerate(terms):
        rows[index, cut:] = 1.0 if kind == "step" else times[cut:] - times[cut - 1]
    return rows


@struct
class Model:
    """A fitted model."""

    blocks: Blocks
    constant: float
    sizes: dict[Term, float]
    """The height of each step, and the change of slope at each bend, in time order."""
    amplitudes: Array
    """The coefficient of each of the blocks' waves."""

    @property
    def steps(self) -> list[Term]:
        return [term for term in self.sizes if term.kind == "step"]

    @property
    def bends(self) -> list[Term]:
        return [term for term in self.sizes if term.kind == "bend" and term != LINE]

    @property
    def residuals(self) -> Array:
        levels = np.array([*self.sizes.values()]) @ design(self.blocks.times, [*self.sizes])
        return self.blocks.levels - self.constant - levels - self.amplitudes @ self.blocks.waves

    def corners(self) -> tuple[Array, Array]:
        """The times and the levels between which the model is straight, but for steps and waves."""
        times, bends = self.blocks.times, [term for term in self.sizes if term.kind == "bend"]
        blocks = [0, *(bend.cut - 1 for bend in self.bends), -1]
        levels = np.array([self.sizes[bend] for bend in bends]) @ design(times, bends)
        return times[blocks], self.constant + levels[blocks]


def joined_steps(cuts: list[int], heights: list[float]) -> tuple[list[int], list[float]]:
    """Make one step of those on both sides of a block that holds it, at the larger one's cut.

    Two that undo each other are a burst in that block, and stay apart.
    """
    groups: list[dict[int, float]] = []
    for cut, height in zip(cuts, heights, strict=True):
        so_far = sum(groups[-1].values()) if groups and cut - 1 in groups[-1] else None
        if so_far is None or abs(so_far + height) < max(abs(so_far), abs(height)) / 2:
            groups.append({})
        groups[-1][cut] = height
    largest = [max(group, key=lambda cut: abs(group[cut])) for group in groups]
    return largest, [sum(group.values()) for group in groups]
