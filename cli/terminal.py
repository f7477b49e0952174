"""What a search says to the person who is waiting for it, on standard error."""

import sys
import time
from threading import Event, Thread

from ..shop import Schedule
from ..shop.goal import MINUTE_TERMS

_MOST_LATE_JOBS = 10
_UNITS = dict.fromkeys(MINUTE_TERMS, "min") | {"energy": "kWh", "co2": "kg", "peak_crew": "people"}
_UNITS |= {"tardiness": "weighted min", "earliness": "weighted min"}


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def figure(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0") if abs(value) >= 100 or not value else f"{value:.4g}"


class SearchDisplay:
    """The time spent and the best cost: one line that is redrawn on a terminal, and a line now and then elsewhere."""

    def __init__(self, seconds: float | None) -> None:
        self._of = "" if seconds is None else f" of {seconds:g}"
        self._cost: float | None = None
        self._began, self._done, self._live = 0.0, Event(), sys.stderr.isatty()
        self._thread = Thread(target=self._draw, daemon=True)

    def __enter__(self) -> "SearchDisplay":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._thread.join()

    def show(self, elapsed: float, cost: float) -> None:
        first, self._began, self._cost = self._cost is None, time.monotonic() - elapsed, cost
        if first and not self._live:
            say(self._line())

    def _line(self) -> str:
        return f"searching: {time.monotonic() - self._began:.0f}{self._of} s, best cost {figure(self._cost or 0)}"

    def _draw(self) -> None:
        opened, explained = time.monotonic(), False
        while not self._done.wait(0.2 if self._live else 2):
            if self._cost is not None:
                print(
                    f"\r{self._line()}\x1b[K" if self._live else self._line() + "\n",
                    end="",
                    file=sys.stderr,
                    flush=True,
                )
            elif not explained and time.monotonic() - opened > 1.5:
                say("preparing: the first run compiles the search for this machine, which takes up to a minute")
                explained = True
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def summary(schedule: Schedule) -> str:
    """The terms that count, the cost, the late jobs and any lost deadline."""
    problem, terms, ends = schedule.problem, schedule.terms, schedule.ends()
    lines = [f"Planned {len(ends):,} jobs on {len(problem.machines)} machines."]
    for term in dict.fromkeys([*schedule.goal.terms, "tardiness", "energy", "setup", "makespan"]):
        lines.append(f"  {term:<14}{figure(terms[term]):>14} {_UNITS.get(term, '')}".rstrip())
    lines.append(f"  {'cost':<14}{figure(schedule.cost):>14}")
    if schedule.fitness != schedule.cost:
        lines.append(f"  {'fitness':<14}{figure(schedule.fitness):>14}")
    dues = {job.id: problem.times.by(job.due) for job in problem.jobs if job.due is not None and job.id in ends}
    late = sorted(((ends[job] - due, job) for job, due in dues.items() if ends[job] > due), reverse=True)
    lines.append(f"Late jobs: {len(late):,}" + (", the latest first" if len(late) > 1 else ""))
    lines += [f"  {printable(job)}: {_duration(seconds)} late" for seconds, job in late[:_MOST_LATE_JOBS]]
    if len(late) > _MOST_LATE_JOBS:
        lines.append(f"  and {len(late) - _MOST_LATE_JOBS:,} more")
    lines += [f"Not kept: {printable(violation.job)} {violation.cause}" for violation in schedule.violations]
    return "\n".join(lines)


def printable(text: str) -> str:
    """A user's text, with anything that would steer the terminal escaped."""
    return text if text.isprintable() else repr(text)


def _duration(seconds: int) -> str:
    hours, minutes = divmod(-(-seconds // 60), 60)
    days, hours = divmod(hours, 24)
    return f"{days} d {hours} h" if days else f"{hours} h {minutes} min" if hours else f"{minutes} min"
