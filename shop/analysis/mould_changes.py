"""The mould changes of a schedule, each with the shift in which it begins."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from ..core.slots import Slot
from ..model.calendar import Interval, parse_shift
from ..model.problem import Machine, Problem
from ..model.times import TimeBase, wall_time
from ..schedule import Schedule

DEFAULT_SHIFTS = ("Mon-Sun 06:00-14:00", "Mon-Sun 14:00-22:00", "Mon-Sun 22:00-06:00")
"""The shifts by which the changes on a press that has none are grouped."""


class MouldChange(NamedTuple):
    """A mould that goes into a press."""

    shift: Interval
    slot: Slot  # of the job that needs it
    removed: str | None  # the mould that was last in this press
    mounted: str
    comes_from: str | None  # the other press that last had it


def mould_changes(schedule: Schedule) -> list[MouldChange]:
    """The changes in the order of their shifts, and of their times within each."""
    problem = schedule.problem
    machines = {machine.id: machine for machine in problem.machines}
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
            shift = _shift_at(machines[slot.machine], problem.times, slot.setup_start)
            source = None if other == slot.machine else other
            changes.append(MouldChange(shift, slot, None if removed == tool else removed, tool, source))
        in_press[slot.machine] = tool
        last_press[tool] = slot.machine
    return sorted(changes, key=lambda change: change.shift)


def _mounted_tools(problem: Problem) -> Iterator[tuple[str, str]]:
    """Each machine's mould at the start: that of the jobs of its family, or the one that the family is named after."""
    by_family = {job.setup_family: job.tool for job in problem.variants if job.tool}
    for machine in problem.machines:
        if machine.mounted and by_family:
            yield machine.id, by_family.get(machine.mounted) or machine.mounted.partition(" / ")[0]


def _shift_at(machine: Machine, times: TimeBase, at: int) -> Interval:
    today = times.local(at).date()
    spans = (
        (wall_time(times.zone, day, shift.opens), wall_time(times.zone, day, shift.closes))
        for shift in map(parse_shift, (*(machine.shifts or ()), *DEFAULT_SHIFTS))
        for day in (today, today - timedelta(days=1))
        if day.weekday() in shift.weekdays
    )
    return next(span for span in spans if span[0] <= at < span[1])
