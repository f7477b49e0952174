"""The mould changes of a schedule, each with the shift in which it begins."""

from collections.abc import Iterator
from typing import NamedTuple

from ..core.slots import Slot
from ..model.problem import Problem
from ..model.production_day import NamedShift, ProductionDays
from ..schedule import Schedule


class MouldChange(NamedTuple):
    """A mould that goes into a press."""

    shift: NamedShift | None  # None between the named shifts
    slot: Slot  # of the job that needs it
    removed: str | None  # the mould that was last in this press
    mounted: str
    comes_from: str | None  # the other press that last had it


def mould_changes(schedule: Schedule) -> list[MouldChange]:
    """The changes in the order of their times."""
    problem = schedule.problem
    days = ProductionDays(problem)
    in_press = dict(_mounted_tools(problem))
    last_press = {tool: machine for machine, tool in in_press.items()}
    changes = []
    for slot in sorted(schedule.slots(), key=lambda slot: slot.setup_start):
        tool = schedule.job_of(slot).tool
        removed = in_press.pop(slot.machine, None)
        if tool is None:
            continue
        other = last_press.get(tool) if problem.tools.get(tool, 1) == 1 else None
        if other != slot.machine and other and in_press.get(other) == tool:
            del in_press[other]
        if tool != removed or slot.remount:
            shift = days.shift_at(slot.setup_start)
            source = None if other == slot.machine else other
            changes.append(MouldChange(shift, slot, None if removed == tool else removed, tool, source))
        in_press[slot.machine] = tool
        last_press[tool] = slot.machine
    return changes


def _mounted_tools(problem: Problem) -> Iterator[tuple[str, str]]:
    """Each machine's mould at the start: that of the jobs of its family, or the one that the family is named after."""
    by_family = {job.setup_family: job.tool for job in problem.variants if job.tool}
    for machine in problem.machines:
        if machine.mounted and by_family:
            yield machine.id, by_family.get(machine.mounted) or machine.mounted.partition(" / ")[0]
