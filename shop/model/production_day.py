"""Production days and named shifts: the periods that holidays close and that reports go by."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

from .problem import Problem
from .times import DAY_MINUTES, parse_hours, parse_time_of_day, wall_time

_SHIFT_MINUTES = 8 * 60
_USUAL_FIRST_SHIFT = 6 * 60


class NamedShift(NamedTuple):
    """One occurrence of a shift that reports go by."""

    since: int
    until: int
    name: str
    day: date  # the production day in which it begins


class ProductionDays:
    """A problem's production days and named shifts, by its `day_start` and `shift_names`.

    A production day has the date on which it begins. Times are seconds since 1970.
    """

    def __init__(self, problem: Problem) -> None:
        self._times = problem.times
        self._day_start = parse_time_of_day(problem.day_start)
        self._hours = {name: parse_hours(hours) for name, hours in problem.shift_names.items()}
        for number in () if problem.shift_names else range(3):
            opens = ((self._day_start or _USUAL_FIRST_SHIFT) + number * _SHIFT_MINUTES) % DAY_MINUTES
            self._hours[str(number + 1)] = opens, opens + _SHIFT_MINUTES

    @property
    def shift_names(self) -> list[str]:
        return list(self._hours)

    def start_of(self, text: str) -> int | None:
        """When the day begins that this text names, if it is a date alone."""
        try:
            return self.span(date.fromisoformat(text.strip()))[0]
        except ValueError:
            return None

    def span(self, day: date) -> tuple[int, int]:
        """When a production day begins and ends."""
        return self._instants(day, self._day_start, self._day_start + DAY_MINUTES)

    def day_at(self, at: int) -> date:
        """The production day that a time lies in."""
        day = self._times.local(at).date()
        return day if at >= self.span(day)[0] else day - timedelta(days=1)

    def shift(self, day: date, name: str) -> NamedShift:
        """The shift of this name that begins in a production day. Raises KeyError for an unknown name."""
        opens, closes = self._hours[name]
        begins_on = day + timedelta(days=opens < self._day_start)
        return NamedShift(*self._instants(begins_on, opens, closes), name, day)

    def shift_at(self, at: int) -> NamedShift | None:
        """The shift that a time lies in: the first that is named, where several overlap. None between shifts."""
        today = self.day_at(at)
        shifts = (self.shift(day, name) for name in self._hours for day in (today, today - timedelta(days=1)))
        return next((shift for shift in shifts if shift.since <= at < shift.until), None)

    def _instants(self, day: date, since: int, until: int) -> tuple[int, int]:
        return wall_time(self._times.zone, day, since), wall_time(self._times.zone, day, until)


def usual_day_start(shifts: Iterable[tuple[int, int]]) -> int:
    """The end of a shift that crosses midnight, or else midnight. Of several ends, that which cuts fewest shifts.

    Shifts are as `parse_hours` gives them, and the result is in minutes after midnight.
    """
    shifts = list(shifts)
    ends = sorted(closes - DAY_MINUTES for _, closes in shifts if closes > DAY_MINUTES)

    def shifts_cut(end: int) -> int:
        return sum(0 < (end - opens) % DAY_MINUTES < closes - opens for opens, closes in shifts)

    return min(ends, key=shifts_cut, default=0) % DAY_MINUTES
