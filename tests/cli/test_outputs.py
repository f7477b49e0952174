"""No command writes over its input, under a false ending, or finds out too late that it cannot write."""

import json
import shlex
import subprocess

import pytest

from greenshift.cli.app import COMMANDS
from support.daemon import START, Wired, plan_message
from support.programs import greenshift, in_process

SEARCH = "--seconds 3600"  # a refusal that came after the search would never be seen


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """A folder with an input of every kind, and other names for the problem."""
    folder = tmp_path_factory.mktemp("office")
    message = plan_message(START)
    files = {
        "problem.json": json.dumps(message["problem"]),
        "plan.json": json.dumps(message["plan"]),
        "front.json": json.dumps({"plans": [message["plan"]]}),
        "events": '{"at": 5, "machine": "A", "state": "down"}\n',
        "config": "",
        "mapped.mapping.toml": '[holidays]\nfile = "days.txt"\n',
        "days.txt": "date\n2027-12-25\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    for target in ("plant.xlsx", "tables"):
        assert in_process("convert", folder / "problem.json", "-o", folder / target).returncode == 0
    (folder / "mapped.xlsx").write_bytes((folder / "plant.xlsx").read_bytes())
    (folder / "soft.json").symlink_to("problem.json")
    (folder / "hard.json").hardlink_to(folder / "problem.json")
    (folder / "table.json").symlink_to("tables/jobs.csv")
    (folder / "loop.json").symlink_to("loop.json")
    daemon = Wired(folder / "state", START)
    daemon.send("plan", message)
    daemon.close()
    return folder


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and "sqlite-" not in path.name}


REPLACING = [
    f"plan plant.xlsx -o plant.xlsx {SEARCH}",
    f"plan problem.json -o soft.json {SEARCH}",
    f"plan soft.json -o hard.json {SEARCH}",
    f"plan problem.json -o tables/../problem.json {SEARCH}",
    f"plan tables -o table.json {SEARCH}",
    f"plan mapped.xlsx -o days.txt {SEARCH}",
    f"plan mapped.xlsx -o mapped.mapping.toml {SEARCH}",
    f"plan problem.json --robust --journal state -o state/journal.sqlite {SEARCH}",
    f"front problem.json --terms flow,setup -o hard.json {SEARCH}",
    "pick front.json 1 -o front.json",
    f"backtest problem.json --records tables -o table.json {SEARCH}",
    "replay problem.json plan.json events -o events",
    "replay problem.json plan.json events -o plan.json",
    "replay problem.json plan.json events --config config -o config",
    "report plant.xlsx plan.json -o plant.xlsx",
    "convert problem.json -o soft.json",
    "convert tables -o tables/.",
    "convert tables -o table.json",
    "backup state/journal.sqlite-wal --state state",
    "actuals tables --state state -o tables/jobs.csv",
    "backup state/lock --state state",
    "export --state state --plan state/journal.sqlite",
]
REFUSED = {
    **dict.fromkeys(REPLACING, "would replace what it is made from"),
    f"plan problem.json -o plan.xlsx {SEARCH}": "cannot be written as .xlsx; end its name in .json",
    f"plan problem.json -o plan.CSV {SEARCH}": "cannot be written as .csv",
    f"front problem.json --terms flow,setup -o front.xlsx {SEARCH}": "cannot be written as .xlsx",
    "pick front.json 1 -o plan.html": "cannot be written as .html",
    "replay problem.json plan.json events -o final.jsonl": "cannot be written as .jsonl",
    "report problem.json plan.json -o plan.pdf": "cannot be written as .pdf",
    "backup copy.zip --state state": "cannot be written as .zip",
    "export --state state -o events.csv": "cannot be written as .csv",
    "export --state state --problem both.json --plan ./both.json": "is named for two outputs",
    f"plan problem.json -o missing/plan.json {SEARCH}": "its folder does not exist",
    f"plan problem.json -o plan.json/plan.json {SEARCH}": "its folder does not exist",
    f"plan problem.json -o tables {SEARCH}": "it is a folder",
    f"plan problem.json -o loop.json {SEARCH}": "cannot be written",
    f"plan problem.json -o {'x' * 300}.json {SEARCH}": "cannot be written",
    f"convert problem.json -o {'x' * 300}": "cannot be written",
}


@pytest.mark.parametrize("line", REFUSED, ids=lambda line: line[:70])
def test_a_harmful_output_is_refused_in_one_sentence_and_nothing_changes(office, line, monkeypatch):
    monkeypatch.chdir(office)
    before = contents(office)
    done = in_process(*shlex.split(line))
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert REFUSED[line] in done.stderr
    assert contents(office) == before


def test_every_command_with_an_output_is_tried():
    writers = {name for name in COMMANDS if "--output" in in_process(name, "--help").stdout}
    assert "plan" in writers
    assert writers <= {line.split()[0] for line in REPLACING}


@pytest.mark.parametrize("name", ["plan", "plan.out", "plan.2027-03-22", "x" * 250])
def test_an_ending_that_names_no_format_will_do(office, tmp_path, name):
    assert in_process("pick", office / "front.json", 1, "-o", tmp_path / name).returncode == 0
    assert [list(json.loads(path.read_text())["machines"]) for path in tmp_path.iterdir()] == [["A", "B"]]


def test_a_full_disk_behind_standard_output_is_one_sentence(office):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = greenshift("convert", office / "problem.json", capture_output=False, stdout=full, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (2, "the output cannot be written: No space left on device\n")
