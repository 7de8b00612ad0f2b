"""How a summary's series are shared out."""

from hypothesis import given
from hypothesis import strategies as st

from streamq.monitoring.summary.rounds import rounds_of, tasks_of

MIB = 1 << 20
SERIES = {size: bytes(size) for size in (10, 100_000, MIB, 7 * MIB)}


@given(st.lists(st.sampled_from(list(SERIES)), max_size=200))
def test_every_series_comes_once_in_order_and_a_large_one_alone(sizes):
    series = [(("x", number), SERIES[size]) for number, size in enumerate(sizes)]
    rounds = [[task for _, task in each] for each in rounds_of(enumerate(tasks_of(series)), MIB)]
    assert [key for each in rounds for task in each for key in task] == [key for key, _ in series]
    for each in rounds:
        held = [len(data) for task in each for data in task.values()]
        assert sum(held) < 16 * MIB
        assert max(held) < 7 * MIB or len(each) == 1
