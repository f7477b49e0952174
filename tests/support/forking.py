"""Services as processes forked from a server that has imported them, which saves most of the time of a start."""

import multiprocessing
import os
import subprocess
import sys
from contextlib import chdir, suppress
from multiprocessing import forkserver
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")


def _run(arguments, log_path, cwd, env):
    from greenshift.cli import main

    with log_path.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["greenshift", *arguments]
    main()


class Forked:
    """`greenshift ARGUMENTS` with its output in a file, and what the tests use of `subprocess.Popen`."""

    def __init__(self, arguments, log_path, cwd, env):
        _CONTEXT.set_forkserver_preload(["pytest", "tests.support.preloaded"])
        with chdir(Path(__file__).parents[2]):  # from where the server finds that module
            forkserver.ensure_running()
        self._process = _CONTEXT.Process(target=_run, args=(arguments, log_path, cwd, env))
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("greenshift", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)
