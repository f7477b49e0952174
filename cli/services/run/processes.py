"""The two services as child processes. With an interpreter each, a search never holds up a repair."""

import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Self

import structlog

from ....adapters.ops.logs import start_logging
from ....adapters.ops.systemd import stop_signal
from ....daemon.journal.sqlite import InUse
from ....daemon.protocol.transport import TransportFailed
from ....shop import InputError
from ...settings import DaemonSettings, PlannerSettings, ServiceSettings

SPAWN = multiprocessing.get_context("spawn")
Clock = Callable[[], float]
_Service = Callable[[Callable[[], bool]], int]  # serves until told to stop, and returns the exit status
_STOP_SECONDS = 5


class ServiceProcesses:
    """The processes that were started inside a `with` block, which stop at its end. `clock` must be picklable."""

    def __init__(self, clock: Clock = time.time) -> None:
        self._clock = clock
        self._stop_flag = SPAWN.RawValue("b", 0)
        self._processes: list[BaseProcess] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """One that is compiling cannot stop, and is killed."""
        self._stop_flag.value = 1
        deadline = time.monotonic() + _STOP_SECONDS
        for process in self._processes:
            process.join(max(0, deadline - time.monotonic()))
            process.kill()
            process.join()

    def start_daemon(self, settings: DaemonSettings, speed: float = 1.0) -> None:
        self._start("daemon", settings, partial(_daemon, settings, self._clock, speed))

    def start_planner(self, settings: PlannerSettings, problem_path: Path, niceness: int = 0) -> None:
        self._start("planner", settings, partial(_planner, settings, problem_path, self._clock, niceness))

    def exited(self) -> str | None:
        """The name of a service that has exited, if any."""
        return next((process.name for process in self._processes if not process.is_alive()), None)

    def _start(self, name: str, settings: ServiceSettings, service: _Service) -> None:
        """A terminal sends Ctrl-C to every process. The child inherits it blocked, and leaves the stop to us."""
        process = SPAWN.Process(target=_serve, args=(settings, service, self._stop_flag), name=name, daemon=True)
        resource_tracker.ensure_running()  # its start would lift the block
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            process.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._processes.append(process)


def _serve(settings: ServiceSettings, service: _Service, stop_flag: Any) -> None:
    """A service's process. It also stops on SIGTERM, and when its parent has died."""
    os.environ.pop("NOTIFY_SOCKET", None)
    signalled = stop_signal()
    start_logging(settings.log_level, settings.log_format)
    parent = multiprocessing.parent_process()

    def stopping() -> bool:
        return bool(stop_flag.value) or signalled() or not (parent and parent.is_alive())

    status = 1
    try:
        status = service(stopping)
    except (InputError, InUse, TransportFailed) as error:
        structlog.get_logger().error(str(error))
    except Exception:
        structlog.get_logger().exception(f"the {multiprocessing.current_process().name} has ended with an error")
    os._exit(status)  # a search that compiles or hangs would block a normal exit


def _daemon(settings: DaemonSettings, clock: Clock, speed: float, stopping: Callable[[], bool]) -> int:
    from ..daemon import run_daemon

    run_daemon(settings, stopping, clock, speed)
    return 0


def _planner(settings: PlannerSettings, path: Path, clock: Clock, niceness: int, stopping: Callable[[], bool]) -> int:
    os.nice(niceness)
    from ..planner import run_planner

    return run_planner(settings, path, stopping, clock)
