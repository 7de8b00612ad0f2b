"""Everything public is documented in full. All but small methods have an example, which runs."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap

import pytest

import streamq
from streamq.matrices import Pairs
from streamq.picture import Picture
from streamq.theory.paper_basis import PaperBasis


def public_objects():
    named = [getattr(streamq, name) for name in streamq.__all__ if name != "__version__"]
    for each in [*named, Pairs, Picture, PaperBasis]:
        yield each
        members = vars(each) if inspect.isclass(each) else ()
        methods = (getattr(each, name) for name in members if not name.startswith("_"))
        yield from filter(callable, methods)


each_public = pytest.mark.parametrize(
    "public", list(public_objects()), ids=lambda x: x.__qualname__
)


def names_under(heading, public):
    section = re.search(rf"{heading}\n-+\n(.*?)(?:\n\n|$)", inspect.getdoc(public), re.DOTALL)
    entries = re.findall(r"^\w[\w, ]*", section[1], re.MULTILINE) if section else []
    return {name.strip() for entry in entries for name in entry.split(",")}


@each_public
def test_each_parameter_attribute_and_return_value_is_described(public):
    if dataclasses.is_dataclass(public):
        properties = {name for name, each in vars(public).items() if isinstance(each, property)}
        fields = {each.name for each in dataclasses.fields(public)}
        assert names_under("Attributes", public) == fields | properties
    elif not inspect.isclass(public):
        signature = inspect.signature(public)
        assert names_under("Parameters", public) == signature.parameters.keys() - {"self"}
        returns = names_under("(?:Returns|Yields)", public)
        assert bool(returns) == (signature.return_annotation is not None)


def is_a_small_method(public):
    """Whether it is a method with at most a dozen statements, which needs no example."""
    if "." not in public.__qualname__:
        return False
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(public))))
    return sum(isinstance(node, ast.stmt) for node in nodes) <= 12 + len(["def", "docstring"])


@each_public
def test_the_example_runs(public):
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(public), {}, "", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert not failed
    assert attempted > 1 or is_a_small_method(public)
