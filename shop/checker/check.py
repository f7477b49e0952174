"""The plan checker: whether a plan keeps every rule of its problem, and what it costs.

It is plain Python and shares no arithmetic with the kernels, so that each can be tested against the other.
A `recorded` entry states what happened: it must be in time order, and is not otherwise held to the problem.
"""

from collections.abc import Mapping
from typing import NamedTuple

from ..model.base import Term
from ..model.plan import Plan, Violation, require_readable_times, with_orders
from ..model.problem import Problem
from .constraints import ConstraintChecker

# How far the terms and the cost that a plan states may be from the true ones. They may be rounded to whole numbers.
_ABSOLUTE_TOLERANCE = 0.5
_RELATIVE_TOLERANCE = 1e-4


class Verdict(NamedTuple):
    """The result of checking a plan."""

    faults: list[str]  # broken rules
    missed: list[Violation]  # deadlines and pinned starts that are not kept, and what else the plan admits to
    terms: dict[Term, float]
    cost: float | None  # None if neither the problem nor the plan gives rates

    @property
    def ok(self) -> bool:
        return not self.faults and not self.missed


def check_plan(problem: Problem, plan: Plan) -> Verdict:
    """Check a plan, with the failures, orders and cancellations that it records. Unreadable times raise InputError."""
    require_readable_times(plan, problem.times)
    checker = ConstraintChecker(with_orders(problem, plan.orders), plan)
    checker.run()
    terms = checker.terms
    rates = _effective_rates(problem, plan)
    faults = checker.faults + _false_claims(plan, terms, plan.rates or rates)
    return Verdict(faults, checker.missed, terms, _cost(rates, terms) if rates else None)


def _effective_rates(problem: Problem, plan: Plan) -> Mapping[Term, float]:
    """The problem's own rates, or else the plan's, or else the weights over the ranges that the problem states."""
    objective = problem.objective
    if objective.order:
        return {objective.order[0]: 1}
    ranges = {term: worst - best for term, (best, worst) in objective.bounds.items()}
    bounded = all(ranges.get(term) for term in objective.shares)
    stated: dict[Term, float] = {term: share / ranges[term] for term, share in objective.shares.items() if bounded}
    return objective.rates or plan.rates or stated


def _cost(rates: Mapping[Term, float], terms: Mapping[Term, float]) -> float:
    return sum((rate * terms[term] for term, rate in rates.items()), 0.0)


def _false_claims(plan: Plan, terms: dict[Term, float], rates: Mapping[Term, float]) -> list[str]:
    """A fault for each term, and for the cost, that the plan states wrongly."""
    claims: list[tuple[str, float, float, float]] = [
        (term, claimed, terms[term], _ABSOLUTE_TOLERANCE) for term, claimed in plan.terms.items()
    ]
    if rates and plan.cost is not None:
        claims.append(("cost", plan.cost, _cost(rates, terms), _ABSOLUTE_TOLERANCE * sum(rates.values())))
    return [
        f"the plan says that {name} is {claimed:.10g}; it is {actual:.10g}"
        for name, claimed, actual, tolerance in claims
        if abs(claimed - actual) > tolerance + _RELATIVE_TOLERANCE * abs(actual)
    ]
