"""Evidence from people: how far a job is, whatever was believed. Unlike a report, it says nothing of other jobs."""

from ..errors import InputError
from ..model.problem import Problem
from .editor import LedgerEditor
from .entries import NEGLIGIBLE, Run
from .reports import lowered_baseline, state_total, with_made


def share_done(editor: LedgerEditor, job: str) -> float:
    """The share of the whole job that is taken as made by now."""
    editor.take_over_job(job)
    made = sum(
        min(run.target, editor.credited(machine, run)) if run.is_open else run.amount
        for machine, _, run in editor.runs_of(job)
    )
    return min(1.0, 1 - editor.job(job).share_left + made)


def corrected_problem(editor: LedgerEditor, job: str, done: float) -> Problem | None:
    """The problem with another `made`, where a total is less than that, or the job has no run that could hold it."""
    editor.take_over_job(job)
    if editor.job(job).quantity and not editor.runs_of(job):
        return with_made(editor, job, done)
    return lowered_baseline(editor, job, done)


def record_total(editor: LedgerEditor, job: str, done: float, machine: str) -> None:
    """This share of the job is made. One with no run gets one on the machine. The problem's `made` must not be more."""
    editor.take_over_job(job)
    if not editor.runs_of(job):
        if done - (1 - editor.job(job).share_left) <= NEGLIGIBLE:
            return
        _add_unseen_run(editor, machine, job)
    state_total(editor, job, done, editor.now)
    for other, _, run in editor.runs_of(job):
        editor.touched.add(other)
        if run.is_open and done >= 1:
            editor.close(other, editor.now, finished=True, confirmed=True)
    editor.retarget(job)


def _add_unseen_run(editor: LedgerEditor, machine: str, job: str) -> None:
    """A run of no length, before all that the machine is known to have done."""
    editor.take_over(machine)
    runs = editor.runs(machine)
    at = runs[0].setup_start if runs else editor.now
    standard = editor.standard(machine, editor.job_for(machine, job))
    run = Run(job, "reported", standard, editor.job(job).share_left, at, setup_end=at, start=at, end=at)
    editor.set_runs(machine, (run._replace(mode=editor.mode_for(machine, job)), *runs))


def interrupt(editor: LedgerEditor, job: str) -> float:
    """Take a job out of any machine that it is in. Returns the share that its run has made. Raises InputError."""
    editor.take_over_job(job)
    for machine, _, run in editor.runs_of(job):
        if not run.is_open:
            continue
        press = editor.ledger.press(machine)
        if press.tracked and press.is_running and run.start is not None:
            raise InputError(f"{machine} is running {job!r}; the press must be idle or down first")
        if not editor.job(job).splittable and editor.credited(machine, run) > NEGLIGIBLE:
            raise InputError(f"{job!r} has begun on {machine} and may not be split; if it has not, state it as done 0")
        editor.close(machine, editor.now, finished=False)
        return editor.runs(machine)[-1].share
    return 0.0
