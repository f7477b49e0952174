"""The digest, from a real journal."""

from contextlib import closing

import pytest

from greenshift.daemon.digest import DailyDigest
from support.daemon import START, Wired
from support.floor import job, two_presses


def pass_to(hall, hour):
    hall.now = START + round(3600 * hour)
    hall.deliver()
    hall.loop.maintain()


@pytest.fixture
def hall(tmp_path):
    """From 06:00, A runs for 10 hours and makes 4,800 parts of 6 s. Then it is down."""
    problem = two_presses(
        job("a1", "A", 1200, quantity=12_000),
        day_start="06:00",
        machines=[{"id": "A", "shifts": ["Mon 06:00-18:00", "Thu 06:00-18:00"]}],
    )
    entry = {"job": "a1", "setup_start": 0, "setup_end": 0, "start": 0, "end": 80 * 60}
    with closing(Wired(tmp_path, START)) as hall:
        hall.send("plan", {"problem": problem, "plan": {"machines": {"A": [entry]}}})
        hall.send("machines/A/status", "idle")
        hall.send("machines/A/status", "running")
        for hour in range(21):
            pass_to(hall, hour / 2)
            hall.send("machines/A/count", {"good": 216 * hour, "scrap": 24 * hour, "reason": "flash"})
        hall.send("machines/A/status", {"state": "down", "reason": "heater", "minutes": 3000})
        yield hall


def test_the_last_production_day_is_told_from_its_hour_on(hall):
    digest = DailyDigest(hall.state, "07:00")
    pass_to(hall, 24.9)
    assert digest.alerts(hall.loop.floor) == []
    pass_to(hall, 25)
    (alert,) = digest.alerts(hall.loop.floor)
    summary = "4,320 good, 480 scrap, running 10.0 h, down 2.0 h, OEE 60%"
    assert alert.text.splitlines() == [
        "From Mon 22 Mar 06:00 to Tue 23 Mar 06:00",
        f"All presses: {summary}",
        "Most time down or idle: heater 2.0 h",
        "Most scrap: flash 480",
        "",
        f"A: {summary}",
        "",
        "Down now: A",
        "Late in the plan: a1",
    ]
    pass_to(hall, 48.9)
    assert [each.key for each in DailyDigest(hall.state, "07:00").alerts(hall.loop.floor)] == [alert.key]
    assert DailyDigest(hall.state, "off").alerts(hall.loop.floor) == []
    pass_to(hall, 49)
    assert digest.alerts(hall.loop.floor) == []  # Tuesday was closed


def test_a_journal_that_cannot_be_read_is_no_digest_and_no_crash(hall, tmp_path):
    pass_to(hall, 25)
    assert DailyDigest(tmp_path / "elsewhere", "07:00").alerts(hall.loop.floor) == []
