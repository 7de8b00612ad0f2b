"""How a key of a result is declared: as a field, with what each output needs to know of it."""

import math
from dataclasses import MISSING, field, fields
from enum import Flag, auto
from typing import Any

Keys = dict[str, Any]
"""Some of a result's keys, with their values."""

REQUIRED: Any = MISSING
"""In place of a default, for a key that every stored result has."""


class Trait(Flag):
    """What sets a key apart in some output."""

    NONE = 0
    SHARED = auto()
    """It is the same in every row of a scan, which therefore keeps it once."""
    BRIEF = auto()
    """A scan's text and exit code rest on it. These keys unpack far faster than whole rows."""
    NOT_IN_CSV = auto()
    RECENT = auto()
    """In a monitor's result, it is that of the rows since any accepted change."""


SHARED, BRIEF, NOT_IN_CSV, RECENT = Trait


def key(default: Any, traits: Trait = Trait.NONE, *, units: str | None = None) -> Any:
    """Declare a key. If it has units, `units` is the key that names them."""
    return field(default=default, metadata={"traits": traits, "units": units})


def keys_with(trait: Trait, kind: Any) -> list[str]:
    """The keys of a dataclass that have the trait, in their order."""
    return [each.name for each in fields(kind) if trait in each.metadata.get("traits", Trait.NONE)]


def finite(number: float | None) -> float | None:
    """The number as a key holds it: None if JSON could not."""
    return float(number) if number is not None and math.isfinite(number) else None


def deep_copy(value: Any) -> Any:
    """Copy nested dicts and lists, in less than half the time of `copy.deepcopy`."""
    if isinstance(value, dict):
        return type(value)({name: deep_copy(each) for name, each in value.items()})
    return list(map(deep_copy, value)) if isinstance(value, list) else value
