"""One search on the real clock, and the checker's word on its plan."""

import time
from typing import Any

from greenshift import planner
from greenshift.shop import Plan, Problem, Schedule, check_plan


def planned(problem: Problem, seconds: float, **options: Any) -> Schedule:
    """The options are those of `planner.plan`. The plan is checked; it may miss deadlines, if it says so."""
    schedule = planner.plan(problem, planner.Budget(seconds, clock=time.monotonic), **options)
    checked_cost(problem, schedule.to_plan())
    return schedule


def checked_cost(problem: Problem, plan: Plan) -> float:
    verdict = check_plan(problem, plan)
    assert not verdict.faults and verdict.cost is not None, verdict.faults
    return verdict.cost


def above(cost: float, reference: float) -> str:
    return f"{cost / reference - 1:+.2%}"
