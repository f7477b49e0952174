"""A parser gives a value that can be used, or an InputError that can be printed. It raises nothing else."""

import json
from contextlib import contextmanager

from hypothesis import given
from hypothesis import strategies as st

from greenshift.daemon.floor.reducer import apply
from greenshift.daemon.journal.codec import delta_record
from greenshift.daemon.protocol.encoding import encode
from greenshift.daemon.protocol.events import read_order, read_report, read_status
from greenshift.daemon.protocol.plan_messages import floor_payload, plan_payload, read_floor, read_proposal
from greenshift.shop import InputError, check_plan, parse_plan, parse_problem
from greenshift.shop.model.calendar import parse_shift
from greenshift.shop.model.json_input import decode_json
from greenshift.shop.model.plan import require_readable_times
from greenshift.shop.model.times import TimeBase, zone_named
from support.floor import FloorDriver, job
from support.mutations import fuzzing, mutated, spliced

START = 1805691600
PROBLEM = {
    "format": 1,
    "start": "2027-03-22T06:00",
    "timezone": "Europe/Madrid",
    "machines": [
        {"id": "P1", "mounted": "red", "idle_kw": 2, "downtime": [{"from": 600, "to": "2027-03-23"}]},
        {"id": "P2"},
    ],
    "holidays": ["2027-03-26"],
    "jobs": [
        {"id": "J1", "family": "blue", "due": "2027-03-23", "tool": "T", "on": {"P1": {"minutes": 60, "kwh": 9}}},
        {"id": "J2", "release": 5, "deadline": 900, "after": ["J1"], "lag": 1, "on": {"P2": {"minutes": 30}}},
    ],
    "tools": {"T": 1},
    "crew": 1,
    "transport": [{"from": "P1", "to": "P2", "minutes": 4}],
    "tariff": [{"from": 0, "price": 0.1, "co2": 0.2}],
    "setups": [{"machines": ["P1"], "families": ["red", "blue"], "minutes": [[0, 20], [45, 0]], "initial": [5, 6]}],
    "objective": {"weights": {"tardiness": 0.6, "energy": 0.4}, "bounds": {"energy": [0, 9]}},
}
PLAN = {
    "machines": {
        "P1": [{"job": "J1", "setup_start": 0, "setup_end": 20, "start": 20, "end": "2027-03-22T07:20", "share": 1}],
        "P2": [{"job": "J2", "setup_start": 85, "setup_end": 85, "start": 85, "end": 115}],
    },
    "rates": {"tardiness": 1},
}
EVENTS = [
    (lambda raw: read_status("A", raw), {"state": "down", "minutes": 45, "at": "2027-03-22T06:09Z", "id": "e"}),
    (lambda raw: read_status("A", raw), {"state": "down", "at": 5, "reason": "r", "planned": True}),
    (lambda raw: read_report("A", raw), {"job": "a1", "done": 0.4, "at": 9}),
    (read_order, {"add": job("new", release=20, deadline="2027-03-23", weight=2, after=["a1"], lag=1, tool="T")}),
    (read_order, {"change": {"id": "a2", "due": 30, "weight": 2, "on": {"B": {"minutes": 5, "kwh": 1}}}}),
    (read_order, {"cancel": "a2"}),
]


@contextmanager
def refusing():
    try:
        yield
    except InputError as error:
        assert str(error)


def encoded(value):
    return json.dumps(value).encode()


def test_the_samples_are_good():
    assert check_plan(parse_problem(PROBLEM), parse_plan(PLAN)).ok
    assert not any(FloorDriver().send(10, **read(encoded(sample)).to_json()).rejections for read, sample in EVENTS)


@fuzzing(200)
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]).flatmap(
        lambda encoding: spliced(json.dumps({"id": ['"]\\', [[[{}]]] * 9, 1e3]}).encode(encoding))
    )
)
def test_any_bytes(raw):
    with refusing():
        value = decode_json(raw)
        assert json.dumps(value) == json.dumps(json.loads(raw))


@fuzzing(100)
@given(st.integers(0, 40), st.text('[]{}"\\', max_size=60))
def test_the_nesting_limit_does_not_count_brackets_in_text(depth, text):
    raw = b"[" * depth + encoded(text) + b"]" * depth
    try:
        decode_json(raw)
    except InputError:
        assert depth > 32
    else:
        assert depth <= 32


@fuzzing(250)
@given(mutated(PROBLEM))
def test_any_problem(document):
    with refusing():
        problem = parse_problem(decode_json(encoded(document)), START)
        assert parse_problem(json.loads(problem.model_dump_json(exclude_unset=True)), START) == problem
        check_plan(problem, parse_plan(PLAN))


@fuzzing(150)
@given(mutated(PLAN))
def test_any_plan(document):
    problem = parse_problem(PROBLEM)
    with refusing():
        plan = parse_plan(decode_json(encoded(document)))
        require_readable_times(plan, problem.times)
        check_plan(problem, plan)


@fuzzing(200)
@given(spliced("Mon-Fri,Sun 22:00-06:30"))
def test_any_shift(text):
    try:
        shift = parse_shift(text)
    except ValueError as error:
        assert "cannot read the shift" in str(error)
    else:
        assert shift.weekdays and 0 <= shift.opens < shift.closes <= shift.opens + 24 * 60


@fuzzing(300)
@given(
    st.sampled_from(["2027-03-28T02:30:00.5+01:00", "2027-10-31 02:30", "2199-12-31", "1971-W01-1"]).flatmap(spliced),
    st.sampled_from(["UTC", "Europe/Madrid", "America/Santiago", "Pacific/Kiritimati"]),
)
def test_any_time(text, zone):
    times = TimeBase(START, zone_named(zone))
    try:
        at = times.at(text)
    except ValueError as error:
        assert text.strip()[:4].strip() in str(error) or "is not a time" in str(error)
    else:
        assert times.not_before(text) >= at and times.by(text) >= at - 1
        assert not 1971 < times.local(at).year < 2199 or times.at(times.text(at)) == at


@fuzzing(250)
@given(
    st.one_of(
        st.tuples(st.just(read), mutated(sample).map(encoded) | spliced(encoded(sample))) for read, sample in EVENTS
    )
)
def test_any_message_is_applied_or_rejected_and_can_be_stored(message):
    read, raw = message
    driver = FloorDriver()
    with refusing():
        event = read(raw)
        step = apply(driver.floor, event, driver.time(10))
        json.dumps([json.loads(encode(delta_record(driver.floor, step.floor))), *step.notices], allow_nan=False)
        assert floor_payload(step.floor)


@fuzzing(100)
@given(st.data())
def test_any_plan_or_floor_on_their_topics(data):
    driver = FloorDriver()
    driver.say(10, "down")
    plan = plan_payload(driver.first, driver.problem, driver.time(20))
    floor = floor_payload(driver.floor)
    with refusing():
        proposal = read_proposal(encoded(data.draw(mutated(json.loads(plan)))))
        assert floor_payload(apply(driver.floor, proposal, driver.time(20)).floor)
    with refusing():
        read_floor(encoded(data.draw(mutated(json.loads(floor)))))
