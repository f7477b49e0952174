"""One re-plan: the problem file as it is now and the floor as it was last heard, in; a message for the daemon, out."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..shop import InputError, Problem, Schedule
from .exchange import plan_payload, read_floor


class Search(Protocol):
    def __call__(self, problem: Problem, live: Schedule | None, now: int, stop: Callable[[], bool]) -> Schedule: ...


class Desk(NamedTuple):
    """`read` gives the problem afresh, with this start if it has none. Both raise InputError."""

    read: Callable[[int], Problem]
    search: Search


class Brief(NamedTuple):
    """`start` is that of the last plan published, if there is one."""

    now: int
    floor: bytes | None
    start: int | None
    optional: bool


class Made(NamedTuple):
    payload: bytes
    problem: Problem
    facts: dict[str, Any]


def replan(desk: Desk, brief: Brief, stop: Callable[[], bool]) -> Made:
    """Raises InputError."""
    if brief.floor:
        try:
            view = read_floor(brief.floor)
        except InputError as error:
            raise error.within("the daemon's floor message") from None
        listed, now = desk.read(view.start), max(brief.now, view.now)
        problem, live, revision = view.problem_for(listed, now), view.live, view.revision
    else:
        listed = desk.read(brief.start or brief.now)
        problem, live, revision, now = listed, None, 0, max(brief.now, listed.times.start)
    schedule = desk.search(problem, live, now, stop)
    facts = {
        "floor_revision": revision,
        "jobs": len({slot.job for slot in schedule.slots(after=now)}),
        "cost": schedule.cost,
        "violations": [violation.to_json() for violation in schedule.violations],
    }
    return Made(plan_payload(schedule, listed, brief.now, revision, brief.optional), listed, facts)
