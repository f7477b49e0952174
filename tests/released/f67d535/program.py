"""A program against the Python API of the release f67d535. It runs in the folder of that release's samples."""

import json
import math
import time
from pathlib import Path

from greenshift import planner, repair
from greenshift.adapters import read_plan, read_problem, write_plan
from greenshift.shop import (
    Calm,
    InputError,
    Plan,
    Problem,
    Schedule,
    Slot,
    Stop,
    check_plan,
    parse_plan,
    parse_problem,
    with_orders,
)

HOUR = 3600


def require_valid(schedule):
    verdict = check_plan(schedule.problem, schedule.to_plan())
    assert verdict.ok and not verdict.faults and not verdict.missed and not schedule.violations
    assert math.isclose(verdict.cost, schedule.cost, abs_tol=1e-4)
    assert math.isclose(verdict.terms["energy"], schedule.terms["energy"], abs_tol=1e-3)


# Files
problem = read_problem("problem.json")
plan = read_plan("plan.json")
assert isinstance(problem, Problem) and isinstance(plan, Plan)
assert parse_problem(problem.to_json()) == problem
assert parse_plan(plan.to_json()) == plan
stored = Schedule.from_plan(problem, plan)
require_valid(stored)
assert math.isclose(stored.fitness, json.loads(Path("plan.json").read_text("utf-8"))["fitness"], abs_tol=1e-4)
first = stored.slots("P1")[0]
assert isinstance(first, Slot) and first.machine == "P1" and first.setup_start <= first.start < first.end
assert stored.mode_of(first) is None

undated = {"machines": [{"id": "A"}], "jobs": [{"id": "a", "on": {"A": {"minutes": 1}}}]}
assert parse_problem(undated, default_start=first.start).times.at(0) == first.start
try:
    parse_problem(undated | {"machines": [{"id": "B"}]}, default_start=first.start)
except InputError as error:
    assert error.faults[0].place and error.faults[0].cause
else:
    raise AssertionError("a job on an unknown machine was accepted")

# Planning
planner.warm_up()
tactics = planner.Tactics(job_rule="blj", machine_rule="wam", agents=True, population=False)
require_valid(planner.plan(problem, planner.Budget(iterations=5), method="green", seed=3, workers=1, tactics=tactics))
require_valid(planner.plan(problem, planner.Budget(seconds=0.05, clock=time.monotonic, stop=lambda: False)))
for schedule in planner.front(problem, ["makespan", "peak_crew"], planner.Budget(iterations=5), workers=1):
    require_valid(schedule)
require_valid(planner.plan(problem, planner.Budget(iterations=5), workers=1, earlier=plan))

# Repair
repair.warm_up()
now = problem.times.at("2026-03-02T07:00")
assert problem.times.text(now) == "2026-03-02T07:00:00+01:00"
failure = repair.Change(stops=(Stop("P3", None, now, now + 24 * HOUR),))
calm = Calm(move_fee_minutes=10, frozen_minutes=0)
for rule in ("propagate", "bam", "search"):
    result = repair.repair(stored, now, failure, repair.Policy(rule, split=True, calm=calm, effort=1))
    assert isinstance(result, repair.Repair)
    repaired, waiting = result
    require_valid(repaired)
    assert repaired.cost <= waiting.cost
    assert bool(repaired.moved(stored)) == (rule != "propagate")

report = repair.Change(progress=repair.Progress(machine="P1", job=first.job, done=0.5))
require_valid(repair.repair(repaired, now + HOUR, report).schedule)
cancelled = repair.repair(repaired, now + HOUR, repair.Change(cancelled=frozenset({"J8"}))).schedule
assert "J8" not in {slot.job for slot in cancelled.slots()}
larger = with_orders(problem, [{"id": "rush", "due": 200, "on": {"P1": {"minutes": 30}}}])
rushed = repair.repair(stored, now, repair.Change(problem=larger)).schedule
require_valid(rushed)
assert "rush" in {slot.job for slot in rushed.slots()}

# Re-planning
candidate = planner.plan(problem, planner.Budget(iterations=20), workers=1, live=waiting, now=now, calm=calm)
carried = repair.carry_forward(waiting, candidate, now + 60)
require_valid(carried)
assert repair.worth_adopting(waiting, carried, now + 60)

write_plan(carried.to_plan(), "carried.json")
assert check_plan(problem, read_plan("carried.json")).ok
print("done")
