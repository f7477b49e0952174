"""On the tiniest plants the planner matches brute force, under every mix of rules."""

from itertools import combinations

import pytest

from greenshift.shop import Schedule, parse_problem
from greenshift.shop.core.partial import PartialSchedule
from greenshift.shop.core.subproblem import Subproblem
from greenshift.shop.search.idle_insertion import with_idle_time
from support.brute import optimum, rank
from support.plants import ALL_RULES, COUPLED, REGULAR_TERMS, RULES, random_problem
from support.small_instances import planned

MIXES = [mix for size in range(4) for mix in combinations(COUPLED, size)]
RESOURCE_MIXES = [("teams",), ("modes",), ("tool_downtime",), ("extra_shifts", "teams", "modes", "tool_downtime")]
CALENDARS = ((), ("releases", "deadlines"), ("shifts", "downtime", "releases"))


@pytest.mark.parametrize("mix", MIXES, ids="+".join)
@pytest.mark.parametrize("seed", range(6))
def test_green_finds_the_optimum_where_waiting_cannot_pay(seed, mix):
    rules = ("setups", "mounted", *CALENDARS[seed % 3], *mix)
    terms = (*REGULAR_TERMS, "peak_crew")
    problem = parse_problem(random_problem(f"{seed} {mix}", 3 + seed % 2, 2, rules, terms=terms))
    assert rank(problem, planned(problem, 100).to_plan()) == optimum(problem).rank


@pytest.mark.parametrize("mix", RESOURCE_MIXES, ids="+".join)
@pytest.mark.parametrize("seed", range(6))
def test_green_finds_the_optimum_with_teams_modes_and_mould_downtime(seed, mix):
    rules = ("setups", "mounted", "tools", *CALENDARS[seed % 3], *mix)
    problem = parse_problem(random_problem(f"{seed} {mix}", 3, 2, rules, terms=REGULAR_TERMS))
    assert rank(problem, planned(problem, 100).to_plan()) == optimum(problem).rank


@pytest.mark.parametrize("seed", range(16))
def test_under_a_power_cap_green_is_no_worse_than_waiting_for_whole_windows(seed):
    rules = ("setups", "power", *("idle", "modes", "shifts", "crew")[seed % 4 :: 2])
    problem = parse_problem(random_problem(seed, 3, 2, rules, terms=(*REGULAR_TERMS[:4], "peak_kw")))
    assert rank(problem, planned(problem, 100).to_plan()) <= optimum(problem).rank


@pytest.mark.parametrize("seed", range(20))
def test_green_is_no_worse_than_any_plan_without_waits(seed):
    problem = parse_problem(random_problem(seed, 3, 2, (RULES, ALL_RULES)[seed % 8 // 4] if seed % 4 == 0 else None))
    assert rank(problem, planned(problem, 100).to_plan()) <= optimum(problem).rank


@pytest.mark.parametrize("seed", range(16))
def test_no_timing_of_a_fixed_queue_beats_the_waits_that_are_put_in(seed):
    rules = ["setups", "releases", "earliness", *("tariff", "idle", "shifts", "downtime", "deadlines")[seed % 5 :: 2]]
    rates = {"earliness": 1, "tardiness": 0.5, "energy_cost": 4, "co2": 2, "energy": 1}
    problem = parse_problem(random_problem(seed, 3, 1, rules, {"rates": rates}, grain=60))
    subproblem = Subproblem(PartialSchedule.unplanned(problem))
    timed = Schedule.of(
        subproblem, with_idle_time(subproblem, subproblem.list_of(subproblem.arrays.jobs["first_task"].astype(int)))
    )
    best = optimum(problem, waits=range(0, 420, 60), queues={"M1": ["J1", "J2", "J3"]})
    assert rank(problem, timed.to_plan()) <= best.rank
