"""Mould wear: the cycles that each mould has run since its last service, and the job in which the next falls due.

A service is the end of a period of `tool_downtime`, or of a planned stop of the mould. All copies count together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..kernels.records import rows_at
from ..model.problem import Problem
from ..schedule import Schedule
from .entries import Ledger, Wear


class ServiceDue(NamedTuple):
    """A mould that reaches its `service_cycles` before a job is over."""

    tool: str
    job: str
    machine: str
    at: int  # roughly when, or when the job goes on if it is overdue already
    cycles: float  # that it will have run by the job's end
    every: float

    @property
    def place(self) -> tuple[str, str]:
        return self.job, self.machine

    def describe(self, problem: Problem) -> str:
        cycles = f"{self.cycles:,.0f} cycles by its end, against {self.every:,.0f}"
        when = problem.times.text(self.at)
        return f"the mould {self.tool} falls due for service in {self.job} on {self.machine}, at about {when}: {cycles}"


def wear_of(ledger: Ledger, problem: Problem, tool: str, now: int) -> Wear:
    """A mould's wear at this time. It must have `service_cycles`."""
    done = problem.service_cycles[tool].done
    wear = ledger.wear.get(tool)
    if wear is None or wear.done != done:
        stated_at = (
            problem.times.at(problem.as_of) if problem.as_of is not None else now if wear else problem.times.start
        )
        wear = Wear(done, min(stated_at, now), done)
    serviced_at = max((end for end in _service_ends(problem, tool) if end <= now), default=0)
    return Wear(0, serviced_at, done) if serviced_at > wear.since else wear


def with_cycles(ledger: Ledger, problem: Problem, tool: str, cycles: float, now: int) -> Ledger:
    """The ledger with these counted cycles added to a mould's."""
    if tool not in problem.service_cycles:
        return ledger
    wear = wear_of(ledger, problem, tool, now)
    return replace(ledger, wear={**ledger.wear, tool: wear._replace(cycles=wear.cycles + cycles)})


def with_service(ledger: Ledger, problem: Problem, tool: str, now: int) -> Ledger:
    """The ledger with a mould just serviced."""
    if tool not in problem.service_cycles:
        return ledger
    return replace(ledger, wear={**ledger.wear, tool: Wear(0, now, problem.service_cycles[tool].done)})


def services_due(schedule: Schedule, ledger: Ledger = Ledger(), now: int | None = None) -> list[ServiceDue]:
    """For each mould, the first unfinished job in which it reaches its interval. A job needs a `quantity` to count.

    What a press without a counter has made is taken from the schedule.
    """
    problem = schedule.problem
    instance = schedule.instance
    if not problem.service_cycles:
        return []
    now = problem.times.start if now is None else now
    names = {instance.tools[tool]: tool for tool in problem.service_cycles if tool in instance.tools}
    tools = instance.tools_of(schedule.rows)
    wanted = np.flatnonzero(np.isin(tools, list(names)) & (schedule.rows["share"] > 0))
    wanted = wanted[np.argsort(schedule.rows["start"][wanted], kind="stable")]
    wear = {tool: wear_of(ledger, problem, tool, now) for tool in names.values()}
    due: dict[str, ServiceDue] = {}
    for tool_number, row in zip(tools[wanted].tolist(), rows_at(schedule.rows, wanted).tolist(), strict=True):
        number, machine, _, _, start, end, share, *_, mode = row
        tool = names[tool_number]
        job = problem.jobs[number]
        if tool in due or not job.quantity:
            continue
        if (serviced_at := max((at for at in _service_ends(problem, tool) if at <= start), default=0)) > wear[
            tool
        ].since:
            wear[tool] = wear[tool]._replace(cycles=0, since=serviced_at)
        press = instance.machine_ids[machine]
        since = max(start, wear[tool].since if ledger.press(press).counted_at is None else now)
        if end <= since:
            continue
        cavities = job.in_mode(instance.mode_name(number, mode)).cavities
        cycles = share * job.quantity / cavities * (end - since) / (end - start)
        left = problem.service_cycles[tool].every - wear[tool].cycles
        wear[tool] = wear[tool]._replace(cycles=wear[tool].cycles + cycles)
        if cycles > left and end > now:
            at = since + round((end - since) * max(0, left) / cycles)
            due[tool] = ServiceDue(
                tool, job.id, press, max(at, now), wear[tool].cycles, problem.service_cycles[tool].every
            )
    return list(due.values())


def _service_ends(problem: Problem, tool: str) -> list[int]:
    return [problem.times.at(span.until) for span in problem.tool_downtime if span.tool == tool]
