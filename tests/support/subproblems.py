"""Seeded random subproblems, and random solutions of them."""

import numpy as np
import pytest

from greenshift.shop import parse_problem
from greenshift.shop.core.partial import PartialSchedule
from greenshift.shop.core.subproblem import Subproblem
from greenshift.shop.search.normalisation import with_resolved_objective

from .plants import ALL_RULES, random_problem


def random_subproblem(seed, among=ALL_RULES, **options):
    rng = np.random.default_rng(seed)
    rules = [rule for rule in among if rule != "deadlines" and rng.random() < 0.6]
    options = {"jobs": 1 + seed % 12, "machines": 1 + seed % 4, "objective": "rates"} | options
    problem = parse_problem(random_problem(seed, rules=rules, grain=(5, 1, 0.25)[seed % 3], **options))
    return Subproblem(with_resolved_objective(PartialSchedule.unplanned(problem)))


def random_solution(subproblem, seed):
    rng = np.random.default_rng(seed)
    jobs = subproblem.arrays.jobs
    order = subproblem.in_route_order(rng.random(len(jobs)))
    tasks = jobs["first_task"][order] + rng.integers(jobs["tasks"][order])
    allowed = np.flatnonzero(~subproblem.arrays.tasks["forbidden"])
    first_allowed = allowed[allowed.searchsorted(jobs["first_task"][order])]
    return subproblem.list_of(np.where(np.isin(tasks, allowed), tasks, first_allowed))


def near(cost):
    return pytest.approx(cost, rel=1e-9, abs=1e-6)
