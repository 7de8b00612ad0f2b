"""A named location in a dataset: a series, or a family of columns that an index chooses from."""

from collections.abc import Callable, Iterator
from functools import cached_property

import h5py

from streamq.core.columns import Column
from streamq.core.structs import struct
from streamq.sources.hdf5.elements import Element, elements
from streamq.sources.indexing import row_axis
from streamq.sources.series import Series


@struct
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
    as_times: Callable[[str, Column], Series] | None = None
    """Makes dates or durations of the stored integers, where they stand for those."""
    is_date: bool = False
    mask: "Location | None" = None
    """True where a value is missing."""
    least: int | None = None
    """Any lower value is missing."""
    categories: "Location | None" = None
    """The values that the stored codes stand for."""
    implied: "Callable[[str, Callable[[Location], Series]], Series] | None" = None
    """Makes a time that is not stored, one for each of the dataset's rows, given a way to read."""
    listed: bool = True
    is_label: bool = False
    empty: bool = False

    @property
    def length(self) -> int:
        return self.dataset.shape[self.axis] if self.dataset.shape and not self.empty else 0

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """The dataset's other axes, and then the field's."""
        shape = self.dataset.shape or ()
        return (*shape[: self.axis], *shape[self.axis + 1 :], *self.element.shape)


def locations_in(dataset: h5py.Dataset, path: str) -> Iterator[Location]:
    axis = row_axis(dataset.shape or ())
    for element in elements(dataset.id.get_type()):
        yield Location("/".join([path, *element.fields]), path, dataset, element, axis)


def member(group: h5py.Group, path: str, key: str) -> Location | None:
    """The plain dataset `key` of the group at `path`, if there is one."""
    dataset = group.get(key)
    if not isinstance(dataset, h5py.Dataset):
        return None
    return next(locations_in(dataset, f"{path.rstrip('/')}/{key}"), None)
