"""A comparison is fair only if the rivals solve the same problem."""

import pytest

from benchmarks.solvers import annealer
from benchmarks.support.runs import checked_cost
from greenshift.shop import parse_problem
from support.brute import optimum, rank
from support.plants import REGULAR_TERMS, RULES, random_problem
from support.small_instances import job, plant


def plain(seed, *rules, objective="rates"):
    data = random_problem(seed, 4, 2, ("setups", "mounted", "releases", *rules), objective, REGULAR_TERMS)
    return parse_problem(data | {"transport": []})


@pytest.fixture(scope="module")
def cpsat():
    pytest.importorskip("pyjobshop")
    from benchmarks.solvers import cpsat

    return cpsat


@pytest.mark.parametrize("seed", range(8))
def test_the_solver_proves_the_optimum(cpsat, seed):
    problem = plain(seed, *["routes"][: seed % 2])
    assert rank(problem, cpsat.solve(problem, 60, workers=1)) == optimum(problem).rank


@pytest.mark.parametrize("seed", range(4))
def test_the_solver_waits_where_that_pays(cpsat, seed):
    problem = plain(seed, "earliness", objective={"rates": {"earliness": 1, "tardiness": 1}})
    assert rank(problem, cpsat.solve(problem, 60, workers=1)) <= optimum(problem).rank


def test_the_annealer_gives_valid_plans_and_no_better_than_the_optimum():
    for seed in range(4):
        problem = plain(seed, "deadlines")
        assert rank(problem, annealer.solve(problem, 0.02, seed)) >= optimum(problem).rank


def test_what_a_rival_cannot_state_gets_no_plan(cpsat):
    problem = parse_problem(random_problem(0, rules=RULES, objective="rates"))
    assert (cpsat.solve(problem, 1), annealer.solve(problem, 1)) == (None, None)


def test_the_solver_gives_a_mould_to_one_press_at_a_time(cpsat):
    jobs = job("a", {"A": 30}, tool="T"), job("b", {"B": 20}, tool="T"), job("c", {"B": 25})
    problems = [plant(*jobs, rates={"makespan": 1}, tools={"T": copies}) for copies in (1, 2)]
    assert [checked_cost(each, cpsat.solve(each, 60, workers=1)) for each in problems] == [50, 45]


def test_the_solver_keeps_to_the_crew(cpsat):
    setups = [{"families": ["a", "b"], "minutes": [[0, 20], [10, 0]], "initial": [10, 20]}]
    jobs = job("a", {"A": 5}), job("b", {"B": 8})
    problems = [plant(*jobs, rates={"makespan": 1}, setups=setups, crew=crew) for crew in (1, 2)]
    assert [checked_cost(each, cpsat.solve(each, 60, workers=1)) for each in problems] == [35, 28]


def test_the_solver_finds_the_cheap_hours(cpsat):
    tariff = [{"from": 10 * step, "price": price} for step, price in enumerate((5, 1, 4, 2, 0))]
    jobs = [job(name, 10, kwh, deadline=40) for name, kwh in (("a", 1), ("b", 1), ("c", 3))]
    problem = plant(*jobs, rates={"energy_cost": 1}, tariff=tariff)
    assert checked_cost(problem, cpsat.solve(problem, 60, workers=1)) == pytest.approx(3 * 1 + 2 + 4)
