"""Plans and repairs under teams, modes, mould downtime and a power cap, on cases that can be worked out by hand."""

import pytest

from greenshift.planner import Budget, front
from greenshift.repair import Change, Policy, repair
from support.small_instances import at, checked, down, entries, job, planned, plant, runs, with_modes, written

RULES = ("propagate", "bam", "search")
DAYS = [{"people": 1, "shifts": ["Mon-Fri 06:00-14:00"]}]
CAP = {"cap_kw": 100}
NEXT_MORNING = 24 * 60


def repaired(schedule, minute, *stops, rule="search"):
    return checked(repair(schedule, at(schedule, minute), Change(stops), Policy(rule)).schedule)


def test_at_night_a_repair_knows_that_no_mould_can_be_changed_until_six():
    jobs = [job("x", {"A": 600}), job("y", {"A": 60, "B": 60})]
    keys = {"machines": {"A": {"mounted": "x"}}, "crew": DAYS, "setups": [{"minutes": 30, "initial": 30}]}
    schedule = written(plant(jobs[0], jobs[1] | {"family": "x"}, **keys), A=[("x", 0, 600), ("y", 600, 660)])
    short = repaired(schedule, 540, down(schedule, "A", 540, 1000))
    assert runs(short) == [("x", 0, 1060), ("y", 1060, 1120)]
    long = repaired(schedule, 540, down(schedule, "A", 540, 3000))
    assert entries(long, "B") == [("y", NEXT_MORNING, NEXT_MORNING + 30, NEXT_MORNING + 30, NEXT_MORNING + 90)]


def test_a_setup_that_a_failure_pushes_past_the_shift_is_done_again_in_the_morning():
    problem = plant(job("x", 60, release=470), crew=DAYS, setups=[{"minutes": 30, "initial": 30}])
    schedule = written(problem, A=[("x", 440, 470, 470, 530)])
    result = repaired(schedule, 450, down(schedule, "A", 450, 475), rule="propagate")
    assert entries(result) == [("x", 440, 450, 450, 450), ("x", 1440, 1470, 1470, 1530)]


def test_an_absence_and_a_holiday_keep_a_team_away_and_an_extra_shift_brings_it_in():
    team = DAYS[0] | {"downtime": [{"from": 0, "to": 600}], "extra_shifts": [{"from": 1500, "to": 1530}]}
    problem = plant(job("x", 60), crew=[team], holidays=["2027-03-22"], setups=[{"minutes": 30, "initial": 30}])
    assert entries(planned(problem)) == [("x", 1440, 1470, 1470, 1530)]
    closed = {"holidays": ["2027-03-23"], "machines": {"A": {"extra_shifts": [{"from": 1080, "to": 2520}]}}}
    problem = plant(job("x", 60), crew=[team], setups=[{"minutes": 30, "initial": 30}], **closed)
    assert entries(planned(problem)) == [("x", 1500, 1530, 1530, 1590)]


@pytest.mark.parametrize("rule", ["bam", "search"])
def test_a_job_is_finished_on_its_spare_mould_when_the_first_has_failed(rule):
    ways = {"usual": job("", 100, tool="T", family="t"), "spare": job("", 200, tool="S", family="s")}
    problem = plant(with_modes("x", **ways), machines={"A": {"mounted": "t"}}, setups=[{"minutes": 10}])
    schedule = planned(problem)
    result = repaired(schedule, 40 if rule == "search" else 0, down(schedule, None, 0, 900, "T"), rule=rule)
    parts = [(result.mode_of(slot), round(slot.share, 6)) for slot in result.slots()]
    assert parts == ([("usual", 0.4), ("spare", 0.6)] if rule == "search" else [("spare", 1)])
    assert runs(result)[-1] == (("x", 50, 170) if rule == "search" else ("x", 10, 210))


def test_a_mould_is_mounted_anew_after_its_downtime():
    jobs = [job("x", 60, tool="T", family="t"), job("y", 60, tool="T", family="t", release=200)]
    problem = plant(
        *jobs, tool_downtime=[{"tool": "T", "from": 90, "to": 150}], setups=[{"minutes": 20, "initial": 20}]
    )
    schedule = planned(problem)
    assert entries(schedule) == [("x", 0, 20, 20, 80), ("y", 180, 200, 200, 260)]
    assert schedule.slots()[1].remount


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("splittable", [True, False])
def test_a_job_that_a_failure_pushes_into_its_moulds_downtime_is_cut_or_reported(rule, splittable):
    problem = plant(
        job("x", 100, tool="T", splittable=splittable), tool_downtime=[{"tool": "T", "from": 120, "to": 200}]
    )
    schedule = written(problem, A=[("x", 0, 100)])
    result = repaired(schedule, 50, down(schedule, "A", 50, 90), rule=rule)
    causes = [each.cause for each in result.violations]
    if splittable:
        assert (runs(result), causes) == ([("x", 0, 50), ("x", 200, 250)], [])
    else:
        assert (runs(result), causes) == (
            [("x", 0, 140)],
            ["holds the tool T at 2027-03-22T08:00:00+01:00, in its downtime"],
        )


def test_work_that_resumes_after_a_closed_shift_keeps_the_cap():
    machines = {"A": {"shifts": ["Mon-Fri 06:00-08:00"]}}
    problem = plant(
        job("x", 180, kwh=180, weight=9, due=0),
        job("y", {"B": 1380}, kwh=1380, due=0),
        machines=machines,
        power={"cap_kw": 60},
        rates={"tardiness": 1},
    )
    schedule = planned(problem)
    assert (runs(schedule), runs(schedule, "B")) == ([("x", 0, 1500)], [("y", 1500, 2880)])


@pytest.mark.parametrize("rule", RULES)
def test_a_press_that_is_down_keeps_its_power_so_that_an_early_return_breaks_nothing(rule):
    problem = plant(job("x", 120, kwh=200, splittable=False), job("y", {"B": 60}, kwh=100), power=CAP)
    schedule = written(problem, A=[("x", 0, 120)], B=[("y", 120, 180)])
    waiting = repaired(schedule, 60, down(schedule, "A", 60, 600), rule=rule)
    assert runs(waiting, "B") == [("y", 660, 720)]
    back = repaired(waiting, 150, down(schedule, "A", 60, 150), rule=rule)
    assert (runs(back, "B"), back.violations) == ([("y", 210, 270)], ())


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("splittable", [True, False])
def test_a_return_into_another_jobs_power_holds_back_what_has_not_begun_and_reports_the_rest(rule, splittable):
    jobs = [job("x", 180, kwh=180, splittable=False), job("y", {"B": 1320}, kwh=1320, splittable=splittable)]
    machines = {"A": {"shifts": ["Mon-Fri 06:00-08:00"]}}
    problem = plant(*jobs, job("z", {"C": 60}, kwh=60), machines=machines, power={"cap_kw": 60})
    schedule = written(problem, A=[("x", 0, 1500)], B=[("y", 120, 1440)], C=[("z", 1500, 1560)])
    result = repaired(schedule, 1380, down(schedule, "B", 1380, 1470), rule=rule)
    if splittable:
        assert (runs(result, "B")[0], result.violations) == (("y", 120, 1380), ())
    else:
        cause = "the hall draws 120 kW from 2027-03-23T06:30:00+01:00, over the cap of 60 kW"
        assert [(each.job, each.cause) for each in result.violations] == [("y", cause)]
        assert runs(result, "C") == [("z", 1530, 1590)]


def test_a_job_with_no_room_beside_idle_power_runs_when_the_other_press_is_off():
    jobs = [
        job("x", 60, kwh=100, due=0),
        job("y", {"B": 30}, due=0, weight=9),
        job("z", {"B": 30}, release=60, due=0, weight=9),
    ]
    schedule = planned(plant(*jobs, machines={"B": {"idle_kw": 10}}, power=CAP, rates={"tardiness": 1}))
    assert (schedule.violations, schedule.terms["peak_kw"]) == ((), pytest.approx(100))


def test_a_press_on_which_a_job_alone_passes_the_cap_is_not_used():
    hot = {"id": "x", "on": {"A": {"minutes": 60, "kwh": 101}, "B": {"minutes": 600, "kwh": 101}}}
    assert runs(planned(plant(hot, power=CAP)), "B") == [("x", 0, 600)]


def test_the_front_of_the_peak_shows_what_each_press_less_costs():
    problem = plant(*(job(name, {name.upper(): 60}, kwh=50, due=60) for name in "abc"))
    plans = front(problem, ("peak_kw", "tardiness"), Budget(iterations=300), workers=1)
    points = [(round(each.terms["peak_kw"]), round(each.terms["tardiness"])) for each in map(checked, plans)]
    assert (points[0], points[-1]) == ((50, 180), (150, 0))
    assert min(late for peak, late in points if peak <= 105) <= 60
