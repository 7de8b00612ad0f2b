"""Round dates for the ticks of an axis, in any calendar. An instant is nanoseconds since 1970."""

import re
from collections.abc import Sequence

from streamq.sources.times.calendars import DAY, SECOND, Clock, day_number

_MOST_TICKS = 7
_ROUND = (1, 2, 5)
_MINUTE = 60 * SECOND
_SHORT_STEPS = [  # from a microsecond to ten days
    *(factor * 10**power for power in range(3, 10) for factor in _ROUND),
    *(count * SECOND for count in (10, 15, 30)),
    *(count * _MINUTE for count in (*_ROUND, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(count * DAY for count in (*_ROUND, 10)),
]
_MONTH_STEPS = [1, 2, 3, 6, *(12 * factor * 10**power for power in range(7) for factor in _ROUND)]

_AFTER_THE_YEAR = re.compile(r"(?<=\d)(?=-)")
_NEW_YEAR = "-01-01 00:00:00.000000"
# Where that text may be cut: after the year, the month, the day, the minute, the second or a digit.
_CUTS = (0, 3, 6, 12, 15, *range(17, len(_NEW_YEAR) + 1))


def round_dates(clock: Clock, start: int, end: int) -> list[int]:
    """A few evenly spaced, round instants from `start` to `end`, and at least one."""
    if step := next((each for each in _SHORT_STEPS if end - start < _MOST_TICKS * each), None):
        return list(range(-(-start // step) * step, end + 1, step)) or [start]
    first, last = (12 * year + month - 1 for year, month, _ in map(clock.date_of, (start - 1, end)))
    step = next((n for n in _MONTH_STEPS if last - first <= _MOST_TICKS * n), _MONTH_STEPS[-1])
    months = range((first // step + 1) * step, last + 1, step)
    return [DAY * day_number(clock.calendar, m // 12, m % 12 + 1, 1) for m in months] or [start]


def spelled_ticks(clock: Clock, instants: Sequence[int]) -> list[tuple[str, str]]:
    """Each instant's date and time of day, cut short as far as that leaves all of them exact."""
    texts = [_AFTER_THE_YEAR.split(clock.spelled(instant), maxsplit=1) for instant in instants]
    whole = [(year, rest + _NEW_YEAR[len(rest) :]) for year, rest in texts]
    cut = next(at for at in _CUTS if all(rest[at:] == _NEW_YEAR[at:] for _, rest in whole))
    shown = (year + rest[:cut] if cut else str(int(year)) for year, rest in whole)
    return [(date, time) for date, _, time in (text.partition(" ") for text in shown)]
