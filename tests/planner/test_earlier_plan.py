"""A search that starts from an earlier plan."""

import pytest

from greenshift.planner.earlier_plan import PlanChanges, changes_from
from greenshift.shop import Calm, InputError, parse_problem
from support.plants import random_problem
from support.small_instances import job, planned, plant, runs, written

BOTH = {"A": 60, "B": 60}
UNCHANGED = PlanChanges([], [], [], [], [])


def test_a_change_is_made_only_where_it_gains_more_than_its_fee():
    problem = plant(job("a", BOTH, due=60), job("b", BOTH, due=60), job("c", {"B": 0}), rates={"tardiness": 1})
    earlier = written(problem, A=[("a", 0, 60), ("b", 60, 120)], B=[("c", 0, 0)]).to_plan()
    kept, freed = (planned(problem, earlier=earlier, calm=Calm(fee)) for fee in (61, 59))
    assert (kept.cost, changes_from(earlier, kept)) == (60, UNCHANGED)
    assert (freed.cost, len(changes_from(earlier, freed).moved)) == (0, 1)


def test_a_queue_is_reordered_only_where_that_gains_a_quarter_of_the_fee():
    problem = plant(job("a", 20, due=100), job("b", 60, due=60), rates={"tardiness": 1})
    earlier = written(problem, A=[("a", 0, 20), ("b", 20, 80)]).to_plan()
    assert [planned(problem, earlier=earlier, calm=Calm(fee)).cost for fee in (84, 76)] == [20, 0]


def test_every_job_of_the_problem_is_planned_whatever_the_earlier_plan_had():
    before = plant(job("stays", 60), job("gone", 60), job("rehoused", {"OLD": 60}), job("barred", BOTH))
    queues = {"A": [("stays", 0, 60), ("gone", 60, 120)], "B": [("barred", 0, 60)], "OLD": [("rehoused", 0, 60)]}
    earlier = written(before, **queues).to_plan()
    problem = plant(job("stays", 90), job("rehoused", {"B": 60}), job("barred", 100), job("new", {"B": 70}))
    schedule = planned(problem, earlier=earlier)
    assert runs(schedule) == [("stays", 0, 90), ("barred", 90, 190)]
    assert changes_from(earlier, schedule) == PlanChanges(["barred", "rehoused"], [], ["new"], ["gone"], [])


def test_a_deadline_outweighs_any_fee():
    earlier = written(plant(job("a", 60), job("b", 60)), A=[("a", 0, 60), ("b", 60, 120)]).to_plan()
    schedule = planned(plant(job("a", 60), job("b", 60, deadline=60)), earlier=earlier, calm=Calm(10_000))
    assert runs(schedule) == [("b", 0, 60), ("a", 60, 120)]


@pytest.mark.parametrize("seed", range(20))
def test_a_plan_of_the_same_problem_never_gets_worse(seed):
    problem = parse_problem(random_problem(seed, objective="rates"))
    first = planned(problem, 2)
    overdue, cost, *_ = planned(problem, 5, earlier=first.to_plan(), seed=1).rank
    assert (overdue, cost - 1e-6) <= first.rank[:2]


def test_a_plan_of_other_jobs_or_beside_a_live_schedule_is_refused():
    schedule = planned(plant(job("a", 60)))
    with pytest.raises(InputError, match="none of this problem's jobs"):
        planned(plant(job("b", 60)), earlier=schedule.to_plan())
    with pytest.raises(InputError, match="either a live schedule or an earlier plan"):
        planned(schedule.problem, earlier=schedule.to_plan(), live=schedule)
