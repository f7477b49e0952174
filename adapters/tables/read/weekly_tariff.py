"""Expands a contract's tariff, which is given by weekday and time of day, into dated steps."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta, tzinfo

from ....shop.model.calendar import parse_weekdays
from ..cells.periods import DAY_MINUTES, DailyHours, daily_hours
from ..cells.sheet import cell_text
from ..sheets.rows import TableRow

_DAY_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_DAY_GROUPS = {"weekday": "mon-fri", "workday": "mon-fri", "weekend": "sat-sun"}
_DAY_GROUPS |= dict.fromkeys(("", "all", "all day", "any", "daily", "every day"), "mon-sun")
_WEEK_MINUTES = 7 * DAY_MINUTES


def weekly_steps(rows: list[TableRow], zone: tzinfo, first: date, last: date) -> Iterator[TableRow]:
    """A copy of a row, with a dated `from`, for each time at which it comes into force between these days."""
    days = {id(row): _weekdays(row) for row in rows}
    hours = {id(row): _hours(row) for row in rows}
    if any(row.faulty_columns for row in rows):
        return
    has_ends = any(each.until is not None for each in hours.values())
    week = (_cover if has_ends else _continue)([(row, days[id(row)], hours[id(row)]) for row in rows])
    if None in week:
        day, minute = divmod(week.index(None), DAY_MINUTES)
        gap = f"{_DAY_NAMES[day]} {minute // 60:02}:{minute % 60:02}"
        cause = f"no row covers {gap}; a row with no days and no hours holds for the rest"
        rows[0].sheet.diagnostics.add_fault(rows[0].sheet.place, cause)
        return
    changes = [(minute, row) for minute, row in enumerate(week) if row and row is not week[minute - 1]]
    monday = datetime.combine(first - timedelta(days=first.weekday()), datetime.min.time(), zone)
    for number in range((last - monday.date()).days // 7 + 1 if changes else 1):
        for minute, row in changes or [(0, rows[0])]:
            step = TableRow(row.sheet, row.number)
            step.update(row)
            wall = monday + timedelta(weeks=number, minutes=minute)
            step["from"] = datetime.fromtimestamp(wall.timestamp(), zone).isoformat()
            yield step


_Rule = tuple[TableRow, frozenset[int], DailyHours]


def _cover(rules: list[_Rule]) -> list[TableRow | None]:
    """The row for each minute of the week, where rows have ends. A row that lies within another counts over it."""
    covers = []
    for row, days, (since, until) in rules:
        until = DAY_MINUTES if until is None else until
        minutes = range(since, until) if since < until else [*range(until), *range(since, DAY_MINUTES)]
        covers.append((row, {day * DAY_MINUTES + minute for day in days for minute in minutes}))
    covers.sort(key=lambda pair: -len(pair[1]))
    week: list[TableRow | None] = [None] * _WEEK_MINUTES
    minutes_of = {id(row): minutes for row, minutes in covers}
    for row, minutes in covers:
        for other in {id(each): each for minute in minutes if (each := week[minute])}.values():
            if not minutes < minutes_of[id(other)] and other.pick("price", "co2") != row.pick("price", "co2"):
                row.add_fault("from", f"its hours overlap those of {other.place()}, with another value")
        for minute in minutes:
            week[minute] = row
    return week


def _continue(rules: list[_Rule]) -> list[TableRow | None]:
    """The same where each row holds until the next. A day that some rows name is left to those."""
    named = {day for _, days, _ in rules if len(days) < 7 for day in days}
    starts: dict[int, TableRow] = {}
    for row, days, hours in rules:
        for day in days - named if len(days) == 7 else days:
            other = starts.setdefault((day * DAY_MINUTES + hours.since) % _WEEK_MINUTES, row)
            if other.pick("price", "co2") != row.pick("price", "co2"):
                row.add_fault("from", f"duplicate: this time is also in {other.place()}, with another value")
    current = starts[max(starts)]
    return [current := starts.get(minute, current) for minute in range(_WEEK_MINUTES)]


def _weekdays(row: TableRow) -> frozenset[int]:
    text: str = row.get("days", "")
    try:
        return parse_weekdays(_DAY_GROUPS.get(text.casefold().removesuffix("s"), text.replace(";", ",")))
    except ValueError as error:
        row.add_fault("days", str(error))
        return frozenset()


def _hours(row: TableRow) -> DailyHours:
    hours = row.get("from", DailyHours(0))
    if not isinstance(hours, DailyHours):
        row.add_fault("from", "is no time of day, as the other rows have; write it as 06:00")
        return DailyHours(0)
    if "to" in row:
        if end := daily_hours(row["to"], numbers_are_hours=True):
            return hours._replace(until=end.since + (end.since == DAY_MINUTES - 1))  # 23:59 means the day's end
        row.add_fault("to", f"{cell_text(row['to'])[:60]!r} is no time of day; write it as 22:00")
    return hours
