"""`greenshift replay` and `greenshift check`."""

import json
import subprocess

import pytest

from support.floor import hourly, job, two_presses
from support.programs import COMMAND, greenshift, in_process

DAY = [
    {"at": 10, "add": job("rush", "B", due=400)},
    {"at": 20, "machine": "B", "job": "b1", "done": 0.5},
    {"at": 30, "machine": "A", "state": "down", "minutes": 500},
    {"at": 35, "cancel": "nothing"},
    {"at": 600, "machine": "A", "state": "running"},
    {"at": 31, "machine": "A", "state": "down"},
]


@pytest.fixture
def files(tmp_path):
    def write(problem=None, events=DAY, plan=None):
        problem = problem or two_presses()
        texts = [json.dumps(problem), json.dumps(plan or hourly(problem)), "\n".join(map(json.dumps, events))]
        paths = [tmp_path / name for name in ("problem.json", "plan.json", "events.jsonl", "final.json")]
        for path, text in zip(paths, texts, strict=False):
            path.write_text(text)
        return paths

    return write


def test_a_day_is_replayed_and_its_plan_checks(files):
    problem, plan, events, final = files()
    done = greenshift("replay", problem, plan, events, "--rule", "bam", "-o", final)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 0
    assert [line["moved"] for line in lines] == [0, 0, 1, 0, 0, 0]
    assert [line["rejected"]["reason"] for line in lines if "rejected" in line] == ["unknown_job"]
    assert lines[2]["repair_ms"] > 0
    checked = greenshift("check", problem, final, "--json")
    assert (checked.returncode, json.loads(checked.stdout)["cost"]) == (0, lines[-1]["cost"])


def replay(problem, plan, events, final):
    return in_process("replay", problem, plan, events, "-o", final)


def test_a_replay_gives_the_same_plan_every_time_in_any_encoding(files):
    paths = files()
    replay(*paths)
    first = paths[3].read_text()
    paths[2].write_bytes(paths[2].read_text().replace("\n", "\r\n\r\n").encode("utf-16"))
    assert replay(*paths).returncode == 0
    assert paths[3].read_text() == first


def test_every_bad_line_is_named_before_anything_is_replayed(files):
    paths = files(events=[DAY[0], {"machine": "A", "state": "down"}, DAY[2] | {"minuts": 1}, DAY[2] | {"at": "x"}])
    paths[2].write_text(paths[2].read_text() + "\n{")
    done = replay(*paths)
    places = [line.split(": ")[:2] for line in done.stderr.splitlines()]
    assert places == [[str(paths[2]), place] for place in ("line 2", "line 3, minuts", "line 4", "line 5, column 2")]
    assert (done.returncode, done.stdout) == (2, "")


def test_a_lost_deadline_is_written_and_fails_both_commands(files):
    paths = files(two_presses(job("a1", "A", deadline=70)), DAY[2:3])
    for done in (replay(*paths), in_process("check", paths[0], paths[3])):
        assert done.returncode == 1
        assert "after its deadline" in done.stdout
    assert json.loads(paths[3].read_text())["violations"][0]["job"] == "a1"


def test_a_plan_that_breaks_a_rule_is_not_replayed(files):
    done = replay(*files(two_presses(job("a1", minutes=90))))
    assert done.returncode == 1
    assert "needs 90 min" in done.stderr


def test_check_warns_of_changes_that_take_no_time(files):
    done = in_process("check", files(two_presses(setups=[{"machines": ["A"], "minutes": 5}]))[0])
    assert "valid" in done.stdout
    assert done.stderr.startswith("warning: on 'B'")


def test_standard_input_is_answered_line_by_line(files):
    problem, plan, _, _ = files()
    words = [*COMMAND, "replay", problem, plan, "-", "--lists"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def answer(line):
            print(line if isinstance(line, str) else json.dumps(line), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        assert [each["machine"] for each in answer({"at": 0})["lists"]] == ["A", "B"]
        assert answer({"at": 1})["lists"] == []
        assert answer("{")["rejected"]["reason"] == "malformed"
        assert answer({"at": 2, "machine": "A", "state": "down", "minutes": 500})["replan_wanted"]
        assert answer({"at": 3, "replan": "missing.json"})["rejected"]["reason"] == "bad_plan"
        problem.write_text(json.dumps(two_presses(job("a1"), job("b1"), job("new"))))
        lists = answer({"at": 4, "replan": str(problem), "iterations": 5})["lists"]
        assert "new" in [entry["job"] for each in lists for entry in each["jobs"]]
    assert process.returncode == 0
