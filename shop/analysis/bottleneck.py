"""Bottleneck analysis: the machine, the mould or the crew that lies most on a plan's critical paths.

A critical path leads back from each late job, or from the last job if none is late. Each step goes to the row that was
waited for: the previous job on the machine, the job that had the mould, the setup that had the crew, or a predecessor
in the route. That row's duration is attributed to the resource that it held.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from typing import Literal, NamedTuple

import numpy as np

from ..core.availability import OpenTime
from ..formatting import counted
from ..kernels.evaluate import crew_changes
from ..kernels.records import NONE, Array
from ..schedule import Schedule
from .kpis import machine_loads, time_span

ResourceKind = Literal["machine", "mould", "crew"]
_Resource = tuple[ResourceKind, int]  # with the number of the machine or the tool
_CREW: _Resource = ("crew", 0)


class Bottleneck(NamedTuple):
    """The resource that accounts for most of the critical paths."""

    kind: ResourceKind
    name: str
    share: float  # its part of the critical paths' weighted time
    late: int  # the number of late jobs; with none, the path is the last job's
    busy: float  # its utilisation

    def __str__(self) -> str:
        resource = "the setup crew" if self.kind == "crew" else f"{self.kind} {self.name}"
        jobs = f"the {counted(self.late, 'late job')}" if self.late else "the last job"
        return f"The bottleneck is {resource}: {self.busy:.0%} busy, and {self.share:.0%} of what holds back {jobs}."


class _CriticalArc(NamedTuple):
    """A step back along a critical path."""

    row: int  # the row that was waited for
    resource: _Resource  # what it held; for a predecessor in the route, its own machine


def bottleneck(schedule: Schedule) -> Bottleneck | None:
    """None if the plan has no work."""
    rows = schedule.rows
    jobs = schedule.arrays.jobs[rows["job"]]
    completes_job = (rows["end"] == schedule.outcomes["end"][rows["job"]]) & (rows["share"] > 0)
    tardiness_counts = bool({"tardiness", "max_tardiness"} & set(schedule.cost_function.terms))
    weights = np.where(completes_job & (rows["end"] > jobs["due"]) & tardiness_counts, jobs["weight"], 0.0)
    late = int(np.count_nonzero(weights))
    if not late and len(rows):
        weights[rows["end"].argmax()] = 1
    critical = _critical_seconds(schedule, weights.tolist())
    if not critical:
        return None
    (kind, number), seconds = critical.most_common(1)[0]
    names = {"machine": schedule.instance.machine_ids, "mould": list(schedule.instance.tools), "crew": ["crew"]}
    share = seconds / sum(critical.values())
    return Bottleneck(kind, names[kind][number], share, late, _utilisation(schedule, kind, number))


def _critical_seconds(schedule: Schedule, weights: list[float]) -> "Counter[_Resource]":
    """For each resource, its seconds on the critical path to each row, times that row's weight."""
    rows = schedule.rows
    arcs = _critical_arcs(schedule)
    machines, begins, setup_ends, ends = (rows[key].tolist() for key in ("machine", "setup_start", "setup_end", "end"))
    # For each row, the weight of the paths that pass through it, by the resource that they waited for.
    path_weights: list[dict[_Resource, float]] = [defaultdict(float) for _ in weights]
    critical: Counter[_Resource] = Counter()
    for row in _topological_order(schedule)[::-1].tolist():
        path_weights[row]["machine", machines[row]] += weights[row]
        for resource, weight in path_weights[row].items():
            released = setup_ends[row] if resource == _CREW else ends[row]
            critical[resource] += weight * (released - begins[row])  # pyright: ignore  # a Counter can hold floats
        if arc := arcs[row]:
            path_weights[arc.row][arc.resource] += sum(path_weights[row].values())
    return +critical  # drops the resources with no time


def _topological_order(schedule: Schedule) -> Array:
    """The rows, each after any that it waits for."""
    rows = schedule.rows
    jobs = schedule.arrays.jobs[rows["job"]]
    waits_until = np.where(jobs["pred_start"] < jobs["succ_start"], rows["start"], rows["setup_start"])
    return np.lexsort((np.arange(len(rows)), rows["end"], rows["setup_end"], waits_until))


def _critical_arcs(schedule: Schedule) -> list[_CriticalArc | None]:
    """For each row, the arc to one that ended with no open time left before it began."""
    arrays = schedule.arrays
    keys = ("job", "machine", "setup_start", "setup_end", "start", "end")
    jobs, machines, setup_starts, setup_ends, starts, ends = (schedule.rows[key].tolist() for key in keys)
    tools = schedule.instance.tools_of(schedule.rows).tolist()
    rows = range(len(jobs))
    open_times = [OpenTime(arrays, machine) for machine in range(len(arrays.machines))]
    last_row = {jobs[row]: row for row in sorted(rows, key=ends.__getitem__)}
    releases: dict[_Resource, list[tuple[int, int]]] = defaultdict(list)  # (time, row)
    for row in rows:
        if tools[row] != NONE:
            releases["mould", tools[row]].append((ends[row], row))
        if schedule.problem.crew is not None and setup_ends[row] > setup_starts[row]:
            releases[_CREW].append((setup_ends[row], row))
    for times in releases.values():
        times.sort()

    def find_arc(row: int) -> _CriticalArc | None:
        job = arrays.jobs[jobs[row]]
        machine = machines[row]
        setup_start = setup_starts[row]
        open_time = open_times[machine]
        predecessors = arrays.links[job["pred_start"] : job["succ_start"]].tolist()
        for other in (last_row[predecessor] for predecessor in predecessors if predecessor in last_row):
            arrival = ends[other] + job["lag"] + arrays.transport[machines[other], machine]
            if open_time.between(arrival, starts[row]) <= 0:
                return _CriticalArc(other, ("machine", machines[other]))
        if row and machines[row - 1] == machine and open_time.between(ends[row - 1], setup_start) <= 0:
            return _CriticalArc(row - 1, ("machine", machine))
        mould: _Resource = ("mould", tools[row])
        for resource in (mould, _CREW) if setup_ends[row] > setup_start else (mould,):
            if count := bisect_right(releases[resource], (setup_start, len(rows))):
                time, other = releases[resource][count - 1]
                if other != row and open_time.between(time, setup_start) <= 0:
                    return _CriticalArc(other, resource)
        return None

    return [find_arc(row) for row in rows]


def _utilisation(schedule: Schedule, kind: ResourceKind, number: int) -> float:
    """Working time over open time. For a mould or the crew, the open time is that of the machine which is open most."""
    if kind == "machine":
        return machine_loads(schedule)[number].busy
    arrays = schedule.arrays
    rows = schedule.rows
    open_times = [OpenTime(arrays, machine) for machine in range(len(arrays.machines))]
    if kind == "mould":
        rows = rows[schedule.instance.tools_of(rows) == number]
        worked = sum(open_times[row["machine"]].between(row["setup_start"], row["end"]) for row in rows)
        units = arrays.tools["copies"][number]
    else:
        count = crew_changes(arrays, rows, np.empty((0, 2), np.int64))
        changes = np.empty((count, 2), np.int64)  # (time, change in the people at work)
        crew_changes(arrays, rows, changes)
        worked = -int(changes[:, 0] @ changes[:, 1])
        units = schedule.problem.crew_size or 1
    available = max(1, *(open_time.between(*time_span(schedule)) for open_time in open_times))
    return min(1.0, float(worked / units / available))
