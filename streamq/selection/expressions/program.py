"""An expression that is ready to run: the columns that it reads, and its steps in order."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.core.columns import Column

# The rows that are computed at once. Intermediate values then stay in the cache.
_PIECE_ROWS = 1 << 13


class Slot(NamedTuple):
    """Where a value is kept while the program runs. The columns have the negative numbers."""

    number: int


class Program:
    """A function from a block of each of its `columns` to the values of its last step."""

    def __init__(self) -> None:
        self.columns: list[Column] = []
        self._steps: list[tuple[Callable[..., Array], tuple[Any, ...]]] = []
        self._last_uses: dict[Slot, int] = {}

    def read(self, column: Column) -> Slot:
        """Add a column, unless the program reads it already."""
        if column not in self.columns:
            self.columns.append(column)
        return Slot(~self.columns.index(column))

    def then(self, function: Callable[..., Array], *arguments: Any) -> Slot:
        """Add a step, whose arguments are slots or constants."""
        number = len(self._steps)
        self._last_uses |= {each: number for each in arguments if isinstance(each, Slot)}
        self._steps.append((function, arguments))
        return Slot(number)

    def __call__(self, blocks: Sequence[Array]) -> Array:
        pieces = range(0, blocks[0].size or 1, _PIECE_ROWS)
        with np.errstate(all="ignore"):
            return np.concatenate(
                [self._run([block[at : at + _PIECE_ROWS] for block in blocks]) for at in pieces]
            )

    def _run(self, blocks: Sequence[Array]) -> Array:
        held = {Slot(~number): block for number, block in enumerate(blocks)}
        for number, (function, arguments) in enumerate(self._steps):
            values = function(*(held[a] if isinstance(a, Slot) else a for a in arguments))
            held[Slot(number)] = values
            for each in arguments:
                if isinstance(each, Slot) and self._last_uses[each] == number:
                    held.pop(each, None)
        return values
