"""The lower bound on the cost of a problem's plans, and a plan's optimality gap.

The terms that are sums over jobs are bounded together, by Lagrangian relaxation. Each term that is a maximum is
bounded alone.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.kpis import time_span
from ..core.cost_function import CostFunction
from ..formatting import figure
from ..kernels.records import Array
from ..model.base import Term
from ..schedule import Schedule
from .lagrangian import lagrangian_bound
from .max_terms import max_tardiness_bound, peak_crew_bound, peak_kw_bound
from .relaxation import Relaxation
from .remaining_work import remaining_work
from .setup_time import extra_setup_bound

_MINIMAX_TERMS: tuple[Term, ...] = ("makespan", "max_tardiness", "peak_crew", "peak_kw")
_MAX_INFORMATIVE_GAP = 0.1  # a wider gap is mostly the bound's own weakness, and says nothing of the plan


class Bound(NamedTuple):
    """A lower bound, and how far a plan is from it."""

    cost: float  # no plan costs less
    gap: float  # the most that a better plan could save, as a share of this plan's cost

    @property
    def percent(self) -> str:
        return f"{math.ceil(self.gap * 1000) / 10:g}%"

    def __str__(self) -> str:
        if not self.gap:
            return "No plan costs less than this one."
        return f"No plan costs less than {figure(self.cost)}, so a better one could save {self.percent} at most."


def close_bound(schedule: Schedule) -> Bound | None:
    """The lower bound, where it is close enough to the plan's cost to show to a planner."""
    bound = lower_bound(schedule)
    return bound if bound and bound.gap <= _MAX_INFORMATIVE_GAP else None


def lower_bound(schedule: Schedule) -> Bound | None:
    """None where no bound holds: the plan records work that was split, cancelled or reported, or idling earns money."""
    rows = schedule.rows
    is_whole = rows["share"] == schedule.instance.shares_left[rows["job"]]
    as_written = is_whole.all() and not rows["mark"].any() and not schedule.cancelled
    if not len(rows) or not as_written or time_span(schedule)[0] < schedule.problem.times.start:
        return None
    bound = cost_lower_bound(schedule)
    cost = schedule.cost
    if math.isclose(bound, cost, rel_tol=1e-9, abs_tol=1e-9):
        return Bound(cost, 0.0)
    return Bound(bound, (cost - bound) / max(abs(cost), abs(bound))) if -math.inf < bound < cost else None


def cost_lower_bound(schedule: Schedule) -> float:
    """A bound for the schedule's problem at its rates. The schedule only supplies an upper bound and a horizon."""
    schedule = remaining_work(schedule)
    rates = schedule.rates
    relaxation = Relaxation(replace(schedule, cost_function=CostFunction(rates)))
    bound = _idle_cost_bound(relaxation)
    if bound > -math.inf and any(rate and term not in _MINIMAX_TERMS for term, rate in rates.items()):
        if rates.get("setup"):
            extra_seconds = extra_setup_bound(relaxation.arrays, relaxation.machine_tasks, relaxation.setups)
            bound += rates["setup"] * extra_seconds / 60
        minimax_cost = sum(rates[term] * schedule.terms[term] for term in _MINIMAX_TERMS if rates.get(term))
        bound += lagrangian_bound(relaxation, schedule.cost - bound - minimax_cost)
    due = relaxation.arrays.jobs["due"] - relaxation.origin
    dues: dict[Term, Array] = {"makespan": np.zeros(len(due)), "max_tardiness": due}
    bound += sum(rates[term] * max_tardiness_bound(relaxation, dues[term]) / 60 for term in dues if rates.get(term))
    bound += rates.get("peak_crew", 0) * peak_crew_bound(relaxation)
    return bound + rates.get("peak_kw", 0) * peak_kw_bound(relaxation)


def _idle_cost_bound(relaxation: Relaxation) -> float:
    """The least that idle power can cost: 0 unless a price is negative, and unbounded if the last price is."""
    arrays = relaxation.arrays
    prices = relaxation.power_prices + relaxation.subproblem.params["energy"] / 3600
    cost_rates = np.minimum(0, prices) * float(arrays.machines["idle_kw"].sum())
    edges = np.append(relaxation.origin, np.maximum(relaxation.origin, arrays.tariff["since"][1:]))
    return -math.inf if cost_rates[-1] else float(cost_rates[:-1] @ np.diff(edges))
