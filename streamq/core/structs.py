"""Dataclasses that are quick to define and to make, for the package's own use."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def struct(cls: type[T]) -> type[T]:
    """Make a dataclass that is equal only to itself, and that mypy alone holds to be frozen.

    A frozen one compiles six methods at import, and this compiles one. Over the whole package,
    that is a sixth of the command's start-up.
    """
    cls.__repr__ = _spelled  # type: ignore[method-assign]
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one is made from its signature, slowly
    return dataclass(eq=False, repr=False)(cls)


def _spelled(self: Any) -> str:
    values = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self))
    return f"{type(self).__name__}({', '.join(values)})"
