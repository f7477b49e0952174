"""The lower bound against brute force and known optima, and the bottleneck of small plans."""

from dataclasses import replace

import pytest

from greenshift.repair import Change, repair
from greenshift.shop import Schedule, parse_problem
from greenshift.shop.analysis.bottleneck import bottleneck
from greenshift.shop.bounds.lower_bound import cost_lower_bound, lower_bound
from greenshift.shop.model.base import TERMS
from support.brute import optimum
from support.plants import ALL_RULES, random_problem
from support.risk import hall, planned, random_plan


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_is_at_or_under_brute_force(seed):
    problem = parse_problem(random_problem(seed, jobs=3, machines=2))
    best = optimum(problem)
    poor = planned(problem.to_json(), iterations=0)
    schedule = Schedule.from_plan(problem, best.plan)
    for start in (schedule, replace(poor, cost_function=schedule.cost_function)):
        assert cost_lower_bound(start) <= best.cost + 1e-5


@pytest.mark.parametrize("term", TERMS)
def test_each_term_is_bounded_under_a_searched_plan(term):
    for seed in range(6):
        rules = (*ALL_RULES, "pins", "made") if seed % 2 else None
        schedule = random_plan(seed, jobs=10, rules=rules, objective={"rates": {term: 1}})
        assert cost_lower_bound(schedule) <= schedule.cost + 1e-6


def test_a_queue_of_equal_jobs_is_nearly_proved():
    schedule = planned(hall({f"J{n}": {"on": {"A": 60}, "due": 0} for n in range(8)}))
    assert schedule.cost == 60 * 36
    assert lower_bound(schedule).gap < 0.02


@pytest.mark.parametrize(
    ("job", "rules", "makespan"),
    [
        ({}, {}, 120),
        ({"tool": "T", "family": "F"}, {}, 240),
        ({"release": 30}, {}, 150),
        ({}, {"setups": [{"minutes": 10, "initial": 10}]}, 140),
    ],
)
def test_a_makespan_that_cannot_be_beaten_has_no_gap(job, rules, makespan):
    jobs = {f"J{n}": {"on": {"A": 60, "B": 60}} | job for n in range(4)}
    bound = lower_bound(planned(hall(jobs, "AB", objective={"rates": {"makespan": 1}}, **rules)))
    assert bound == (makespan, 0)
    assert str(bound) == "No plan costs less than this one."


def test_families_must_each_be_reached():
    jobs = {f"J{n}": {"on": {"A": 60}, "family": f"F{n % 3}"} for n in range(9)}
    schedule = planned(hall(jobs, setups=[{"minutes": 40}], objective={"rates": {"setup": 1}}))
    assert lower_bound(schedule) == (80, 0)


def test_no_bound_where_none_holds():
    data = hall({"J": {"on": {"A": 60}}, "K": {"on": {"A": 60}}})
    schedule = planned(data)
    assert (
        lower_bound(repair(schedule, schedule.problem.times.start, Change(cancelled=frozenset("K"))).schedule) is None
    )
    data |= {"machines": [{"id": "A", "idle_kw": 1}], "tariff": [{"from": 0, "price": -1}]}
    assert lower_bound(planned(data | {"objective": {"rates": {"energy_cost": 1}}})) is None
    empty = planned(hall({}))
    assert (lower_bound(empty), bottleneck(empty)) == (None, None)


@pytest.mark.parametrize(
    ("job", "rules", "found"),
    [
        ({"on": {"B": 60}}, {}, ("machine", "B")),
        ({"tool": "T"}, {}, ("mould", "T")),
        ({}, {"crew": 1, "setups": [{"minutes": 200, "initial": 200}]}, ("crew", "crew")),
    ],
)
def test_the_bottleneck_is_what_the_late_jobs_waited_for(job, rules, found):
    jobs = {f"J{n}": {"on": {"ABC"[n % 3]: 60}, "due": 100} | job for n in range(9)}
    limit = bottleneck(planned(hall(jobs, "ABC", **rules)))
    assert limit[:2] == found
    assert limit.busy > 0.9


def test_a_route_leads_back_to_the_machine_that_held_it():
    jobs = {f"J{n}": {"on": {"A": 100}} for n in range(3)} | {"last": {"on": {"B": 10}, "after": ["J0", "J1", "J2"]}}
    limit = bottleneck(planned(hall(jobs, "AB", objective={"rates": {"makespan": 1}})))
    assert str(limit) == "The bottleneck is machine A: 97% busy, and 97% of what holds back the last job."
