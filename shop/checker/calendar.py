"""The checker's own computation of open time, with its own interval arithmetic.

It shares only the parsing of shifts and times with `model/calendar.py`, which the planner uses, so that a mistake in
either one shows. An instant is open if it lies in an extra shift, or in a shift and no holiday, and in no downtime or
failure.
"""

import sys
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import date, datetime
from operator import itemgetter

from ..model.calendar import parse_shift
from ..model.problem import Machine, Problem, Span, Team

Interval = tuple[int, int]  # [since, until), in seconds since 1970


class CheckerCalendar:
    """The open time of machines and teams. It covers only the days up to `until`, which keeps a check quick."""

    def __init__(self, problem: Problem, until: int) -> None:
        self._times = times = problem.times
        self._until = until
        self._end = max(times.start, min(until, times.horizon))
        first, last = (datetime.fromtimestamp(time, times.zone).toordinal() for time in (times.start, self._end))
        self._days = range(first - 1, last + 2)  # a day's margin, for night shifts and clock changes at midnight
        holidays = [day for day in map(date.toordinal, problem.holidays) if day in self._days]
        hour, minute = map(int, problem.day_start.split(":"))
        begins = 60 * hour + minute
        self._holidays = [(self._instant(day, begins), self._instant(day + 1, begins)) for day in holidays]
        self._by_shifts: dict[tuple[str, ...] | None, list[Interval]] = {}

    def open_intervals(self, owner: Machine | Team, failures: Iterable[Interval] = ()) -> list[Interval]:
        """Its open intervals, sorted. Before the problem's start and past its horizon only failures count."""
        times = self._times
        if owner.shifts not in self._by_shifts:
            self._by_shifts[owner.shifts] = difference(union(self._shift_intervals(owner.shifts)), self._holidays)
        working = union([*self._by_shifts[owner.shifts], *map(self.interval, owner.extra_shifts)])
        scheduled = difference(clip(working, times.start, self._end), map(self.interval, owner.downtime))
        timeline = [(0, times.start), *scheduled, (times.horizon, sys.maxsize)]
        return clip(difference(timeline, failures), 0, self._until)

    def interval(self, span: Span) -> Interval:
        return self._times.at(span.since), self._times.at(span.until)

    def _shift_intervals(self, shifts: tuple[str, ...] | None) -> list[Interval]:
        if shifts is None:
            return [(self._times.start, self._end)]
        return [
            (self._instant(day, shift.opens), self._instant(day, shift.closes))
            for shift in map(parse_shift, shifts)
            for day in self._days
            if date.fromordinal(day).weekday() in shift.weekdays
        ]

    def _instant(self, day: int, minutes: int) -> int:
        """A local time, as minutes after the midnight that begins the day with this ordinal.

        One that a clock change skips or repeats takes the offset from before the change.
        """
        hours, minute = divmod(minutes, 60)
        on = date.fromordinal(day + hours // 24)
        return int(datetime(on.year, on.month, on.day, hours % 24, minute, tzinfo=self._times.zone).timestamp())


def union(intervals: Iterable[Interval]) -> list[Interval]:
    """The time that lies in any of the intervals, as sorted intervals that do not touch."""
    nonempty = [(since, until) for since, until in intervals if since < until]
    starts = sorted(since for since, _ in nonempty)
    ends = sorted(until for _, until in nonempty)
    # There is a gap wherever n intervals have ended before one more has begun.
    gaps = [(end, start) for end, start in zip(ends, starts[1:], strict=False) if end < start]
    edges = [*starts[:1], *(edge for gap in gaps for edge in gap), *ends[-1:]]
    return list(zip(edges[::2], edges[1::2], strict=True))


def difference(intervals: list[Interval], closed: Iterable[Interval]) -> list[Interval]:
    """The parts of sorted, disjoint intervals that lie outside the closed ones."""
    edges = [0, *(edge for interval in union(closed) for edge in interval), sys.maxsize]
    return [part for gap in zip(edges[::2], edges[1::2], strict=True) for part in clip(intervals, *gap)]


def clip(intervals: list[Interval], since: int, until: int) -> list[Interval]:
    """The parts of sorted, disjoint intervals that lie between two times."""
    first = bisect_right(intervals, since, key=itemgetter(1))
    last = bisect_left(intervals, until, key=itemgetter(0))
    if since >= until or first >= last:
        return []
    parts = intervals[first:last]
    parts[0] = (max(since, parts[0][0]), parts[0][1])
    parts[-1] = (parts[-1][0], min(until, parts[-1][1]))
    return parts


def total_seconds(intervals: Iterable[Interval]) -> int:
    return sum(until - since for since, until in intervals)
