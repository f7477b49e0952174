"""Reads the tariff from one sheet or from several, such as a market's prices and a grid's carbon intensity."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta, tzinfo
from itertools import groupby, pairwise

from ....shop.formatting import counted
from ....shop.model.base import Json
from ....shop.model.times import TimeBase
from ..cells.dates import format_iso
from ..cells.periods import DAY_MINUTES, DailyHours
from ..cells.zones import naive_time
from ..schema import SCALED_COLUMNS
from ..sheets.publishers import is_area, several_areas
from ..sheets.rows import TableRow, row_numbers
from ..sheets.table_set import TableSet
from .source_map import SourceMap
from .weekly_tariff import weekly_steps

_WEEKLY_DAYS = timedelta(days=180)  # how far past the start, or the last date of an order, a weekly tariff is expanded


def tariff_steps(tables: TableSet, source_map: SourceMap, times: TimeBase) -> list[Json]:
    """The tariff as JSON. A value holds until the next row that has one, and the first also holds before its row.

    `times` has the problem's start, or the present where it has none.
    """
    sheets = [_valid_rows(list(rows), tables) for _, rows in groupby(tables["tariff"], lambda row: row.sheet)]
    weekly = [rows for rows in sheets if _is_weekly(rows)]
    rows = []
    for series in filter(None, sheets):
        zone = series[0].sheet.zone("from") or times.zone
        if _is_weekly(series):
            rows += weekly_steps(series, zone, *_weekly_days(tables, times))
        else:
            rows += _dated_steps(series, zone, times.zone)
    for series in weekly:
        _require_only_source(series, sheets)
    if not tables.is_converted or len({tuple(key in row for key in SCALED_COLUMNS) for row in rows}) > 1:
        rows = _sort_by_time(rows, times, "start" in tables.setting_rows)
    rows = _clip_to_horizon(rows, times) if "start" in tables.setting_rows else rows
    current = {key: row[key] for row in reversed(rows) for key in SCALED_COLUMNS if key in row}
    steps = []
    for row in rows:
        current |= row.pick(*SCALED_COLUMNS)
        if steps and steps[-1]["from"] == row["from"] and not tables.is_converted:
            steps.pop()
        source_map.add(("tariff", len(steps)), row, column_of=lambda key, row=row: _source_column(row, key))
        steps.append({"from": row["from"], **current} | row.pick("estimated"))
    return steps


def _valid_rows(rows: list[TableRow], tables: TableSet) -> list[TableRow]:
    """The rows of one sheet that are of the plant's area and have a value, which is converted to one for a kWh."""
    sheet = rows[0].sheet
    if {*sheet.headers, *sheet.source.assume}.isdisjoint((*SCALED_COLUMNS, *SCALED_COLUMNS.values())):
        sheet.diagnostics.add_fault(sheet.place, "has no column 'price' or 'co2'; rename one, or name it in a mapping")
        return []
    if len(areas := sorted({row["area"] for row in rows if "area" in row})) > 1:
        wanted = tables.settings.price_area
        chosen = [area for area in areas if wanted and is_area(wanted, area)]
        if len(chosen) != 1:
            sheet.diagnostics.add_fault(f"{sheet.place}, {sheet.column_place('area')}", several_areas(areas, wanted))
        rows = [row for row in rows if row.get("area") in chosen[:1]]
    for row in rows:
        for key, scaled in SCALED_COLUMNS.items():
            if key in row and scaled in row:
                row.add_fault(scaled, f"the row has a {key} already")
            elif scaled in row:
                row[key] = row[scaled] / 1000
    rows = [row for row in rows if not row.faulty_columns]
    if empty := [row.number for row in rows if not row.keys() & SCALED_COLUMNS]:
        sheet.diagnostics.warn(f"{sheet.place}, {row_numbers(empty)}: no value, so the nearest step that has one holds")
    return [row for row in rows if row.keys() & SCALED_COLUMNS]


def _is_weekly(rows: list[TableRow]) -> bool:
    return any("date" not in row and isinstance(row.get("from", DailyHours(0)), DailyHours) for row in rows[:1])


def _weekly_days(tables: TableSet, times: TimeBase) -> tuple[date, date]:
    start = times.local(times.start).date()
    moments = (naive_time(str(row.get(key))[:10]) for row in tables["jobs"] for key in ("release", "due", "deadline"))
    latest = max([start, *(moment.date() for moment in moments if moment)])
    return start - timedelta(days=1), min(latest + _WEEKLY_DAYS, times.local(times.horizon).date() - timedelta(days=7))


def _require_only_source(weekly: list[TableRow], sheets: list[list[TableRow]]) -> None:
    """The steps of two sheets would alternate, where their author may mean them to add up."""
    for other in (rows for rows in sheets if rows and rows is not weekly):
        for key in sorted(SCALED_COLUMNS.keys() & weekly[0].keys() & other[0].keys()):
            cause = f"gives the {key} by time of day, and {other[0].sheet.place} gives it too; keep one of them"
            weekly[0].sheet.diagnostics.add_fault(weekly[0].sheet.place, cause)


def _dated_steps(rows: list[TableRow], zone: tzinfo, plant_zone: tzinfo) -> Iterator[TableRow]:
    """The rows of one sheet, with an offset added where the plant's zone is not enough."""
    if "to" in rows[0] and not rows[0].sheet.source.columns:
        rows[0].sheet.warn("to", "is not read; a value holds until the next row")
    rows = [row for row in rows if _join_date(row)]
    naive = [moment for row in rows if (moment := naive_time(row["from"]))]
    descent = sum((later < earlier) - (later > earlier) for earlier, later in pairwise(naive))
    if descent > 0 and not rows[0].sheet.is_converted:
        rows.reverse()  # the newest come first, so the first of a repeated hour is the later one
    counts = Counter(row["from"] for row in rows)
    seen = set()
    for row in rows:
        written = row["from"]
        if moment := naive_time(written):
            first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
            if first.timestamp() > second.timestamp():
                cause = f"the clock change in {zone} skips {written}; give this table its `timezone` in a mapping"
                row.add_fault("from", cause)
                continue
            repeated = first.timestamp() < second.timestamp()
            if repeated and counts[written] != 2:
                row.add_fault("from", f"the clock change in {zone} repeats {written}; give both rows, or the offset")
                continue
            if repeated or zone != plant_zone:
                row["from"] = (second if written in seen else first).isoformat()
            seen.add(written)
        yield row


def _join_date(row: TableRow) -> bool:
    """Put the moment in `from`, where the row has a date and a time of day. False after recording a fault."""
    hours = row.get("from", DailyHours(0))
    day = naive_time(row.get("date"))
    if not isinstance(hours, DailyHours):
        if day and not isinstance(hours, str):
            row.add_fault("from", "is no time of day; write it as 06:00")
    elif "from" not in row and "date" in row:
        row["from"] = row["date"]
    elif not day:
        row.add_fault("from", "is a time of day with no date, and other rows have dates")
    elif hours.since == DAY_MINUTES:
        row.add_fault("from", "is the end of the day; each row needs the time at which its hour begins")
    else:
        row["from"] = format_iso(day.replace(hour=0, minute=0) + timedelta(minutes=hours.since))
    return not row.faulty_columns


def _clip_to_horizon(rows: list[TableRow], times: TimeBase) -> list[TableRow]:
    """Drop the trailing rows that are past the horizon. Times that cannot be parsed are left to the validation."""
    kept = len(rows)
    with suppress(ValueError, OverflowError):
        while kept > 1 and times.at(rows[kept - 1]["from"]) > times.horizon:
            kept -= 1
    if kept < len(rows):
        left_out = counted(len(rows) - kept, "row")
        rows[kept].warn(
            None, f"from this time on the tariff is past the five-year horizon, so {left_out} will not be used"
        )
    return rows[:kept]


def _source_column(row: TableRow, key: str) -> str:
    return SCALED_COLUMNS[key] if SCALED_COLUMNS.get(key) in row else key


def _sort_by_time(rows: list[TableRow], times: TimeBase, has_start: bool) -> list[TableRow]:
    """Merge the rows of all sheets. Two different values for one time are a fault."""
    relative = [row for row in rows if not isinstance(row["from"], str)]
    if not has_start and 0 < len(relative) < len(rows):
        relative[0].add_fault("from", "minutes cannot be put in order with dates unless the settings give a start")
    timed = []
    first: dict[tuple[int, str], TableRow] = {}
    for row in rows:
        try:
            timed.append((at := times.at(row["from"]), row))
        except (ValueError, OverflowError) as error:
            row.add_fault("from", str(error))
            continue
        for key in SCALED_COLUMNS.keys() & row.keys():
            if (other := first.setdefault((at, key), row))[key] != row[key]:
                row.add_fault("from", f"duplicate: this time is also in {other.place()}, with another {key}")
    return [row for _, row in sorted(timed, key=lambda pair: pair[0])]
