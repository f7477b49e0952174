"""Finds the times of day that tables give with no time zone, which would be taken as UTC."""

from ..cells.periods import DailyHours
from ..cells.zones import naive_time
from ..sheets.rows import TableRow
from ..sheets.table_set import TableSet

_CALENDAR_COLUMNS = {
    "machines": ("shifts",),
    "teams": ("shifts",),
    **dict.fromkeys(("downtime", "tool_downtime", "absences", "extra_shifts"), ("from", "to")),
    "tariff": ("from",),
    "jobs": ("release", "due", "deadline"),
}
_ADVICE = "set `timezone` in the settings, such as Europe/Madrid, or UTC if that is meant"


def check_time_zone(tables: TableSet, is_live: bool) -> None:
    """Times with no zone get a note. Where the plan `is_live`, on the real clock, hours of work are a fault."""
    if "timezone" in tables.setting_rows or tables.is_converted:
        return
    for table, columns in _CALENDAR_COLUMNS.items():
        for row in tables[table]:
            if column := next((column for column in columns if _is_local(row, column)), None):
                if is_live and table != "jobs":
                    row.sheet.add_fault(column, f"has times of day, and the plant has no time zone; {_ADVICE}")
                else:
                    row.sheet.warn(column, f"is read as UTC, as the plant has no time zone; {_ADVICE}")
                return


def _is_local(row: TableRow, column: str) -> bool:
    value = row.get(column)
    if isinstance(value, list | DailyHours):
        return bool(value) and not row.sheet.zone(column)
    return bool(naive_time(value)) and "T" in str(value) and not row.sheet.zone(column)
