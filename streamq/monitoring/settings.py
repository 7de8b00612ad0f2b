"""The options of a monitor: which it stores, which may vary, and which it refuses."""

import os
from dataclasses import replace
from typing import Any

from streamq.core.structs import struct
from streamq.errors import InputError
from streamq.pipeline.options import MonitorArguments, Options, names_of_tables
from streamq.sources.naming import best_fits

_FIXED = ("series", "by", "time", "time_format", "where", "define", "na", "join", "on", "peak")
"""These decide what the summary holds. The others of the first call are only its defaults."""


@struct
class MonitorSettings:
    """A call's options, merged with those that its summary has stored."""

    series: list[str]
    by: str | None
    options: Options
    exclude: list[str]
    runs_without_rows: int = 0
    """How many runs were added in format 1, which did not record the rows of each."""
    tables: list[Any] | None = None
    """The side tables, as this call gave them, or else as the summary names them."""

    @classmethod
    def of(
        cls, arguments: MonitorArguments, stored: dict[str, Any] | None, summary: str
    ) -> "MonitorSettings":
        """Merge this call's options with the `stored` ones, and refuse those that conflict."""
        given = {name: getattr(arguments, name) for name in arguments.given}
        if given.get("join"):  # a nightly job may start in any folder
            paths = (os.path.abspath(e) if isinstance(e, str) else e for e in arguments.join)
            given["join"] = names_of_tables(list(paths))
        merged = (stored or {}) | given
        tables = arguments.join or merged.get("join")
        exclude = [*(stored or {}).get("exclude", []), *given.get("exclude", [])]
        options = Options.pick({"trials": None} | merged | {"series": None})
        settings = cls(
            merged.get("series", []),
            merged.get("by"),
            options,
            list(dict.fromkeys(exclude)),
            tables=tables,
        )
        if stored is None:
            return settings
        asked = settings.as_dict()
        for name in _FIXED:
            if not _are_alike(name, asked[name], stored[name]):
                raise InputError(
                    f"{summary} was made with {_as_flags(name, stored[name])}, and not with "
                    f"{_as_flags(name, asked[name])}. Leave the option out, or start a new summary"
                )
        options = Options.pick(merged | {name: stored[name] for name in _FIXED} | {"series": None})
        own = {name: stored[name] for name in ("series", "by", "runs_without_rows")}
        return replace(settings, options=options, **own)

    def to_store(self, stored: dict[str, Any] | None, is_single: bool) -> dict[str, Any]:
        """The settings that the summary keeps: the first call's, and those that last once given."""
        return (stored or self.as_dict()) | self.lasting | {"is_single": is_single}

    @property
    def lasting(self) -> dict[str, Any]:
        rate = {"rate": True} if self.options.rate else {}
        return rate | {"exclude": self.exclude, "runs_without_rows": self.runs_without_rows}

    def as_dict(self) -> dict[str, Any]:
        return self.options.as_dict() | {"series": self.series, "by": self.by, "picture": False}


def _are_alike(option: str, asked: Any, stored: Any) -> bool:
    """Whether two values of an option agree, but for spaces and the ways to spell a name."""
    first, second = _as_texts(asked), _as_texts(stored)
    if option in ("join", "on", "peak"):
        return first == second

    def is_among(text: str, others: list[str]) -> bool:
        if option == "define":
            return "".join(text.split()) in ("".join(other.split()) for other in others)
        if option in ("where", "na", "time_format"):
            return text.split() in (other.split() for other in others)
        return any(best_fits(text, [other]) or best_fits(other, [text]) for other in others)

    return all(is_among(a, second) for a in first) and all(is_among(b, first) for b in second)


def _as_texts(value: Any) -> list[str]:
    if isinstance(value, dict):
        return [f"{name} = {formula}" for name, formula in value.items()]
    return [] if value is None else [value] if isinstance(value, str) else value


def _as_flags(option: str, value: Any) -> str:
    option = option.replace("_", "-")
    value = "{}:{}".format(*value) if option == "peak" and value else value
    return " ".join(f"--{option} {each!r}" for each in _as_texts(value)) or f"no --{option}"
