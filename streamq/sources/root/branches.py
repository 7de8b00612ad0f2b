"""One branch of a ROOT file. Its baskets or clusters are read whole, and in order."""

import math
import operator
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from streamq.core.arrays import Array, DType, convert, nan_where
from streamq.core.columns import BLOCK_ROWS, merge_short_spans
from streamq.core.open_files import kept_open
from streamq.errors import InputError, reading_errors_of, unsupported
from streamq.sources.event_tables import Branch, EventSource
from streamq.sources.labels import LABEL, as_labels

_COPIES_OF_A_PIECE = 5  # as stored, inflated, as uproot's array, flattened, and converted
_BYTES_A_LIST = 64  # a guess, since an RNTuple's header does not tell
_MOST_OPEN_BRANCHES = 1000  # in the files that a task keeps beside its first, at 14 KiB each
_MOST_OPEN_FILES = 7  # since the descriptors of all the threads count towards one limit


class RootBranch(Branch):
    def __init__(
        self,
        source: EventSource,
        table: Any,
        key: tuple[str, ...],
        stored: DType,
        dtype: DType,
        depth: int,
    ) -> None:
        self._label, self._path, self._key, self._depth = source.label, source.path, key, depth
        self.stored, self.dtype, self.is_list = stored, dtype, depth > 0
        self._most_files = 1 + min(_MOST_OPEN_BRANCHES // len(source.names), _MOST_OPEN_FILES)
        branch, self.counter = table[key[1]], None
        if hasattr(branch, "entry_offsets"):
            offsets = np.array(branch.entry_offsets)
            per_event = branch.member("fTotBytes") / max(offsets[-1], 1)
            if depth == 1 and branch.count_branch is not None:
                self.counter = f"{key[0]}\0{branch.count_branch.name}"
        else:
            offsets = np.cumsum([0, *(cluster.num_entries for cluster in table.cluster_summaries)])
            per_event = _BYTES_A_LIST if depth else stored.itemsize
        self.edges = merge_short_spans(offsets, int(8 * BLOCK_ROWS / max(per_event, 8)))
        self.reader_bytes = int(_COPIES_OF_A_PIECE * per_event * np.diff(self.edges).max(initial=0))

    def read(self, first: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        # Opening a tree reads the header of every branch, which takes longer than a short branch.
        with (
            reading_errors_of(self._label),
            kept_open(open_root, self._path, lambda _, kept: kept < self._most_files) as file,
        ):
            yield from self._read_in(file, first, stop)

    def count_in(self, file: Any) -> int:
        """The number of values in the lists. Their baskets are read only if nothing else tells."""
        if self.widths:
            return int(self.edges[-1]) * math.prod(self.widths)
        count = _count_by_sizes(file[self._key[0]][self._key[1]]) if self._depth == 1 else None
        pieces = self._read_in(file, 0, self.edges.size - 1)
        return sum(values.size for values, _ in pieces) if count is None else count

    def _read_in(self, file: Any, first: int, stop: int) -> Iterator[tuple[Array, Array | None]]:
        import awkward

        branch = file[self._key[0]][self._key[1]]
        for start, end in pairwise(self.edges[first : stop + 1].tolist()):
            if (records := _cells(branch, start, end)) is None:
                raise cannot_read(self._label, self._key[1])
            cells, offsets = reduce(operator.getitem, self._key[2:], records), None
            for _ in range(self._depth):
                sizes = awkward.fill_none(awkward.num(cells, axis=1), 0)
                ends = np.append(0, np.cumsum(np.asarray(sizes)))
                offsets, cells = (
                    ends if offsets is None else ends[offsets],
                    awkward.flatten(cells, axis=1),
                )
            if self.dtype == LABEL:
                values = as_labels(cells.tolist())
            else:
                values = awkward.to_numpy(cells)
                values = (
                    nan_where(values.data, values.mask)
                    if np.ma.is_masked(values)
                    else np.asarray(values)
                )
            yield convert(values, self.dtype), None if offsets is None else np.diff(offsets)


def _cells(branch: Any, start: int, stop: int) -> Any:
    """The branch's cells for some events, or None if uproot cannot decode its intact bytes.

    Damage raises an error.
    """
    try:
        return branch.array(entry_start=start, entry_stop=stop)
    except (MemoryError, ImportError):
        raise
    except Exception:
        if not _holds_objects(branch):
            raise
    for number, (first, end) in enumerate(pairwise(branch.entry_offsets)):
        if first < stop and start < end:
            branch.basket(number)  # this inflates it, and raises if it is damaged
    return None


def no_cells(branch: Any) -> Any:
    """An empty array of the branch's type. Asking a tree for no events would read a basket."""
    import awkward

    with warnings.catch_warnings(action="ignore"):
        if not hasattr(branch, "entry_offsets"):
            return branch.array(entry_start=0, entry_stop=0)
        form = branch.interpretation.awkward_form(branch.file)
        return awkward.Array(form.length_zero_array())


def _holds_objects(branch: Any) -> bool:
    """Whether uproot decodes the branch by the description of a class, which can fail."""
    return hasattr(branch, "entry_offsets") and "Objects" in repr(branch.interpretation)


def can_decode(branch: Any) -> bool:
    """Whether uproot can decode the branch. For objects, only trying a basket tells."""
    if not _holds_objects(branch) or not branch.num_baskets:
        return True
    return _cells(branch, 0, branch.entry_offsets[1]) is not None


def _count_by_sizes(branch: Any) -> int | None:
    """The entries in a branch of lists of numbers, from the sizes in its baskets' headers."""
    lists: Any = getattr(branch, "interpretation", None)
    if type(lists).__name__ != "AsJagged" or type(lists.content).__name__ != "AsDtype":
        return None
    features = branch.member("fIOFeatures", none_if_missing=True)
    has_offsets = branch.member("fEntryOffsetLen") and not (features and features.member("fIOBits"))
    if branch.embedded_baskets or not has_offsets:
        return None
    count = 0
    for number, events in enumerate(np.diff(branch.entry_offsets).tolist()):
        size = branch.basket_key(number).data_uncompressed_bytes
        # A basket ends in the number of its offsets, and those: one an event, and one more.
        entries, rest = divmod(
            size - 4 * (events + 2) - lists.header_bytes * events, lists.content.itemsize
        )
        if rest or entries < 0:
            return None
        count += entries
    return count


def cannot_read(label: str, name: str) -> InputError:
    return unsupported(
        f"{label}: {name}", "a class that uproot cannot read", "Choose another branch"
    )


def fields_within(table: Any, key: str) -> list[tuple[str, ...]]:
    """The fields of a branch that holds whole records, as a leaf list or an unsplit class does."""

    def leaves(cells: Any) -> list[tuple[str, ...]]:
        names = (name for name in cells.fields if name[0] != "@")  # uproot's own, as @fBits is
        return [(name, *rest) for name in names for rest in leaves(cells[name]) or [()]]

    with suppress(Exception):  # uproot fails in many ways on a class that it cannot decode
        branch = table[key]
        is_whole = hasattr(branch, "entry_offsets") and not branch.branches
        if is_whole and (len(branch.member("fLeaves")) > 1 or branch.classname != "TBranch"):
            return leaves(no_cells(branch))
    return []


def open_root(path: str) -> Any:
    import uproot

    # By a plain file: uproot would take a colon in a name for an object's path.
    return uproot.open(open(path, "rb"), array_cache=None, use_threads=False)
