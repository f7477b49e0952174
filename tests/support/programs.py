"""Real programs for the tests to run."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import BytesIO, TextIOWrapper
from unittest.mock import patch

import pytest

from greenshift.cli import main

COMMAND = [sys.executable, "-m", "greenshift.cli"]
_MAX_RESERVATIONS = 50  # more ports than a test uses, and few enough open files for select()
_reservations = []


def find(program):
    return shutil.which(program, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", sys.prefix + "/bin"]))


def need(program):
    """The program's path. Without it the test is skipped, but in CI it fails."""
    return find(program) or _missing(program)


def need_path(path):
    return path if path.exists() else _missing(path.name)


def _missing(name):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def greenshift(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 300} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], check=False, **options)


def in_process(*arguments):
    """As `greenshift`, without the second that a new process takes. It is not for the services."""
    output = TextIOWrapper(BytesIO(), "utf-8", write_through=True)
    errors = TextIOWrapper(BytesIO(), "utf-8", write_through=True)
    words = ["greenshift", *map(str, arguments)]
    with patch("sys.argv", words), redirect_stdout(output), redirect_stderr(errors), pytest.raises(SystemExit) as end:
        main()
    return subprocess.CompletedProcess(words, end.value.code, *(s.buffer.getvalue().decode() for s in (output, errors)))


def free_port():
    """A port of loopback on which a server can listen, and which the system gives to nobody else meanwhile.

    A port that was only probed could go to another test, or to any outgoing connection, before its server has started.
    This one stays taken by a connection that was accepted on it, which does not hinder a listener with SO_REUSEADDR.
    """
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = listener.getsockname()
        _reservations.append((socket.create_connection(address), listener.accept()[0]))
    if len(_reservations) > _MAX_RESERVATIONS:
        for end in _reservations.pop(0):
            end.close()
    return address[1]
