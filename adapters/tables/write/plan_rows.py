"""The entries of a plan as rows of values, which the workbook and the CSV file lay out."""

from datetime import date, datetime
from typing import NamedTuple

from ....shop.core.slots import Slot
from ....shop.model.problem import Job
from ....shop.model.times import TimeBase
from ....shop.schedule import Schedule


class PlanRow(NamedTuple):
    """One entry of a plan, with what its order says in the entry's mode. Times are local."""

    order: str
    item: str | None
    quantity: int | None  # the pieces that this entry makes
    ordered: float | None
    press: str
    family: str | None
    mould: str | None
    resin: str | None
    colour: str | None
    setup_start: datetime | None
    setup_end: datetime | None
    start: datetime
    end: datetime
    share: float
    due: date | None
    hours_late: float | None
    mode: str | None


def plan_row(schedule: Schedule, slot: Slot) -> PlanRow:
    times = schedule.problem.times
    number = schedule.instance.jobs[slot.job]
    mode = schedule.mode_of(slot)
    job = schedule.problem.jobs[number].in_mode(mode)
    late = 0 if job.due is None else int(schedule.outcomes["end"][number]) - times.by(job.due)
    has_setup = slot.setup_end > slot.setup_start
    return PlanRow(
        order=slot.job,
        item=job.item,
        quantity=round(job.quantity * slot.share) if job.quantity else None,
        ordered=job.quantity,
        press=slot.machine,
        family=job.family,
        mould=job.tool,
        resin=job.resin,
        colour=job.colour,
        setup_start=times.local(slot.setup_start) if has_setup else None,
        setup_end=times.local(slot.setup_end) if has_setup else None,
        start=times.local(slot.start),
        end=times.local(slot.end),
        share=slot.share,
        due=due_as_typed(job, times),
        hours_late=late / 3600 if late > 0 else None,
        mode=mode,
    )


def due_as_typed(job: Job, times: TimeBase) -> date | None:
    """The day, if the order gives no more than that; else the local time."""
    if job.due is None:
        return None
    is_day = times.by(job.due) - times.at(job.due) > 1
    return times.local(times.at(job.due)).date() if is_day else times.local(times.by(job.due))
