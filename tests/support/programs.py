"""Real programs for the tests to run."""

import os
import shutil
import socket
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "greenshift.cli"]


def find(program):
    return shutil.which(program, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", sys.prefix + "/bin"]))


def need(program):
    """The program's path. Without it the test is skipped, but in CI it fails."""
    if path := find(program):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


def greenshift(*arguments, **options):
    options = {"capture_output": True, "text": True, "timeout": 300} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], check=False, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
