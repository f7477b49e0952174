"""The `greenshift` command. A subcommand's module is imported only when it is asked for."""

import errno
import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from ..shop import InputError
from .output.terminal import write_utf8

_CLOSED_PIPE = errno.EINVAL if os.name == "nt" else errno.EPIPE

# Each command is the function, or the group, of its own name (with `_` for `-`) in the module given here.
COMMANDS = {
    "demo": "demo",
    "init": "commands.init",
    "convert": "commands.convert",
    "plan": "commands.plan",
    "check": "commands.check",
    "report": "commands.report",
    "explain": "commands.explain",
    "what-if": "commands.what_if",
    "diff": "commands.diff",
    "front": "commands.front",
    "pick": "commands.front",
    "stress": "commands.stress",
    "backtest": "commands.backtest",
    "actuals": "commands.actuals",
    "replay": "commands.replay",
    "run": "services.run.command",
    "daemon": "services.daemon",
    "planner": "services.planner",
    "replan": "services.replan",
    "command": "services.command.subcommands",
    "doctor": "services.doctor",
    "backup": "services.backup",
    "export": "services.export",
    "users": "services.users",
}


def _show_version(requested: bool) -> None:
    if requested:
        print(f"greenshift {version('greenshift')}")
        raise typer.Exit


def _global_options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Plan a hall of presses for lateness, energy and setup time, and repair the plan when a press fails."""


def main() -> None:
    """Run the command line. Exit status: 0 done, 1 a broken rule or a failed service, 2 bad input or usage."""
    write_utf8()
    app = typer.Typer(
        callback=_global_options, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    named = [word for word in sys.argv[1:2] if word in COMMANDS]
    for name in named or COMMANDS:
        module = import_module(f".{COMMANDS[name]}", __package__)
        command = getattr(module, name.replace("-", "_"))
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    try:
        try:
            app(prog_name="greenshift", windows_expand_args=False)  # a `*` or a `%` is meant as it stands
        finally:
            sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        is_pipe_closed = error.errno == _CLOSED_PIPE and not error.filename
        if not is_pipe_closed and error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit would fail again
        if is_pipe_closed:
            sys.exit(1)
        print(f"the output cannot be written: {error.strerror}", file=sys.stderr)
        sys.exit(2)
