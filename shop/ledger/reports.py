"""Evidence from messages that name a job. It replaces what was assumed or guessed, however old that is."""

from ..errors import InputError
from ..model.calendar import FOREVER, merge_intervals
from ..model.problem import Problem
from .editor import LedgerEditor
from .entries import NEGLIGIBLE, Run
from .states import end_run

# When a machine turns out to be on another job, the run that was guessed in its place is taken back if less than this
# much of it fits before that job. Higher values plan more finished work again; lower ones leave more unconfirmed.
_KEPT_IF_OPEN = 0.25
_KEPT_IF_FINISHED = 0.5
_FINISHED_WHEN_REPLACED = 0.75


def require_job_on(editor: LedgerEditor, machine: str, job: str) -> None:
    """Raise InputError unless the machine could be making the job."""
    instance = editor.schedule.instance
    if machine not in instance.machines:
        raise InputError(f"unknown machine {machine!r}")
    if job not in instance.jobs:
        raise InputError(f"unknown job {job!r}")
    if job in editor.schedule.cancelled:
        raise InputError(f"the job {job!r} is cancelled")
    if machine not in editor.job(job).machines and all(run.job != job for run in editor.runs(machine)[-1:]):
        raise InputError(f"the job {job!r} does not run on {machine!r}")


def lowered_baseline(editor: LedgerEditor, job: str, done: float) -> Problem | None:
    """The problem with less `made` of the job, if a report says that less is done than the problem does."""
    return with_made(editor, job, done) if done < 1 - editor.job(job).share_left - NEGLIGIBLE else None


def with_made(editor: LedgerEditor, job: str, done: float) -> Problem:
    """The problem in which this share of a job with a quantity is made, as of now."""
    model = editor.job(job)
    problem = editor.schedule.problem
    restated = model.model_copy(update={"made": done * (model.quantity or 0), "as_of": problem.times.text(editor.now)})
    return problem.replace(jobs=tuple(restated if each is model else each for each in problem.jobs))


def record_report(editor: LedgerEditor, machine: str, job: str, done: float, at: int) -> None:
    """By `at` this share of the whole job was made, and the machine was on it. Raises InputError."""
    require_job_on(editor, machine, job)
    editor.take_over(machine)
    editor.take_over_job(job)
    if done >= 1 and _confirm(editor, machine, job):
        return
    made_elsewhere = sum(run.amount for _, _, run in editor.runs_of(job) if _is_fact(run))
    share = max(0.0, done - (1 - editor.job(job).share_left) - made_elsewhere)
    identify(editor, machine, job, at, share)
    state_total(editor, job, done, at)
    if done >= 1:
        editor.close(machine, at, finished=True, confirmed=True)


def identify(editor: LedgerEditor, machine: str, job: str, at: int, share: float = 0.0) -> Run:
    """Make this job the machine's open run, which has made `share` by `at`, in place of what was guessed."""
    editor.take_over(machine)
    if not _resume_earlier_run(editor, machine, job):
        _replace_guesses(editor, machine, job, at, share)
    run = editor.runs(machine)[-1]._replace(inferred=False)
    press = editor.ledger.press(machine)
    if press.is_running and not (run.spells and run.spells[-1][1] == FOREVER):
        run = run.resumed(max(at, run.setup_start))
    editor.set_run(machine, run)
    return run


def _is_fact(run: Run) -> bool:
    """Whether a closed run's amount stands against a report on its job from another run."""
    return not run.is_open and (run.confirmed or not run.finished)


def _confirm(editor: LedgerEditor, machine: str, job: str) -> bool:
    """Settle a job that is taken as finished already. False if the report also says when it ended."""
    found = editor.runs_of(job)
    if not found:
        return editor.job(job).share_left <= NEGLIGIBLE
    other, index, run = found[-1]
    later = editor.runs(other)[index + 1 :]
    has_just_ended = len(later) <= 1 and all(each.inferred and each.is_open for each in later)
    is_here = other == machine
    if (
        not run.finished
        or not (run.confirmed or is_here)
        or (has_just_ended and run.basis != "state" and not run.confirmed)
    ):
        return False
    editor.set_run(
        other, run._replace(confirmed=True, doubted=False, stated_at=editor.now, named=True, basis="reported"), index
    )
    return True


def _resume_earlier_run(editor: LedgerEditor, machine: str, job: str) -> bool:
    """If the machine has not been seen to leave this job, it is still on it, and what was inferred since goes."""
    runs = editor.runs(machine)
    index = len(runs) - 1
    while index >= 0 and runs[index].job != job and runs[index].inferred and not runs[index].named:
        index -= 1
    if index < 0 or runs[index].job != job or runs[index].confirmed:
        return False
    later = editor.runs_after(machine, index)
    if not all(run.basis == "assumed" and editor.runs(other)[-1] is run for other, run in later):
        return False
    for other, _ in later:
        editor.drop_last(other)
    spells = [spell for _ in runs[index + 1 :] for spell in editor.drop_last(machine).spells]
    run = editor.runs(machine)[-1] if runs[index].is_open else editor.reopen(machine)
    editor.set_run(machine, run._replace(spells=tuple(merge_intervals([*run.spells, *spells]))))
    return True


def _replace_guesses(editor: LedgerEditor, machine: str, job: str, at: int, share: float) -> None:
    """Begin a run of the job, early enough to have made this share, and take back the runs that were in its place."""
    began = at - round(share * editor.standard(machine, editor.job_for(machine, job)))
    if not editor.ledger.press(machine).tracked:
        began = editor.open_time(machine).after(at, began - at)
    replaced: list[Run] = []
    while (runs := editor.runs(machine)) and _is_displaced(runs[-1], began):
        replaced.insert(0, editor.drop_last(machine))
    if runs and not runs[-1].named and (runs[-1].end or 0) > began:
        editor.set_run(machine, runs[-1].paused(began)._replace(end=max(began, runs[-1].setup_start)))
    elif runs and runs[-1].is_open:
        ended = max(began, runs[-1].measured_at if runs[-1].named else 0)
        editor.set_run(machine, runs[-1]._replace(share=_share_by(runs[-1], ended), measured_at=ended))
        end_run(editor, machine, ended, _FINISHED_WHEN_REPLACED)
    setup_start = min([max(began, editor.schedule.problem.times.start), at, *(run.setup_start for run in replaced)])
    _unfinish_guesses(editor, job)
    run = editor.begin(machine, job, setup_start, "state")
    spells = merge_intervals(
        [spell for each in replaced for spell in each.spells] or [(run.setup_start, at)] * (share > 0)
    )
    if replaced:
        first = replaced[0]
        run = run._replace(setup_seconds=first.setup_seconds, setup_end=first.setup_end, kwh=first.kwh)
    if spells:
        run = run._replace(start=spells[0][0], setup_end=min(run.setup_end, spells[0][0]), spells=tuple(spells))
    editor.set_run(machine, run)


def _share_by(run: Run, time: int) -> float:
    return max(0.0, run.estimate(time) - run.running_seconds(time, run.measured_at) / run.whole_seconds)


def _is_displaced(run: Run, began: int) -> bool:
    if run.named or run.confirmed or (run.end or FOREVER) <= began:
        return False
    needed = run.target * run.whole_seconds
    return run.running_seconds(0, began) < (_KEPT_IF_FINISHED if run.finished else _KEPT_IF_OPEN) * needed


def _unfinish_guesses(editor: LedgerEditor, job: str) -> None:
    """A run that was only guessed to have finished this job did not make it."""
    for machine, index, run in editor.runs_of(job):
        if run.finished and not (run.confirmed or run.named):
            editor.set_run(machine, run._replace(finished=False, share=0.0, measured_at=run.end or 0), index)


def state_total(editor: LedgerEditor, job: str, done: float, at: int) -> None:
    """Fit the job's runs to a total. Where that is less than the earlier ones made, their parts were scrap."""
    *earlier, (machine, last, _) = editor.runs_of(job)
    wanted = max(0.0, done - (1 - editor.job(job).share_left))
    made_before = sum(run.amount for _, _, run in earlier)
    if made_before > wanted:
        for other, index, run in earlier:
            editor.set_run(other, run._replace(share=run.amount * wanted / made_before, finished=False), index)
        editor.retarget(job)
    run = editor.runs(machine)[last]
    share = max(0.0, wanted - made_before)
    if not run.is_open:
        run = run._replace(start=run.end if run.start is None else run.start, finished=done >= 1, confirmed=done >= 1)
    elif run.basis == "reported" and editor.ledger.press(machine).says_states and share > run.share:
        seconds = run.running_seconds(run.measured_at, at)
        run = run._replace(pace_share=run.pace_share + share - run.share, pace_seconds=run.pace_seconds + seconds)
    if run.start is None and share > 0:
        run = run.resumed(at).paused(at)
    elif run.is_open and run.start is not None and done == 0 and not editor.ledger.press(machine).tracked:
        run = run._replace(start=at, spells=())
    run = run._replace(share=share, measured_at=at, stated_at=at, basis="reported", named=True, doubted=False)
    editor.set_run(machine, run, last)
