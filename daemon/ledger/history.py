"""The history: what is kept of a press's observations once they are sealed. It holds outcomes, which never change."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from .log import OPEN_SECONDS, PressLog, Unpacked
from .observations import Note, Retirement, Total
from .press import Calendar, Press, Run
from .step import step

_OUTPUT_SECONDS = 900  # counts are summed over each quarter of an hour, on which shifts begin


class HistoryRecord(NamedTuple):
    """One row of the history.

    A `state` is a stretch in one state, an `output` what was counted for a job in a stretch, and a `total` what
    somebody has stated. A `run` is a closed run. It replaces one with the same press, job and `since`, or with no facts
    deletes that. A `note` has the id of its command in place of a job.
    """

    press: str
    kind: Literal["state", "run", "output", "total", "note"]
    job: str
    since: int
    until: int
    facts: Any


def sealed(machine: str, log: PressLog, now: int, calendar: Calendar) -> tuple[PressLog, list[HistoryRecord]]:
    """The log without its oldest block, if that is too old to change, and the history of that block."""
    if not log.blocks and log.recent and log.recent[0].at < now - OPEN_SECONDS:
        log = log.packed()
    if not log.blocks or log.blocks[0].until >= now - OPEN_SECONDS:
        return log, []
    return log._replace(blocks=log.blocks[1:]), list(history_of(machine, log.blocks[0].unpacked(), calendar))


def history_of(machine: str, block: Unpacked, calendar: Calendar) -> Iterator[HistoryRecord]:
    press = summed = block.checkpoint
    for observation in block.observations:
        fact = observation.fact
        after = step(
            press, observation._replace(fact=Retirement()) if isinstance(fact, Retirement) else observation, calendar
        )
        if (observation.at - 1) // _OUTPUT_SECONDS > (press.at - 1) // _OUTPUT_SECONDS:
            yield from _changes(machine, summed, press)
            summed = press
        if press.state and after.since != press.since:
            facts = {
                "state": press.state,
                "reason": press.reason,
                "planned": bool(press.outage and press.outage.planned),
            }
            yield HistoryRecord(machine, "state", "", press.since, observation.at, facts)
        if isinstance(fact, Total) and after.runs_of(fact.job):
            yield HistoryRecord(
                machine, "total", fact.job, fact.as_of, fact.as_of, {"made": fact.made, "source": fact.source}
            )
        if isinstance(fact, Note):
            facts = {"text": fact.text, "by": fact.by}
            yield HistoryRecord(machine, "note", observation.command or "", observation.at, observation.at, facts)
        if isinstance(fact, Retirement):
            yield from _changes(machine, summed, after)
            after = summed = step(after, observation, calendar)
        press = after
    yield from _changes(machine, summed, press)


def _changes(machine: str, before: Press, after: Press) -> Iterator[HistoryRecord]:
    """The runs that have closed or changed, or turned out not to be closed runs, and what was counted."""
    old, new = ({(run.job, run.setup_start): run for run in press.runs if not run.is_open} for press in (before, after))
    for key in old.keys() - new.keys():
        yield HistoryRecord(machine, "run", *key, before.at, None)
    for key, run in new.items():
        if run != old.get(key):
            yield HistoryRecord(machine, "run", *key, run.end or 0, _run_facts(after, run))
    counted = _counted(after)
    counted.subtract(_counted(before))
    by_job: dict[str, dict[str, float]] = {}
    for (job, name), amount in counted.items():
        if amount:
            by_job.setdefault(job, {})[name] = amount
    for job, amounts in by_job.items():
        yield HistoryRecord(machine, "output", job, before.at, after.at, amounts)


def _run_facts(press: Press, run: Run) -> dict[str, Any]:
    facts = {key: getattr(run, key) for key in ("status", "basis", "setup_end", "setup_seconds", "start", "cavities")}
    return facts | {"card": run.card, "output": run.output, "made": run.credit.superseded + press.made(run)}


def _counted(press: Press) -> Counter[tuple[str, str]]:
    """By job and name, all that the press has counted. What belongs to no job stands under the empty name."""
    counted: Any = Counter({("", "unassigned"): press.unassigned, ("", "kwh"): press.kwh})
    for run in press.runs:
        output = run.output
        amounts = {"good": output.good, "shots": output.shots, "kwh": output.kwh or 0}
        amounts |= {f"scrap/{reason}": parts for reason, parts in (output.scrap or {}).items()}
        for name, amount in amounts.items():
            counted[run.job, name] += amount
        counted["", "kwh"] -= output.kwh or 0
    return counted
