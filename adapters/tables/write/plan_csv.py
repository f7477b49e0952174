"""Writes a plan as one flat CSV file, for an ERP to take back."""

from ....shop.schedule import Schedule
from .files import csv_bytes
from .plan_rows import PlanRow, plan_row
from .problem import OutputCell, OutputTable


def plan_csv(schedule: Schedule) -> bytes:
    """A row for each entry, by press and then by time. Times have their offset."""
    table: OutputTable = [[*PlanRow._fields, "position"]]
    for machine in schedule.instance.machine_ids:
        for position, slot in enumerate(schedule.slots(machine), 1):
            row = plan_row(schedule, slot)
            hours_late: OutputCell = round(row.hours_late or 0, 4)
            table.append([*row[:-1], hours_late, position])
    return csv_bytes(table)
