"""Progress reports and new versions of the problem, through the Python API, which has no ledger."""

import random

import pytest

from greenshift.repair import Change, Policy, Progress, carry_forward, repair
from greenshift.shop import parse_problem
from support.plants import RULES, random_problem
from support.small_instances import at, checked, job, planned, plant, runs, written

PROPAGATION = Policy("propagate")


def reported(schedule, minute, *report):
    return checked(repair(schedule, at(schedule, minute), Change(progress=Progress(*report)), PROPAGATION).schedule)


@pytest.fixture
def queue():
    problem = plant(job("x", 100), job("y", 100), job("z", 100))
    return written(problem, A=[("x", 0, 100), ("y", 100, 200), ("z", 200, 300)])


@pytest.mark.parametrize(
    ("minute", "done", "expected"),
    [
        (60, 0.6, [("y", 0, 100), ("x", 100, 200)]),  # the press was on y all along
        (60, 0.1, [("x", 0, 50), ("y", 50, 150), ("x", 150, 200)]),  # x had the press for half of its time
        (90, 0, [("x", 0, 90), ("y", 90, 190)]),  # x was quick
    ],
)
def test_the_time_that_a_reported_job_took_is_not_credited_to_the_planned_one(queue, minute, done, expected):
    assert runs(reported(queue, minute, "A", "y", done))[:-1] == expected


def test_a_report_takes_back_a_job_that_was_only_assumed_to_be_finished(queue):
    result = runs(reported(queue, 110, "A", "z", 0.9))
    assert result == [("z", 20, 120), ("x", 120, 220), ("y", 220, 320)]


def test_a_late_report_of_an_end_confirms_it_and_undoes_no_later_work(queue):
    assert runs(reported(queue, 250, "A", "x", 1)) == runs(queue)


def test_a_report_of_an_end_during_the_next_job_says_when_it_was(queue):
    assert runs(reported(queue, 130, "A", "x", 1)) == [("x", 0, 130), ("y", 130, 230), ("z", 230, 330)]


def test_a_repeated_report_of_an_end_changes_nothing(queue):
    ended = reported(queue, 90, "A", "x", 1)
    assert runs(reported(ended, 120, "A", "x", 1)) == runs(ended)


@pytest.mark.parametrize(("as_of", "end"), [(5, 110), (20, 30)])
def test_only_a_made_that_is_newer_than_a_report_overrules_it(as_of, end):
    order = job("x", 100, quantity=1000, made=900)
    live = reported(planned(plant(order)), 10, "A", "x", 0)
    problem, now = plant(order, as_of=as_of), at(live, 20)
    repaired = repair(live, now, Change(problem=problem)).schedule
    for result in (repaired, carry_forward(live, planned(problem), now)):
        assert runs(checked(result))[-1][2] == end


@pytest.mark.parametrize("seed", range(30))
def test_reports_of_any_job_keep_the_plan_valid_and_every_job_whole(seed):
    dice = random.Random(seed)
    rules = [rule for rule in (*RULES, "modes", "tool_downtime") if dice.random() < 0.5]
    live, minute = planned(parse_problem(random_problem(seed, rules=[*rules, "made"])), 2), 0
    for _ in range(6):
        minute += dice.choice((0, 10, 60, 120))
        order = dice.choice(live.problem.jobs)
        live = reported(live, minute, dice.choice(sorted(order.machines)), order.id, dice.choice((0, 0.1, 0.5, 0.9, 1)))
        for each in live.problem.jobs:
            shares = [slot.share for slot in live.slots() if slot.job == each.id]
            assert sum(shares) == pytest.approx(each.share_left, abs=1e-4)
