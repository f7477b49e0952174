"""Lower bounds on the terms that are maxima: tardiness and makespan from heads, work and due dates, and the two peaks.

The first two extend the one-machine bound of J. Carlier (1982), The one-machine sequencing problem, European Journal of
Operational Research 11: a set of jobs cannot end before its earliest release plus its work on a resource it shares.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..kernels.records import Array
from ..model.calendar import FOREVER
from .relaxation import CapacityCurve, Relaxation

# More iterations give better machine weights and take longer. Tasks * iterations stays near the budget.
_WORK_BUDGET = 1e7
_MIN_ITERATIONS, _MAX_ITERATIONS = 10, 300


class _ResourceLoad(NamedTuple):
    """Jobs that share a resource, and the work that they take of it."""

    jobs: Array
    work: Array  # for each of those jobs
    capacity: CapacityCurve
    allowance: float = 0  # work that is counted but may take no time, as setups that the first jobs do not need
    includes_setups: bool = False  # then the work need not wait for a release


def peak_crew_bound(relaxation: Relaxation) -> int:
    """The fewest people that any setup takes, or 0 if every job may do without a setup."""
    arrays = relaxation.arrays
    needs_setup = relaxation.min_per_job(relaxation.setups.anywhere).any()
    return int(arrays.crews[arrays.setups > 0].min()) if needs_setup else 0


def peak_kw_bound(relaxation: Relaxation) -> float:
    """The highest window of the job that draws most, if it ran alone and in its most sparing way.

    An unbroken stretch of a run fills a window, or has half of itself in one. Where the machine ever closes, the
    longest stretch is half of the run, or else a whole open interval.
    """
    arrays = relaxation.arrays
    machines = arrays.machines
    tasks = arrays.tasks
    window = relaxation.subproblem.params["window"]
    lengths = arrays.spans["until"] - arrays.spans["since"]
    shortest = np.array([lengths[own["first_span"] : own["last_span"] + 1].min() for own in machines])
    closes = (machines["span"] < machines["last_span"])[tasks["machine"]]
    stretch = np.where(closes, np.minimum(tasks["seconds"] / 2, shortest[tasks["machine"]]), tasks["seconds"])
    return float(relaxation.min_per_job(tasks["kw"] * np.minimum(1, stretch / 2 / window)).max())


def max_tardiness_bound(relaxation: Relaxation, dues: Array) -> float:
    """A bound on the greatest tardiness, in seconds. With every job due at the start, that is the makespan."""
    dues = relaxation.tighten_due_dates(dues)
    bound = max(0.0, float((relaxation.earliest_ends - dues).max()))
    bound = max(bound, *(_lateness_bound(relaxation, load, dues) for load in _resource_loads(relaxation)))
    step = _time_granularity(relaxation, dues)
    bound = math.ceil(bound / step - 1e-6) * step
    if cap_kw := relaxation.subproblem.partial.problem.power.cap_kw:  # a wait for power can have any length
        bound = max(bound, _lateness_bound(relaxation, _power_load(relaxation, cap_kw), dues))
    return bound


def _lateness_bound(relaxation: Relaxation, load: _ResourceLoad, dues: Array) -> float:
    """A bound on the greatest lateness among the jobs that share one resource."""
    jobs, work, capacity, allowance, includes_setups = load
    ready = capacity.work_by(np.zeros(len(jobs)) if includes_setups else relaxation.heads[jobs])
    order = np.argsort(dues[jobs])  # each set of the jobs that are due first
    ends = capacity.time_for(np.minimum.accumulate(ready[order]) + work[order].cumsum() - allowance)
    bound = float((ends - dues[jobs][order]).max())
    order = np.argsort(-ready)  # each set of the jobs that are released last
    ends = capacity.time_for(ready[order] + work[order].cumsum() - allowance)
    return max(bound, float((ends - np.maximum.accumulate(dues[jobs][order])).max()))


def _time_granularity(relaxation: Relaxation, dues: Array) -> int:
    """The seconds of which every tardiness is a multiple, in a plan with no inserted idle time."""
    arrays = relaxation.arrays
    pins = arrays.jobs["pin_start"][arrays.jobs["pin_start"] > 0] - relaxation.origin
    edges = map(np.ravel, relaxation.open_intervals)
    times = np.concatenate([arrays.transport.ravel(), pins, dues[dues < FOREVER / 2], relaxation.crew_steps, *edges])
    return math.gcd(int(relaxation.subproblem.params["time_step"]), int(np.gcd.reduce(times.astype(np.int64))))


def _resource_loads(relaxation: Relaxation) -> Iterator[_ResourceLoad]:
    """All machines together, each machine and each tool with the jobs that have no other, and the crew."""
    arrays = relaxation.arrays
    setups = relaxation.setups
    tasks = arrays.tasks
    all_jobs = np.arange(len(arrays.jobs))
    occupied = tasks["seconds"] + setups.later
    allowances = np.array([(setups.later - setups.first)[own].max(initial=0) for own in relaxation.machine_tasks])

    weights = _machine_weights(relaxation, occupied)
    capacity = relaxation.joint_capacity(dict(enumerate(weights.tolist())))
    work = relaxation.min_per_job(weights[tasks["machine"]] * occupied)
    yield _ResourceLoad(all_jobs, work, capacity, float(weights @ allowances), includes_setups=True)
    yield _ResourceLoad(all_jobs, relaxation.min_per_job(weights[tasks["machine"]] * tasks["seconds"]), capacity)

    min_occupied = relaxation.min_per_job(occupied)
    for machine, jobs in enumerate(relaxation.jobs_that_need("machine", len(arrays.machines))):
        if len(jobs):
            capacity = relaxation.machine_capacities[machine]
            yield _ResourceLoad(jobs, min_occupied[jobs], capacity, allowances[machine], includes_setups=True)
            yield _ResourceLoad(jobs, relaxation.min_runs[jobs], capacity)

    tool_jobs = relaxation.jobs_that_need("tool", len(arrays.tools))
    for jobs, copies in zip(tool_jobs, arrays.tools["copies"].tolist(), strict=True):
        if len(jobs) > copies:
            yield _ResourceLoad(jobs, relaxation.min_runs[jobs], CapacityCurve.constant(copies))

    if (people := peak_crew_bound(relaxation)) and relaxation.subproblem.partial.problem.crew:
        work = people * relaxation.min_per_job(setups.anywhere)
        yield _ResourceLoad(all_jobs, work, relaxation.crew_capacity, includes_setups=True)


def _power_load(relaxation: Relaxation, cap_kw: float) -> _ResourceLoad:
    """The runs' energy under the cap. The first and the last window may give all theirs in a part of their time."""
    energy = 3600 * relaxation.min_per_job(relaxation.arrays.tasks["kwh"])
    allowance = 2 * cap_kw * relaxation.subproblem.params["window"]
    return _ResourceLoad(np.arange(len(energy)), energy, CapacityCurve.constant(cap_kw), allowance)


def _machine_weights(relaxation: Relaxation, occupied: Array) -> Array:
    """Weights for adding up the time of unrelated machines. Any give a valid bound.

    Multiplicative updates look for those at which the jobs, each on its cheapest machine, load all machines alike.
    """
    tasks = relaxation.arrays.tasks
    machine_of = np.array(tasks["machine"])
    job_of = np.array(tasks["job"])
    occupied = np.where(tasks["forbidden"], np.inf, occupied)
    available = np.maximum(1, [curve.work_by(np.array(relaxation.makespan)) for curve in relaxation.machine_capacities])
    best_weights = weights = np.ones(len(available)) / available.sum()
    best_total = 0.0
    iterations = int(np.clip(_WORK_BUDGET / len(tasks), _MIN_ITERATIONS, _MAX_ITERATIONS))
    for step in np.geomspace(0.5, 0.003, iterations):
        costs = weights[machine_of] * occupied
        cheapest = np.minimum.reduceat(costs, relaxation.arrays.jobs["first_task"])
        total = cheapest.sum()
        if total > best_total:
            best_weights = weights
            best_total = total
        chosen = np.flatnonzero(costs <= cheapest[job_of])
        ties = np.bincount(job_of[chosen])[job_of[chosen]]  # a job is spread evenly over machines that cost the same
        load = np.bincount(machine_of[chosen], occupied[chosen] / ties, len(available)) / available
        weights = weights * np.exp(step * np.clip(load / max(total, 1e-12) - 1, -1, 1))
        weights /= weights @ available
    return best_weights / best_weights.max()
