"""ROOT's TTree and RNTuple as a source, through uproot."""

import operator
import os
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, reduce
from typing import Any

import numpy as np

from streamq.core import extras
from streamq.core.arrays import engine_dtype, float_dtype_for, is_numeric
from streamq.errors import InputError, reading_errors_of
from streamq.sources.event_tables import EventSource
from streamq.sources.labels import LABEL
from streamq.sources.root.branches import (
    RootBranch,
    can_decode,
    cannot_read,
    fields_within,
    no_cells,
    open_root,
)
from streamq.sources.series import Entry, Found

_TABLES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")


class RootSource(EventSource):
    library_bytes = 64 << 20

    def __init__(self, path: str) -> None:
        extras.required("uproot", f"{path} is ROOT, which")
        self._keys: dict[str, tuple[str, ...]] = {}
        """The table and the branch of each name, and then any fields of its record."""
        self._unreadable: dict[str, None] = {}
        with reading_errors_of(path), open_root(path) as file:
            if os.path.getsize(path) < file.file.fEND:
                raise EOFError(f"it should have {file.file.fEND:,} bytes")
            for table, kind in file.classnames(cycle=False).items():
                if kind in _TABLES:
                    self._add_names(file, table)
        super().__init__(path, list(self._keys))
        self._branches: dict[str, RootBranch | None] = {}
        self._counts: dict[str, int] = {}

    def described(self) -> list[Entry]:
        found = zip(self._keys, self._numeric_branches(list(self._keys)), strict=True)
        numeric = ((name, b) for name, b in found if b and b.dtype != LABEL)
        return [Entry(name, int(b.edges[-1]), b.stored.name) for name, b in numeric]

    def entries(self) -> list[Entry]:
        # Opening a tree of thousands of branches takes seconds, so all are counted in one opening.
        lists = {e.name: b for e in self.described() if (b := self.branch(e.name)).is_list}
        with reading_errors_of(self.label), open_root(self.path) as file:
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

    def branch(self, name: str) -> RootBranch:
        if branch := self._numeric_branches([name])[0]:
            return branch
        if "/{}/{}".format(*self._keys[name]) in self._unreadable:
            raise cannot_read(self.label, name)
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
                for fields in fields_within(file[table], key):
                    self._keys[f"/{table}/{'.'.join((key, *fields))}"] = table, key, *fields

    def _numeric_branches(self, names: Sequence[str]) -> list[RootBranch | None]:
        """The branch of each name, or None if it holds no numbers or text that can be read."""
        if new := [name for name in names if name not in self._branches]:
            with reading_errors_of(self.label), open_root(self.path) as file:
                decodes = cache(lambda table, key: can_decode(file[table][key]))
                for name in new:
                    key, branch, is_readable = self._keys[name], None, False
                    with suppress(Exception):  # uproot cannot interpret every class
                        branch, is_readable = self._numeric_branch(file, key), True
                    if not is_readable or (branch and not decodes(*key[:2])):
                        branch, self._unreadable["/{}/{}".format(*key)] = None, None
                    self._branches[name] = branch
        return [self._branches[name] for name in names]

    def _numeric_branch(self, file: Any, key: tuple[str, ...]) -> RootBranch | None:
        form = reduce(operator.getitem, key[2:], no_cells(file[key[0]][key[1]])).layout.form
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
        dtype = (
            LABEL
            if is_text
            else float_dtype_for(engine_dtype(stored))
            if is_optional
            else engine_dtype(stored)
        )
        branch = RootBranch(self, file[key[0]], key, stored, dtype, depth)
        branch.widths = tuple(widths) if len(widths) == depth else ()
        return branch
