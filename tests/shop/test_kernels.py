"""The kernels held equal to the checker, on seeded random plants.

A search's cost leaves out what is past, and adds a penalty for lost deadlines. From the start and with no deadlines,
it is the checker's cost.
"""

import numpy as np
import pytest

from greenshift.shop import Schedule, parse_plan, parse_problem
from greenshift.shop.neighbourhood import neighbourhood
from greenshift.shop.normalising import settled
from greenshift.shop.search import Search
from greenshift.shop.situation import Situation
from greenshift.shop.timing import with_waits
from support.hands import checked
from support.plants import INDEPENDENT, REGULAR_TERMS, RULES, random_problem

SEEDS = range(40)


def situation_of(seed, among=RULES, **options):
    dice = np.random.default_rng(seed)
    rules = [rule for rule in among if rule != "deadlines" and dice.random() < 0.6]
    options = {"jobs": 1 + seed % 12, "machines": 1 + seed % 4, "objective": "rates"} | options
    problem = parse_problem(random_problem(seed, rules=rules, grain=(5, 1, 0.25)[seed % 3], **options))
    return Situation(settled(Schedule.unplanned(problem), problem.times.start), problem.times.start)


def any_draft(situation, seed):
    dice, jobs = np.random.default_rng(seed), situation.hall.jobs
    order = situation.in_route_order(dice.random(len(jobs)))
    return situation.draft_of(jobs["first_task"][order] + dice.integers(jobs["tasks"][order]))


def near(cost):
    return pytest.approx(cost, rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_list_decodes_to_a_valid_plan_at_the_checkers_cost(seed):
    situation = situation_of(seed)
    for draft in (situation.greedy(), *(any_draft(situation, each) for each in range(3))):
        assert situation.cost(draft) == near(checked(situation.schedule(draft)).cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_waits_keep_a_plan_valid_and_never_cost_more(seed):
    situation = situation_of(seed, objective={"rates": {"earliness": 1, "tardiness": 1, "energy_cost": 5, "energy": 1}})
    draft = any_draft(situation, seed)
    timed = with_waits(situation, draft)
    assert situation.cost(timed) == near(checked(situation.schedule(timed)).cost)
    assert situation.cost(timed) <= situation.cost(draft) + 1e-6


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("listed", [False, True], ids=["queues", "list"])
def test_the_cost_that_a_search_keeps_move_by_move_is_the_checkers(seed, listed):
    among = RULES if listed else [rule for rule in INDEPENDENT if rule != "idle"]
    situation = situation_of(seed, among, **{} if listed else {"terms": REGULAR_TERMS})
    start = any_draft(situation, seed)
    search = Search(situation.hall, start, situation.movable, seed, listed)
    assert search.best_cost == near(situation.cost(start))
    search.relocate(situation.movable)
    assert search.best_cost == near(situation.cost(search.best()))
    search.cool(50, 1, 3000)
    assert search.best_cost == near(checked(situation.schedule(search.best())).cost)
    assert search.best_cost <= situation.cost(start) + 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_capped_setups_only_cheapen_a_search_and_leave_no_trace(seed):
    situation = situation_of(seed, ("setups", "mounted", "releases"), objective={"rates": {"setup": 1, "flow": 1}})
    start = any_draft(situation, seed)
    search = Search(situation.hall, start, situation.movable, seed, moves=neighbourhood(situation.hall))
    search.cap_setups(60)
    search.cool(50, 1, 2000)
    assert search.best_cost <= situation.cost(search.best()) + 1e-6
    search.cap_setups(np.inf)
    search.cool(50, 1, 2000)
    assert search.best_cost == near(checked(situation.schedule(search.best())).cost)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_queues_price_for_earliness_is_that_of_its_best_waits(seed):
    among = ("setups", "mounted", "releases", "earliness")
    situation = situation_of(seed, among, objective={"rates": {"earliness": 2, "tardiness": 1, "flow": 0.1}})
    search = Search(situation.hall, any_draft(situation, seed), situation.movable, seed, listed=False)
    search.cool(50, 1, 500)
    assert search.best_cost == near(checked(situation.schedule(with_waits(situation, search.best()))).cost)


@pytest.mark.parametrize("seed", range(15))
def test_a_plan_that_is_written_and_read_is_the_same_schedule(seed):
    situation = situation_of(seed, objective=None)
    schedule = situation.schedule(any_draft(situation, seed))
    again = Schedule.from_plan(schedule.problem, parse_plan(schedule.to_plan().to_json()))
    assert (again.slots(), again.rank, again.fitness) == (schedule.slots(), schedule.rank, schedule.fitness)
