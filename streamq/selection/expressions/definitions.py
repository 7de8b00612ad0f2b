"""The columns that --define makes: their names, and the stored columns that each one needs."""

import posixpath
import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import product

from streamq.errors import InputError
from streamq.selection.expressions.syntax import DEEPEST, Expression, Name, parse
from streamq.sources.naming import best_fits, names_of
from streamq.sources.series import Catalog, Entry


class Definitions:
    """Computed columns by name. Each exists in every group of a file that has its operands."""

    def __init__(
        self, formulas: Mapping[str, str], is_stored: Callable[[str], bool] | None = None
    ) -> None:
        self.formulas, self._is_stored = formulas, is_stored
        self.expressions = {
            name: self.parse(text, f"--define {name}") for name, text in formulas.items()
        }
        self._operands: dict[str, list[str]] = {}
        depths: dict[str, int] = {}
        for name in self._in_order():
            used = self.expressions[name].names
            self._operands[name] = self.stored_in(used)
            depths[name] = 1 + max(depths.get(each, 0) for each in used)
            if depths[name] > DEEPEST:
                raise InputError(
                    f"--define {name} rests on others, over the limit of {DEEPEST} levels. "
                    "Merge some of them"
                )

    def parse(self, text: str, subject: str) -> Expression:
        """Parse an expression, which may name the computed columns."""
        parsed = parse(text, subject, self._is_column)
        items = (Name(self._as_defined(e.text)) if isinstance(e, Name) else e for e in parsed.items)
        return parsed._replace(items=tuple(items))

    def stored_in(self, names: Iterable[str], folder: str = "") -> list[str]:
        """The stored columns that an expression's names stand for, in that folder."""
        stored = (each for name in names for each in self._operands.get(name, [name]))
        return [posixpath.join(folder, each) for each in dict.fromkeys(stored)]

    def split(self, name: str) -> tuple[str, str] | None:
        """The folder and the definition that a name such as /ch3/aoe stands for, if any."""
        folder, leaf = posixpath.split(name)
        return (folder, leaf) if (leaf := self._as_defined(leaf)) in self.formulas else None

    def stored_for(self, name: str) -> list[str]:
        """The stored columns that an option such as --time needs, when it gives this name."""
        defined = self.split(name)
        return self.stored_in(defined[1:], defined[0]) if defined else [name]

    def unused(self, others: Iterable[str]) -> list[str]:
        """The computed columns that no other one uses, and that are not among the `others`."""
        used = {name for each in self.expressions.values() for name in each.names}
        used.update(self._as_defined(posixpath.basename(name)) for name in others)
        return [name for name in self.expressions if name not in used]

    def homes_in(self, catalog: Catalog) -> dict[str, dict[str, Hashable]]:
        """The folders that have each computed column's operands, and the key of its rows there."""
        folders: dict[str, dict[str, Hashable]] = {}
        for entry, key in catalog if self.expressions else ():
            folder, leaf = posixpath.split(entry.name)
            folders.setdefault(folder, {}).update(dict.fromkeys(names_of(leaf), key))
        anywhere = {leaf for leaves in folders.values() for leaf in leaves}
        homes = {name: dict[str, Hashable]() for name in self.expressions}
        for name, (folder, leaves) in product(homes, folders.items()):
            # The catalog lacks columns of text, which therefore cannot tell where one belongs.
            needed = anywhere.intersection(map(str.casefold, self._operands[name]))
            if needed and needed <= leaves.keys():
                keys = {leaves[leaf] for leaf in needed}
                homes[name][folder] = (name, folder) if len(keys) > 1 else keys.pop()
        return homes

    def added_to(self, catalog: Catalog, grouped: Collection[str] = ()) -> Catalog:
        """A file's catalog with the computed columns, which hide stored ones of their names.

        One is named with its folder if it has several, or is among the `grouped`.
        """
        if not self.expressions:
            return catalog
        added = [each for each in catalog if not self.split(each[0].name)]
        for name, homes in self.homes_in(catalog).items():
            for folder, key in (homes or {"": name}).items():
                path = posixpath.join(folder, name) if len(homes) > 1 or name in grouped else name
                added.append((Entry(path, 0, "float64"), key))
        return added

    def _as_defined(self, name: str) -> str:
        """A computed column's own spelling, for a name that fits it and no stored column."""
        fits = [] if name in self.formulas or "/" in name else best_fits(name, self.formulas)
        is_computed = len(fits) == 1 and not (self._is_stored and self._is_stored(name))
        return fits[0] if is_computed else name

    def _is_column(self, name: str) -> bool:
        if self._as_defined(name) in self.formulas or re.fullmatch(r"(?i)col\d+", name):
            return True
        return self._is_stored is not None and self._is_stored(name)

    def _in_order(self) -> list[str]:
        """The names, with each after those that it uses."""
        uses = {
            name: self.expressions.keys() & each.names for name, each in self.expressions.items()
        }
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = error.args[1][::-1]
            raise InputError(
                f"--define is circular: {' uses '.join(cycle[:8])}. Give each computed column "
                "a name of its own, which no column that it uses has"
            ) from None
