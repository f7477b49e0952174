"""Parsing of a tariff's times: a moment, an interval as `start - end`, hours of the day, or a season."""

import re
from collections.abc import Callable, Collection
from datetime import date, timedelta
from typing import NamedTuple

from ....shop.model.times import DAY_MINUTES, Moment
from .dates import month_named
from .sheet import Cell, cell_text

_LEAP_YEAR = [(day.month, day.day) for day in (date(2028, 1, 1) + timedelta(days) for days in range(366))]
YEAR_DAYS = frozenset(_LEAP_YEAR)
_SEASON_END = re.compile(r"(?:(\d\d?)(?:st|nd|rd|th|\.)? ?(?=\D))?([^\W\d]+|\d\d?)\.?(?: (\d\d?)(?:st|nd|rd|th)?)?")
_TIME = r"(\d\d?)(?::([0-5]\d)(?::00)?)? ?(?:([ap])\.?m\.?|h|uhr)?"
_HOURS = re.compile(rf"{_TIME}(?: ?(?:-|\u2013|to|bis) ?{_TIME})?", re.IGNORECASE)
_INTERVAL_DASH = re.compile(r" [-\u2013] |(?<=:\d\d)\u2013|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)")
_CLOSE_INTERVAL = re.compile(r"(.+ )(\d\d?:\d\d-\d\d:\d\d)")  # or a time and its offset


class DailyHours(NamedTuple):
    """A time of day, or the hours between two, in minutes after midnight."""

    since: int
    until: int | None = None


def daily_hours(cell: Cell, numbers_are_hours: bool = False) -> DailyHours | None:
    """The hours in a time cell, `06:00`, `6 pm`, `06:00-22:00` or `00 - 01`; None for anything else."""
    if isinstance(cell, timedelta):
        return DailyHours(cell // timedelta(minutes=1)) if timedelta() <= cell <= timedelta(days=1) else None
    text = cell if isinstance(cell, str) else f"{cell:g}" if isinstance(cell, int | float) else ""
    if not (match := _HOURS.fullmatch(text)) or (text.isdigit() and not numbers_are_hours):
        return None
    since = _minutes(*match.group(1, 2, 3))
    until = _minutes(*match.group(4, 5, 6)) if match[4] else None
    return DailyHours(since, until) if max(since, until or 0) <= DAY_MINUTES else None


def _minutes(hour: str, minute: str | None, half: str | None) -> int:
    hours = int(hour) % 12 + 12 * (half.casefold() == "p") if half else int(hour)
    return hours * 60 + int(minute or 0)


def season_days(cell: Cell) -> frozenset[tuple[int, int]]:
    """The months and days of `Nov-Mar`, `6-8`, `Jan, Feb`, `15 Oct - 14 Mar` or `25 Dec`. Raises ValueError."""
    text = cell_text(cell).casefold()
    if isinstance(cell, date):
        raise ValueError(f"holds the date {text}; write months as text, such as Jan-Mar, or one day in a column `date`")
    if text in ("all", "all year", "any"):
        return YEAR_DAYS
    days = []
    for part in re.split(r"[,;&]|\band\b", text):
        ends = [_season_end(end.strip()) for end in re.split(r"[-\u2013]|\b(?:to|bis)\b", part)]
        if len(ends) > 2 or not all(ends):
            raise ValueError(f"{cell_text(cell)[:60]!r} names no months; write them as Nov-Mar, or 15 Oct - 14 Mar")
        first, last = ends[0][0], ends[-1][-1]
        last += _LEAP_YEAR[last] == (2, 28) and first != last  # a season to the end of February
        days += _LEAP_YEAR[first : last + 1] if first <= last else [*_LEAP_YEAR[first:], *_LEAP_YEAR[: last + 1]]
    return frozenset(days)


def _season_end(text: str) -> list[int]:
    """The positions in a leap year of a month's days, or of one of them; none if the text is neither."""
    if not (match := _SEASON_END.fullmatch(text)) or (match[2].isdigit() and (match[1] or match[3])):
        return []
    month = int(match[2]) if match[2].isdigit() else month_named(match[2])
    day = match[1] or match[3]
    return [at for at, each in enumerate(_LEAP_YEAR) if each[0] == month and (not day or each[1] == int(day))]


class PeriodParser:
    """Parses the cells of one column into hours of the day, or into the moment at which each period begins."""

    def __init__(
        self,
        cells: Collection[Cell],
        time_parser: Callable[[list[Cell]], Callable[[Cell], Moment]],
        numbers_are_hours: bool,
    ) -> None:
        self._hours = {cell: hours for cell in cells if (hours := daily_hours(cell, numbers_are_hours))}
        self._starts = _interval_starts([cell for cell in cells if isinstance(cell, str) and cell not in self._hours])
        self._parse_time = time_parser([self._starts.get(cell, cell) for cell in cells if cell not in self._hours])

    def __call__(self, cell: Cell) -> Moment | DailyHours:
        return self._hours.get(cell) or self._parse_time(self._starts.get(cell, cell))


def _interval_starts(texts: list[str]) -> dict[Cell, Cell]:
    """`06:00-07:00` is an interval, and not a time with its offset, if each row of several spans an hour or less."""
    matches = [match for text in texts if (match := _CLOSE_INTERVAL.fullmatch(text))]
    spans = [daily_hours(match[2]) for match in matches]
    if len(spans) > 1 and all(span and 0 < ((span.until or 0) - span.since) % DAY_MINUTES <= 60 for span in spans):
        return {match[0]: match[0].rpartition("-")[0] for match in matches}
    return {text: _INTERVAL_DASH.split(text, maxsplit=1)[0] for text in texts}
