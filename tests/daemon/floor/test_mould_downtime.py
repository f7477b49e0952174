"""A press that is down while the mould of its job goes to the toolroom."""

import pytest

from support.floor import FloorDriver, job, two_presses


@pytest.mark.parametrize("rule", ["propagate", "bam", "search"])
@pytest.mark.parametrize(("back", "end"), [(50, 80), (100, 230), (150, 230), (300, 330)])
def test_a_press_that_is_back_goes_on_only_with_a_mould_that_has_stayed(rule, back, end):
    downtime = [{"tool": "T", "from": 100, "to": 200}]
    hall = FloorDriver(two_presses(job("a1", "A", tool="T"), tool_downtime=downtime), rule=rule)
    hall.say(30, "down", minutes=270)
    hall.say(back, "running")
    assert (hall.end("a1"), hall.floor.schedule.violations) == (end, ())
