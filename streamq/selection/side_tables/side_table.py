"""The tables that --join names: which columns they offer, and which keys they are matched on."""

import posixpath
from collections.abc import Iterable, Iterator, Sequence

from streamq.core.caching import cached_property
from streamq.errors import InputError
from streamq.selection.expressions.definitions import Definitions
from streamq.selection.joining import is_named_as_a_time, label_of_all, plain_name
from streamq.sources.naming import best_fits
from streamq.sources.series import Source
from streamq.sources.text.source import TextSource

FILE, TIME = "file", "time"
"""Keys that stand for a row's input and for --time, unless a column has that name."""


class SideTable:
    """A table that is joined, whose values have not been read yet."""

    def __init__(self, sources: Iterable[Source], on: str | None, time: str | None) -> None:
        """`on` is its --on, and `time` the name that --time gives."""
        self.sources, self.time = list(sources), time
        self.label, self._source = label_of_all([s.label for s in self.sources]), self.sources[0]
        if not (on or time):
            raise InputError(
                f"{self.label} is joined on time, unless --on names other keys. Add --time or --on"
            )
        self.exact: dict[str, str] = {}
        """Our name and theirs, of each key that must be equal."""
        self.along: str | None = None
        """Our column that is placed among their times, or within their intervals."""
        self.bounds: list[str] = []
        """Their time, or the start and the end of their intervals."""
        intervals = [fit for end in ("start", "end") for fit in self._fits(end)]
        self._intervals = intervals if len(intervals) == 2 else []
        for ours, _, theirs in (key.partition("=") for key in on.split(",")) if on else ():
            self._add_key(ours.strip(), theirs.strip())
        if time and not on:
            self._add_key(time, "")
        self.are_bounds_spare = bool(time and self._intervals and not self.along)
        """Whether its intervals were not asked for, and serve only if the other keys repeat."""
        if self.are_bounds_spare:
            self.along, self.bounds = time, self._intervals

    @property
    def keys(self) -> list[str]:
        return [*self.bounds, *self.exact.values()]

    @property
    def our_keys(self) -> list[str]:
        return [*filter(None, [self.along]), *self.exact]

    @cached_property
    def names(self) -> list[str]:
        """The columns that it offers: those whose rows go with its keys."""
        sets = {entry.name: rows for entry, rows in self._source.catalog()}
        first, taken = self.keys[0], set(self.keys) - set(self._intervals)
        return [
            name
            for name in dict.fromkeys([*sets, *self._source.names])
            if name not in taken
            if posixpath.dirname(name) == posixpath.dirname(first)
            or (first in sets and sets.get(name, ()) == sets[first])
        ]

    @cached_property
    def most_rows(self) -> int:
        """A bound on its rows, for the memory budget."""
        own = {*self.names, *self.keys}
        return sum(
            source.count_lines()
            if isinstance(source, TextSource)
            else max((e.length for e, _ in source.catalog() if e.name in own), default=0)
            for source in self.sources
        )

    def is_text(self, name: str) -> bool:
        """Whether a column holds text, which no catalog lists."""
        return all(entry.name != name for entry, _ in self._source.catalog())

    def _add_key(self, ours: str, theirs: str) -> None:
        is_time = ours == TIME or bool(self.time and _is_same(ours, self.time))
        fits = self._fits(theirs or ours) or self._fits(theirs or posixpath.basename(ours))
        if self._intervals and (fits == self._intervals[:1] or not (fits or theirs)):
            fits, is_time = self._intervals, True
        elif is_time and not (fits or theirs):
            dates = [entry.name for entry, _ in self._source.catalog() if entry.type == "date"]
            fits = list(filter(is_named_as_a_time, self._source.names)) or dates
        if len(fits) != 1 and not (fits and fits is self._intervals):
            problem = "several columns that fit" if fits else "no column"
            raise InputError(
                f"{self.label} has {problem} {theirs or ours!r} to join on. Name the one to match, "
                f"as in --on {TIME if is_time else ours}=NAME. It has: "
                f"{', '.join(list(fits or self._source.names)[:12])}"
            )
        if is_time and self.along:
            raise InputError(
                f"{self.label} would be joined along both {self.along} and {ours}. Leave one out, "
                f"or name the column that it must equal, as in --on {ours}=NAME"
            )
        if is_time:
            self.along, self.bounds = ours, fits
        else:
            self.exact[ours] = fits[0]

    def _fits(self, name: str) -> list[str]:
        return best_fits(name, self._source.names)


class Joins:
    """Tells which names mean a side table's columns, beside the columns of some inputs."""

    def __init__(
        self, tables: Sequence[SideTable], sources: Sequence[Source], definitions: Definitions
    ) -> None:
        self.tables, self._source, self._definitions = tables, sources[0], definitions

    def column(self, name: str | None) -> tuple[SideTable, str] | None:
        """The side table and its column that a name means, or None if it means none of theirs."""
        if not (self.tables and name) or self._definitions.split(name):
            return None
        own = best_fits(name, self._source.names)
        # A formula looks for its operands in the group of its series.
        spelled = name if own or self._fitting(name) else posixpath.basename(name)
        fits = self._fitting(spelled)
        labels = {table.label for table, _ in fits}
        rivals = [(None, each) for each in own if self._source.label not in labels]
        fits_or_own = [*fits, *rivals]
        best = [each for each in fits_or_own if spelled in each[1]] or fits_or_own  # T is not t
        if fits and len(best) > 1:
            places = (f"{each} in {(table or self._source).label}" for table, each in best[:2])
            raise InputError(
                f"{name!r} is both {' and '.join(places)}. Rename one of them, or make it a key "
                "with --on"
            )
        return next((each for each in fits if each in best), None)

    def key_column(self, table: SideTable, key: str) -> str | None:
        """The column that one of our keys stands for, or None for the row's file."""
        if key not in (FILE, TIME) or self._definitions.split(key):
            return key
        if best_fits(key, self._source.names):
            return key
        return None if key == FILE else table.time or key

    def needed_for(self, name: str, behind: tuple[SideTable, ...] = ()) -> Iterator[str]:
        """Yield the stored and the joined columns that a name needs, with the keys of those."""
        for each in self._definitions.stored_for(name):
            yield each
            if joined := self.column(each):
                table = joined[0]
                if table in behind:
                    raise InputError(
                        f"{table.label} is joined on a key that needs its own column {each}. "
                        "Name another key with --on"
                    )
                keys = (self.key_column(table, k) for k in table.our_keys)
                for key in filter(None, keys):
                    yield from self.needed_for(key, (*behind, table))

    def _fitting(self, name: str) -> list[tuple[SideTable, str]]:
        return [(table, fit) for table in self.tables for fit in best_fits(name, table.names)]


def _is_same(name: str, other: str) -> bool:
    return name == other or plain_name(name) == plain_name(other) != ""
