"""The actuals of the current and the previous shift and production day, as Prometheus gauges.

They are read from the journal as `greenshift actuals` reads them. They are not counters, because a late or withdrawn
report corrects its own shift: a counter would put it in the wrong one, and take a fall for a restart.
"""

import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from threading import Lock, Thread
from typing import NamedTuple

import structlog
from prometheus_client import generate_latest
from prometheus_client.core import Metric
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.registry import Collector

from ...daemon.journal.history import stored_history
from ...shop import InputError
from ...shop.actuals.history import History, PressState
from ...shop.actuals.totals import RATIOS, STATES, Figures, Key, Row, actuals
from ...shop.model.calendar import Interval
from ...shop.model.problem import Problem
from ...shop.model.production_day import ProductionDays
from .metric_families import gauge, labelled

_STOP_STATES: tuple[PressState, ...] = ("down", "idle", "planned_stop")
_PAUSE_FACTOR = 20  # times what the last reading took, so that a large hall spends no more of its time on them
log = structlog.get_logger()


class ActualsMetrics(Collector):
    """A scrape gets the last reading, and starts the next if that is due: in a process, which holds no GIL of ours."""

    def __init__(self, state: Path, has_plan: Callable[[], bool]) -> None:
        self._command = [sys.executable, "-P", "-m", __name__, str(state)]
        self._has_plan = has_plan
        self._metrics: Sequence[Metric] = ()
        self._due_at = 0.0
        self._reading = Lock()
        self._has_failed = False

    def collect(self) -> Sequence[Metric]:
        if self._has_plan() and time.monotonic() >= self._due_at and self._reading.acquire(blocking=False):
            Thread(target=self._refresh, name="actuals", daemon=True).start()
        return self._metrics

    def _refresh(self) -> None:
        began = time.monotonic()
        try:
            reading = subprocess.run(self._command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
            self._metrics = list(text_string_to_metric_families(reading.stdout.decode()))
            if reading.returncode > 0 and not self._has_failed:  # the other metrics go on
                log.warning(f"the metrics lack the actuals: {reading.stderr.decode(errors='replace').strip()}")
            self._has_failed = reading.returncode > 0
        finally:
            self._due_at = time.monotonic() + _PAUSE_FACTOR * (time.monotonic() - began)
            self._reading.release()


class _PeriodTotals(NamedTuple):
    """The actuals of one period."""

    name: str
    hall: Figures
    machines: dict[str, Figures]  # those of the plan in force
    reasons: list[Row]


def read_actuals_metrics(state: Path) -> list[Metric]:
    """The gauges as of the journal's last commit. Raises InputError."""
    with stored_history(state) as stored:
        problem, now = stored.problem, stored.now
        spans = _periods(ProductionDays(problem), now)
        history = stored.between(min(since for since, _ in spans.values()), now)
    periods = [_totals(name, history, problem, span) for name, span in spans.items()]
    return [
        gauge("actuals_timestamp_seconds", "The time up to which the actuals go.", now),
        *_amounts(periods),
        *_ratios(periods),
        *_by_reason(periods, problem),
    ]


def _periods(days: ProductionDays, now: int) -> dict[str, Interval]:
    """Between two shifts, the current one is that which has just ended."""
    today = days.day_at(now)
    shifts = (days.shift(today - timedelta(days=back), name) for back in range(3) for name in days.shift_names)
    *_, previous, current = sorted({(shift.since, shift.until) for shift in shifts if shift.since <= now})
    yesterday = today - timedelta(days=1)
    return {"shift": current, "previous_shift": previous, "day": days.span(today), "previous_day": days.span(yesterday)}


def _totals(name: str, history: History, problem: Problem, span: Interval) -> _PeriodTotals:
    def rows(*by: Key) -> list[Row]:
        return actuals(history, ProductionDays(problem), by, *span)

    presses = {row.keys["press"]: row.figures for row in rows("press")}
    machines = {machine.id: presses[machine.id] for machine in problem.machines if machine.id in presses}
    hall = next((row.figures for row in rows()), Figures())
    return _PeriodTotals(name, hall, machines, rows("reason"))


def _amounts(periods: list[_PeriodTotals]) -> Iterator[Metric]:
    rows = [(machine, period.name, figures) for period in periods for machine, figures in period.machines.items()]

    def by_machine(name: str, description: str, amount: Callable[[Figures], float | None]) -> Metric:
        samples = ((machine, period, amount(figures)) for machine, period, figures in rows)
        return labelled(f"actuals_{name}", description, ["machine", "period"], samples)

    yield by_machine("good_parts", "Good parts made.", lambda figures: figures.good)
    yield by_machine("estimated_parts", "The good parts that nobody counted.", lambda figures: figures.estimated_good)
    yield by_machine("scrap_parts", "Parts scrapped.", lambda figures: figures.scrap)
    yield by_machine("energy_kwh", "Metered energy.", lambda figures: figures.kwh)
    yield by_machine("mould_changes", "Mould changes begun.", lambda figures: figures.mould_changes)
    yield by_machine("assumed_seconds", "The time whose state is the plan's.", lambda figures: figures.assumed_seconds)
    seconds = (
        (machine, period, state, figures.seconds.get(state, 0))
        for machine, period, figures in rows
        for state in STATES
        if figures.seconds
    )
    yield labelled("actuals_state_seconds", "Time in each state.", ["machine", "period", "state"], seconds)


def _ratios(periods: list[_PeriodTotals]) -> Iterator[Metric]:
    """The hall has ratios of its own, since they are not the mean of its machines'."""
    machines = (
        (machine, period.name, factor, getattr(figures, factor))
        for period in periods
        for machine, figures in period.machines.items()
        for factor in RATIOS
    )
    yield labelled("actuals_ratio", "OEE and its factors.", ["machine", "period", "figure"], machines)
    hall = ((period.name, factor, getattr(period.hall, factor)) for period in periods for factor in RATIOS)
    yield labelled("actuals_hall_ratio", "OEE and its factors, of all machines.", ["period", "figure"], hall)
    shares = ((period.name, *share) for period in periods for share in period.hall.coverage.items())
    yield labelled("actuals_hall_coverage_ratio", "The share that a factor rests on.", ["period", "figure"], shares)


def _by_reason(periods: list[_PeriodTotals], problem: Problem) -> Iterator[Metric]:
    """A message can give any text as its reason, so only those that the problem lists become labels."""
    labels = {reason.casefold(): reason for _, reasons in problem.reasons for reason in reasons}
    stops: Counter[tuple[str, str, str]] = Counter()
    scrap: Counter[tuple[str, str]] = Counter()
    for period in periods:
        for keys, figures in period.reasons:
            reason = labels.get(keys["reason"].casefold(), "other") if keys["reason"] else "none"
            scrap[period.name, reason] += round(figures.scrap or 0)
            for state in _STOP_STATES:
                stops[period.name, state, reason] += figures.seconds.get(state, 0)
    seconds = ((*keys, amount) for keys, amount in stops.items() if amount)
    yield labelled("actuals_stop_seconds", "Time stood, by reason.", ["period", "state", "reason"], seconds)
    parts = ((*keys, amount) for keys, amount in scrap.items() if amount)
    yield labelled("actuals_scrap_reason_parts", "Parts scrapped, by reason.", ["period", "reason"], parts)


class _Reading(Collector):
    def __init__(self, state: Path) -> None:
        self._state = state

    def collect(self) -> list[Metric]:
        return read_actuals_metrics(self._state)


if __name__ == "__main__":
    try:
        sys.stdout.buffer.write(generate_latest(_Reading(Path(sys.argv[1]))))
    except InputError as error:
        sys.exit(str(error))
