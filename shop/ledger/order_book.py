"""Evidence from the order book: what a new version of the problem says about the jobs that the ledger knows."""

from dataclasses import replace

from ..model.problem import Job, Problem, Processing
from .editor import LedgerEditor
from .entries import NEGLIGIBLE, Run

# The total from which a job that ended after `as_of` stays finished. The time before and after is shared out by an
# estimate, so asking for all of it would plan slivers of finished jobs again.
_STILL_FINISHED = 0.9
_STILL_CONFIRMED = 0.995
_ENLARGED = 1.1  # without a quantity, a smaller rise in a finished job's time is a corrected standard
_NEARLY_DONE = 0.75


def reconcile(editor: LedgerEditor, problem: Problem) -> tuple[Problem, set[str]]:
    """Bring the ledger in line with a new problem. Every machine must have been taken over.

    Returns the problem with what the ledger still needs of the old one, and the jobs whose runs have changed. Jobs
    that are no longer listed are forgotten, but for each machine's last, which says what is mounted.
    """
    old = editor.schedule.problem
    known = editor.schedule.instance.jobs
    machines = {machine.id for machine in problem.machines}
    listed = {job.id for job in problem.jobs}
    for machine in list(editor.ledger.runs):
        _end_unwanted_run(editor, machine, listed, machines)
    with_runs = {run.job for runs in editor.ledger.runs.values() for run in runs}
    changed: set[str] = set()
    jobs = list(problem.jobs)
    for index, job in enumerate(jobs):
        before = old.jobs[known[job.id]] if job.id in known else None
        is_same = before is job or (before == job and job.id not in editor.ledger.delisted)
        if before is None or (is_same and (job.made is None or job.as_of is not None or old.as_of == problem.as_of)):
            continue
        jobs[index] = _reconcile_job(editor, before, job, problem, job.id in with_runs)
        changed |= {job.id} & with_runs
    if any(job is not model for job, model in zip(jobs, problem.jobs, strict=True)):
        problem = problem.replace(jobs=tuple(jobs))
    return _forget_delisted(editor, problem, listed, machines), changed


def is_new_order(old: Job, new: Job) -> bool:
    """Whether an id is used again, for another product."""
    if old.item and new.item:
        return old.item != new.item
    families = [{variant.setup_family for variant in job.variants.values()} for job in (old, new)]
    return families[0].isdisjoint(families[1])


def _end_unwanted_run(editor: LedgerEditor, machine: str, listed: set[str], machines: set[str]) -> None:
    """A machine that has left the problem gives up its job. A job that has left goes on only while it really runs."""
    run = editor.ledger.open_run(machine)
    if run is None:
        return
    press = editor.ledger.press(machine)
    if machine not in machines:
        editor.close(machine, editor.now, finished=False)
        editor.warnings.append((run.job, f"its press {machine} has left the problem, so the rest is planned elsewhere"))
    elif run.job not in listed:
        is_likely_over = run.basis == "state" and run.progress(editor.now) >= _NEARLY_DONE
        if run.start is None or is_likely_over or (press.tracked and not press.is_running):
            editor.close(machine, editor.now, finished=is_likely_over)
            if not is_likely_over:
                editor.warnings.append((run.job, f"it has left the order book unfinished, and is taken off {machine}"))
        elif run.job not in editor.ledger.delisted:
            editor.warnings.append((run.job, f"it has left the order book, and runs to its end on {machine}"))


def _reconcile_job(editor: LedgerEditor, old: Job, new: Job, problem: Problem, has_runs: bool) -> Job:
    """Restate a job's runs in the terms of its new version. Returns that, with any `made` that must be carried on."""
    runs = editor.runs_of(new.id) if has_runs else []
    was_finished = runs[-1][2].finished if runs else old.share_left <= NEGLIGIBLE
    has_returned = new.id in editor.ledger.delisted
    if was_finished and (has_returned or is_new_order(old, new) or _is_released_again(problem, new, runs)):
        for machine, index, run in runs:
            editor.set_run(machine, run._replace(share=0.0, finished=False, confirmed=False), index)
        editor.warnings.append((new.id, "it was finished, and is planned again as a new order"))
        return new
    old_as_of = editor.schedule.problem.made_as_of(old)
    new_as_of = problem.made_as_of(new)
    is_unchanged = (old.made, old.quantity) == (new.made, new.quantity)
    has_evidence = any(run.basis in ("counted", "reported") and run.measured_at > (old_as_of or 0) for *_, run in runs)
    is_outdated = new.made is None or (old_as_of or 0) > (new_as_of or editor.now) or (is_unchanged and has_evidence)
    if is_outdated and old.made is not None and new.quantity:
        as_of = None if old_as_of is None else problem.times.text(old_as_of)
        new = new.model_copy(update={"made": old.made, "as_of": as_of})
    is_restated = not is_outdated and (old.made, old.quantity, old_as_of) != (new.made, new.quantity, new_as_of)
    if runs and is_restated:
        _restate(editor, old, new, min(editor.now, new_as_of or editor.now))
    elif runs:
        _resize(editor, old, new)
    return new


def _is_released_again(problem: Problem, job: Job, runs: list[tuple[str, int, Run]]) -> bool:
    if job.release is None or not runs or runs[-1][2].named:
        return False
    return problem.times.not_before(job.release) >= (runs[-1][2].end or 0) and job.made is None


def _scale(old: Job, new: Job, machine: str) -> float:
    """What a share of the old version of a job is of the new: the same parts, or with no quantity the same time."""
    if old.quantity and new.quantity:
        return old.quantity / new.quantity
    mode = old.mode_on(machine)
    before, after = old.in_mode(mode).on.get(machine), new.in_mode(new.mode_on(machine, mode)).on.get(machine)
    return before.minutes / after.minutes if before and after and before.minutes and after.minutes else 1.0


def _restate(editor: LedgerEditor, old: Job, new: Job, as_of: int) -> None:
    """`made` replaces what the runs had made by `as_of`. Later work is added, unless a report gave the total."""
    runs = editor.runs_of(new.id)
    baseline = 1 - new.share_left
    amounts = [run.share if run.is_open else run.amount for _, _, run in runs]
    if old.quantity == new.quantity and any(run.stated_at > as_of for _, _, run in runs):
        later = max(0.0, 1 - old.share_left + sum(amounts) - baseline)
        shares = [later * amount / sum(amounts) if amount else 0.0 for amount in amounts]
    else:
        shares = [
            amount * _fraction_after(run, as_of) * _scale(old, new, machine)
            for amount, (machine, _, run) in zip(amounts, runs, strict=True)
        ]
    total = baseline + sum(shares)
    shows_work = (new.made or 0) > (old.made or 0) or old.quantity != new.quantity
    for share, (machine, index, run) in zip(shares, runs, strict=True):
        is_later = (run.end or 0) > as_of and baseline < 1
        finished = run.finished and is_later and total >= (_STILL_CONFIRMED if run.confirmed else _STILL_FINISHED)
        restated = run._replace(
            basis="reported" if shows_work and run.start is not None and run.measured_at <= as_of else run.basis,
            share=share,
            share_since=as_of,
            measured_at=max(as_of, run.end or run.measured_at),
            finished=finished,
            confirmed=run.confirmed and finished,
            doubted=False,
            pace_share=run.pace_share * _scale(old, new, machine),
        )
        editor.set_run(machine, restated, index)
        if run.is_open and new.share_left <= NEGLIGIBLE:
            editor.close(machine, editor.now, finished=True, confirmed=True)


def _fraction_after(run: Run, time: int) -> float:
    """How much of a run's amount was made after this time."""
    until = run.end or run.measured_at
    whole = run.running_seconds(run.share_since, until)
    return run.running_seconds(max(time, run.share_since), until) / whole if whole else float(until > time)


def _resize(editor: LedgerEditor, old: Job, new: Job) -> None:
    """With no `made` the ledger's figure stands, against an order that may have grown or shrunk."""
    runs = editor.runs_of(new.id)
    machine, index, last = runs[-1]
    scale = _scale(old, new, machine)
    if last.finished and scale >= (1 if old.quantity and new.quantity else 1 / _ENLARGED):
        if (old.due, old.deadline) != (new.due, new.deadline):
            editor.set_run(machine, last._replace(doubted=True), index)
            editor.warnings.append((new.id, "it is finished, and has a new date; give `made` to have it planned again"))
        return
    if scale == 1:
        return
    total = 1 - new.share_left
    for other, position, run in runs:
        factor = _scale(old, new, other)
        share = (run.share if run.is_open else run.amount) * factor
        total += share + (run.estimate(editor.now) - run.share) * factor * run.is_open
        run = run._replace(share=share, finished=False, confirmed=False, pace_share=run.pace_share * factor)
        editor.set_run(other, run._replace(measured_at=run.end or run.measured_at), position)
    if scale > 1 and total > NEGLIGIBLE:
        last = editor.runs(machine)[index]
        editor.set_run(machine, last._replace(doubted=True), index)
        cause = f"it has shrunk, and what was made now counts as {min(1, total):.0%} of it"
        editor.warnings.append((new.id, f"{cause}; if the file gives what remains, give `made` as 0"))


def _forget_delisted(editor: LedgerEditor, problem: Problem, listed: set[str], machines: set[str]) -> Problem:
    """Drop the runs that are of no more use, and return the problem with the machines and jobs of those that stay."""
    old = editor.schedule.problem
    ledger = editor.ledger
    wanted = listed | {runs[-1].job for machine, runs in ledger.runs.items() if runs and machine in machines}
    runs = {machine: tuple(run for run in own if run.job in wanted) for machine, own in ledger.runs.items()}
    runs = {machine: own for machine, own in runs.items() if own}
    presses = {machine: press for machine, press in ledger.presses.items() if machine in machines}
    editor.ledger = replace(ledger, runs=runs, presses=presses, delisted=frozenset(wanted - listed))
    if removed := runs.keys() - machines:
        problem = problem.replace(machines=(*problem.machines, *(each for each in old.machines if each.id in removed)))
    if delisted := [
        _delisted_job(old, job, machines | removed) for job in old.jobs if job.id in editor.ledger.delisted
    ]:
        problem = problem.replace(jobs=(*problem.jobs, *delisted))
    return problem


def _delisted_job(old: Problem, job: Job, machines: set[str]) -> Job:
    as_of = old.made_as_of(job)

    def runs_left(variant: Job) -> dict[str, Processing]:
        on = {name: run for name, run in variant.on.items() if name in machines}
        return on or dict.fromkeys(sorted(machines)[:1], next(iter(variant.on.values())))

    changes = {"after": (), "pin": None}
    return job.with_runs(runs_left).model_copy(
        update=changes | ({} if as_of is None else {"as_of": old.times.text(as_of)})
    )
