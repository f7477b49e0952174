"""`greenshift replay` and `greenshift check`."""

import json

import pytest
import typer

from greenshift.cli.check import check
from greenshift.cli.replay import replay
from greenshift.shop import InputError
from support.hall import hourly, job, two_presses
from support.programs import greenshift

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
    assert [line["rejected"]["reason"] for line in lines if "rejected" in line] == ["unknown_job", "out_of_date"]
    assert lines[2]["repair_ms"] > 0
    checked = greenshift("check", problem, final, "--json")
    assert (checked.returncode, json.loads(checked.stdout)["cost"]) == (0, lines[-1]["cost"])


def test_a_replay_gives_the_same_plan_every_time_in_any_encoding(files):
    paths = files()
    replay(*paths)
    first = paths[3].read_text()
    paths[2].write_bytes(paths[2].read_text().replace("\n", "\r\n\r\n").encode("utf-16"))
    replay(*paths)
    assert paths[3].read_text() == first


def test_every_bad_line_is_named_before_anything_is_replayed(files, capsys):
    paths = files(events=[DAY[0], {"machine": "A", "state": "down"}, DAY[2] | {"minuts": 1}, DAY[2] | {"at": "x"}])
    paths[2].write_text(paths[2].read_text() + "\n{")
    with pytest.raises(InputError) as caught:
        replay(*paths)
    assert [fault.place for fault in caught.value.faults] == ["line 2", "line 3, minuts", "line 4", "line 5, column 2"]
    assert (caught.value.source, capsys.readouterr().out) == (str(paths[2]), "")


def test_a_lost_deadline_is_written_and_fails_both_commands(files, capsys):
    paths = files(two_presses(job("a1", "A", deadline=70)), DAY[2:3])
    for command in (lambda: replay(*paths), lambda: check(paths[0], paths[3])):
        with pytest.raises(typer.Exit) as caught:
            command()
        assert caught.value.exit_code == 1
        assert "after its deadline" in capsys.readouterr().out
    assert json.loads(paths[3].read_text())["violations"][0]["job"] == "a1"


def test_a_plan_that_breaks_a_rule_is_not_replayed(files, capsys):
    with pytest.raises(typer.Exit):
        replay(*files(two_presses(job("a1", minutes=90))))
    assert "needs 90 min" in capsys.readouterr().err


def test_check_warns_of_changes_that_take_no_time(files, capsys):
    check(files(two_presses(setups=[{"machines": ["A"], "minutes": 5}]))[0])
    said = capsys.readouterr()
    assert "valid" in said.out
    assert said.err.startswith("warning: on 'B'")
