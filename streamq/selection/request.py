"""What a run asks of its inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import field

from streamq.core.choices import DateOrder
from streamq.core.structs import struct
from streamq.selection.expressions.definitions import Definitions
from streamq.selection.side_tables.side_table import SideTable
from streamq.sources.naming import best_fits
from streamq.sources.series import Source
from streamq.sources.text.header_words import case_folded


@struct
class Request:
    """The columns and the rows that a run asks of its inputs."""

    series: str | None
    time: str | None
    where: str | None = None
    rows: slice = field(default_factory=lambda: slice(None))
    diff: bool = False
    allow_missing: bool = True
    markers: tuple[str, ...] = ()
    """The spellings of a missing value."""
    within: str | None = None
    formulas: Mapping[str, str] = field(default_factory=dict)
    """The expression of each computed column."""
    time_format: str | None = None
    date_order: DateOrder | None = None
    per: str | None = None
    """The unit of time that slopes and rates are per."""
    grouped: frozenset[str] = frozenset()
    """The computed columns that some file has in several groups, such as one for each channel."""
    by: str | None = None
    more: tuple[str, ...] = ()
    """Other series to carry along."""
    covariates: tuple[str, ...] = ()
    """The columns of --adjust."""
    follows_a_line: bool = False
    """Whether --peak was given, whose positions a cut on the series does not pull."""
    sides: tuple[SideTable, ...] = ()
    """The tables of --join."""
    is_part: bool = False
    """Whether the rows are only a part of the record, and so may all have one time."""
    may_be_absent: bool = False
    """Whether a file that lacks the series simply has no rows of it."""
    notes: tuple[str, ...] = ()
    """Warnings about the way in which the run was asked for."""

    def check_syntax(self) -> None:
        """Raise InputError for a bad expression, before any file is opened."""
        definitions = Definitions(self.formulas, lambda _: True)
        if self.where is not None:
            definitions.parse(self.where, "--where")

    def homes_in(self, source: Source) -> dict[str, list[str]]:
        """The groups of an input in which each computed column can be made."""
        homes = self.definitions_for([source]).homes_in(source.catalog() if self.formulas else [])
        return {name: list(folders) for name, folders in homes.items()}

    def definitions_for(self, sources: Sequence[Source]) -> Definitions:
        """The computed columns. The inputs' names tell whether `a/b` is a path or a quotient."""

        def is_stored(name: str) -> bool:
            known = (names for source in sources if (names := source.known_names))
            is_joined = any(best_fits(name, table.names) for table in self.sides)
            return is_joined or case_folded(name) in next(known, ())

        return Definitions(self.formulas, is_stored)
