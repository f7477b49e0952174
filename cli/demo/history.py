"""A synthetic week before the demo's start, written straight into its journal so that the actuals have a past."""

from collections.abc import Iterator
from itertools import count, pairwise
from pathlib import Path
from random import Random
from typing import Any

from ...daemon.journal.journal import open_journal
from ...daemon.ledger.history import SCRAP, HistoryRecord
from ...shop.model.calendar import Interval, open_time, subtract_intervals
from ...shop.model.problem import Job, Machine, Problem
from ...shop.model.setup_lookup import SetupLookup
from ...shop.model.times import seconds
from .hall.stops import FAILURE_REASONS

_WEEK_SECONDS = 7 * 24 * 3600
_RUN_SECONDS = 9 * 3600  # on average
_STOP_SECONDS = 30 * 60
_STOP_CHANCE = 0.6  # of a run
_IDLE_REASONS = ("no resin", "no operator")
_SCRAP_REASONS = ("short shot", "flash", "black specks")


def write_synthetic_week(state: Path, problem: Problem, seed: int) -> None:
    """Give a new journal its history. The orders are like the problem's, and are named SYNTH-1 and so on."""
    with open_journal(state) as journal:
        journal.commit(journal.floor, history=_SyntheticWeek(problem, seed).records())


class _SyntheticWeek:
    """Draws each press's runs within its shifts: a setup, and then production with at most one stop."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._problem = problem
        self._until = problem.times.start
        self._since = self._until - _WEEK_SECONDS
        self._earlier = problem.replace(start=problem.times.text(self._since))
        self._setups = SetupLookup(problem)
        self._rng = Random(f"{seed} history")
        self._numbers = count(1)

    def records(self) -> Iterator[HistoryRecord]:
        for machine in self._problem.machines:
            calendar = open_time(self._earlier, machine.model_copy(update={"downtime": (), "extra_shifts": ()}))
            shifts = [(since, min(until, self._until)) for since, until in calendar if since < self._until]
            for span in subtract_intervals([(self._since, self._until)], shifts):
                yield _state(machine.id, span, "idle", closed=True)
            if jobs := [job for job in self._problem.variants if machine.id in job.on]:
                yield from self._runs(machine, jobs, [span for shift in shifts for span in self._cut(*shift)])
            else:
                yield from (_state(machine.id, shift, "idle") for shift in shifts)

    def _cut(self, since: int, until: int) -> Iterator[Interval]:
        """The spans of the runs in some open time."""
        runs = max(1, round((until - since) / _RUN_SECONDS))
        shares = (number + self._rng.uniform(-0.3, 0.3) for number in range(1, runs))
        return pairwise([since, *(since + round((until - since) * share / runs) for share in shares), until])

    def _runs(self, machine: Machine, jobs: list[Job], spans: list[Interval]) -> Iterator[HistoryRecord]:
        """The last one leaves the press with what the problem says is mounted."""
        mounted = [job for job in jobs if job.setup_family == machine.mounted]
        family = machine.mounted
        for span in spans:
            job = self._rng.choice(mounted if mounted and span == spans[-1] else jobs)
            standard_setup = self._setups.requirement(machine.id, family, job.setup_family).seconds
            yield from self._run(machine.id, job, span, standard_setup)
            family = job.setup_family

    def _run(self, press: str, job: Job, span: Interval, standard_setup: int) -> Iterator[HistoryRecord]:
        rng = self._rng
        since, until = span
        order = f"SYNTH-{next(self._numbers)}"
        work = {"item": job.item, "mould": job.tool or job.setup_family, "run": since}
        setup = min(round(standard_setup * rng.lognormvariate(0, 0.3)), (until - since) // 2)
        start = since + setup
        facts = work | {"start": start, "setup": setup, "standard_setup": standard_setup, "counts_scrap": True}
        yield HistoryRecord(press, "run", order, since, until, facts)
        if setup:
            yield _state(press, (since, start), "setup")
        stops: list[Interval] = []
        if rng.random() < _STOP_CHANCE:
            stopped = rng.randrange(start, until)
            stops.append((stopped, min(until, stopped + 60 + round(rng.expovariate(1 / _STOP_SECONDS)))))
            yield from self._stop(press, order, stops[0])
        for running in subtract_intervals([(start, until)], stops):
            yield _state(press, running, "running")
            facts = work | self._output(press, job, running[1] - running[0])
            yield HistoryRecord(press, "output", order, *running, facts)

    def _stop(self, press: str, order: str, span: Interval) -> Iterator[HistoryRecord]:
        reasons = self._problem.reasons
        if self._rng.random() < 0.5:
            yield _state(press, span, "idle", self._rng.choice(reasons.idle or _IDLE_REASONS))
            return
        reason = self._rng.choice(reasons.down or FAILURE_REASONS)
        yield _state(press, span, "down", reason, **({"planned": True} if reason in reasons.planned else {}))
        if span[1] - span[0] > _STOP_SECONDS:
            note = {"text": f"Stopped for {reason}; check the next parts.", "by": "a synthetic operator"}
            yield HistoryRecord(press, "note", order, span[0], span[0], note)

    def _output(self, press: str, job: Job, run_seconds: int) -> dict[str, Any]:
        """The facts of what a job makes in this time, somewhat slower than its standard."""
        rng = self._rng
        standard = max(1, seconds(job.on[press].minutes))
        share = run_seconds / standard * rng.uniform(0.88, 1)
        amounts = {"seconds": run_seconds, "kwh": share * job.on[press].kwh}
        if not job.quantity:
            return {"amounts": amounts}
        shots = int(share * job.quantity / job.cavities)
        parts = shots * job.cavities
        scrap = round(parts * rng.uniform(0, 0.04))
        reason = rng.choice(self._problem.reasons.scrap or _SCRAP_REASONS)
        amounts |= {"shots": shots, "good": parts - scrap, SCRAP + reason: scrap}
        return {"amounts": amounts, "part_seconds": standard / job.quantity}


def _state(press: str, span: Interval, state: str, reason: str | None = None, **flags: bool) -> HistoryRecord:
    return HistoryRecord(press, "state", "", *span, {"state": state, "reason": reason, **flags})
