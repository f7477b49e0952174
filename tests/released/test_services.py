"""The services go on from each release's journal and retained messages, and keep its topics, routes and metrics."""

import json
import zlib
from base64 import b64decode
from datetime import datetime

import pytest

from support import release
from support.release import differences, lost_names, read_json, releases_with

RETAINED = [(name, "plain") for name in releases_with("retained-plan.json")]
RETAINED += [(name, "packed") for name in releases_with("packed.json")]


@pytest.fixture(scope="module")
def resumed(samples):
    return release.resumed_services(samples)


def test_the_lists_are_those_last_sent(samples, resumed):
    for machine, sent in read_json(samples / "dispatch.json").items():
        assert resumed["lists"][machine]["revision"] >= sent.pop("revision")
        assert list(differences(sent, resumed["lists"][machine])) == []


def test_the_floor_has_its_work_incidents_and_orders(expected, resumed):
    floor = dict(expected["services"]["floor"])
    assert resumed["floor"]["revision"] >= floor.pop("revision")
    assert list(differences(floor, resumed["floor"])) == []
    assert resumed["gauges"] == expected["services"]["gauges"]


def test_messages_that_were_applied_are_known_as_repeats(resumed):
    assert resumed["repeats"] == []


@pytest.mark.parametrize("probe", release.PROBES)
def test_a_new_message_is_judged_by_the_stored_history(expected, resumed, probe):
    assert list(differences(expected["services"]["probes"][probe], resumed["probes"][probe])) == []


@pytest.mark.parametrize("kind", ["topics", "routes"])
def test_no_key_or_route_is_lost(expected, resumed, kind):
    assert lost_names(expected["services"][kind], resumed[kind]) == {}


@pytest.mark.parametrize("service", ["daemon", "planner"])
def test_no_metric_or_label_is_lost(expected, resumed, service):
    assert lost_names(expected["services"]["metrics"][service], resumed["metrics"][service]) == {}


def retained_messages(samples, form):
    """The release's `plan` and `floor` by topic: plain, or packed for a broker with a small limit."""
    if form == "packed":
        return read_json(samples / "packed.json")
    return {topic: (samples / f"retained-{topic}.json").read_bytes() for topic in ("plan", "floor")}


def floor_in(messages):
    if isinstance(messages["floor"], bytes):
        return json.loads(messages["floor"])
    pieces = [messages[f"floor/parts/{number}"]["data"] for number in range(messages["floor"]["parts"])]
    return json.loads(zlib.decompress(b64decode("".join(pieces))))


@pytest.mark.parametrize(("samples", "form"), RETAINED, indirect=["samples"])
def test_a_new_daemon_adopts_the_retained_plan_above_the_retained_lists(samples, form, broker, client, tmp_path):
    retained = read_json(samples / "dispatch.json")
    for machine, sent in retained.items():
        client.publish(f"machines/{machine}/dispatch", sent, retain=True)
    client.publish("plan", retained_messages(samples, form)["plan"], retain=True)
    start = datetime.fromisoformat(read_json(samples / "problem.json")["start"])
    release.start_daemon(broker, tmp_path / "state", command=release.Clock(tmp_path / "clock", start).command)
    for machine, entries in read_json(samples / "plan.json")["machines"].items():
        old = retained[machine]
        new = client.next(f"machines/{machine}/dispatch", lambda sent, old=old: sent != old)
        assert new["revision"] > old["revision"]
        assert list(differences(entries, new["jobs"])) == []


@pytest.mark.parametrize(("samples", "form"), RETAINED, indirect=["samples"])
def test_the_planner_builds_on_the_retained_floor(samples, form, broker, client):
    messages = retained_messages(samples, form)
    for topic, payload in messages.items():
        client.publish(topic, payload, retain=True)
    arguments = ["planner", samples / "problem.json", "--once", "--config", samples / "greenshift.toml"]
    planner = broker.service(*arguments, command=release.clock_after(samples).command)
    assert planner.wait() == 0, planner.log

    floor = floor_in(messages)
    published = client.next("plan", lambda message: message.get("floor_revision", 0) > 0)
    assert published["floor_revision"] == floor["revision"]
    assert published["unlisted"] == ["rush"]
    assert list(differences(floor["problem"]["jobs"], published["problem"]["jobs"])) == []
    for key in ("failures", "cancelled"):
        assert list(differences(floor["plan"][key], published["plan"][key])) == []
