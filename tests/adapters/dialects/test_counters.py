"""Counters, job names and mould ids. The payloads are synthetic, written after each standard's description."""

import json

import pytest

from greenshift.adapters.dialects import DialectSettings, Translator
from greenshift.adapters.dialects.parsers.sparkplug_payload import decode
from greenshift.daemon.floor.reducer import apply
from greenshift.daemon.floor.state import Floor
from greenshift.daemon.protocol.events import Status
from greenshift.daemon.protocol.plan_messages import Proposal
from greenshift.planner import Budget, plan
from greenshift.shop import parse_problem

START = 1_798_000_000
AT = "2026-12-23T04:26:40+00:00"
TAGS = {"total": "total", "scrap": "bad"}


class Gateway:
    """A translator for the press P1."""

    def __init__(self, on="hall/P1", **settings):
        self.translator = Translator([DialectSettings(**settings)])
        self.topic = on

    def say(self, payload, topic=None):
        """The events of a message: a status as its state, and a count as the keys that are set."""
        raw = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.last = self.translator.translate(topic or self.topic, raw, 0)
        assert all(event.machine == "P1" for event in self.last.events)
        return [
            event.state if isinstance(event, Status) else event.model_dump(exclude={"machine"}, exclude_defaults=True)
            for event in self.last.events
        ]


def gateway(**settings):
    return Gateway(topic="hall/{machine}", **settings)


def test_euromap77_gives_the_count_before_the_state_and_no_job_by_default():
    values = {"JobCycleCounter": "25", "JobGoodPartsCounter": "96", "JobBadPartsCounter": "4"}
    message = {"MachineMode": 3, "Jobs": {"ActiveJob": {"JobName": "J1", "MouldId": "cap"}, "ActiveJobValues": values}}
    count = {"cycles": 25, "good": 96, "scrap": 4, "tool": "cap"}
    assert gateway(preset="euromap77").say(message) == [count, "idle"]
    assert gateway(preset="euromap77", counters={"job_names": "J*"}).say(message) == [count | {"job": "J1"}, "idle"]
    assert gateway(preset="euromap77", counters={"job_names": "WO*"}).say(message) == [count, "idle"]
    assert gateway(preset="euromap77", counters=False).say(message) == ["idle"]


def test_tag_by_tag_a_name_is_remembered_and_a_reading_is_not():
    press = Gateway(preset="euromap77", topic="hall/{machine}/{field}", counters={"job": "Order"})
    assert press.say(b"J1", "hall/P1/Order") == []
    assert press.say(b"25", "hall/P1/JobCycleCounter") == [{"cycles": 25, "job": "J1"}]
    assert press.say(b"4", "hall/P1/MachineMode") == ["setup"]
    assert press.say(b'""', "hall/P1/Order") == []
    assert press.say(b"0", "hall/P1/JobBadPartsCounter") == [{"scrap": 0}]


def test_opcua_reads_uint64_as_text_and_leaves_out_a_value_of_bad_quality():
    press = Gateway("opcua/json/data/gw/w/P1", preset="opcua")
    fields = {
        "JobCycleCounter": {"UaType": 9, "Value": "5000000000"},
        "JobGoodPartsCounter": {"Value": "0", "Status": {"Code": 0x808C0000}},
    }
    assert press.say({"Timestamp": AT, "Payload": fields}) == [{"at": AT, "cycles": 5e9}]
    assert press.say({"Status": 0x808C0000, "Payload": fields}) == []


def test_euromap63_and_its_totals_while_it_has_no_signal():
    press = gateway(preset="euromap63")
    message = {"ActStsMach": "0A000", "ActCntCyc": 25, "ActCntPrt": 100, "ActCntPrtRej": 4, "SetDescMld": "cap"}
    assert press.say(message) == [{"cycles": 25, "good": 96, "scrap": 4, "tool": "cap"}, "running"]
    assert press.say({"ActStsMach": "00000", "ActCntCyc": 0}) == ["offline"]


def test_packml_wraps_to_negative():
    admin = {"ProdProcessedCount": [{"Count": -(2**31)}], "ProdDefectiveCount": [{"Count": 8}]}
    assert gateway(preset="packml").say({"Admin": admin}) == [{"good": 2**31 - 8, "scrap": 8}]


def test_umh_sends_increments_dated_by_their_end():
    press = Gateway(preset="umh", counters={"job_names": "*"})
    count = {"at": AT, "good": 8, "scrap": 2, "increment": True}
    assert press.say({"timestamp_ms": 1000 * START, "count": 10, "scrap": 2}, "ia/a/b/P1/count") == [count]
    assert press.say({"external_work_order_id": "J1"}, "umh/v1/a/P1/_analytics/work-order/start") == []
    product = {"start_time_unix_ms": 1, "end_time_unix_ms": 1000 * START, "quantity": 10, "bad_quantity": 2}
    assert press.say(product, "umh/v1/a/P1/_analytics/product/add") == [count | {"job": "J1"}]


@pytest.mark.parametrize(
    ("preset", "topic", "message"),
    [
        ("shelly", "P1/status/switch:0", {"output": True, "apower": 900, "aenergy": {"total": 12500.0}}),
        ("tasmota", "tele/P1/SENSOR", {"Time": "2026-12-23T05:26:40", "ENERGY": {"Total": 12.5, "Power": 900}}),
    ],
)
def test_a_meter_gives_kwh_and_a_state_only_on_request(preset, topic, message):
    assert Gateway(topic, preset=preset).say(message) == [{"kwh": 12.5}]
    assert Gateway(topic, preset=preset, states={"500..": "running"}).say(message) == [{"kwh": 12.5}, "running"]


def observation(item, sequence, value, subtype=None):
    return {"dataItemId": item, "sequence": sequence, "value": value} | ({"subType": subtype} if subtype else {})


def test_mtconnect_keeps_subtypes_and_data_items_apart():
    press = Gateway("MTConnect/Current/P1", preset="mtconnect", counters={"job_names": "*"})
    subtypes = {"GOOD": 96, "BAD": 4, "ALL": 101, "TARGET": 5000}
    document = {
        "PartCount": [observation(subtype, 1, value, subtype) for subtype, value in subtypes.items()],
        "ElectricalEnergy": [observation("main", 2, 7.2e6), observation("heater", 3, 100)],
        "ProcessAggregateId": [observation("order", 4, "J1", "ORDER_NUMBER")],
        "CycleCount": [observation("cycles", 5, "UNAVAILABLE")],
    }
    assert press.say(document) == [{"good": 96, "scrap": 4, "kwh": 2, "job": "J1"}]
    single = {"dataItemId": "heater", "type": "ELECTRICAL_ENERGY", "result": "200"}
    assert press.say(single, "MTConnect/Devices/P1/Observations/heater") == []
    assert not press.last.rejections


def test_mtconnect_keeps_the_last_reading_before_a_reset():
    readings = [observation("c", sequence, value) for sequence, value in enumerate([998, 1000, 0, 2])]
    press = Gateway("MTConnect/Sample/P1", preset="mtconnect")
    assert press.say({"CycleCount": readings}) == [{"cycles": 1000}, {"cycles": 2}]


def sparkplug(seq, **metric):
    message = decode(b"")
    message.seq = seq
    message.metrics.add(alias=1, **metric)
    return message.SerializeToString()


def test_sparkplug_reads_a_signed_word_by_its_alias():
    press = Gateway(preset="sparkplug", topic="spBv1.0/g/#", counters={"cycles": "Shots", "bits": 16})
    birth = sparkplug(0, name=b"Shots", datatype=2, int_value=32767)
    assert press.say(birth, "spBv1.0/g/NBIRTH/P1") == [{"cycles": 32767}]
    assert press.say(sparkplug(1, int_value=2**32 - 32768), "spBv1.0/g/NDATA/P1") == [{"cycles": 32768}]


def test_a_sparkplug_birth_or_duplicate_adds_no_increment():
    press = Gateway(preset="sparkplug", topic="spBv1.0/g/#", counters={"good": "Box", "increment": True})
    assert press.say(sparkplug(0, name=b"Box", datatype=7, int_value=50), "spBv1.0/g/NBIRTH/P1") == []
    assert press.say(sparkplug(1, int_value=50), "spBv1.0/g/NDATA/P1") == [{"good": 50, "increment": True}]
    assert press.say(sparkplug(1, int_value=50), "spBv1.0/g/NDATA/P1") == []


@pytest.mark.parametrize(
    ("value", "words"),
    [(-3, "set counters.bits"), ("ERR_4", "not a number"), ("inf", "not a number"), ("1e999", "out of range")],
)
def test_a_bad_reading_costs_neither_the_state_nor_the_other_readings(value, words):
    press = gateway(preset="words", counters={"cycles": "n", "kwh": "e"})
    assert press.say({"state": "fault", "n": value, "e": 2}) == [{"kwh": 2}, "down"]
    [rejection] = press.last.rejections
    assert words in str(rejection)


def test_a_bad_state_does_not_cost_the_count():
    press = gateway(preset="words", counters={"cycles": "n"})
    assert press.say({"state": "purple", "n": 7}) == [{"cycles": 7}]
    assert press.last.rejections


@pytest.mark.parametrize(
    ("tags", "bits", "good"),
    [
        ("total=100 bad=10 total=104", None, [90, 94]),
        ("bad=10 total=100 bad=12 total=104", None, [90, 92]),
        ("total=100 total=104", None, [104]),  # it has no counter of scrap
        ("total=100 bad=0 total=104 bad=6 total=108 total=112", None, [100, 104, 106]),  # scrap is booked late
        ("total=100 bad=10 total=0 bad=0 total=4", None, [90, 0, 4]),
        ("total=100 bad=10 bad=0 total=0 total=4", None, [90, 0, 4]),
        ("total=100 bad=0 total=0 total=4", None, [100, 4]),
        ("total=-2 bad=10 total=2 total=6 total=12", 16, [65524, 65532, 2]),
    ],
)
def test_good_parts_from_a_total_and_scrap_that_come_apart(tags, bits, good):
    press = gateway(counters=TAGS | {"bits": bits})
    counts = [count for tag in tags.split() for count in press.say(dict([tag.split("=")]))]
    assert [count["good"] for count in counts if "good" in count] == good


@pytest.mark.parametrize("increment", [False, True])
def test_more_scrap_than_parts_is_rejected(increment):
    press = gateway(counters=TAGS | {"increment": increment})
    assert "good" not in press.say({"total": 3, "bad": 5})[0]
    assert "5 bad parts, but only 3 in all" in str(press.last.rejections[0])


def test_names_that_the_plan_lacks_cost_neither_the_count_nor_the_failure():
    job = {"id": "J1", "tool": "cap", "quantity": 1000, "on": {"P1": {"minutes": 100}}}
    schedule = plan(parse_problem({"machines": [{"id": "P1"}], "jobs": [job]}, START), Budget(iterations=1), workers=1)
    floor = apply(Floor(), Proposal.of(schedule, START), START).floor
    press = gateway(preset="euromap77")
    names = {"JobName": "trial", "MouldId": "4711"}
    fault = {"ProductionStatus": 1, "StandstillMessage": {"Id": "E9", "Classification": 105}}
    for seconds, good, state in [(0, 500, {"ProductionStatus": 4}), (600, 620, fault)]:
        press.say(names | state | {"JobGoodPartsCounter": good})
        for event in press.last.events:
            step = apply(floor, event, START + seconds)
            assert not step.rejections
            floor = step.floor
    assert floor.view().standing("J1").made == 120
    assert floor.state_of("P1") == "down"
