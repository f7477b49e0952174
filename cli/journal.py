"""`greenshift backup` and `greenshift export`."""

import json
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ..adapters.files import require_writable, write_bytes, write_plan
from ..daemon.database import copy_journal, journal_path
from ..daemon.journal import read_floor_of
from ..daemon.recording import all_events, recording_at
from ..shop import InputError
from .arguments import Output, write_json
from .settings import DaemonSettings, with_settings
from .terminal import say


@with_settings(DaemonSettings, "state")
def backup(
    settings: DaemonSettings, target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to write.")]
) -> None:
    """Copy the daemon's journal into one file, also while the daemon runs."""
    _require_apart(settings.state, target)
    if target.exists() and not target.is_file():
        raise InputError("cannot be written: a backup must be an ordinary file", str(target))
    read_floor_of(settings.state)  # a damaged journal must not replace a good backup
    copy_journal(settings.state, target)
    say(f"Copied the journal, at revision {read_floor_of(target).revision}, to {target}.")


@with_settings(DaemonSettings, "state")
def export(
    settings: DaemonSettings,
    output: Output = None,
    problem: Annotated[Path | None, typer.Option(help="Write the problem of the plan in force here.")] = None,
    plan: Annotated[Path | None, typer.Option(help="Write that plan here, as it was adopted.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Take the plan that was in force then.")] = None,
) -> None:
    """Write the journal's events as a file for replay: all of them, or with --problem, --plan or --at one plan's."""
    for target in filter(None, (output, problem, plan)):
        _require_apart(settings.state, target)
    if problem or plan or at:
        schedule, events = recording_at(settings.state, _moment(at) if at else None)
        if problem:
            write_json(schedule.problem.to_json(), problem)
        if plan:
            write_plan(schedule.to_plan(), plan)
    else:
        events = all_events(settings.state)
    lines = "".join(json.dumps(event) + "\n" for event in events)
    if output:
        write_bytes(output, lines.encode())
        say(f"Events written to {output}: {len(events):,}")
    else:
        sys.stdout.write(lines)


def _require_apart(state: Path, target: Path) -> None:
    journal = journal_path(state).resolve()
    if str(target.resolve()) in (f"{journal}{ending}" for ending in ("", "-wal", "-shm")):
        raise InputError("cannot be written: it is the journal itself", str(target))
    require_writable(target)


def _moment(text: str) -> int:
    try:
        return int(datetime.fromisoformat(text).timestamp())
    except (ValueError, OverflowError):
        raise InputError(f"--at: {text!r} is not a timestamp such as 2027-03-22T06:00+01:00") from None
