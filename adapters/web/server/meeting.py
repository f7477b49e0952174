"""The meeting's page on the board. A process of its own works it out, so that no query holds the daemon's GIL.

The process starts with the first request. It answers each line of its input with one line, and ends with its input.
"""

import signal
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import orjson

from ....daemon.journal.history import read_problem_of
from ....daemon.journal.sqlite import journal_path
from ....shop import InputError, Problem
from ....shop.limits import FOREVER
from ....shop.model.production_day import ProductionDays
from ....shop.model.times import OR_MINUTES
from ..render import render
from .refusals import Bulkhead, HttpRefusal


class MeetingPages:
    """The pages from the journal in `state`, one at a time."""

    def __init__(self, state: Path, plant: str) -> None:
        self._command = [sys.executable, "-P", "-m", __name__, str(state), plant]
        self._plant = plant
        self._turns = Bulkhead("requests for actuals", at_once=1)
        self._process: subprocess.Popen[bytes] | None = None

    def page(self, query: Mapping[str, str]) -> tuple[str, int]:
        """The page for the period `from` and `to`, or one that says why there is none, with its HTTP status."""
        try:
            with self._turns.turn():
                return self._ask([query.get("from", ""), query.get("to", "")])
        except HttpRefusal as error:
            return _refusal(self._plant, error.cause), error.status

    def close(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()

    def _ask(self, period: list[str]) -> tuple[str, int]:
        if self._process is None or self._process.poll() is not None:
            self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        try:
            requests.write(orjson.dumps(period) + b"\n")
            requests.flush()
            page, status = orjson.loads(answers.readline())
        except (OSError, orjson.JSONDecodeError):
            self.close()
            raise HttpRefusal(500, "failed", "a fault in Greenshift, or too long a period for its memory") from None
        return page, status


def _answer(state: Path, plant: str, since_text: str, until_text: str) -> tuple[str, int]:
    from ..meeting import meeting_page, stored_meeting  # not in the daemon's own process

    try:
        since, until = 0, FOREVER
        if since_text or until_text:
            problem = read_problem_of(state)
            since = _time(since_text, problem) if since_text else since
            until = _time(until_text, problem) if until_text else until
        if until <= since:
            raise InputError("the period must end after it begins")
        return meeting_page(stored_meeting(state, since, until), plant, is_served=True), 200
    except InputError as error:
        return _refusal(plant, str(error).removeprefix(f"{journal_path(state)}: ")), 400


def _time(text: str, problem: Problem) -> int:
    """A date alone is the beginning of that production day."""
    try:
        at = problem.times.at(text)
    except ValueError as error:
        raise InputError(str(error).removesuffix(OR_MINUTES)) from None
    return ProductionDays(problem).start_of(text) or at


def _refusal(plant: str, cause: str) -> str:
    return render("no_actuals.html", title=f"{plant}: actuals", cause=cause)


def _serve(state: Path, plant: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends Ctrl-C here too, and the daemon ends this process
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr  # for anything that is logged
    for line in sys.stdin.buffer:
        answers.write(orjson.dumps(_answer(state, plant, *orjson.loads(line))) + b"\n")
        answers.flush()


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), sys.argv[2])
