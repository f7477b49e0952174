"""Modes and mould wear on the floor: lists, counters, orders and re-plans."""

from greenshift.planner import Budget, plan
from greenshift.shop import parse_problem
from support.floor import FloorDriver, events, job, reasons, two_presses

MODES = {
    "usual": {"on": {"A": {"minutes": 60}}, "tool": "T", "cavities": 4},
    "spare": {"on": {"A": {"minutes": 120}}, "tool": "S", "cavities": 2},
}


def hall_of(*jobs, **keys):
    written = two_presses(*jobs, **keys) | {"objective": {"rates": {"flow": 1}}}
    return FloorDriver(schedule=plan(parse_problem(written), Budget(iterations=20), workers=1)), written


def listed(hall, *keys):
    return [tuple(entry.get(key) for key in keys) for entry in hall.floor.dispatch("A")["jobs"]]


def test_a_list_names_the_mode_and_follows_the_mould_that_the_press_names():
    hall, _ = hall_of({"id": "x", "modes": MODES, "quantity": 400})
    assert listed(hall, "job", "mode", "tool") == [("x", "usual", "T")]
    hall.send(0, machine="A", cycles=0, tool="S")
    hall.send(30, machine="A", cycles=50, tool="S")
    assert (listed(hall, "mode", "tool", "made"), hall.end("x")) == ([("spare", "S", 100)], 120)
    assert hall.restored().dispatch("A") == hall.floor.dispatch("A")


def test_a_mode_keeps_its_name_through_a_replan_that_lists_the_modes_in_another_order():
    hall, written = hall_of({"id": "x", "modes": MODES})
    hall.tick(10)
    written["jobs"] = [{"id": "x", "modes": dict(reversed(MODES.items()))}]
    hall.adopt(10, hall.replan(written))
    assert (listed(hall, "mode"), hall.end("x")) == ([("usual",)], 60)


def test_an_order_may_bring_modes_and_exchange_them_for_on_but_not_pass_the_cap():
    hall, written = hall_of(job("b1", "B"), power={"cap_kw": 10})
    hall.send(0, add={"id": "x", "modes": MODES, "release": 30})
    hall.adopt(1, hall.replan(written))
    assert listed(hall, "job", "mode") == [("x", "usual")]
    hall.send(2, change={"id": "x", "on": {"A": {"minutes": 5}}})
    hall.adopt(3, hall.replan(written))
    assert (listed(hall, "job", "mode"), hall.end("x")) == ([("x", None)], 35)
    step = hall.send(4, add={"id": "hot", "on": {"A": {"minutes": 60, "kwh": 11}}})
    assert reasons(step) == ["conflict"] and "passes the power cap" in str(step.rejections[0])


def worn(done, **keys):
    jobs = [job(name, "A", minutes, tool="T", quantity=minutes) for name, minutes in (("x", 60), ("y", 90))]
    return hall_of(*jobs, service_cycles={"T": {"every": 1000, "done": done}}, **keys)


def test_the_job_in_which_a_service_falls_due_is_marked_from_the_first_plan():
    assert listed(worn(900)[0], "job", "service_due") == [("x", None), ("y", True)]
    assert listed(worn(850)[0], "job", "service_due") == [("x", None), ("y", None)]


def test_scrap_cycles_bring_a_service_forward_and_it_is_announced_once():
    hall, _ = worn(840)
    hall.send(0, machine="A", cycles=0, good=0)
    steps = [hall.send(minute, machine="A", cycles=2 * minute, good=minute) for minute in (20, 40)]
    assert [events(step) for step in steps] == [["service_due"], []]
    assert steps[0].notices[0].payload["summary"].startswith("the mould T falls due for service in y on A")
    assert hall.restored().ledger.wear["T"].cycles == 880 + 40


def test_a_service_begins_the_count_again():
    booked, _ = worn(900, tool_downtime=[{"tool": "T", "from": 60, "to": 90}])
    assert listed(booked, "job", "service_due") == [("x", None), ("y", None)]
    hall, _ = worn(900)
    hall.say(60, "down", tool="T", planned=True, minutes=30)
    hall.say(90, "running", tool="T")
    assert listed(hall, "job", "service_due") == [("y", None)]


def test_a_press_that_idles_after_a_quick_setup_keeps_its_planned_start():
    team = [{"people": 1, "shifts": ["Mon 06:00-07:00"]}]
    hall, _ = hall_of(job("x", "A", release=240), crew=team, setups=[{"minutes": 60, "initial": 60}])
    hall.say(0, "setup")
    hall.say(40, "idle")
    hall.tick(235)
    assert hall.end("x") == 300
