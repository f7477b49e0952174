"""Tiny plants on which the kernels are compiled, or loaded, before any clock is running."""

from .normalising import settled
from .schedule import Schedule
from .validation import parse_problem


def tiny_plant(coupled: bool, routed: bool, waits: bool) -> Schedule:
    """Four unplanned jobs on the machines A and B, under rules that need the kernels of these kinds."""
    on = {name: {"minutes": 60} for name in "AB"}
    rules = ({"after": ["0"]} if routed else {}) | ({"tool": "T"} if coupled and not routed else {})
    jobs = [{"id": str(job), "on": on, "due": 200, "earliness_weight": 1} | (rules if job else {}) for job in range(4)]
    rates = {"makespan": 1} | ({"earliness": 1} if waits else {})
    machines = [{"id": name} for name in on]
    problem = parse_problem({"machines": machines, "jobs": jobs, "objective": {"rates": rates}}, default_start=10**9)
    return settled(Schedule.unplanned(problem), problem.times.start)
