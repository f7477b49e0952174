"""Each command of the installed copy that the tutorial does not run, and each page that it does not open."""

import json
import shlex
from functools import partial

import pytest
from playwright.sync_api import expect

from support.broker import Process, fetch
from support.cli_help import PLAIN_HELP, commands_in
from support.floor import hourly, two_presses
from support.markdown import shell_lines
from support.programs import free_port
from support.wheel import ROOT

EXAMPLE = ROOT / "examples" / "rules" / "crew.json"
# For commands with kernels of their own: on a tiny problem, interpreting them is quicker than compiling them.
INTERPRETED = {"NUMBA_DISABLE_JIT": "1"}
FAILURE = {"at": 10, "machine": "A", "state": "down", "minutes": 600}
TRIED = set()


def tries(*commands):
    """Declare the commands that a test runs."""
    TRIED.update(commands)
    return lambda test: test


@pytest.fixture
def greenshift(installed, tmp_path):
    """Runs a command in a folder with problem.json and plan.json, and returns what it printed."""
    (tmp_path / "problem.json").write_text(json.dumps(two_presses()))
    (tmp_path / "plan.json").write_text(json.dumps(hourly(two_presses())))
    return partial(installed.greenshift, cwd=tmp_path)


def test_every_command_is_tried(environment, tmp_path):
    tutorial = shell_lines((ROOT / "docs" / "planners" / "tutorial.md").read_text(encoding="utf-8"))
    in_tutorial = {shlex.split(line)[1] for line in tutorial if line.startswith("greenshift ")}
    listed = commands_in(environment.greenshift("--help", cwd=tmp_path, **PLAIN_HELP))
    assert set(listed) == TRIED | in_tutorial


def test_the_version_is_that_of_the_package(environment, tmp_path):
    code = "from importlib.metadata import version; print('greenshift', version('greenshift'))"
    expected = environment.run([environment.python, "-c", code], tmp_path)
    assert environment.greenshift("--version", cwd=tmp_path) == expected


@tries("convert")
def test_a_problem_goes_to_tables_and_back(greenshift):
    greenshift("convert", "problem.json", "-o", "tables")
    assert [job["id"] for job in json.loads(greenshift("convert", "tables"))["jobs"]] == ["a1", "a2", "b1"]


@tries("front", "pick")
def test_a_front_is_shown_and_a_plan_picked(greenshift, page, tmp_path):
    search = ["--terms", "makespan,peak_crew", "--iterations", 1, "--workers", 1]
    greenshift("front", EXAMPLE, *search, "-o", "front.json", "-o", "front.html", **INTERPRETED)
    plans = json.loads((tmp_path / "front.json").read_text())["plans"]
    assert json.loads(greenshift("pick", "front.json", 1))["machines"] == plans[0]["machines"]
    page.goto((tmp_path / "front.html").as_uri())
    expect(page.locator(".point")).to_have_count(len(plans))


@tries("stress")
def test_a_plan_is_stressed(greenshift):
    printed = greenshift("stress", "problem.json", "plan.json", "--runs", 10, "--json", **INTERPRETED)
    assert json.loads(printed)["runs"] == 10


@tries("actuals", "backtest")
def test_records_are_summed_and_backtested(greenshift, tmp_path):
    (tmp_path / "records.csv").write_text("date,shift,press,order,good\n2027-03-22,1,A,a1,100\n")
    assert json.loads(greenshift("actuals", "--records", "records.csv", "--json"))["rows"][0]["good"] == 100
    greenshift("backtest", "problem.json", "--records", "records.csv", "--iterations", 1, "-o", "backtest.html")
    assert "What favours the plant" in (tmp_path / "backtest.html").read_text(encoding="utf-8")


@tries("replay")
def test_a_failure_is_replayed(greenshift, tmp_path):
    (tmp_path / "events.jsonl").write_text(json.dumps(FAILURE))
    assert json.loads(greenshift("replay", "problem.json", "plan.json", "events.jsonl"))["moved"] > 0


@tries("daemon", "planner", "replan", "command", "doctor", "backup", "export")
def test_the_services_are_operated(installed, greenshift, broker, client, tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(two_presses(start=None)))
    service = partial(broker.service, command=installed.command, env=installed.variables, cwd=tmp_path)
    service("daemon", "--state", "state", "--metrics", f"127.0.0.1:{free_port()}")
    service("planner", "problem.json", "--seconds", 0.1, "--cron", "off", "--metrics", f"127.0.0.1:{free_port()}")
    client.next("changes", lambda change: change["event"] == "adopted")
    client.next("planner/status", lambda status: status.get("last"))

    assert "adopted" in greenshift("replan", "--wait", "--broker", broker.url)
    assert "3 jobs on 2 machines" in greenshift("doctor", "--seconds", 1, "--broker", broker.url)

    client.publish("machines/A/status", {"state": "down", "id": "e1"})
    client.next("incidents")
    greenshift("backup", "--state", "state", "copy.sqlite")
    assert json.loads(greenshift("export", "--state", "copy.sqlite"))["id"] == "e1"
    assert "a2 is finished" in greenshift("command", "job", "a2", "--done", 1, "--broker", broker.url)


@tries("users")
def test_a_user_is_added(greenshift):
    greenshift("users", "add", "pia", "--role", "planner", GREENSHIFT_USER_PASSWORD="correct horse")
    assert greenshift("users", "list") == "pia: planner\n"


@tries("demo")
def test_the_demo_serves_its_board(installed, tmp_path):
    board = free_port()
    addresses = ["--broker-port", free_port(), "--metrics", f":{board}", "--planner-metrics", f":{free_port()}"]
    command = [*installed.command, "demo", "--seconds", 3, *addresses]
    demo = Process(command, tmp_path / "log", installed.variables, cwd=tmp_path)
    try:
        demo.until(lambda: fetch(board, "/")[0] == 200, "the board")
        assert demo.wait() == 0, demo.log
    finally:
        demo.kill()
    assert "repaired in" in demo.log
