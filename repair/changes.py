"""Changes to a plan (failures, orders, cancellations, progress), and their effect on the work that has begun."""

from typing import NamedTuple

import numpy as np

from ..shop.arguments import require_known, require_number, self_validating
from ..shop.core.availability import OpenTime
from ..shop.core.instance import Stop
from ..shop.core.job_records import changed_jobs
from ..shop.core.partial import PartialSchedule
from ..shop.errors import InputError
from ..shop.kernels.freeze import has_begun, run_has_begun
from ..shop.kernels.records import ASSUMED
from ..shop.ledger.editor import LedgerEditor
from ..shop.ledger.projection import project
from ..shop.ledger.reports import lowered_baseline, record_report, require_job_on
from ..shop.model.problem import Problem
from ..shop.model.times import require_instant
from ..shop.rebase import rebase
from ..shop.schedule import Schedule


@self_validating
class Progress(NamedTuple):
    """How far a machine is with a job. `done` is the share of the whole job: 0 is started, 1 finished."""

    machine: str
    job: str
    done: float

    def _validate(self) -> None:
        require_number("done", self.done, 1)


class Change(NamedTuple):
    """A change to a plan. A field that is None stays as it was.

    `stops` and `cancelled` replace the plan's, so they list closed failures too. An open stop's `until` is its
    estimate, and never lies before the time of the repair. `problem` has jobs added or changed. `returned` is a
    machine that has just come back, perhaps exactly when expected.
    """

    stops: tuple[Stop, ...] | None = None
    problem: Problem | None = None
    cancelled: frozenset[str] | None = None
    progress: Progress | None = None
    returned: str | None = None


class Disturbance(NamedTuple):
    """A change once applied: the corrected record of begun work, and the machines whose queues it has touched."""

    partial: PartialSchedule
    affected_machines: frozenset[int]
    capacity_freed: bool  # some work may now begin earlier


def require_applicable(schedule: Schedule, now: int, change: Change) -> None:
    """Raise InputError for a time out of range, and for a name that neither the schedule nor the new problem has."""
    require_instant("now", now)
    instance = schedule.instance
    added = change.problem or schedule.problem.replace(machines=(), jobs=())
    machines = {*instance.machines, *(machine.id for machine in added.machines)}
    machines.update(stop.machine for stop in schedule.stops if stop.machine)
    tools = {*instance.tools, *schedule.problem.tools, *added.tools}
    tools.update(each.tool for each in (*added.variants, *schedule.stops) if each.tool)
    for stop in set(change.stops or ()) - set(schedule.stops):
        _require_stop(stop, machines, tools)
    if change.returned is not None:
        require_known("machine", change.returned, machines)
    if cancelled := set(change.cancelled or ()) - schedule.cancelled:
        jobs = {*instance.jobs, *(job.id for job in added.jobs)}
        for job in sorted(cancelled):
            require_known("job", job, jobs)


def _require_stop(stop: Stop, machines: set[str], tools: set[str]) -> None:
    if not isinstance(stop, Stop) or (stop.machine is None and stop.tool is None):
        raise InputError(f"each of `stops` must be a Stop that names a machine or a tool, not {stop!r}")
    if stop.machine is not None:
        require_known("machine", stop.machine, machines)
    if stop.tool is not None:
        require_known("tool", stop.tool, tools)
    require_instant("a stop's `since`", stop.since)
    require_instant("a stop's `until`", stop.until, or_later=True)
    if stop.until < stop.since:
        raise InputError(f"the stop of {stop.machine or stop.tool!r} ends before it begins")


def ways_to_apply(editor: LedgerEditor, change: Change, split: bool) -> list[Disturbance]:
    """The ways to take in a change. Where a failed tool can leave its press, the last is to wait for it there."""
    timed = _timed_from_ledger(editor, change)
    first = _with_disruptions(timed, change, split)
    if split and any(stop.tool for stop in change.stops or ()):
        waiting = _with_disruptions(timed, change, False)
        if waiting.partial.stops != first.partial.stops:
            return [first, waiting]
    return [first]


def _timed_from_ledger(editor: LedgerEditor, change: Change) -> Disturbance:
    """The schedule with all the evidence in it: the ledger's, and the change's new problem and progress report."""
    affected: set[str] = set()
    partial = None if change.problem is None else _with_problem(editor, change.problem, affected)
    if report := change.progress:
        if partial:
            editor.follow(partial)
        require_job_on(editor, report.machine, report.job)
        if lowered := lowered_baseline(editor, report.job, report.done):
            editor.follow(_with_problem(editor, lowered, affected))
        record_report(editor, report.machine, report.job, report.done, editor.evidence_at)
    elif partial:
        return Disturbance(partial, frozenset(partial.instance.machines[name] for name in affected), True)
    if not editor.touched and not editor.ledger.tracks and isinstance(editor.schedule, Schedule):
        return Disturbance(editor.schedule.to_partial(editor.now), frozenset(), False)
    has_failed_tool = any(stop.tool and stop.until >= editor.now for stop in change.stops or ())
    may_cut_anywhere = has_failed_tool or change.cancelled is not None
    partial, disturbed = project(editor, "all" if may_cut_anywhere else "in_turn" if change.stops is None else "none")
    return Disturbance(partial, frozenset(disturbed | {partial.instance.machines[name] for name in affected}), True)


def _with_problem(editor: LedgerEditor, problem: Problem, affected: set[str]) -> PartialSchedule:
    """Rebase, and add the machines of the jobs that have changed to `affected`."""
    old = editor.schedule.instance
    partial = rebase(editor, problem)
    jobs = partial.problem.jobs
    places = ((at, old.jobs.get(jobs[at].id)) for at in changed_jobs(old.problem.jobs, jobs))
    altered = [at for at, was_at in places if was_at is not None and old.problem.jobs[was_at] != jobs[at]]
    machines = partial.rows["machine"][np.isin(partial.rows["job"], altered)]
    affected.update(partial.instance.machine_ids[machine] for machine in machines.tolist())
    editor.retimed |= affected
    return partial


def _with_disruptions(timed: Disturbance, change: Change, split: bool) -> Disturbance:
    """Apply the change's stops and cancellations. With `split`, a job whose tool has failed leaves its press."""
    partial = timed.partial.copy()
    affected = set(timed.affected_machines)
    capacity_freed = timed.capacity_freed or change.cancelled is not None
    if change.stops is not None:
        old = partial.stops
        affected |= _apply_stops(partial, change.stops, split)
        capacity_freed |= any(stop.until > partial.now for stop in set(old) - set(partial.stops))
    if change.cancelled is not None:
        affected |= _cancel(partial, change.cancelled)
    if change.returned in partial.instance.machines:
        affected.add(partial.instance.machines[change.returned])
    return Disturbance(partial, frozenset(affected), capacity_freed)


def _apply_stops(partial: PartialSchedule, stops: tuple[Stop, ...], split: bool) -> set[int]:
    instance = partial.instance
    old_stops = partial.stops
    old_arrays = partial.arrays
    affected: set[int] = set()
    if instance.tools:
        stops = _with_waiting_presses(partial, stops, split, affected)
    partial.set_stops(stops)
    for stop in set(stops) - set(old_stops):
        if stop.since < partial.now and not any(stop[:3] == old[:3] for old in old_stops):
            _record_overlap(partial, stop)
    machines = {instance.machines[name] for name, *_ in set(stops) ^ set(old_stops) if name in instance.machines}
    for machine in machines:
        if (index := partial.under_way(machine)) is not None:
            partial.retime(index, OpenTime(old_arrays, machine), partial.now if machine in partial.observed else 0)
    return affected | machines


def _with_waiting_presses(
    partial: PartialSchedule, stops: tuple[Stop, ...], split: bool, affected: set[int]
) -> tuple[Stop, ...]:
    """Take failed tools out of their presses. A press whose job may not be split gets a stop of its own instead."""
    now = partial.now
    given = [stop for stop in stops if not (stop.machine and stop.tool)]
    waits = [stop for stop in partial.stops if stop.machine and stop.tool]
    for stop in given:
        if stop.machine or stop.tool not in partial.instance.tools or stop in partial.stops or stop.until < now:
            continue
        waits = [w._replace(until=stop.until) if w.tool == stop.tool and w.until >= now else w for w in waits]
        uses = partial.instance.tools_of(partial.rows) == partial.instance.tools[stop.tool]
        affected.update(partial.rows["machine"][uses & (partial.rows["end"] > now)].tolist())
        for index in np.flatnonzero(uses & partial.unfinished() & (stop.until > now))[::-1].tolist():
            machine = partial.instance.machine_ids[partial.rows["machine"][index]]
            waiting = [wait for wait in waits if wait[:2] == (machine, stop.tool) and wait.until > now]
            if not run_has_begun(partial.rows, now)[index] or (split and partial.may_split(index)):
                partial.cut(index, now)
                waits = [wait._replace(until=now) if wait in waiting else wait for wait in waits]
            elif not waiting:
                waits.append(Stop(machine, stop.tool, now, stop.until))
    return (*given, *waits)


def _record_overlap(partial: PartialSchedule, stop: Stop) -> None:
    """Begun work that overlaps a failure which is heard of late is no longer held to the problem's times."""
    rows = partial.rows
    instance = partial.instance
    now = partial.now
    if stop.machine is None:
        hit = instance.tools_of(rows) == instance.tools.get(stop.tool or "", len(instance.tools))
        hit &= rows["end"] > stop.since
    else:
        hit = rows["machine"] == instance.machines.get(stop.machine)
        ended = [(rows[key] > stop.since) & (rows[key] <= now) for key in ("setup_end", "end")]
        hit &= (ended[0] & (rows["setup_end"] > rows["setup_start"])) | ended[1]
    rows["mark"][hit & has_begun(rows, now) & (rows["mark"] == 0)] = ASSUMED


def _cancel(partial: PartialSchedule, cancelled: frozenset[str]) -> set[int]:
    """What was made of a cancelled job stays on record, and the rest goes."""
    partial.set_cancelled(cancelled)
    gone = partial.arrays.jobs["cancelled"]
    now = partial.now
    affected = set(partial.rows["machine"][gone[partial.rows["job"]] & (partial.rows["end"] > now)].tolist())
    for index in np.flatnonzero(gone[partial.rows["job"]] & partial.unfinished())[::-1].tolist():
        partial.cut(index, now)
    partial.keep(~gone[partial.rows["job"]] | has_begun(partial.rows, now))
    return affected
