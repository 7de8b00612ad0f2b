"""How an option is declared: as a field of a dataclass, with its default, its help and its check.

The command's flags, the Python keywords and their documentation are all made from these fields.
The command reads them before it has configured NumPy, so no module that declares one imports it.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields
from types import NoneType
from typing import Any, Literal, Self, TypeVar, get_args, get_origin

from streamq.core.structs import struct
from streamq.errors import InputError, require_choice, whole_number

T = TypeVar("T")

Check = Callable[[str, Any], Any]
"""Takes an option's name and value. Returns the value in its usual form, or raises InputError."""


@struct
class Declaration:
    """What is known of an option besides its name, its type and its default."""

    help: str
    check: Check | None
    in_python: str
    """A further sentence of help, about what only Python can pass."""
    flag: Mapping[str, Any] | None
    """Arguments for argparse, beyond those that the type implies. None if there is no flag."""


def option(
    default: T,
    help: str,
    check: Check | None = None,
    *,
    in_python: str = "",
    has_flag: bool = True,
    **flag: Any,
) -> T:
    """Declare an option. Further keywords go to argparse, and `flag_default` as its default."""
    declaration = Declaration(help, check, in_python, flag if has_flag else None)
    return field(default=default, metadata={"declaration": declaration})


def required(help: str, *, in_python: str = "", **flag: Any) -> Any:
    """Declare an argument that has no default."""
    return option(MISSING, help, in_python=in_python, **flag)


def declarations_of(kind: Any) -> list[tuple[Field[Any], Declaration]]:
    """The declared fields of a dataclass, each with its declaration."""
    return [(each, each.metadata["declaration"]) for each in fields(kind) if each.metadata]


def choices_of(declared: Field[Any]) -> tuple[str, ...]:
    """The words that a field's type allows, or none if it is no Literal."""
    kinds = (declared.type, *get_args(declared.type))
    return next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), ())


@dataclass(frozen=True)
class Declared:
    """Base of the groups of options. Making one checks every value."""

    def __post_init__(self) -> None:
        for each, declaration in declarations_of(self):
            value = getattr(self, each.name)
            if value is None and (each.default is None or NoneType in get_args(each.type)):
                continue
            if choices := choices_of(each):
                require_choice(each.name, value, choices)
            elif declaration.check:
                object.__setattr__(self, each.name, declaration.check(each.name, value))
            elif each.type is bool:
                object.__setattr__(self, each.name, bool(value))

    @classmethod
    def pick(cls, values: Mapping[str, Any]) -> Self:
        """Make one from those of the values that are its options, and ignore the others."""
        return cls(**{each.name: values[each.name] for each in fields(cls) if each.name in values})


def at_least(minimum: int | None) -> Check:
    """A check for a whole number, which has no lower bound if `minimum` is None."""
    return lambda name, value: whole_number(name, value, minimum)


def column_name(name: str, value: Any) -> str:
    """Check the name of a column. A text file's columns may also be given by number."""
    if hasattr(value, "__index__") and not hasattr(value, "__len__"):
        return str(value)
    if not (isinstance(value, str) and value.strip()):
        raise InputError(f"{name} must be text that is not empty, not {value!r}")
    return value
