"""What every format offers: a list of its series, and each of them as a column."""

import difflib
import shlex
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from streamq.arrays import Array, DType, convert, with_nan
from streamq.columns import Column, Joined, Mapped
from streamq.errors import InputError

_MOST_CHOICES_SHOWN = 12
_MOST_COLUMNS_LISTED = 64


@dataclass(frozen=True)
class Entry:
    """A line of `streamq ls`."""

    name: str
    length: int
    type: str
    units: str | None = None


@dataclass(frozen=True)
class Series:
    """A column as it is stored. Its value in `units` is stored·scale + offset."""

    name: str
    column: Column
    units: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    is_date: bool = False
    notes: tuple[str, ...] = ()

    def unpacked(self, dtype: DType | None = None) -> "Series":
        """With the scale and offset applied, in float64 unless a type is given."""
        if (self.scale, self.offset) == (1, 0):
            return self
        dtype = np.result_type(with_nan(self.column.dtype), dtype or np.float64)
        column = _Unpacked(self.column, dtype, float(self.scale), float(self.offset))
        return replace(self, column=column, scale=1.0, offset=0.0)

    def ascending(self) -> "Series":
        """With a positive scale. Ranks need no more, and unpacking could merge values."""
        if self.scale > 0:
            return self
        if self.scale == 0:
            return self.unpacked()
        shift = 0 if self.column.dtype.kind == "f" else int(~self.column.dtype.type(0))
        column = _Reflected(self.column, self.column.dtype)
        offset = float(self.offset) + float(self.scale) * shift
        return replace(self, column=column, scale=-self.scale, offset=offset)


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


class Source(ABC):
    label: str

    @abstractmethod
    def entries(self) -> list[Entry]: ...

    @abstractmethod
    def find(self, series: str | None, others: Sequence[str]) -> Found:
        """The named series, or the only one, and then its siblings `others`."""

    def only_series(self, entries: Sequence[Entry], others: Sequence[str]) -> str:
        """The one choice, not counting dates and the columns that only order or select rows."""
        numbers = [entry for entry in entries if entry.type != "date"]
        taken = {name.casefold() for name in others}
        free = [e for e in numbers if not taken & {e.name.casefold(), _leaf(e.name).casefold()}]
        names = [entry.name for entry in free or numbers or entries]
        if len(names) == 1:
            return names[0]
        if not names:
            raise InputError(
                f"{self.label} holds no numeric series. Check that it is the right file"
            )
        raise InputError(
            f"{self.label} holds {len(names)} series. Choose one with --series: "
            f"{_shortened(names)}.{self._how_to_list()}"
        )

    def unknown(self, name: str, choices: Sequence[str]) -> InputError:
        by_spelling = {_leaf(choice).casefold(): choice for choice in reversed(choices)}
        by_spelling |= {choice.casefold(): choice for choice in choices}
        nearest = difflib.get_close_matches(name.casefold(), by_spelling, 1)
        if nearest:
            hint = f" Did you mean {by_spelling[nearest[0]]!r}?"
        else:
            hint = f" It has: {_shortened(choices)}." if choices else ""
        return InputError(f"{self.label} has no series {name!r}.{hint}{self._how_to_list()}")

    def _how_to_list(self) -> str:
        is_file = not self.label.startswith("<")
        return f" List them with: streamq ls {shlex.quote(self.label)}" if is_file else ""


def join(parts: Sequence[Series], labels: Sequence[str]) -> Series:
    """The series of many files, end to end."""
    filled = [
        (part, label) for part, label in zip(parts, labels, strict=True) if part.column.length
    ]
    notes = tuple(note for part in parts for note in part.notes)
    if len(filled) < 2:
        return replace(filled[0][0] if filled else parts[0], notes=notes)
    first, first_label = next((each for each in filled if each[0].units), filled[0])
    for part, label in filled:
        if part.is_date != first.is_date or part.units not in (None, first.units):
            kinds = ["dates" if s.is_date else repr(s.units or "numbers") for s in (first, part)]
            raise InputError(
                f"{first.name} is in {kinds[0]} in {first_label}, but in {kinds[1]} in {label}. "
                "Convert the files to one unit, or analyze them apart"
            )
    parts = [part for part, _ in filled]
    if len({(part.scale, part.offset) for part in parts}) > 1:
        parts = [part.unpacked() for part in parts]
    column = Joined([part.column for part in parts])
    return replace(parts[0], column=column, units=first.units, notes=notes)


def split_index(name: str) -> tuple[str, tuple[int, ...]]:
    """ "pulses[2]" as ("pulses", (2,))."""
    base, bracket, inside = name.replace("][", ",").rpartition("[")
    numbers = [number.strip() for number in inside.removesuffix("]").split(",")]
    if bracket and name.endswith("]") and all(n.isdecimal() and len(n) < 19 for n in numbers):
        return base, tuple(map(int, numbers))
    return name, ()


def row_axis(shape: Sequence[int]) -> int:
    """The axis of time: the first, unless the array is a vector that lies along another."""
    long_axes = [axis for axis, extent in enumerate(shape) if extent != 1]
    return long_axes[0] if len(long_axes) == 1 else 0


def column_names(name: str, widths: Sequence[int]) -> list[str]:
    """The names of the columns, or of the first and the last if they are very many."""
    count = int(np.prod(widths, dtype=object))
    if count == 1:
        return [name]
    flat = range(count) if count <= _MOST_COLUMNS_LISTED else (0, 1, count - 1)
    return [f"{name}[{','.join(map(str, np.unravel_index(i, widths)))}]" for i in flat]


def column_index(where: str, name: str, widths: Sequence[int], index: Sequence[int]) -> list[int]:
    """The index, checked against the widths. Axes of width 1 may be left out."""
    given = iter(index)
    if len(index) == sum(width != 1 for width in widths):
        index = [0 if width == 1 else next(given) for width in widths]
    if len(index) == len(widths) and all(i < w for i, w in zip(index, widths, strict=True)):
        return list(index)
    names = column_names(name, widths)
    if len(names) < 2:
        raise InputError(f"{where}: {name} has no columns to choose from. Name it with no index")
    raise InputError(
        f"{where}: {name} has {' × '.join(map(str, widths))} columns. "
        f"Choose one, from {names[0]!r} to {names[-1]!r}"
    )


class _Unpacked(Mapped):
    def __init__(self, source: Column, dtype: DType, scale: float, offset: float) -> None:
        super().__init__(source, dtype)
        self._scale, self._offset = scale, offset

    def change(self, block: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return convert(block, self.dtype) * self._scale + self._offset


class _Reflected(Mapped):
    def change(self, block: Array) -> Array:
        return -block if self.dtype.kind == "f" else ~block  # unlike −x, this cannot overflow


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _shortened(names: Sequence[str]) -> str:
    more = ", …" if len(names) > _MOST_CHOICES_SHOWN else ""
    return ", ".join(names[:_MOST_CHOICES_SHOWN]) + more
