"""The subcommands of `greenshift command`, one for each command from people."""

from pathlib import Path
from typing import Annotated

import typer

from ....adapters.disk import read_bytes, reading
from ....shop import InputError
from ....shop.model.json_input import decode_json, load_json
from ...options.times import UTC_TIMES, parse_moment
from .options import Send, with_sender

JobId = Annotated[str, typer.Argument(metavar="JOB", help="The job's id.")]
_TIME = "such as 2027-03-22T06:00, in the plant's time zone"

command = typer.Typer(help="Tell the daemon to move, hold or correct a job, or to undo.", no_args_is_help=True)


@command.command()
@with_sender
def move(
    send: Send,
    job: JobId,
    to: Annotated[str, typer.Option(metavar="MACHINE", help="The press to put it on.")],
    before: Annotated[str | None, typer.Option(metavar="JOB", help="The job to put it before; else last.")] = None,
) -> None:
    """Put a job on a press, and keep it there through repairs and re-plans."""
    send(move=job, to=to, before=before)


@command.command()
@with_sender
def hold(send: Send, job: JobId, until: Annotated[str, typer.Option(metavar="TIME", help=f"A time {_TIME}.")]) -> None:
    """Plan nothing of a job before a time."""
    send(hold=job, until=parse_moment("--until", until, UTC_TIMES))


@command.command()
@with_sender
def free(send: Send, job: JobId) -> None:
    """Lift a job's move and its hold."""
    send(free=job)


@command.command()
@with_sender
def job(
    send: Send,
    job: JobId,
    done: Annotated[float | None, typer.Option(metavar="SHARE", help="From 0 to 1, which is finished.")] = None,
    made: Annotated[float | None, typer.Option(metavar="PARTS", help="The good parts made so far.")] = None,
    machine: Annotated[
        str | None, typer.Option("--machine", metavar="MACHINE", help="Refuse it unless the job is on this press.")
    ] = None,
) -> None:
    """State how far a job is, whatever was believed."""
    if (done is None) == (made is None):
        raise InputError("give exactly one of --done and --made")
    send(job=job, done=done, made=made, machine=machine)


@command.command()
@with_sender
def machine(
    send: Send,
    machine: Annotated[str, typer.Argument(metavar="MACHINE", help="The press's id.")],
    word: Annotated[str, typer.Argument(metavar="STATE", help="One of running, idle, setup, down and offline.")],
    minutes: Annotated[float | None, typer.Option(help="How long it will be down.")] = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="Why it is down.")] = None,
    tool: Annotated[str | None, typer.Option(metavar="MOULD", help="The mould that the state is about.")] = None,
    planned: Annotated[bool, typer.Option("--planned", help="It is maintenance, and no breakdown.")] = False,
    at: Annotated[str | None, typer.Option(metavar="TIME", help=f"Since when, {_TIME}; else now.")] = None,
) -> None:
    """Report the state of a press, which need not be connected."""
    since = None if at is None else parse_moment("--at", at, UTC_TIMES)
    send(machine=machine, state=word, minutes=minutes, reason=reason, tool=tool, planned=planned or None, at=since)


@command.command()
@with_sender
def undo(
    send: Send,
    target: Annotated[str, typer.Argument(metavar="ID", help="A command's id, a repair's cause, or incident-NUMBER.")],
) -> None:
    """Take back a command, or the moves of a repair, as far as the work has not begun."""
    send(undo=target)


@command.command()
@with_sender
def add(
    send: Send, job: Annotated[str, typer.Argument(metavar="JOB", help="A job in JSON, or a file of one.")]
) -> None:
    """Enter a rush order."""
    is_inline = job.lstrip().startswith("{")
    with reading("JOB" if is_inline else job):
        fields = load_json(job) if is_inline else decode_json(read_bytes(Path(job)))
    send(add=fields)


@command.command()
@with_sender
def replan(send: Send) -> None:
    """Have the daemon ask for a re-plan. `greenshift replan --wait` also waits for its outcome."""
    send(request="replan")
