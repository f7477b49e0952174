"""The actuals' gauges, from a real journal."""

import json
import time

import pytest

from greenshift.adapters.ops.actuals_metrics import ActualsMetrics, read_actuals_metrics
from support.actuals_day import counted_day, pass_to
from support.programs import greenshift


def gauges(hall):
    samples = (sample for family in read_actuals_metrics(hall.state) for sample in family.samples)
    return {(each.name.removeprefix("greenshift_actuals_"), *each.labels.values()): each.value for each in samples}


@pytest.fixture
def hall(tmp_path):
    def reason(number):
        return "flash" if number <= 10 else f"code {number}"

    with counted_day(tmp_path, reason, ["B"], reasons={"scrap": ["Flash"], "down": ["heater"]}) as hall:
        pass_to(hall, 12)
        yield hall


def test_each_period_has_its_own_figures_and_what_is_unknown_has_no_sample(hall):
    found = gauges(hall)
    assert [found["good_parts", "A", period] for period in ("previous_shift", "shift", "day")] == [3456, 864, 4320]
    assert found["ratio", "A", "day", "oee"] == found["hall_ratio", "day", "oee"] == pytest.approx(0.6)
    assert found["hall_coverage_ratio", "day", "availability"] == 0.5
    assert not {("good_parts", "B", "day"), ("ratio", "B", "day", "oee"), ("energy_kwh", "A", "day")} & found.keys()


def test_they_are_the_commands_figures_also_after_a_restart(hall):
    pass_to(hall, 25)
    hall.start()
    day = ["--from", "2027-03-22T06:00", "--to", "2027-03-23T06:00"]
    row = json.loads(greenshift("actuals", "--state", hall.state, *day, "--by", "press", "--json").stdout)["rows"][0]
    found = gauges(hall)
    assert [found[f"{name}_parts", "A", "previous_day"] for name in ("good", "scrap")] == [row["good"], row["scrap"]]
    assert {state: found["state_seconds", "A", "previous_day", state] / 60 for state in row["minutes"]} == row[
        "minutes"
    ]
    assert found["ratio", "A", "previous_day", "oee"] == pytest.approx(row["oee"])


def test_only_the_plants_own_reasons_become_labels(hall):
    found = {keys: value for keys, value in gauges(hall).items() if keys[1:2] == ("day",) and "hall" not in keys[0]}
    assert found == {
        ("scrap_reason_parts", "day", "Flash"): 240,
        ("scrap_reason_parts", "day", "other"): 240,
        ("stop_seconds", "day", "down", "heater"): 7200,
    }


def test_a_late_report_corrects_its_own_shift(hall):
    hall.send("machines/A/status", {"state": "idle", "at": "2027-03-22T07:00Z"})
    hall.send("machines/A/status", {"state": "running", "at": "2027-03-22T07:10Z"})
    pass_to(hall, 12.1)
    found = gauges(hall)
    assert [found["state_seconds", "A", period, "idle"] for period in ("previous_shift", "shift")] == [600, 0]


def test_scrapes_in_quick_succession_share_one_reading(hall):
    collector = ActualsMetrics(hall.state, lambda: True)
    while not (first := collector.collect()):
        time.sleep(0.05)
    assert collector.collect() is first


def test_a_journal_that_cannot_be_read_fails_no_scrape(tmp_path):
    assert not ActualsMetrics(tmp_path, lambda: True).collect()
