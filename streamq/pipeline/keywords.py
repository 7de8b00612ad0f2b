"""The keywords of `analyze`, `scan` and `monitor`, with their help, from the declared options."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from streamq.core.declarations import declarations_of
from streamq.pipeline.options import Arguments

P = ParamSpec("P")
A = TypeVar("A", bound=Arguments)
R = TypeVar("R")


def with_keywords_of(kind: Callable[P, A]) -> Callable[[Callable[[A], R]], Callable[P, R]]:
    """Give a function of one dataclass the signature of that dataclass.

    `help` finds it in `__signature__`, and editors in the stub that scripts/write_stubs.py makes
    from that. The docstring gets its section of parameters, before the one on what it returns.
    """

    def decorate(function: Callable[[A], R]) -> Callable[P, R]:
        declared: Any = kind
        returned = inspect.signature(function).return_annotation
        signature = inspect.signature(kind).replace(return_annotation=returned)

        @functools.wraps(function)
        def front_door(*args: P.args, **kwargs: P.kwargs) -> R:
            try:
                given = signature.bind(*args, **kwargs).arguments
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            return function(declared.of_call(given))

        front_door.__signature__ = signature  # type: ignore[attr-defined]
        front_door.__annotations__ = {
            name: each.annotation for name, each in signature.parameters.items()
        } | {"return": returned}
        front_door.__doc__ = (inspect.getdoc(function) or "").replace(
            "Returns\n-------", f"{_parameters(kind, signature)}\n\nReturns\n-------"
        )
        return front_door

    return decorate


def _parameters(kind: Any, signature: inspect.Signature) -> str:
    """The numpydoc section that describes each parameter."""
    declarations = {each.name: declaration for each, declaration in declarations_of(kind)}
    lines = ["Parameters", "----------"]
    for name, parameter in signature.parameters.items():
        annotation = re.sub(r"\b[a-z.]+\.", "", inspect.formatannotation(parameter.annotation))
        default = "" if parameter.default is parameter.empty else f", default {parameter.default!r}"
        help, in_python = declarations[name].help, declarations[name].in_python
        text = f"{help[0].upper()}{help[1:]}. {in_python}"
        lines += [f"{name} : {annotation}{default}", textwrap.indent(text.strip(), "    ")]
    return "\n".join(lines)
