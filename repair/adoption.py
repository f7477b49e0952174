"""Taking on a plan that was made a while ago, over what has happened since."""

from dataclasses import replace

from ..shop.problem import Problem
from ..shop.rebasing import rebased
from ..shop.schedule import Schedule
from ..shop.situation import minute_rate
from .changes import Disturbance
from .rules import Policy, improved


def carry_forward(
    live: Schedule,
    candidate: Schedule,
    now: int,
    policy: Policy = Policy(),
    problem: Problem | None = None,
) -> Schedule:
    """The live schedule's begun work, failures and cancellations, and the candidate's rates and queues for the rest.

    `problem` is the candidate's with any orders that it has missed. Queues that time has overtaken are repaired.
    """
    schedule = replace(rebased(live, problem or candidate.problem, now, candidate), goal=candidate.goal)
    plant, missed = schedule.plant, set(schedule.stops) ^ set(candidate.stops)
    shaken = {plant.machines[stop.machine] for stop in missed if stop.machine in plant.machines and stop.until >= now}
    for name, machine in plant.machines.items():
        if name in candidate.plant.machines and _ahead(schedule, name, now) != _ahead(candidate, name, now):
            shaken.add(machine)
    return improved(Disturbance(schedule, frozenset(shaken), eased=bool(shaken)), now, policy).schedule


def worth_adopting(live: Schedule, carried: Schedule, now: int, policy: Policy = Policy()) -> bool:
    """Whether a carried-forward plan beats the live one, at the live one's rates and with the fees for its moves.

    One that plans other work cannot be compared, and is the newer word on what is wanted.
    """
    theirs, ours = ({slot.job for slot in schedule.slots(after=now)} for schedule in (carried, live))
    if theirs != ours:
        return True
    if carried.problem != live.problem:
        live = carry_forward(live, live, now, Policy("propagate"), carried.problem)
    overdue, cost, *rest = replace(carried, goal=live.goal).rank
    fees = policy.calm.move_fee_minutes * minute_rate(live) * len(carried.moved(live))
    return (overdue, cost + fees, *rest) < live.rank


def _ahead(schedule: Schedule, machine: str, now: int) -> list[tuple[str, int]]:
    return [(slot.job, slot.end) for slot in schedule.slots(machine, after=now)]
