"""Writes a plan as one flat CSV file, for an ERP to take back."""

from ....shop.schedule import Schedule
from .files import csv_bytes
from .plan_rows import PlanRow, plan_row
from .problem import OutputTable

# An ERP may take the columns by their place, so a new one goes last.
_COLUMNS = (*(field for field in PlanRow._fields if field != "mode"), "position", "mode", "status")


def plan_csv(schedule: Schedule) -> bytes:
    """A row for each entry, by press and then by time. Times have their offset."""
    table: OutputTable = [[*_COLUMNS]]
    for machine in schedule.instance.machine_ids:
        for position, slot in enumerate(schedule.slots(machine), 1):
            row = plan_row(schedule, slot)
            cells = row._asdict() | {"hours_late": round(row.hours_late or 0, 4), "position": position}
            cells["status"] = "planned"  # also an entry that lies in the past: what was made is in the bookings
            table.append([cells[column] for column in _COLUMNS])
    return csv_bytes(table)
