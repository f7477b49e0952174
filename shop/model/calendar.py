"""Calendars of machines and teams: the intervals that shifts, holidays and downtime leave, and arithmetic on them.

The checker computes the same independently, in `checker/calendar.py`.
"""

import re
from collections.abc import Iterable
from datetime import timedelta
from functools import lru_cache
from typing import NamedTuple

from ..limits import FOREVER as FOREVER
from .problem import Machine, Problem, Team
from .production_day import ProductionDays
from .times import TimeBase, parse_hours, wall_time

Interval = tuple[int, int]  # [since, until), in seconds since 1970
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SHIFT_PATTERN = re.compile(r"(?P<days>[a-z,\s-]+?)\s+(?P<hours>\d\d?:[0-5]\d\s*-\s*\d\d?:[0-5]\d)")


class Shift(NamedTuple):
    """A weekly shift, in local time."""

    weekdays: frozenset[int]  # the days on which it begins; Monday is 0
    opens: int  # minutes after midnight
    closes: int  # minutes after the same midnight, so more than a day for a night shift


def parse_shift(text: str) -> Shift:
    """Parse a shift such as `Mon-Fri 06:00-22:00`, or raise ValueError."""
    match = _SHIFT_PATTERN.fullmatch(text.strip().lower().replace("\N{EN DASH}", "-"))
    if not match:
        raise ValueError(f"cannot read the shift {text!r}; write it as 'Mon-Fri 06:00-22:00'")
    try:
        return Shift(parse_weekdays(match["days"]), *parse_hours(match["hours"]))
    except ValueError as error:
        raise ValueError(f"cannot read the shift {text!r}: {error}") from None


def parse_weekdays(text: str) -> frozenset[int]:
    """Parse days such as `Mon-Wed, Fri`, or raise ValueError. Monday is 0."""
    weekdays = set()
    for part in text.lower().replace("\N{EN DASH}", "-").split(","):
        first_name, dash, last_name = part.partition("-")
        first = _parse_weekday(first_name)
        last = _parse_weekday(last_name) if dash else first
        weekdays |= {(first + day) % 7 for day in range((last - first) % 7 + 1)}
    return frozenset(weekdays)


def _parse_weekday(word: str) -> int:
    word = word.strip()
    for number, name in enumerate(_DAYS):
        if len(word) >= 3 and name.startswith(word):
            return number
    raise ValueError(f"{word!r} is not one of Mon, Tue, Wed, Thu, Fri, Sat, Sun")


def open_time(problem: Problem, owner: Machine | Team) -> list[Interval]:
    """The intervals in which a machine or a team works, in order, from the problem's start to its horizon."""
    times = problem.times
    days = ProductionDays(problem)
    first, last = days.day_at(times.start), days.day_at(times.horizon)
    closed = [days.span(day) for day in problem.holidays if first <= day <= last]
    opened = _shift_intervals(owner.shifts, times)
    if owner.extra_shifts:
        extra = [(max(times.start, times.at(span.since)), times.at(span.until)) for span in owner.extra_shifts]
        opened = merge_intervals([*subtract_intervals(opened, closed), *extra])
        closed = []
    return subtract_intervals(
        opened, closed + [(times.at(span.since), times.at(span.until)) for span in owner.downtime]
    )


@lru_cache(maxsize=64)
def _shift_intervals(written: tuple[str, ...] | None, times: TimeBase) -> list[Interval]:
    if written is None:
        return [(times.start, times.horizon)]
    shifts = [parse_shift(text) for text in written]
    day_before = times.local(times.start).date() - timedelta(days=1)  # its night shift may reach past the start
    day_count = (times.local(times.horizon).date() - day_before).days + 1
    return merge_intervals(
        (
            max(times.start, wall_time(times.zone, day, shift.opens)),
            min(times.horizon, wall_time(times.zone, day, shift.closes)),
        )
        for day in (day_before + timedelta(days) for days in range(day_count))
        for shift in shifts
        if day.weekday() in shift.weekdays
    )


def total_length(intervals: Iterable[Interval]) -> int:
    return sum(until - since for since, until in intervals)


def merge_intervals(intervals: Iterable[Interval]) -> list[Interval]:
    """The union, as sorted intervals that neither touch nor are empty."""
    joined: list[Interval] = []
    for since, until in sorted(intervals):
        if joined and since <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(until, joined[-1][1]))
        elif until > since:
            joined.append((since, until))
    return joined


def subtract_intervals(intervals: list[Interval], closed: Iterable[Interval]) -> list[Interval]:
    """The difference: what is left of sorted intervals when the closed ones are taken out."""
    holes = merge_intervals(closed)[::-1]  # a stack, with the earliest on top
    remaining = []
    for since, until in intervals:
        while holes and holes[-1][0] < until:
            if holes[-1][0] > since:
                remaining.append((since, holes[-1][0]))
            since = max(since, holes[-1][1])
            if since >= until:
                break
            holes.pop()
        if since < until:
            remaining.append((since, until))
    return remaining
