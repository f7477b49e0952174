"""The payloads are synthetic, written after each standard's description."""

import json

import pytest

from greenshift.adapters.dialects import DialectSettings, Translator
from greenshift.daemon.protocol.events import RawAlarm

AT = "2026-12-23T04:26:40+00:00"


def speaker(preset, on, **settings):
    """A function from payloads to what the last of them means: its state and whatever else is set."""
    translator = Translator([DialectSettings(preset=preset, **settings)])

    def say(*payloads, topic=on):
        for payload in payloads:
            translation = translator.translate(
                topic, (payload if isinstance(payload, str) else json.dumps(payload)).encode(), 0
            )
            assert not translation.rejections
        assert all(status.machine == "press07" for status in translation.statuses)
        words = [
            (each.state, each.planned and "planned", each.reason, each.tool, each.at) for each in translation.statuses
        ]
        return "; ".join(" ".join(filter(None, each)) for each in words)

    return say


def gateway(preset, **settings):
    return speaker(preset, "plant/press07/data", topic="plant/{machine}/data", **settings)


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("ia/acme/hall2/press07/state", {"timestamp_ms": 1798000000000, "state": 180000}),
        ("umh/v1/acme/hall2/press07/_analytics/state/add", {"state": 180001, "start_time_unix_ms": 1798000000000}),
        ("umh/v1/acme/site/area/line/press07/_raw/state", {"timestamp_ms": 1798000000000, "value": 189999}),
    ],
)
def test_umh_in_its_three_generations(topic, payload):
    assert speaker("umh", topic)(payload) == f"down equipment failure {AT}"


def test_umh_by_range():
    say = speaker("umh", "ia/a/b/press07/state")
    meanings = {20000: "running", 30000: "offline", 50000: "", 100000: "setup", 170000: "idle", 210000: "down planned"}
    assert {code: say({"state": code}) for code in meanings} == meanings


def test_umh_edits_of_history_are_not_heard():
    assert (
        Translator([DialectSettings(preset="umh")]).translate("umh/v1/a/p/_analytics/state/overwrite", b"{}", 0) is None
    )


def test_packml():
    say = gateway("packml")
    meanings = {"6": "running", "9": "down aborted", "1": "", "11": "down held", "5": "idle", "Aborted": "down aborted"}
    assert {code: say(code) for code in meanings} == meanings
    assert say({"StateCurrent": 2, "UnitModeCurrent": 2}) == "down planned"
    assert say({"UnitModeCurrent": 1}) == "idle"


def test_euromap77_decides_over_several_fields_and_remembers_them():
    say = gateway("euromap77")
    assert say({"MachineMode": 1, "ProductionStatus": 4}) == "running"
    assert say({"MachineMode": 3}) == "idle"
    assert say({"MachineMode": 1, "ProductionStatus": 1, "StandstillMessage": {"Id": "E412"}}) == "down E412"
    assert say({"MachineMode": 4}) == "down E412"
    assert say({"StandstillMessage": None}) == "setup"


def test_euromap77_does_not_blame_a_later_stop_on_an_old_fault():
    say = gateway("euromap77")
    say({"MachineMode": 1, "ProductionStatus": 1, "StandstillMessage": {"Id": "E412"}})
    assert say({"ProductionStatus": 4}, {"ProductionStatus": 1}) == "idle"


def test_a_mould_fault_follows_the_mould_where_that_is_known():
    fault = {"MachineMode": 1, "ProductionStatus": 1, "StandstillMessage": {"Id": "E9", "Classification": 113}}
    assert gateway("euromap77")(fault) == "down E9"
    say = gateway("euromap77", tool="Mould")
    assert say({"Mould": "cap"}, fault) == "down E9 cap"
    assert say({"Mould": "lid", "ProductionStatus": 4}) == "running cap; running lid"


def test_euromap77_with_a_topic_for_each_tag():
    say = speaker("euromap77", "plant/press07/ProductionStatus", topic="plant/{machine}/{field}")
    say("1", topic="plant/press07/MachineMode")
    assert say("4") == "running"
    assert say({"Id": "E1"}, topic="plant/press07/StandstillMessage") == "down E1"
    assert say("4") == "down E1"


@pytest.mark.parametrize("cleared", ["", "null", "{}", '""', "0", '{"Id": 0}', '{"Id": "0", "Classification": 0}'])
def test_a_cleared_standstill_ends_one(cleared):
    say = speaker("euromap77", "plant/press07/StandstillMessage", topic="plant/{machine}/{field}")
    say("1", topic="plant/press07/ProductionStatus")
    assert say({"Id": "E1"}) == "down E1"
    assert say(cleared) == "idle"


def test_retained_tags_in_any_order_leave_a_standstill_standing():
    say = speaker("euromap77", "", topic="plant/{machine}/{field}")
    for tag, value in [("StandstillMessage.Id", "E1"), ("MachineMode", "2"), ("ProductionStatus", "4")]:
        assert say(value, topic=f"plant/press07/{tag}") == "down E1"


@pytest.mark.parametrize("ordinary", [301, 303, "OPERATION_JOB_STATUS", "OPERATION_MANUAL_OPERATION_301"])
def test_an_ordinary_stop_is_no_breakdown_and_hides_no_later_one(ordinary):
    say = gateway("euromap77")
    stop = {"MachineMode": 1, "ProductionStatus": 4, "StandstillMessage": {"Id": "7", "Classification": ordinary}}
    assert say(stop) == "idle"
    assert say({"MachineMode": 4}) == "setup"
    assert say({"StandstillMessage": {"Id": "E1"}}) == "down E1"


def test_an_emergency_stop_is_a_failure_whatever_the_item_state():
    stop = {"MachineryItemState": 0, "StandstillMessage": {"Id": "E1", "Classification": 302}}
    assert gateway("euromap77")(stop) == "down E1"


@pytest.mark.parametrize("preset", ["euromap77", "opcua"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda text, number: {"MachineryItemState": text},
        lambda text, number: {"MachineryItemState.CurrentState": text},
        lambda text, number: {"MachineryItemState/CurrentState": {"Locale": "en", "Text": text}},
        lambda text, number: {"MachineryItemState": {"CurrentState": text}},
        lambda text, number: {"MachineryItemState": {"CurrentState": {"Id": "i=5004", "Number": number}}},
        lambda text, number: {
            "MachineryItemState.CurrentState": "Zustand",
            "MachineryItemState.CurrentState.Number": number,
        },
        lambda text, number: {"MachineryBuildingBlocks/MachineryItemState/CurrentState": text},
    ],
)
def test_the_item_state_is_read_from_its_state_machine(preset, spell):
    say = gateway(preset)
    texts = ["NotAvailable", "OutOfService", "NotExecuting", "Executing"]
    assert [say(spell(text, number)) for number, text in enumerate(texts)] == ["offline", "down", "idle", "running"]


def test_a_failure_is_a_raw_alarm_unless_it_is_planned_or_has_a_length():
    translator = Translator([DialectSettings(preset="words", topic="{machine}", minutes="minutes")])
    payloads = [b"alarm", b"running", b"maintenance", b'{"state": "down", "minutes": 30}']
    statuses = [translator.translate("P1", payload, 0).statuses[0] for payload in payloads]
    assert [isinstance(status, RawAlarm) for status in statuses] == [True, False, False, False]


def test_tools_renames_a_mould_in_statuses_and_counts():
    dialect = DialectSettings(preset="euromap77", topic="{machine}", tool="MouldId", tools={"WZ-1": "cap"})
    fault = {"MouldId": "WZ-1", "JobCycleCounter": 4, "StandstillMessage": {"Id": "E1", "Classification": 105}}
    events = Translator([dialect]).translate("P1", json.dumps(fault).encode(), 0).events
    assert [event.tool for event in events] == ["cap", "cap"]


def test_euromap63():
    say = gateway("euromap63")
    meanings = {"0A000": "running", "0A001": "down alarm", "0U000": "setup", "1A000": "idle", "00000": "offline"}
    meanings |= {"1U001": "setup", "0U101": "setup", "1M001": "down alarm"}
    assert {code: say(code) for code in meanings} == meanings
    assert [say(word) for word in ("ERROR", "Alarm", "Production")] == ["down alarm", "down alarm", "running"]
    translator = Translator([DialectSettings(preset="euromap63", topic="{machine}")])
    assert all(translator.translate("P1", word, 0).rejections for word in (b"Stoer", b"Purge"))
    assert gateway("euromap63", states={"0E000": "down"})("0E000") == "down"


@pytest.mark.parametrize(
    ("mode", "meaning"),
    [
        (4, "setup"),
        ("SETUP_4", "setup"),
        ({"Type": 6, "Body": 3}, "idle"),
        ({"UaType": 6, "Value": 4}, "setup"),
        ({"Value": {"Type": 6, "Body": 4}, "SourceTimestamp": AT}, "setup"),
        ({"Value": 4, "Status": {"Code": 0x808C0000}}, "offline"),
    ],
)
def test_opcua_fields_in_every_form(mode, meaning):
    say = speaker("opcua", "opcua/json/data/gw1/presses/press07")
    message = {"DataSetWriterId": 7, "Timestamp": "2026-12-23T04:26:40Z", "Payload": {"MachineMode": mode}}
    assert say({"MessageType": "ua-data", "Messages": [message]}) == say(message) == f"{meaning} {AT}"
    assert say({"MachineMode": mode}) == meaning
    assert say({"MessageType": "ua-metadata", "MachineMode": 4}) == ""


def test_opcua_with_several_writers_in_one_message():
    say = speaker(
        "opcua", "ua/gw1", topic="ua/+", machine="DataSetWriterId", machines={"7": "press07"}, exclude="8 | 9"
    )
    messages = [{"DataSetWriterId": writer, "Payload": {"MachineStatus.MachineMode": writer - 3}} for writer in (7, 8)]
    assert say({"MessageType": "ua-data", "Messages": messages}) == "setup"


def condition(level, code=None, item="hyd"):
    return {"dataItemId": item, "category": "CONDITION", "level": level} | ({"nativeCode": code} if code else {})


def test_mtconnect_is_down_until_its_last_fault_is_cleared():
    say = speaker("mtconnect", "MTConnect/Devices/press07/Observations/any")
    assert say({"dataItemId": "exec", "type": "EXECUTION", "result": "ACTIVE"}) == "running"
    assert say(condition("WARNING", "W1")) == ""
    assert say(condition("FAULT", "H17"), condition("FAULT", "H18"), condition("FAULT", "T1", "temp")) == "down H17"
    assert say(condition("NORMAL", "H17")) == "down H18"
    assert say({"dataItemId": "avail", "type": "AVAILABILITY", "result": "UNAVAILABLE"}) == "offline"
    assert say({"dataItemId": "avail", "type": "AVAILABILITY", "result": "AVAILABLE"}) == "down H18"
    assert say(condition("NORMAL")) == "down T1"
    assert say(condition("NORMAL", item="temp")) == "running"
    assert say({"dataItemId": "stop", "type": "EMERGENCY_STOP", "result": "TRIGGERED"}) == "down emergency stop"


def streams(next_sequence, component, instance=1):
    header = {"instanceId": instance, "nextSequence": next_sequence}
    return {"MTConnectStreams": {"Header": header, "Streams": {"DeviceStream": [{"ComponentStream": [component]}]}}}


def test_mtconnect_documents_in_both_versions_and_out_of_order():
    say = speaker("mtconnect", "MTConnect/Current/press07")
    active = {"dataItemId": "exec", "sequence": 5, "value": "ACTIVE"}
    fault = {"dataItemId": "hyd", "sequence": 8, "nativeCode": "H17", "timestamp": "2026-12-23T04:26:40Z"}
    failed = {"Events": [{"Execution": active}], "Condition": [{"Fault": fault}]}
    assert say(streams(9, failed)) == f"down H17 {AT}"
    assert say(streams(20, {"Events": {"Execution": [active]}})) == "running"
    assert say(streams(9, failed), topic="MTConnect/Sample/press07") == ""
    assert say(streams(9, failed, instance=2), topic="MTConnect/Sample/press07") == f"down H17 {AT}"


def test_words():
    say = gateway("words")
    assert say({"state": "fault", "reason": "heater"}) == "down heater"
    assert say("RUN") == "running"
    assert say('"fault"') == "down"
