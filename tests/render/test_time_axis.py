import cftime
from hypothesis import given
from hypothesis import strategies as st

from streamq.render.time_axis import date_ticks
from streamq.results.timeline import TimeRange


@given(
    st.sampled_from(["proleptic_gregorian", "360_day", "noleap", "all_leap"]),
    st.floats(-1e9, 2e9),
    st.floats(-3, 10.5),
)
def test_ticks_are_distinct_and_are_cftimes_dates(calendar, start, log_span):
    end = start + 10**log_span
    label, ticks = date_ticks(TimeRange(start, end, "date", calendar))
    assert 2 <= len({text for _, text in ticks}) == len(ticks) <= 7
    for second, text in ticks:
        assert start - 1e-6 <= second <= end + 1e-6
        date = cftime.num2date(round(second * 1e6), "microseconds since 1970-01-01", calendar)
        whole = date.isoformat(" ", "microseconds")
        stated = f"{label.removeprefix('time on ')} {text}".removeprefix("date ")
        assert whole.startswith(stated)
        assert whole[len(stated) :] == "0000-01-01 00:00:00.000000"[len(stated) :]
