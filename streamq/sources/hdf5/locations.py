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
    group: h5py.Group
    """The group that the path leads through. Behind a link, `dataset.parent` is another."""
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
    """Makes a series that no one dataset holds, given a way to read those that it needs."""
    is_implied_time: bool = False
    """Whether that series is a time in seconds, one for each of the dataset's rows."""
    listed: bool = True
    is_label: bool = False
    empty: bool = False

    @property
    def length(self) -> int:
        return self.dataset.shape[self.axis] if self.dataset.shape and not self.empty else 0

    def beside(self, key: str) -> h5py.Dataset | None:
        """A dataset of the same group or, behind a link, of the group that the link leads to."""
        nodes = (group.get(key) for group in (self.group, self.dataset.parent))
        return next((node for node in nodes if isinstance(node, h5py.Dataset)), None)

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """The dataset's other axes, and then the field's."""
        shape = self.dataset.shape or ()
        return (*shape[: self.axis], *shape[self.axis + 1 :], *self.element.shape)


def locations_in(dataset: h5py.Dataset, group: h5py.Group, path: str) -> Iterator[Location]:
    axis = row_axis(dataset.shape or ())
    for element in elements(dataset.id.get_type()):
        yield Location("/".join([path, *element.fields]), path, dataset, group, element, axis)


def member(group: h5py.Group, path: str, key: str) -> Location | None:
    """The plain dataset `key` of the group at `path`, if there is one."""
    dataset = group.get(key)
    if not isinstance(dataset, h5py.Dataset):
        return None
    return next(locations_in(dataset, group, f"{path.rstrip('/')}/{key}"), None)
