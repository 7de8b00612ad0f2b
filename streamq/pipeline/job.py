"""One series on its way to a result: its inputs are opened, and its rows selected."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from streamq.core.structs import struct
from streamq.errors import InputError, NoResult
from streamq.pipeline.adjusting import Adjusted, adjust
from streamq.pipeline.delivery import check_before_reading
from streamq.pipeline.following import FollowedLine, follow_line
from streamq.pipeline.options import TABLE_IN_MEMORY, AnalyzeArguments, Options, names_in
from streamq.pipeline.run import open_run, usage_warnings
from streamq.runtime.workspace import Workspace
from streamq.selection.inputs import Inputs
from streamq.selection.joining import label_of_all
from streamq.selection.request import Request
from streamq.selection.rows import Selection, select
from streamq.selection.side_tables.side_table import SideTable
from streamq.sources.opening import sources_in
from streamq.sources.paths import paths_in
from streamq.theory.folding import Fold


@struct
class Job:
    """The selected rows of one series, the names of their files, and a place to work."""

    labels: list[str]
    chosen: Selection
    workspace: Workspace
    line: FollowedLine | None = None
    adjusted: Adjusted | None = None

    def derived(self, options: Options) -> "Job":
        """The job of the series that is tested: a line's positions, or what covariates leave."""
        chosen, line, adjusted = self.chosen, None, None
        try:
            if options.peak:
                chosen, line = follow_line(chosen, options.peak_limits, self.workspace)
            if chosen.covariates:
                chosen, adjusted = adjust(chosen, options.alpha, self.workspace)
        except NoResult as error:
            raise self.error(str(error)) from None
        return Job(self.labels, chosen, self.workspace, line, adjusted)

    @property
    def label(self) -> str:
        return label_of_all(self.labels)

    def fold(self, options: Options) -> Fold:
        """How the options cut these rows into trials."""
        rows = self.chosen.values.column.length
        try:
            return Fold.of(rows, options.trials, options.length, options.layout)
        except InputError as error:
            raise self.error(str(error)) from None

    def error(self, cause: str) -> InputError:
        """The error for a series that cannot be tested, with its name and its files'."""
        rejected = self.chosen.rejected
        cut = f" (--where rejected {rejected:,} rows)" if rejected else ""
        return NoResult(f"{self.label}: {self.chosen.values.name}{cut}: {cause}")


def request_of(
    options: Options, tables: Sequence[Any] | None, notes: Sequence[str] = ()
) -> Request:
    """The columns and the rows that the options ask of the inputs, and of the side `tables`."""
    if options.time is None and (options.time_format or options.per):
        raise InputError(f"--{'per' if options.per else 'time-format'} needs times. Add --time")
    request = Request(
        series=options.series,
        time=options.time,
        where=None if options.where is None else str(options.where),
        rows=slice(options.start, options.stop),
        diff=options.diff,
        allow_missing=options.missing == "omit",
        markers=options.markers,
        within=None if options.within is None else str(options.within),
        formulas=options.formulas,
        time_format=options.time_format,
        date_order=options.date_order,
        per=options.per,
        covariates=tuple(names_in(options.adjust)),
        follows_a_line=bool(options.peak),
        notes=tuple(notes),
    )
    request.check_syntax()
    pairs = zip_longest(tables or (), options.on or ())
    return replace(request, sides=tuple(_side_table(*pair, options) for pair in pairs))


def _side_table(table: Any, on: str | None, options: Options) -> SideTable:
    if isinstance(table, str) and table == TABLE_IN_MEMORY:
        raise InputError("join was a table in memory, which is not stored. Give it again")
    return SideTable(sources_in(table, "", None, options), on, options.time)


@contextmanager
def open_job(
    arguments: AnalyzeArguments,
    *,
    reserved: int = 0,
    may_fork: bool = True,
    own_format: str | None = None,
) -> Iterator[tuple[Job, Options, Inputs]]:
    """Select the rows of one series. All that can be checked is checked before a value is read."""
    series = None if arguments.series is None else str(arguments.series)
    options = arguments.options(series, picture=arguments.picture or arguments.is_drawn)
    request = request_of(options, arguments.join, usage_warnings(arguments, own_format))
    arguments.check_every()
    check_before_reading(
        arguments, paths_in(arguments.source) or [], writes_text=own_format is None
    )
    inputs = Inputs(sources_in(arguments.source, series, arguments.time_array, options), request)
    with open_run(
        arguments, [inputs], options.as_dict(), reserved=reserved, may_fork=may_fork
    ) as workspace:
        yield (
            Job(inputs.labels, select(inputs, workspace), workspace).derived(options),
            options,
            inputs,
        )
