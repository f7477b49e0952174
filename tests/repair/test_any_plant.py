"""Seeded failures and returns in plants with every mix of rules, under each rule of repair."""

import random

import pytest

from greenshift.repair import Change, Policy, repair
from greenshift.shop import Calm, Stop, parse_problem
from support.plants import ALL_RULES, RULES, random_problem
from support.small_instances import checked, planned

REPAIR_RULES = ("propagate", "bam", "search")


def next_change(dice, schedule, now):
    """A machine or a tool fails, or a stop is revised or ends."""
    ongoing = [stop for stop in schedule.stops if stop.until >= now and not (stop.machine and stop.tool)]
    if ongoing and dice.random() < 0.5:
        stop = dice.choice(ongoing)
        revised = stop._replace(until=now + 60 * dice.choice((0, 0, 20, 200)))
        stops = tuple(revised if each == stop else each for each in schedule.stops)
        return Change(stops, returned=stop.machine if revised.until == now else None)
    things = [(name, None) for name in schedule.instance.machine_ids] + [
        (None, name) for name in schedule.instance.tools
    ][:1]
    working = [thing for thing in things if thing not in [stop[:2] for stop in ongoing]]
    failed = [Stop(*thing, now, now + 60 * dice.randint(5, 300)) for thing in working]
    return Change((*schedule.stops, *dice.sample(failed, min(len(failed), dice.choice((1, 1, 2))))))


def past(schedule, now):
    """All that has happened by now: each begun entry's times, with any that are still to come left open."""
    begun = (slot for slot in schedule.slots() if slot.setup_start < now)
    return sorted((slot.machine, slot.job, *(min(time, now) for time in slot[2:6])) for slot in begun)


def day(seed, **options):
    """Each change of a day, with the schedule that it meets and what every rule makes of it."""
    dice = random.Random(seed)
    rules = None if seed % 4 else (*(ALL_RULES if seed % 8 else RULES), "pins")
    schedule = planned(parse_problem(random_problem(seed, 6 + seed % 7, 2 + seed % 3, rules)), 5)
    now = schedule.problem.times.start
    for _ in range(6):
        now += dice.choice((0, 1, 300, 1800, 3600, dice.randint(1, 7200)))
        change = next_change(dice, schedule, now)
        repairs = {rule: repair(schedule, now, change, Policy(rule, effort=0.05, **options)) for rule in REPAIR_RULES}
        yield now, schedule, repairs
        schedule = repairs[dice.choice(REPAIR_RULES)].schedule


@pytest.mark.parametrize("seed", range(40))
def test_every_repair_is_valid_keeps_the_past_and_is_no_worse_than_the_rule_before(seed):
    for now, before, repairs in day(seed, calm=Calm(frozen_minutes=seed % 5 // 4 * 90)):
        for repaired, _ in repairs.values():
            assert past(checked(repaired), now) == past(before, now)
            assert repaired.rates == before.rates
        propagated, relocated, searched = (repairs[rule].schedule for rule in REPAIR_RULES)
        assert searched.rank <= relocated.rank <= propagated.rank
        assert repairs["bam"].waiting.slots() == propagated.slots()
        assert not propagated.moved(before)


@pytest.mark.parametrize("seed", range(4))
def test_the_same_day_gives_the_same_repairs(seed):
    first, second = ([repairs["search"].schedule.slots() for *_, repairs in day(seed)] for _ in range(2))
    assert first == second


@pytest.mark.parametrize("seed", [56, 131, 140, 186, 235, 362, 400, 422])
def test_a_repair_that_is_repeated_changes_nothing(seed):
    for now, _, repairs in day(seed):
        for rule, (repaired, _) in repairs.items():
            again = repair(repaired, now, Change(repaired.stops, repaired.problem), Policy(rule, effort=0.05))
            assert again.schedule.slots() == repaired.slots()


@pytest.mark.parametrize("seed", [97, 184, 230, 247, 290, 320, 344, 377, 380, 436, 479])
def test_a_failure_after_all_work_moves_no_job_that_shares_a_tool(seed):
    """These have a job that keeps one of a tool's copies, or one that is set up before its predecessor has run."""
    for now, _, repairs in day(seed):
        for repaired, _ in repairs.values():
            end = max(slot.end for slot in repaired.slots())
            change = Change((*repaired.stops, Stop("M1", None, end + 3600, end + 7200)))
            assert repair(repaired, now, change, Policy("propagate")).schedule.slots() == repaired.slots()


@pytest.mark.parametrize("seed", [*range(20), 196, 290, 311, 314, 379])
def test_where_nothing_happens_nothing_changes(seed):
    schedule = planned(parse_problem(random_problem(seed)), 5)
    for minutes in (0, 45, 200, 100_000):
        assert repair(schedule, schedule.problem.times.at(minutes), Change()).schedule.slots() == schedule.slots()
