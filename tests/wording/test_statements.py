"""What is said of a course whose numbers are given, on each side of each threshold."""

import pytest

from streamq.inference.measuring.course import Course, MeasuredCycle
from streamq.inference.measuring.events import Event
from streamq.inference.measuring.gauge import Measured
from streamq.inference.measuring.returns import with_excursions
from streamq.results.change_entries import Movement
from streamq.results.timeline import Moment
from streamq.wording.movements import clauses_of
from streamq.wording.phrases import Wording

LEVEL = Wording.of("level", None, 0, "row")


def said(first, last, low, high, steps=(), trend=0, **course):
    """The statements on 1,000 rows with those ends and extremes. A step is (row, before, after)."""

    def at(value, row):
        return Measured(value, 0.0, row, row + 100)

    events = [
        Event("step", (row,) * 4, at(before, row - 100), at(after, row), abs(after - before))
        for row, before, after in steps
    ]
    ends = at(first, 0), at(last, 900), at(low, 200), at(high, 600)
    whole = Course("curved", events, *ends, has_net_change=True, **course)
    whole = with_excursions(whole, [])
    movement = Movement.of("level", whole, lambda rows: [Moment(int(r)) for r in rows], None)
    return [each.forms[-1] for each in clauses_of(movement, LEVEL, trend)]


def test_a_rise_is_four_fifths_of_the_range():
    assert said(0, 81, 0, 100) == ["rises by 81, from 0 to 81"]
    assert said(0, 79, 0, 100) == ["wanders between 0 (row 250) and 100 (row 650)"]


def test_two_steps_go_there_and_back_only_if_they_return_to_within_a_fifth():
    def coming_back_to(level):
        return said(0, level, 0, 100, [(400, 0, 100), (500, 100, level)])[0]

    assert coming_back_to(16).startswith("steps up by 100, from 0 to 100, and back down to 20")
    assert coming_back_to(18) == "steps twice, within a range from 0 to 100"


def test_a_lone_step_that_is_all_of_the_net_change_stands_alone_though_the_level_wanders():
    assert said(10, 85, 0, 100, [(500, 10, 85)], wanders=True) == ["steps up by 75, from 10 to 85"]
    assert said(10, 40, 0, 100, [(500, 10, 85)], wanders=True)[0].startswith("wanders between")


def test_a_cycle_is_told_if_it_is_a_quarter_of_the_range():
    def with_a_cycle(size):
        return said(0, 100, 0, 100, cycle=MeasuredCycle(0.1, size, (0, size)))

    assert with_a_cycle(26)[1:] == ["swings by 26, from 0 to 26, with a period of 10 rows"]
    assert with_a_cycle(24)[1:] == []


@pytest.mark.parametrize(("value", "text"), [(0.7, "0"), (1.3, "1"), (26, "30")])
def test_a_value_keeps_a_digit_unless_it_is_under_a_thousandth_of_the_change(value, text):
    assert LEVEL.value(value, 1000) == text
