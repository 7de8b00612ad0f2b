"""CF's ragged arrays, in which one dimension holds the rows of many stations or profiles."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from streamq.core.columns import Column, Mapped, RowNumbers
from streamq.sources.masks import categories_of
from streamq.sources.series import Found, RaggedVariable, Source


def with_instances_paired(source: Source, found: Found, time: int | None) -> Found:
    """Give each row the values of its station, in the columns that have one for each station.

    `time` is the place of the time among the series. If no other column tells the stations apart,
    a warning says that they are mixed.
    """
    variables = source.variables_beside(main := found.series[0].name.partition("[")[0])
    if main not in variables:
        return found
    owners = _owners(variables, main, lambda name: source.find(name, []).series[0].column)
    series, is_parted = list(found.series), False
    for place, each in enumerate(found.series):
        own = variables.get(each.name)
        if own and own.dimension in owners:
            values = each.column.read(0, each.column.length)
            series[place] = replace(
                each, column=categories_of(owners[own.dimension], values), ordinals=None
            )
        is_parted |= place != time and bool(own and (own.dimension in owners or own.indexes))
    outermost = [
        (name, own) for name, own in variables.items() if [own.dimension] == [*owners][-1:]
    ]
    notes = []
    if outermost and not is_parted and outermost[0][1].length > 1:
        name, own = max(outermost, key=lambda each: (each[1].is_identifier, not each[1].counts))
        notes.append(
            f"{source.label}: {main} holds the rows of {own.length:,} along {own.dimension}, which "
            f"were taken as one series. To test each: scan --by {name}"
        )
    return replace(found, series=series, notes=[*found.notes, *notes])


def _owners(
    variables: Mapping[str, RaggedVariable], series: str, read: Callable[[str], Column]
) -> dict[str, Column]:
    """For each dimension of instances that a series belongs to, the instance of each row."""
    owners, dimension, rows = (
        dict[str, Column](),
        variables[series].dimension,
        variables[series].length,
    )
    while name := next((n for n, v in variables.items() if v.leads_from(dimension)), None):
        link, column = variables[name], read(name)
        if link.counts:  # the instances lie end to end
            ends = np.nan_to_num(column.read(0, column.length)).cumsum()
            numbers = RowNumbers(int(ends[-1:].sum()) if owners else rows)
            column = Mapped(numbers, np.int64, ends.searchsorted, "right")
        if owners:  # as the station of each profile
            column = categories_of(owners[dimension], column.read(0, column.length))
        if (dimension := link.indexes or link.dimension) in owners:
            break
        owners[dimension] = column
    return owners
