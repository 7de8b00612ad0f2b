"""What every format offers: a list of its series, and each of them as a column."""

import difflib
import posixpath
import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streamq.core.arrays import WIDE, Array, DType, convert, float_dtype_for
from streamq.core.caching import cached_property
from streamq.core.columns import Column, Mapped
from streamq.core.structs import struct
from streamq.errors import InputError, UnknownSeries
from streamq.runtime.workspace import Workspace
from streamq.sources.indexing import Index, indexed_name, split_index
from streamq.sources.naming import best_fits, column_path, folders_of, matching, names_of
from streamq.sources.times.calendars import SECOND, Clock

MOST_READ_AT_ONCE = 8
"""The columns that the budget allows for: the series, its time, and those of a cut."""

_MOST_CHOICES_SHOWN = 12  # in a message, which must stay one readable line
_MOST_CHOICES_SEARCHED = 20_000  # for a near spelling, which then takes under a second


@dataclass(frozen=True)
class Entry:
    """A line of `streamq ls`."""

    name: str
    length: int
    type: str
    units: str | None = None
    is_label: bool = False
    """Whether it indexes or classifies the rows, and so is never the series by default."""

    family: str | None = None
    """The array that it is a column of, if that has several."""
    is_list: bool = False
    """Whether each row holds a list, so that `length` does not count its values."""
    other_names: tuple[str, ...] = ()
    """Its names through other links to its groups."""

    def under_each_name(self) -> list["Entry"]:
        """The entry, and a copy for each of its other names."""
        index = self.name.removeprefix(self.family or self.name)
        families = ((name, self.family and name.removesuffix(index)) for name in self.other_names)
        return [self, *(replace(self, name=name, family=family) for name, family in families)]

    def listing(self) -> dict[str, str | int | None]:
        return {"name": self.name, "length": self.length, "type": self.type, "units": self.units}


Catalog = list[tuple[Entry, Hashable]]
"""Entries, each with a key that is equal among those whose rows go together."""


@struct
class Series:
    """A column as it is stored. Its value in `units` is stored·scale + offset."""

    name: str
    column: Column
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    clock: Clock | None = None
    """How its values stand for dates, if they do."""
    is_date: bool = False
    """Whether the file gives dates and not numbers. The column then holds instants."""
    ordinals: Column | None = None
    """The numbers behind such dates, if the file has any that users know."""
    notes: tuple[str, ...] = ()
    coordinates: tuple[tuple[str, Any], ...] = ()
    """The names and values that say where it was measured, such as a latitude."""
    is_decimal: bool = False
    """Whether its scale is a power of ten that is meant exactly."""
    dead_times: Array | None = field(default=None, compare=False)
    """For a time: the `absolute` start and stop of each gap between its good-time intervals."""
    code_names: tuple[tuple[int, bytes], ...] = ()
    """For an enumeration: each code, and its name."""
    spellings: tuple[tuple[bytes, Any], ...] = ()
    """For groups that text spells as numbers: each spelling, and its number."""
    bit_names: tuple[tuple[bytes, int, int | None], ...] = ()
    """For flags: each name, its mask, and the value of those bits, or None if any may be set."""
    is_cut: bool = False
    """Whether --where cuts on its own values, which hides a part of any drift."""
    per: tuple[str, float] | None = None
    """For a time: the unit that slopes and rates are per, and its length in the series' units."""
    fill: Any = None
    """What a row holds if it was allocated and never filled, in a format where that can be."""

    @property
    def is_text(self) -> bool:
        return self.column.dtype.kind == "S"

    def in_units(self, stored: Any) -> Any:
        return stored * float(self.scale) + float(self.offset)

    def absolute(self, stored: Any) -> Array:
        """Stored times as floats that compare between files: for dates, seconds since 1970."""
        values = self.in_units(np.asarray(stored, WIDE))
        if self.clock:
            values = (values * self.clock.unit + self.clock.epoch) / SECOND
        return np.asarray(values, np.float64)

    def from_absolute(self, time: Any) -> Any:
        """An `absolute` time in the series' units."""
        return (
            (time - self.clock.epoch / SECOND) * (SECOND / self.clock.unit) if self.clock else time
        )

    def instants(self) -> Column:
        """The column as nanoseconds since 1970. The series must have a clock."""
        assert self.clock is not None
        return (
            self.column
            if self.is_date
            else Mapped(self.unpacked().column, WIDE, _instants_on, self.clock)
        )

    def unpacked(self, dtype: DType | None = None) -> "Series":
        """The series with its scale and offset applied, in float64 unless a type is given."""
        if (self.scale, self.offset) == (1, 0):
            return self
        dtype = np.result_type(float_dtype_for(self.column.dtype), dtype or np.float64)
        column = Mapped(self.column, dtype, _scaled, dtype, float(self.scale), float(self.offset))
        if self.is_decimal and self.scale < 1:  # 3 × 0.1 is not 0.3, but 3 / 10 is
            column = Mapped(self.column, dtype, _divided, dtype, round(1 / self.scale))
        return replace(self, column=column, scale=1.0, offset=0.0, fill=None)

    def ascending(self) -> "Series":
        """The series with a positive scale.

        Ranks need no more, and unpacking could merge values.
        """
        if self.scale > 0:
            return self
        if self.scale == 0:
            return self.unpacked()
        shift = 0 if self.column.dtype.kind == "f" else int(~self.column.dtype.type(0))
        column = Mapped(self.column, self.column.dtype, _reflected)
        offset = float(self.offset) + float(self.scale) * shift
        return replace(self, column=column, scale=-self.scale, offset=offset)


@dataclass(frozen=True)
class RaggedVariable:
    """What the CF conventions say of a variable's place in a ragged array."""

    dimension: str
    """That of its rows."""
    length: int
    counts: str | None
    """The dimension whose rows it counts for each instance, if it is a count variable."""
    indexes: str | None
    """The dimension of the instances that it gives for each row, if it is an index variable."""
    is_identifier: bool

    def leads_from(self, dimension: str) -> bool:
        """Whether it tells which instance each row of that dimension belongs to."""
        return self.counts == dimension or bool(self.indexes and self.dimension == dimension)


@dataclass
class Found:
    """The series that were asked of one input."""

    series: list[Series]
    reader: int = 0
    """The bytes that one worker needs to read them."""
    files: list[str] = field(default_factory=list)
    """The files that hold them."""
    growing: bool = False
    local: bool = False
    """Whether only this process can read them."""
    library: int = 0
    """The bytes that the format's library takes, once for all the workers."""
    complete: "Callable[[Workspace], list[Series]] | None" = None
    """Gives the series in full, where that takes a pass over the file."""
    partition: dict[str, Any] = field(default_factory=dict)
    """The keys that the file's folders give to all its rows."""
    costly: bool = False
    """Whether they are so slow to read that later passes should read a copy."""
    spells_dates: bool = False
    """Whether a column of text that begins with a date holds dates, though it is not the time."""
    notes: list[str] = field(default_factory=list)
    """Warnings about the input, which concern all its series."""


class Source(ABC):
    """One input, of any format."""

    label: str

    @abstractmethod
    def entries(self) -> list[Entry]: ...

    @abstractmethod
    def find(self, series: str | None, others: Sequence[str], time: str | None = None) -> Found:
        """The named series, or the only one, and then its siblings `others`.

        `time` is the one among those that orders the rows, and so shows which axis they lie along.
        """

    def catalog(self) -> Catalog:
        """The entries, each with a key that is equal among those whose rows go together."""
        return [(entry, (entry.name.rpartition("/")[0], entry.length)) for entry in self.entries()]

    def variables_beside(self, series: str) -> dict[str, RaggedVariable]:
        """The variables of a series' group by their names, in a format that has dimensions."""
        return {}

    def omissions(self) -> list[str]:
        """Warnings about what `entries` had to leave out."""
        return []

    @property
    def names(self) -> Collection[str]:
        """The full name of every column or array, those of text too."""
        return [entry.family or entry.name for entry, _ in self.catalog()]

    @cached_property
    def found(self) -> dict[Hashable, Found]:
        """What has been found in it, by the names asked for. A monitor asks several times."""
        return {}

    @cached_property
    def known_names(self) -> set[str]:
        """Every name that could stand for one of its columns, in lower case."""
        listed = (entry.name for entry, _ in self.catalog())
        return {name for path in (*listed, *self.names) for name in names_of(path)}

    def full_name(self, name: str, others: Sequence[str]) -> str:
        """The series that a name stands for, or the only one in its group, or else the name."""
        for base, index in _readings_of(name):
            if len(fits := best_fits(base, self.names)) == 1:
                return indexed_name(fits[0], index)
        for base, index in _readings_of(name):
            if found := [
                replace(e, name=e.family or e.name) for e, _ in matching(self.catalog(), base)
            ]:
                return indexed_name(self.only_series(found, others), index)
        return name

    def full_name_beside(self, name: str, series: str) -> str:
        """The same for a column that goes with the series, whose own groups are searched first."""
        names, folders = self.names, [*folders_of(series), ""]
        paths = [
            (posixpath.join(f, base), index) for f in folders for base, index in _readings_of(name)
        ]
        if exact := next((each for each in paths if each[0] in names), None):
            return indexed_name(*exact)
        companions = {
            alias: each
            for each in self._companions_of(series)
            for alias in (each, column_path(each))
        }
        for path, index in paths:
            if len(fits := best_fits(path, companions)) > 1:
                raise InputError(
                    f"{self.label}: {name!r} fits {_shortened(fits)}. Name one in full"
                )
            if fits:
                return indexed_name(companions[fits[0]], index)
        return name

    def _companions_of(self, series: str) -> list[str]:
        """The columns whose rows may go with the series' rows.

        One in another group must be as long, and that group must not be a second run or channel,
        with a series of the same name.
        """
        own, folders = split_index(series)[0], folders_of(series)
        if not folders:
            return list(self.names)
        lengths = {entry.family or entry.name: entry.length for entry, _ in self.catalog()}
        namesakes = (
            each for each in self.names if _leaf(column_path(each)) == _leaf(column_path(own))
        )
        rivals = {folder for each in namesakes for folder in folders_of(each)}.difference(folders)
        return [
            each
            for each in self.names
            if posixpath.dirname(each) in folders
            or (
                rivals.isdisjoint(folders_of(each))
                and lengths.get(each, 0) in (0, lengths.get(own))
            )
        ]

    def members(self, family: str, time: str | None) -> list[str]:
        """The names of all the columns of an array."""
        return [family]

    def only_series(self, entries: Sequence[Entry], others: Sequence[str]) -> str:
        """The default series: the only one, apart from dates and those that other options name."""
        numbers = [entry for entry in entries if entry.type != "date"]
        listed = [entry.name for entry in numbers]
        taken = {each for name in others for each in best_fits(name, listed)}
        free = [entry for entry in numbers if entry.name not in taken]
        data = [entry for entry in free if not entry.is_label]
        names = [entry.name for entry in data or free or numbers or entries]
        if len(names) == 1:
            return names[0]
        if not names:
            raise InputError(
                next(iter(self.omissions()), None)
                or f"{self.label} holds no numeric series. Check that it is the right file"
            )
        raise InputError(
            f"{self.label} holds {len(names)} series. Choose one with --series: "
            f"{_shortened(names)}.{self._how_to_list()}"
        )

    def unknown(self, name: str, choices: Sequence[str]) -> InputError:
        """The error for a name that is not among the choices, with the nearest one that is."""
        choices = choices[:_MOST_CHOICES_SEARCHED]
        by_spelling = {_leaf(choice).casefold(): choice for choice in reversed(choices)}
        by_spelling |= {choice.casefold(): choice for choice in choices}
        nearest = difflib.get_close_matches(name.casefold(), by_spelling, 1)
        if nearest:
            hint = f" Did you mean {by_spelling[nearest[0]]!r}?"
        else:
            hint = f" It has: {_shortened(choices)}." if choices else ""
        error = UnknownSeries(f"{self.label} has no series {name!r}.{hint}{self._how_to_list()}")
        error.name, error.choices = name, choices
        error.nearest = by_spelling[nearest[0]] if nearest else None
        return error

    def _how_to_list(self) -> str:
        is_file = not self.label.startswith("<")
        return f" List them with: streamq ls {shlex.quote(self.label)}" if is_file else ""


def _scaled(block: Array, dtype: DType, scale: float, offset: float) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return convert(block, dtype) * scale + offset


def _divided(block: Array, dtype: DType, divisor: int) -> Array:
    # The nearest float64 is what the same digits are read as in --where, or in another file.
    nearest, exact = (convert(block, each) / divisor for each in (np.dtype(float), dtype))
    return np.where(np.abs(block) < 2**53, nearest, exact)


def _instants_on(block: Array, clock: Clock) -> Array:
    unit, epoch = WIDE.type(clock.unit), WIDE.type(clock.epoch)
    with np.errstate(over="ignore", invalid="ignore"):
        exact = instants = convert(block, WIDE) * unit + epoch
        if block.dtype.kind == "f":  # no float is 1/24 of a day: find the round time it means
            error = np.abs(np.spacing(block)) * unit / 2
            for step in (SECOND // 1000, SECOND, 60 * SECOND, 3600 * SECOND):
                rounded = np.rint(exact / step) * step
                instants = np.where(np.abs(rounded - exact) <= error, rounded, instants)
    return instants


def _reflected(block: Array) -> Array:
    return -block if block.dtype.kind == "f" else ~block  # unlike −x, this cannot overflow


def _readings_of(name: str) -> list[tuple[str, Index]]:
    """The ways to read a name such as v[2]: as a whole, and as an array with an index."""
    return list(dict.fromkeys([(name, ()), split_index(name)]))


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _shortened(names: Sequence[str]) -> str:
    more = ", …" if len(names) > _MOST_CHOICES_SHOWN else ""
    return ", ".join(names[:_MOST_CHOICES_SHOWN]) + more
