"""Rebasing: a schedule carried over to another version of its problem. Begun work stays; the rest is to be planned."""

import numpy as np

from .core.instance import Instance, same_plant
from .core.job_records import changed_jobs
from .core.partial import PartialSchedule
from .kernels.freeze import has_begun
from .kernels.records import NONE, Array, rows_at
from .ledger.editor import LedgerEditor
from .ledger.order_book import is_new_order, reconcile
from .ledger.projection import project
from .model.problem import Problem
from .schedule import Schedule


def rebase(editor: LedgerEditor, problem: Problem, proposal: Schedule | None = None) -> PartialSchedule:
    """The editor's schedule under another problem, with the work that has not begun in the order of the proposal.

    The ledger is brought in line with the problem. Failures before all the work that is kept are forgotten.
    """
    live = editor.schedule
    if proposal is None and _changes_only_future_work(editor, problem):
        instance = Instance(problem, live.instance)
        editor.schedule = PartialSchedule(
            instance, live.cost_function, live.rows, editor.now, live.stops, live.cancelled
        )
        return project(editor, "none")[0]
    for machine in live.instance.machine_ids:
        editor.take_over(machine)
    was_delisted = editor.ledger.delisted
    run_count = sum(map(len, editor.ledger.runs.values()))
    problem, changed = reconcile(editor, problem)
    known = (
        each.instance for each in (live, proposal) if each and (each.problem is problem or each.problem == problem)
    )
    instance = next(known, None) or Instance(problem, live.instance)

    runs = [run for own in editor.ledger.runs.values() for run in own]
    earliest = min((run.setup_start for run in runs), default=editor.now) if len(runs) < run_count else 0
    stops = tuple(stop for stop in live.stops if stop.until >= earliest)
    listed = {job.id: job for job in problem.jobs if job.id in live.cancelled and job.id not in was_delisted}
    cancelled = {name for name, job in listed.items() if not is_new_order(editor.job(name), job)}
    cancelled |= editor.ledger.delisted - {run.job for run in runs if run.finished or run.is_open}
    rows = _renumbered_rows(proposal or live, instance)
    editor.schedule = PartialSchedule(instance, live.cost_function, rows, editor.now, stops, frozenset(cancelled))
    editor.touched = set(instance.machine_ids)
    for job in sorted(changed):
        editor.retarget(job)
    _follow_open_runs(editor)
    return project(editor)[0]


def _changes_only_future_work(editor: LedgerEditor, problem: Problem) -> bool:
    """Whether the problem only adds jobs, or changes some of which the ledger has nothing to say."""
    live = editor.schedule
    old = live.problem
    if not same_plant(old, problem) or len(problem.jobs) < len(old.jobs) or problem is old:
        return False
    changed = changed_jobs(old.jobs, problem.jobs[: len(old.jobs)])
    for at in changed:
        before, job = old.jobs[at], problem.jobs[at]
        if job.id != before.id or before.made is not None or job.made is not None or job.id in live.cancelled:
            return False
        if list(job.modes or ()) != list(before.modes or ()):  # the rows' modes would need other numbers
            return False
    return not (changed and has_begun(live.rows[np.isin(live.rows["job"], changed)], editor.now).any())


def _renumbered_rows(source: Schedule | PartialSchedule, instance: Instance) -> Array:
    """The source's rows that make something, with the instance's numbers. Those that it does not know are left out."""
    jobs = np.array([instance.jobs.get(name, NONE) for name in source.instance.job_ids], np.int64)
    machines = np.array([instance.machines.get(name, NONE) for name in source.instance.machine_ids], np.int64)
    rows = source.rows
    rows = rows_at(rows, (jobs[rows["job"]] != NONE) & (machines[rows["machine"]] != NONE) & (rows["share"] > 0))
    old_jobs = rows["job"].copy()
    rows["job"] = jobs[old_jobs]
    rows["machine"] = machines[rows["machine"]]
    for row in np.flatnonzero((rows["mode"] > 0) | (instance.arrays.jobs["modes"][rows["job"]] > 1)).tolist():
        name = source.instance.mode_name(old_jobs[row], rows["mode"][row])
        rows["mode"][row] = instance.mode_number(rows["job"][row], rows["machine"][row], name)
    return rows


def _follow_open_runs(editor: LedgerEditor) -> None:
    """Work under way goes on for its new run time. A setup for a job that may no longer run there is given up."""
    for machine in list(editor.ledger.runs):
        if run := editor.ledger.open_run(machine):
            job = editor.job_of(run)
            may_stay = machine in job.on and run.mode in (editor.job(run.job).modes or [None])
            may_stay &= job.hold is None or editor.schedule.problem.times.at(job.hold) <= run.setup_start
            if run.start is None and (not may_stay or (job.pin and job.pin.machine != machine)):
                editor.close(machine, editor.now, finished=False)
            elif standard := editor.standard(machine, job):
                editor.set_run(machine, run._replace(standard=standard))
