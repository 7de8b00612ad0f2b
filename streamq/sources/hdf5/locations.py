"""A named location in a dataset: a series, or a family of columns that an index chooses from."""

from collections.abc import Iterator
from dataclasses import dataclass

import h5py

from streamq.sources.hdf5.elements import Element, elements
from streamq.sources.series import row_axis


@dataclass(frozen=True)
class Location:
    name: str
    path: str
    """The path that leads to the dataset. Behind a link, `dataset.name` differs from it."""
    dataset: h5py.Dataset
    element: Element
    axis: int
    """The dataset's axis of time."""
    index: tuple[int, ...] | None = None
    """The index of the column, if the name stands for just one."""
    kind: str = ""
    """The type that pandas says the stored integers stand for."""
    listed: bool = True
    empty: bool = False

    @property
    def length(self) -> int:
        return self.dataset.shape[self.axis] if self.dataset.shape and not self.empty else 0

    @property
    def widths(self) -> tuple[int, ...]:
        """The dataset's other axes, and then the field's."""
        shape = self.dataset.shape or ()
        return (*shape[: self.axis], *shape[self.axis + 1 :], *self.element.shape)

    @property
    def holds_ticks(self) -> bool:
        return self.kind.startswith(("datetime64", "timedelta64"))


def locations_in(dataset: h5py.Dataset, path: str) -> Iterator[Location]:
    axis = row_axis(dataset.shape or ())
    for element in elements(dataset.id.get_type()):
        yield Location("/".join([path, *element.fields]), path, dataset, element, axis)
