"""A scan's rows as the cells of the array that they came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamq.core.arrays import Array
from streamq.sources.indexing import split_index


class CellGrid(NamedTuple):
    """The cells of one array."""

    indices: Array
    """The index (columns) of each cell (rows)."""
    axes: dict[str, list[Any]]
    """The name and the labels of each dimension: those of its coordinate, or else its indices."""
    others: dict[str, tuple[tuple[str, ...], Array]]
    """The further coordinates, each with the dimensions that it varies along."""


def grid_of(cells: Sequence[tuple[str, dict[str, Any] | None]]) -> CellGrid:
    """The grid of some columns of an array, each given by its name and its coordinates."""
    numbers = np.array(
        [[i for i in split_index(name)[1] if i is not None] for name, _ in cells], int
    )
    used = [np.unique(column, return_inverse=True) for column in numbers.T]
    indices = np.array([places for _, places in used], int).reshape(-1, len(cells)).T
    shape, varying = [each.size for each, _ in used], {}
    for name in cells[0][1] or {}:
        values = np.empty(shape, object)
        for index, (_, coordinates) in zip(indices, cells, strict=True):
            values[*index] = (coordinates or {}).get(name)
        along = [axis for axis in range(len(shape)) if (values != values.take([0], axis)).any()]
        varying[name] = (
            along,
            np.array(
                np.asarray(
                    values[*(slice(None) if a in along else 0 for a in range(len(shape)))]
                ).tolist()
            ),
        )
    axes: dict[str, list[Any]] = {}
    for axis, (labels, _) in enumerate(used):
        own = next((name for name, (along, _) in varying.items() if along == [axis]), None)
        axes[own or f"index_{axis}"] = (varying.pop(own)[1] if own else labels).tolist()
    names = list(axes)
    others = {
        name: (tuple(names[a] for a in along), values) for name, (along, values) in varying.items()
    }
    return CellGrid(indices, axes, others)
