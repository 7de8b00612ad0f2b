import operator
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq import InputError
from streamq.core.columns import ArrayColumn
from streamq.selection.expressions.binding import Binder
from streamq.selection.expressions.definitions import Definitions
from streamq.selection.expressions.syntax import DEEPEST, LONGEST, parse
from streamq.selection.expressions.terms import Stored
from streamq.sources.series import Series

COLUMNS = {"a": np.arange(12) % 4, "b": np.arange(12, dtype="u1") % 3, "odd name": np.arange(12.0)}
COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, "==": operator.eq}
WORDS = " not ", " and ", " or ", " in ", "abs(", "round(", "**", " > 1", "'2020-01-31'"


def kept(text, columns=COLUMNS):
    def stored(name):
        return Stored([Series(name, ArrayColumn(columns[name]))], operator.itemgetter(0))

    test = Binder(Definitions({}), stored, "the columns").test(parse(text, "--where"))
    return test([column.read(0, column.length) for column in test.columns]).tolist()


def combined(terms):
    """Each term is its text and its mask."""
    return st.one_of(
        st.builds(lambda a: (f"not {a[0]}", ~a[1]), terms),
        st.builds(lambda a, b: (f"({a[0]} and {b[0]})", a[1] & b[1]), terms, terms),
        st.builds(
            lambda a, b, c: (f"({a[0]} or {b[0]} and {c[0]})", a[1] | b[1] & c[1]), *[terms] * 3
        ),
    )


COMPARISONS = st.builds(
    lambda name, sign, x: (f"`{name}`{sign}{x}", COMPARE[sign](COLUMNS[name].astype(float), x)),
    st.sampled_from(list(COLUMNS)),
    st.sampled_from(list(COMPARE)),
    st.sampled_from([-1, 0, 1, 1.5, 2, 300, 1e30]),
)


@given(st.recursive(COMPARISONS, combined, max_leaves=12))
def test_any_expression_keeps_the_right_rows(term):
    assert kept(term[0]) == term[1].tolist()


@given(st.lists(st.sampled_from([*"ab `'()<>=!.e1-+*/%&,[]", *WORDS]), max_size=12).map("".join))
def test_any_text_runs_or_is_refused(text):
    try:
        assert len(kept(text, defaultdict(lambda: COLUMNS["a"]))) == 12
    except InputError as error:
        assert "--where" in str(error)


def test_chains_and_two_columns():
    assert kept("0 < a <= b") == kept("a > 0 AND b >= a")


def test_long_integers_compare_exactly():
    times = {"t": 2**62 + np.arange(3), "u": np.full(3, 2**62 + 1, "u8"), "f": np.full(3, 2.0**62)}
    assert kept(f"t > {2**62 + 1}", times) == kept("t > u", times) == [False, False, True]
    assert kept("t > f", times) == [False, True, True]


def test_a_float32_equals_the_number_that_it_prints_as():
    assert kept("m >= 2.7", {"m": np.float32([2.6, 2.7])}) == [False, True]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + 1 > 2 * b", lambda a, b: a + 1 > 2 * b),
        ("(a + b) / 2 >= 1", lambda a, b: (a + b) / 2 >= 1),
        ("b - 2 < 0", lambda a, b: b < 2),
        ("-a ** 2 < -1", lambda a, b: a > 1),
        ("a in (1, 3)", lambda a, b: a % 2 == 1),
        ("a not in (1, 3,) and not b in (0)", lambda a, b: (a % 2 == 0) & (b != 0)),
        ("a + b in (b, 2 + 1)", lambda a, b: (a == 0) | (a + b == 3)),
        ("a % 2", lambda a, b: a % 2 == 1),
        ("a & 2 and (b & 1) == 0", lambda a, b: (a >= 2) & (b != 1)),
        ("a / b > 0", lambda a, b: (a > 0) & (b > 0)),
        ("a / 10 == 0.3", lambda a, b: a == 3),
    ],
)
def test_arithmetic_and_lists(text, expected):
    assert kept(text) == expected(COLUMNS["a"], COLUMNS["b"].astype(int)).tolist()


def test_a_bare_column_of_true_and_false():
    flags = {"good": np.array([True, False, True]), "ok": np.array([1, np.nan, 0])}
    assert kept("good", flags) == [True, False, True]
    assert kept("good and not ok", flags) == [False, False, True]


def test_a_column_may_have_the_name_of_a_function():
    assert kept("log > 1 and log(log) > 1", {"log": np.arange(4)}) == [False, False, False, True]


@pytest.mark.parametrize(
    "text",
    ["open('ran', 'w') > 1", "a", "a = 1", "a > 1 & b > 1", "(a > 1", "1 < 2", "a in 1", "a + > 2"],
)
def test_what_is_not_a_condition_is_refused(text):
    with pytest.raises(InputError, match="--where"):
        kept(text)
    assert not Path("ran").exists()


def test_the_limits():
    assert kept("(" * DEEPEST + "a > 1" + ")" * DEEPEST) == kept(" or ".join(["a > 1"] * 5000))
    for text in ("(" * 5000, "not " * 5000, "-" * 5000, "a**" * 5000, "a" * (LONGEST + 1)):
        with pytest.raises(InputError, match="limit"):
            kept(text)
    deep = "a or a and a < a + a * (" * DEEPEST + "a" + ")" * DEEPEST
    assert parse(deep, "--where").names == ["a"]
