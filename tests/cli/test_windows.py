"""The commands without what Windows lacks: the POSIX modules and calls, UTF-8 by default, and a fine clock."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import support
from greenshift.adapters.disk import require_writable, write_bytes
from greenshift.shop import InputError
from support.broker import Process, listening
from support.floor import job, two_presses
from support.programs import COMMAND, free_port, greenshift, in_process
from support.users import PASSWORD, WebClient

WINDOWS = {
    "PYTHONPATH": str(Path(support.__file__).with_name("no_posix")),
    "LC_ALL": "C",
    "PYTHONCOERCECLOCALE": "0",
    "PYTHONUTF8": "0",
    "PYTHONIOENCODING": "cp1252",
    "GREENSHIFT_USER_PASSWORD": PASSWORD,
}
ORDER = "Łódź-1"  # which code page 1252 cannot write
DESK = """
import sys
from greenshift.cli import main
for line in sys.stdin:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as end:
        assert not end.code, line
"""


@pytest.fixture
def folder(tmp_path):
    problem = two_presses(job(ORDER, "A", due=30), job("a2"), job("b1", "B"), start=None)
    (tmp_path / "problem.json").write_text(json.dumps(problem, ensure_ascii=False), "utf-8")
    return tmp_path


def on_windows(folder):
    return {"cwd": folder, "env": os.environ | WINDOWS, "encoding": "utf-8"}


@pytest.mark.parametrize("code", ["import fcntl", "import os; os.geteuid", "from signal import SIGKILL"])
def test_the_posix_names_are_hidden(tmp_path, code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=False, **on_windows(tmp_path))
    assert done.returncode == 1


def test_every_desk_command_works(folder):
    (folder / "events.jsonl").write_text('{"at": 10, "machine": "P2", "state": "down"}\r\n', "utf-16")  # PowerShell's
    lines = """--help
        init
        convert plant.xlsx -o tables
        check tables
        plan plant.xlsx -o plan.json --seconds 0.1
        report plant.xlsx plan.json -o plan.html
        report plant.xlsx plan.json -o plan.xlsx
        explain plant.xlsx plan.json A-1007
        what-if plant.xlsx plan.json --down P2 --minutes 480
        diff plan.json plan.json
        stress plant.xlsx plan.json --runs 2 --mtbf-hours 100 --mttr-minutes 60
        replay plant.xlsx plan.json events.jsonl
        front plant.xlsx --terms tardiness,energy --seconds 0.1 -o front.json
        pick front.json 1 -o picked.json
        users add pia --role planner
        users remove pia
        plan problem.json --seconds 0.1"""
    command = [sys.executable, "-c", DESK]
    done = subprocess.run(command, input=lines, capture_output=True, check=False, **on_windows(folder))
    assert done.returncode == 0, done.stderr
    assert ORDER in done.stdout and ORDER in done.stderr


def test_run_serves_the_board_and_ctrl_c_stops_it_in_order(folder):
    board, broker = free_port(), free_port()
    ports = ["--metrics", f":{board}", "--planner-metrics", f":{free_port()}", "--broker-port", broker]
    assert greenshift("users", "add", "pia", "--role", "planner", **on_windows(folder)).returncode == 0
    command = [*COMMAND, "run", "problem.json", "--seconds", 0.1, *ports]
    run = Process(command, folder / "run.log", WINDOWS, cwd=folder, start_new_session=True)
    try:
        run.says("Ready")
        assert WebClient(board).log_in("pia").post("/commands", {"job": ORDER, "done": 0.5}).status == 200
        for words in (["command", "hold", "a2", "--until", 600], ["replan", "--wait"]):
            done = greenshift(*words, "--broker", f"mqtt://127.0.0.1:{broker}", **on_windows(folder))
            assert done.returncode == 0, done.stderr
        assert greenshift("backup", "copy.sqlite", **on_windows(folder)).returncode == 0
        os.killpg(run.process.pid, signal.SIGINT)  # as a console does
        assert run.wait() == 0
    finally:
        run.stop()
    assert not listening(board) and ORDER in run.log
    assert run.log.count(" stopped") == 2 and "Traceback" not in run.log and " error " not in run.log


def test_a_file_that_excel_has_open_is_left_whole_and_the_message_says_so(tmp_path, monkeypatch):
    (path := tmp_path / "plan.xlsx").write_bytes(b"old")

    def deny(*_):
        raise PermissionError(13, "Access is denied", str(path))

    for method, call in (("replace", lambda: write_bytes(path, b"new")), ("open", lambda: require_writable(path))):
        with monkeypatch.context() as patch, pytest.raises(InputError, match=r"plan\.xlsx: .*open in Excel"):
            patch.setattr(Path, method, deny)
            call()
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("path", [r"C:\Users\pia", r"D:\plant"])
def test_a_windows_path_in_the_config_file_gets_advice(tmp_path, path):
    (config := tmp_path / "greenshift.toml").write_text(f'state = "{path}"')
    done = in_process("users", "list", "--config", config)
    assert done.returncode == 2 and "single quotes" in done.stderr
