"""A plan bound to its problem. It holds nothing that the plan's document does not."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .calendar import FOREVER
from .errors import InputError, suggestion
from .goal import Goal
from .kernels.measuring import OUTCOME, TOTALS, crew_changes, measure
from .kernels.records import NONE, ROW, Array, Hall
from .model import TERMS, Term, fault_at
from .plan import ENTRY_TIMES, Plan, Violation, parse_plan, require_readable_times, with_orders
from .plant import Plant, Stop
from .problem import FORMAT, Problem


class Slot(NamedTuple):
    """One entry of a plan, with its machine. Times are seconds since 1970."""

    job: str
    machine: str
    setup_start: int
    setup_end: int
    start: int
    end: int
    share: float = 1.0
    remount: bool = False
    recorded: bool = False


@dataclass(frozen=True, eq=False)
class Schedule:
    """What `plan` and `repair` return. Its rows stand machine by machine, each machine's in time order."""

    plant: Plant
    goal: Goal
    rows: Array
    stops: tuple[Stop, ...] = ()
    cancelled: frozenset[str] = frozenset()

    @staticmethod
    def unplanned(problem: Problem) -> "Schedule":
        """Every job still to be placed. Where the objective is by weights, the goal is yet to be settled."""
        plant = Plant(problem)
        goal = Goal.stated(problem.objective) or Goal({})
        return Schedule(plant, goal, new_rows(plant, range(len(problem.jobs))))

    @staticmethod
    def from_plan(problem: Problem, plan: Plan) -> "Schedule":
        """Bind a plan, with the orders and failures that it records. Its times are taken as they stand."""
        from .normalising import settled  # it searches, and searches make schedules

        blank, times = Schedule.unplanned(with_orders(problem, plan.orders)), problem.times
        require_readable_times(plan, times)
        _require_known_names(blank.plant, plan)
        if plan.rates and not problem.objective.order:
            blank = replace(blank, goal=Goal(dict(plan.rates), dict(plan.bounds)))
        elif not blank.goal.rates:
            blank = settled(blank, times.start)
        slots = [
            Slot(e.job, machine, setup_start, setup_end, start, end, e.share, e.remount, e.recorded)
            for machine, entries in plan.machines.items()
            for e in entries
            for setup_start, setup_end, start, end in [[times.at(getattr(e, key)) for key in ENTRY_TIMES]]
        ]
        stops = tuple(Stop(f.machine, f.tool, times.at(f.since), times.at(f.until)) for f in plan.failures)
        return blank.with_slots(slots, stops, frozenset(plan.cancelled))

    def to_plan(self, base: Problem | None = None) -> Plan:
        """The whole plan. Jobs that `base` lacks, or has otherwise, are written into it as orders."""
        text = self.problem.times.text
        machines: dict[str, list[dict[str, Any]]] = {name: [] for name in self.plant.machine_ids}
        for slot in self.slots():
            machines[slot.machine].append(self.entry(slot))
        known = {job.id: job for job in (base or self.problem).jobs}
        extras = {
            "bounds": self.goal.bounds,
            "violations": self.violations,
            "failures": [
                {"machine": stop.machine, "tool": stop.tool, "from": text(stop.since), "to": text(stop.until)}
                for stop in self.stops
            ],
            "orders": [job for job in self.problem.jobs if known.get(job.id) is not job and known.get(job.id) != job],
            "cancelled": sorted(self.cancelled),
        }
        core = {"format": FORMAT, "start": text(self.problem.times.start), "machines": machines, "terms": self.terms}
        costs = {"rates": self.rates, "cost": self.cost, "fitness": self.fitness}
        return parse_plan(core | costs | {key: value for key, value in extras.items() if value})

    def with_slots(self, slots: Iterable[Slot], stops: tuple[Stop, ...], cancelled: frozenset[str]) -> "Schedule":
        """The same problem and rates with other content. Each machine's slots come in time order."""
        jobs, machines = self.plant.jobs, self.plant.machines
        rows = sorted(((jobs[slot.job], machines[slot.machine], *slot[2:]) for slot in slots), key=lambda row: row[1])
        return Schedule(self.plant, self.goal, np.array(rows, ROW), stops, cancelled)

    def with_rows(self, rows: Array) -> "Schedule":
        other = replace(self, rows=rows)
        vars(other)["hall"] = self.hall
        return other

    @property
    def problem(self) -> Problem:
        return self.plant.problem

    @property
    def rates(self) -> dict[Term, float]:
        return self.goal.rates

    @cached_property
    def hall(self) -> Hall:
        return self.plant.hall_after(self.stops, self.cancelled) if self.stops or self.cancelled else self.plant.hall

    @cached_property
    def edges(self) -> list[int]:
        """Machine m has `rows[edges[m]:edges[m + 1]]`."""
        return np.searchsorted(self.rows["machine"], np.arange(len(self.plant.machines) + 1)).tolist()

    def slots(self, machine: str | None = None, after: int | None = None) -> list[Slot]:
        """The entries of one machine or of all, or only those that end after some time."""
        rows, jobs, machines = self.rows, self.plant.job_ids, self.plant.machine_ids
        if machine is not None:
            number = self.plant.machines[machine]
            rows = rows[self.edges[number] : self.edges[number + 1]]
        return [
            Slot(jobs[job], machines[on], setup_start, setup_end, start, end, share, bool(remount), bool(recorded))
            for job, on, setup_start, setup_end, start, end, share, remount, recorded in rows.tolist()
            if after is None or end > after
        ]

    def entry(self, slot: Slot) -> dict[str, Any]:
        """The slot as it stands in a plan or a dispatch list."""
        text = self.problem.times.text
        entry: dict[str, Any] = {"job": slot.job} | {key: text(getattr(slot, key)) for key in ENTRY_TIMES}
        marks = {key: True for key in ("remount", "recorded") if getattr(slot, key)}
        return entry | ({} if slot.share == 1 else {"share": slot.share}) | marks

    @cached_property
    def _measured(self) -> tuple[Array, dict[Any, float]]:
        outcomes, totals = np.zeros(len(self.plant.jobs), OUTCOME), np.zeros(1, TOTALS)
        measure(self.hall, self.rows, outcomes, totals)
        values = dict(zip(TOTALS.names or (), totals[0].tolist(), strict=True))
        if "peak_crew" in self.goal.terms:
            values["peak_crew"] = self._peak_crew()
        return outcomes, values

    def _peak_crew(self) -> float:
        changes = np.empty((crew_changes(self.hall, self.rows, np.empty((0, 2), np.int64)), 2), np.int64)
        crew_changes(self.hall, self.rows, changes)
        return float(changes[np.lexsort(changes.T[::-1]), 1].cumsum().max(initial=0))

    @property
    def outcomes(self) -> Array:
        """For each job its first start, last end and last machine."""
        return self._measured[0]

    @cached_property
    def terms(self) -> dict[Term, float]:
        values = self._measured[1]
        return {term: values[term] if term in values else self._peak_crew() for term in TERMS}

    @cached_property
    def cost(self) -> float:
        return self.goal.cost(self._measured[1])

    @property
    def fitness(self) -> float:
        return self.goal.fitness(self.cost)

    @cached_property
    def rank(self) -> tuple[float, ...]:
        """Lower is better: first the minutes by which deadlines and pins are missed, then the objective."""
        return (self._measured[1]["overdue"], *self.goal.rank(self._measured[1]))

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """The deadlines and pinned starts that this plan does not keep."""
        if not self._measured[1]["overdue"]:
            return ()
        jobs, done, text = self.hall.jobs, self.outcomes, self.problem.times.text
        causes = [
            (at, f"ends at {text(int(done['end'][at]))}, after its deadline {text(int(jobs['deadline'][at]))}")
            for at in np.flatnonzero(done["end"] > jobs["deadline"])
        ] + [
            (at, f"starts at {text(int(done['start'][at]))}, not at its pin {text(int(jobs['pin_start'][at]))}")
            for at in np.flatnonzero((jobs["pin_start"] > 0) & (done["end"] > 0) & (done["start"] != jobs["pin_start"]))
        ]
        return tuple(Violation(job=self.plant.job_ids[at], cause=cause) for at, cause in causes)

    def ends(self) -> dict[str, int]:
        """When each job that is not cancelled ends."""
        return {job: end for job, end in zip(self.plant.job_ids, self.outcomes["end"].tolist(), strict=True) if end}

    def changed_machines(self, other: "Schedule") -> list[str]:
        """The machines of this schedule whose slots are different in the other."""
        names = self.plant.machine_ids
        if other.plant is not self.plant:
            return [name for name in names if name not in other.plant.machines or self.slots(name) != other.slots(name)]
        return [name for name, ours, theirs in zip(names, self._queues, other._queues, strict=True) if ours != theirs]

    @cached_property
    def _queues(self) -> list[bytes]:
        raw, edges = self.rows.view(np.uint8).tobytes(), [edge * ROW.itemsize for edge in self.edges]
        return [raw[edges[machine] : edges[machine + 1]] for machine in range(len(edges) - 1)]

    def moved(self, other: "Schedule") -> list[str]:
        """The jobs of both schedules that end on another machine in the other."""
        ours, theirs = self.outcomes["machine"], other.outcomes["machine"]
        if other.plant is not self.plant:
            jobs = np.array([other.plant.jobs.get(name, NONE) for name in self.plant.job_ids], np.int64)
            machines = np.array([*(self.plant.machines.get(name, FOREVER) for name in other.plant.machine_ids), NONE])
            theirs = machines[np.append(theirs, NONE)[jobs]]
        return [self.plant.job_ids[job] for job in np.flatnonzero((ours != theirs) & (ours != NONE) & (theirs != NONE))]


def new_rows(plant: Plant, jobs: Iterable[int]) -> Array:
    """Rows for jobs that have no place yet, on the last machine so that they keep a plan's rows in order."""
    return np.array([(job, len(plant.machines) - 1, FOREVER, 0, 0, 0, 1.0, 0, 0) for job in jobs], ROW)


def _require_known_names(plant: Plant, plan: Plan) -> None:
    faults, missing = [], set(plant.jobs) - set(plan.cancelled)
    for machine, entries in plan.machines.items():
        if machine not in plant.machines:
            faults.append(
                fault_at(plan, ("machines", machine), "unknown machine" + suggestion(machine, plant.machines))
            )
        for at, entry in enumerate(entries):
            missing -= {entry.job} if entry.share else set()
            if entry.job not in plant.jobs:
                faults.append(fault_at(plan, ("machines", machine, at, "job"), f"unknown job {entry.job!r}"))
    faults += [fault_at(plan, ("machines",), f"the job {job!r} is not planned") for job in sorted(missing)]
    if faults:
        raise InputError(faults)
