"""ROOT's TTree and RNTuple, through uproot. Baskets and clusters are read whole, and in order."""

import math
import operator
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.core.arrays import Array, DType, convert, is_numeric, nan_where, native, with_nan
from streamq.core.columns import BLOCK_ROWS, merge_short_spans
from streamq.errors import InputError, reading_errors_of, unsupported
from streamq.sources.events import Branch, EventSource
from streamq.sources.labels import LABEL, as_labels
from streamq.sources.series import Entry, Found

_TABLES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_COPIES_OF_A_PIECE = 5  # as stored, inflated, as uproot's array, flattened, and converted
_BYTES_A_LIST = 64  # a guess, since an RNTuple's header does not tell


class RootSource(EventSource):
    library_bytes = 64 << 20

    def __init__(self, path: str) -> None:
        extras.required("uproot", f"{path} is ROOT, which")
        self._keys: dict[str, tuple[str, ...]] = {}
        """The table and the branch of each name, and then any fields of its record."""
        self._unreadable: dict[str, None] = {}
        with reading_errors_of(path), _open(path) as file:
            if os.path.getsize(path) < file.file.fEND:
                raise EOFError(f"it should have {file.file.fEND:,} bytes")
            for table, kind in file.classnames(cycle=False).items():
                if kind in _TABLES:
                    self._add_names(file, table)
        super().__init__(path, list(self._keys))
        self._branches: dict[str, _RootBranch | None] = {}
        self._counts: dict[str, int] = {}

    def described(self) -> list[Entry]:
        found = zip(self._keys, self._examined(list(self._keys)), strict=True)
        numeric = ((name, b) for name, b in found if b and b.dtype != LABEL)
        return [Entry(name, int(b.edges[-1]), b.stored.name) for name, b in numeric]

    def entries(self) -> list[Entry]:
        # Opening a tree of thousands of branches takes seconds, so all are counted in one opening.
        lists = {e.name: b for e in self.described() if (b := self.branch(e.name)).is_list}
        with reading_errors_of(self.label), _open(self.path) as file:
            shared: dict[str, int] = {}
            for name, branch in lists.items():
                counter = branch.counter or name  # lists of the same things are counted once
                self._counts[name] = shared[counter] = shared.get(counter) or branch.count_in(file)
        return super().entries()

    def count_entries(self, name: str) -> int:
        return self._counts[name] if name in self._counts else super().count_entries(name)

    def omissions(self) -> list[str]:
        names = list(self._unreadable)
        more = f" and {len(names) - 1:,} more" if names[1:] else ""
        return (
            [f"{self.label}: left out {names[0]}{more}, which uproot cannot read"] if names else []
        )

    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        found = super().find(series, others, time)
        found.notes += self.omissions()
        return found

    def branch(self, name: str) -> "_RootBranch":
        if branch := self._examined([name])[0]:
            return branch
        if "/{}/{}".format(*self._keys[name]) in self._unreadable:
            raise _cannot_read(self.label, name)
        fields = [each for each in self.names if each.startswith((f"{name}.", f"{name}/"))]
        example = f", such as {fields[0]}" if fields else ""
        raise InputError(f"{self.label}: {name} holds objects. Choose a numeric branch{example}")

    def _add_names(self, file: Any, table: str) -> None:
        try:
            keys = file[table].keys()
        except Exception:
            file.key(table).get_uncompressed_chunk_cursor()  # this raises only if it is damaged
            self._unreadable[f"/{table}"] = None
            return
        for key in keys:
            if not key.startswith("_collection"):  # RNTuple's other name for the same lists
                self._keys[f"/{table}/{key}"] = table, key
                for fields in _fields_within(file[table], key):
                    self._keys[f"/{table}/{'.'.join((key, *fields))}"] = table, key, *fields

    def _examined(self, names: Sequence[str]) -> list["_RootBranch | None"]:
        """The branch of each name, or None if it holds no numbers or text that can be read."""
        if new := [name for name in names if name not in self._branches]:
            with reading_errors_of(self.label), _open(self.path) as file:
                decodes = cache(lambda table, key: _decodes(file[table][key]))
                for name in new:
                    key, branch, is_readable = self._keys[name], None, False
                    with suppress(Exception):  # uproot cannot interpret every class
                        branch, is_readable = self._numeric_branch(file, key), True
                    if not is_readable or (branch and not decodes(*key[:2])):
                        branch, self._unreadable["/{}/{}".format(*key)] = None, None
                    self._branches[name] = branch
        return [self._branches[name] for name in names]

    def _numeric_branch(self, file: Any, key: tuple[str, ...]) -> "_RootBranch | None":
        form = reduce(operator.getitem, key[2:], _no_cells(file[key[0]][key[1]])).layout.form
        depth, is_optional, is_text, widths = 0, False, False, []
        while hasattr(form, "content") and not (is_text or form.is_record or form.is_union):
            is_text = form.parameter("__array__") == "string"
            is_optional |= form.is_option
            widths += [form.size] if form.is_regular and not is_text else []
            depth, form = depth + (form.is_list and not is_text), form.content
        stored = np.dtype(form.primitive) if form.is_numpy else np.dtype(object)
        if not is_numeric(stored):
            return None
        depth, widths = depth + len(form.inner_shape), [*widths, *form.inner_shape]
        dtype = LABEL if is_text else with_nan(native(stored)) if is_optional else native(stored)
        branch = _RootBranch(self, file[key[0]], key, stored, dtype, depth)
        branch.widths = tuple(widths) if len(widths) == depth else ()
        return branch


class _RootBranch(Branch):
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
        with reading_errors_of(self._label), _open(self._path) as file:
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
                raise _cannot_read(self._label, self._key[1])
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
    """The branch's cells for some events, or None if its bytes are sound and make no sense to
    uproot. Damage raises an error.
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


def _no_cells(branch: Any) -> Any:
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


def _decodes(branch: Any) -> bool:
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


def _cannot_read(label: str, name: str) -> InputError:
    return unsupported(
        f"{label}: {name}", "a class that uproot cannot read", "Choose another branch"
    )


def _fields_within(table: Any, key: str) -> list[tuple[str, ...]]:
    """The fields of a branch that holds whole records, as a leaf list or an unsplit class does."""

    def leaves(cells: Any) -> list[tuple[str, ...]]:
        names = (name for name in cells.fields if name[0] != "@")  # uproot's own, as @fBits is
        return [(name, *rest) for name in names for rest in leaves(cells[name]) or [()]]

    with suppress(Exception):  # as above
        branch = table[key]
        is_whole = hasattr(branch, "entry_offsets") and not branch.branches
        if is_whole and (len(branch.member("fLeaves")) > 1 or branch.classname != "TBranch"):
            return leaves(_no_cells(branch))
    return []


def _open(path: str) -> Any:
    import uproot

    # By a plain file: uproot would take a colon in a name for an object's path.
    return uproot.open(open(path, "rb"), array_cache=None, use_threads=False)
