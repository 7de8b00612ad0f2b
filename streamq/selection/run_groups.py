"""Runs that are groups of one file, which a pattern such as /*/diode joins like files."""

import re
from collections.abc import Sequence

from streamq.core.structs import struct
from streamq.errors import InputError
from streamq.selection.joining import plain_name
from streamq.sources.naming import is_pattern, matching, natural_order
from streamq.sources.series import Catalog, Source


@struct
class Part:
    """A stretch of the record: a file, or one run in a file."""

    label: str
    source: Source
    series: str | None

    def sibling(self, name: str) -> str:
        """The name of another column in this run. Its wildcards take the series' own folders."""
        if not (self.label != self.source.label and self.series and is_pattern(name)):
            return name
        own, steps = self.series.strip("/").split("/"), name.strip("/").split("/")
        if not any(map(is_pattern, steps[:-1])):
            return name
        paired = zip(steps, [*own[:-1], *steps[len(own) - 1 :]], strict=False)
        return "/" + "/".join(ours if is_pattern(step) else step for step, ours in paired)


def runs_in(source: Source, catalog: Catalog, pattern: str) -> list[Part]:
    """A part for each series that fits the pattern, in the natural order of their names."""
    index = "".join(pattern.partition("[")[1:])
    names = [(entry.family or entry.name) + index for entry, _ in matching(catalog, pattern)]
    if not names:
        raise source.unknown(pattern, [entry.name for entry, _ in catalog])
    names.sort(key=natural_order)
    kinds = {re.sub(r"\d", "", plain_name(name.removesuffix("/data"))): name for name in names}
    if len(kinds) > 1:
        first, second, *_ = kinds.values()
        raise InputError(
            f"{source.label}: {pattern!r} fits {first} and {second}, which are not runs of one "
            "series. Narrow it, or test each with streamq scan"
        )
    return [
        Part(f"{source.label}:{run}", source, name)
        for run, name in zip(_distinct_steps(names), names, strict=True)
    ]


def joining_note(parts: Sequence[Part]) -> str:
    """The warning that says which runs a pattern joined."""
    return (
        f"{len(parts):,} series were joined as runs in the order of their names, from "
        f"{parts[0].label} to {parts[-1].label}. If they are not runs, use streamq scan"
    )


def _distinct_steps(paths: Sequence[str]) -> list[str]:
    """The paths without the steps that they all have. One path alone keeps its first step."""
    steps = [path.strip("/").split("/") for path in paths]
    shared = {same[0] for same in zip(*steps, strict=False) if len(set(same)) == 1}
    runs = [":".join(step for step in own if step not in shared) or own[0] for own in steps]
    return runs if len(set(runs)) == len(runs) else [":".join(own) for own in steps]
