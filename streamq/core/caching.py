"""Caches: of an object's properties, and of the tables that series of one length share."""

import sys
import threading
from collections.abc import Callable, Hashable
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

__all__ = ["cached_property", "cached_within"]

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        """A property computed once. Python 3.11's own has one lock, which makes threads wait."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._compute(instance)
            return value


def cached_within(
    most_bytes: int, bytes_of: Callable[[Any], int]
) -> Callable[[Function], Function]:
    """Keep a function's latest results, up to a total size.

    A limit on their number would suit either the many small tables of short series, or the few
    large ones of long series, but not both.
    """

    def decorate(function: Function) -> Function:
        kept, lock, total = dict[Hashable, Any](), threading.Lock(), 0

        @wraps(function)
        def cached(*arguments: Hashable) -> Any:
            nonlocal total
            if (result := kept.get(arguments)) is not None:
                return result
            result = function(*arguments)
            with lock:
                total += 0 if arguments in kept else bytes_of(result)
                kept[arguments] = result
                while total > most_bytes and len(kept) > 1:
                    total -= bytes_of(kept.pop(next(iter(kept))))
            return result

        return cast(Function, cached)

    return decorate
