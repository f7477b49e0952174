"""Whatever a press sends, the translator answers, and the floor can take what it says."""

import json
import zlib
from contextlib import suppress

from hypothesis import example, given
from hypothesis import strategies as st

from greenshift.adapters.dialects import DialectSettings, Translator
from greenshift.daemon.protocol.events import read_event
from greenshift.shop import InputError
from greenshift.shop.model.base import parse
from support.mutations import fuzzing, mutated, spliced
from support.sparkplug import VECTORS, compressed, payload

AT = "2026-12-23T04:26:40Z"
OWN = {
    "topic": "own/**/{field}",
    "machine": "data.id",
    "machines": {"7": "P7"},
    "exclude": "oven*",
    "batch": "data.all",
    "tags": "*/{field}",
    "value": "data.v.0",
    "minutes": "data.eta",
    "timestamp": "data.t",
    "counters": {"total": "data.n", "scrap": "data.bad", "kwh": "data.e", "job": "data.job", "bits": 16},
    "states": {"1..3 | off": "down"},
    "rules": [{"when": {"value": 9}, "state": "idle"}],
}
DIALECTS = [
    DialectSettings(**OWN),
    DialectSettings(preset="umh"),
    DialectSettings(preset="mtconnect"),
    DialectSettings(preset="opcua", tool="Mould"),
    DialectSettings(preset="packml", envelope="sparkplug", topic="spBv1.0/#"),
    DialectSettings(preset="sparkplug", topic="spBv1.0/g/#", tags="{machine}/{field}"),
    DialectSettings(preset="kepware", counters={"cycles": "n"}),
    DialectSettings(preset="packml", topic="iotgateway", machine="values.0.id", value="values.0.v"),
    DialectSettings(preset="words", topic="list/{machine}", value="0.v", reason="[id=a.P1.n].v"),
    DialectSettings(preset="telegraf"),
    DialectSettings(preset="euromap77", topic="tag/{machine}/{field}"),
]
FAULT = {"dataItemId": "hyd", "sequence": 8, "nativeCode": "H17", "timestamp": AT}
STANDSTILL = {"Value": {"Id": "E4", "Classification": 105}, "Status": {"Code": 0}}
TAGS = [{"id": "a.P1.State", "v": "fault", "q": True, "t": 1798000000000}, {"id": "a.P1.n", "v": 4, "qc": 3}] * 2
SAMPLE = {"NodeId": "s=MachineMode", "SequenceNumber": 4, "Value": {"UaType": 6, "Value": 4, "SourceTimestamp": AT}}
MODE = {"dataItemId": "m", "type": "FUNCTIONAL_MODE", "result": "SETUP", "sequence": 2, "instanceId": 1}
MESSAGES = {
    "iotgateway": {"values": TAGS},
    "list/P1": TAGS,
    "telegraf/g/press": {"metrics": [{"tags": {"press": "P1"}, "fields": {"state": "fault"}, "timestamp": 1}]},
    "tag/P1/StandstillMessage": {"Id": {"value": "E1", "quality": "good"}},
    "opcua/json/data/g/s/P1": [SAMPLE, SAMPLE | {"SequenceNumber": 3, "Status": "Good"}],
    "MTConnect/Devices/P1/Observations/sys": [FAULT | {"level": "FAULT"}],
    "MTConnect/Sample/P2": {"streams": [{"uuid": name, "component": "Path", "events": [MODE]} for name in "ab"]},
    "MTConnect/Probe/a/Availability": "UNAVAILABLE",
    "own/a/data": {"id": 7, "v": [2], "eta": 5, "t": 1798000000000, "n": -9, "bad": "2", "e": 0.5, "job": "J1"},
    "ia/a/b/P1/state": {"timestamp_ms": 1798000000000, "state": 180000},
    "ia/a/b/P1/count": {"timestamp_ms": 1798000000000, "count": 4, "scrap": 1},
    "MTConnect/Sample/P1": {"PartCount": [{"dataItemId": "n", "subType": "ALL", "value": n} for n in (9, 0)]},
    "MTConnect/Devices/P1/Observations/hyd": FAULT | {"level": "FAULT"},
    "MTConnect/Current/P1": {"MTConnectStreams": {"Header": {"instanceId": 1, "nextSequence": 9}, "Fault": [FAULT]}},
    "opcua/json/data/g/w/P1": {
        "Messages": [{"Timestamp": AT, "Payload": {"Mould": "m", "StandstillMessage": STANDSTILL}}]
    },
}
JSON = st.one_of(
    st.tuples(
        st.just(topic), mutated(value).map(lambda each: json.dumps(each).encode()) | spliced(json.dumps(value).encode())
    )
    for topic, value in MESSAGES.items()
)
PAYLOADS = st.builds(payload, st.sampled_from(list(VECTORS)), st.integers(0, 255)).flatmap(spliced)
SPARKPLUG = st.tuples(
    st.sampled_from(
        ["NBIRTH/n", "NDATA/n", "NDEATH/n", "DBIRTH/n/d", "DDATA/n/d", "DDEATH/n/d", "DDATA/n", "NDATA/"]
    ).map("spBv1.0/g/".__add__),
    PAYLOADS | PAYLOADS.map(zlib.compress).flatmap(spliced).map(compressed),
)


@fuzzing(250)
@given(st.lists(JSON, min_size=1, max_size=3) | st.lists(SPARKPLUG, min_size=1, max_size=8))
@example([("ia/a/b/P1/state", b'{"state": "\\ud800"}')])
def test_any_messages(messages):
    translator = Translator(DIALECTS)
    for now, (topic, raw) in enumerate(messages):
        translation = translator.translate(topic, raw, now)
        assert translation.events or translation.rejections or translation.notes
        assert all(vars(read_event(event.to_json())) == vars(event) for event in translation.events)
        assert all(str(each).encode() for each in (*translation.rejections, *translation.notes))
    for now in range(100, 1000, 100):
        translator.tick(now)
    assert translator.wake_at is None
    assert Translator(DIALECTS, translator.known).known == translator.known


@fuzzing(150)
@given(mutated(OWN) | mutated({"preset": "packml", "topic": ["own/{machine}/data"], "fields": {"mode": "v.²"}}))
def test_any_settings(settings):
    with suppress(InputError):
        translator = Translator([parse(DialectSettings, settings)])
        assert translator.topics
        translator.translate("own/a/data", json.dumps(MESSAGES["own/a/data"]).encode(), 0)
