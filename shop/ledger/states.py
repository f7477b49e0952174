"""Evidence from a machine's states, which name no job.

The job that a machine begins is taken to be the first on its dispatch list, as the operator last saw that. A run
advances while its machine says `running`. It is over at the next `setup`, at an `idle` once its time is used up, or
when its time is used up and the next job needs no setup that the machine would announce.
"""

from collections.abc import Sequence

from ..core.breaches import has_lost_tool
from ..core.slots import Slot
from ..model.calendar import FOREVER
from ..model.problem import Job
from . import standards
from .editor import LedgerEditor
from .entries import COUNTER_SECONDS, Press, Run, State

# The progress from which a run that is over counts as finished, and unconfirmed. Below it the rest is planned again.
# Lower values leave more orders to be settled by hand, and higher ones send more finished orders to a press again.
_FINISHED_BY_TIME = 1 / 3
_FINISHED_WHEN_STOPPED = 0.75  # where the machine has not begun anything else
_FINISHED_BY_MEASURE = 0.97

_TRIAL_SECONDS = 600  # a setup after less running than this, and under `_TRIAL_PROGRESS`, is still the same job's
_TRIAL_PROGRESS = 0.05
_COUNTED_WHEN_IDLE = 0.995  # from which a counted job is over when its machine stops
_FASTEST = 1.5  # times the estimate, that a machine may have made since it was last measured
_HANDOVER_SECONDS = 120  # for a machine that has finished a job to say what it does next
_UNDO_SECONDS = 900  # of a moved job's assumed run, within which its first machine can take it back


def record_state(editor: LedgerEditor, machine: str, state: State, at: int, listed: Sequence[Slot]) -> None:
    """The machine has been in this state since `at`. `listed` is its dispatch list."""
    before = editor.ledger.press(machine)
    at = min(max(at, before.since), editor.now)
    press = before._replace(
        state=state,
        since=at,
        says_states=before.says_states or state in ("idle", "setup"),
        says_setup=before.says_setup or state == "setup",
        state_seconds=state_seconds(editor, machine, at),
    )
    if state == before.state:
        return
    if press.tracked != before.tracked:
        editor.take_over(machine)
    if state != "offline" and (state != "running" or before.tracked):
        rewind(editor, machine, at, state)
    _end_state(editor, machine, before, at)
    if not press.tracked and state == "running" and before.state == "down":
        _take_job_back(editor, machine, before.since)
    editor.set_press(machine, press)
    if not press.tracked:
        return
    if before.state == "down" and state in ("running", "idle"):
        _take_job_back(editor, machine, before.since)
    if state == "running":
        _on_running(editor, machine, at, listed)
    elif state == "setup":
        _on_setup(editor, machine, at, listed)
    elif state == "idle" and (run := editor.ledger.open_run(machine)):
        is_over = run.share >= _COUNTED_WHEN_IDLE * run.target if press.drives(run, at) else run.progress(at) >= 1
        if run.start is not None and is_over:
            editor.close(machine, at, finished=True)


def state_seconds(editor: LedgerEditor, machine: str, time: int) -> dict[str, int]:
    """The time within its shifts that a machine has spent in each state, up to this time."""
    press = editor.ledger.press(machine)
    seconds = dict(press.state_seconds)
    if press.state:
        seconds[press.state] = seconds.get(press.state, 0) + editor.calendar(machine).between(press.since, time)
    return seconds


def rewind(editor: LedgerEditor, machine: str, at: int, state: State = "down") -> None:
    """Take back what was only inferred to have happened after this time."""
    if at >= editor.now:
        return
    editor.assume(machine)
    runs = editor.runs(machine)
    crossed = any(at < time for run in runs[-2:] for time in (run.setup_start, run.start or 0, run.end or 0))
    if not crossed and state == "down" and not editor.ledger.press(machine).tracked:
        return  # the same job is still under way, and the stop alone delays it
    editor.take_over(machine)
    while (runs := editor.runs(machine)) and runs[-1].is_guess and runs[-1].setup_start >= at:
        editor.drop_last(machine)
    if not runs or runs[-1].confirmed or (runs[-1].end or FOREVER) <= at:
        return
    run = runs[-1]
    if not run.is_open:
        if not run.finished:
            return
        run = editor.reopen(machine)
    if run.basis == "assumed" and run.measured_at > at:
        unmade = run.running_seconds(at, run.measured_at) / run.whole_seconds
        unset = editor.open_time(machine).between(at, max(at, run.setup_end))
        share = max(0.0, run.share - unmade)
        run = run._replace(share=share, measured_at=at, setup_seconds=max(0, run.setup_seconds - unset))
    editor.set_run(machine, run.paused(at))


def next_job(editor: LedgerEditor, listed: Sequence[Slot], machine: str, passed: str | None = None) -> Slot | None:
    """The first job on the list that can be begun, but for the one that the machine has `passed`."""
    for slot in listed:
        job = editor.job_for(machine, slot.job) if slot.job != passed and editor.is_available(slot.job) else None
        if job and machine in job.on and _can_run(editor, job):
            return slot
    return None


def follows_unannounced(editor: LedgerEditor, machine: str, job: str) -> bool:
    """Whether the machine could go on to this job without saying `setup`."""
    runs = editor.runs(machine)
    if not runs or not editor.ledger.press(machine).says_setup:
        return True
    return editor.job_of(runs[-1]).setup_family == editor.job_for(machine, job).setup_family


def _handover(editor: LedgerEditor, machine: str, until: int, listed: Sequence[Slot]) -> tuple[int, Slot] | None:
    """The job that a machine which keeps saying `running` has gone on to by this time, and when it did."""
    press = editor.ledger.press(machine)
    run = editor.ledger.open_run(machine)
    runs = editor.runs(machine)
    if not press.tracked or not press.is_running:
        return None
    if run is None:
        if press.counted_at is not None and (not press.says_states or editor.now - press.counted_at < COUNTER_SECONDS):
            return None
        time = max(press.since, runs[-1].end or 0 if runs else 0) + _HANDOVER_SECONDS
    elif run.start is None or press.drives(run, editor.now):
        return None
    else:
        since = max(run.measured_at, run.spells[-1][0] if run.spells else 0)
        time = since + max(0, round((run.target - run.estimate(since)) * run.whole_seconds))
    slot = next_job(editor, listed, machine, run and run.job) if time <= until else None
    if slot is None or not follows_unannounced(editor, machine, slot.job):
        return None
    waits = not any(other.end >= slot.setup_start for other in listed[: listed.index(slot)])
    time = max(time, slot.setup_start if waits else 0)
    return (time, slot) if time <= until else None


def advance(editor: LedgerEditor, machine: str, until: int, listed: Sequence[Slot]) -> None:
    """Let a machine that says `running` go from job to job, up to this time."""
    while due := _handover(editor, machine, until, listed):
        time, slot = due
        if editor.ledger.open_run(machine):
            editor.close(machine, time, finished=True)
        run = editor.begin(machine, slot.job, time, "state", slot.remount)
        start = run.setup_start + run.setup_standard  # a machine that never says `setup` calls that running too
        run = run._replace(inferred=True, setup_end=start, setup_seconds=run.setup_standard)
        editor.set_run(machine, run.resumed(start))


def skip_time(editor: LedgerEditor, until: int) -> None:
    """Move on to this time with no work done meanwhile, as when the clock has been set forward."""
    since = editor.now
    for machine in editor.schedule.instance.machine_ids:
        editor.take_over(machine)
        press = editor.ledger.press(machine)
        _end_state(editor, machine, press, since)
        if machine in editor.ledger.presses:
            counted_at = None if press.counted_at is None else until
            seconds = state_seconds(editor, machine, since)
            editor.set_press(machine, press._replace(since=until, counted_at=counted_at, state_seconds=seconds))
        if (run := editor.ledger.open_run(machine)) and press.tracked and press.is_running:
            editor.set_run(machine, run.resumed(until))
    editor.now = until


def end_run(editor: LedgerEditor, machine: str, at: int, finished_by_time: float = _FINISHED_BY_TIME) -> None:
    """The machine has gone on to something else. Its job is taken as finished if that is at all likely."""
    run = editor.runs(machine)[-1]
    if run.basis in ("counted", "reported"):
        finished = run.share + _FASTEST * (run.estimate(at) - run.share) >= _FINISHED_BY_MEASURE * run.target
    else:
        finished = run.progress(at) >= finished_by_time
    finished = finished and run.start is not None
    editor.close(machine, at, finished)


def _end_state(editor: LedgerEditor, machine: str, press: Press, at: int) -> None:
    """Book the state that has lasted until now on the open run."""
    run = editor.ledger.open_run(machine)
    if run is None or not press.tracked:
        return
    if press.state == "setup" and run.start is None:
        seconds = run.setup_seconds + at - max(press.since, run.setup_start)
        run = run._replace(setup_seconds=max(0, seconds), setup_end=at)
    editor.set_run(machine, run.paused(at))


def _take_job_back(editor: LedgerEditor, machine: str, down_since: int) -> None:
    """A machine that is back goes on with the job that a repair took from it, unless another machine has begun that."""
    editor.assume(machine)
    runs = editor.runs(machine)
    if not runs or runs[-1].finished or (end := runs[-1].end or 0) < down_since:
        return
    schedule = editor.schedule
    has_no_tool = has_lost_tool(schedule.arrays, schedule.rows, schedule.instance.machines[machine], end, editor.now)
    if has_no_tool or not _can_run(editor, editor.job_of(runs[-1])):
        return
    job = runs[-1].job
    editor.take_over_job(job)
    if any(run.confirmed for _, _, run in editor.runs_of(job)):
        return
    later = editor.runs_after(machine, len(runs) - 1)
    for other, run in later:
        is_last = editor.runs(other)[-1] is run
        if run.basis != "assumed" or not is_last or run.running_seconds(0, editor.now) > _UNDO_SECONDS:
            return
    for other, _ in later:
        editor.drop_last(other)
    editor.reopen(machine)


def _can_run(editor: LedgerEditor, job: Job) -> bool:
    tool = job.tool
    is_out = any(stop.tool == tool and stop.until > editor.now for stop in editor.schedule.stops) if tool else False
    return not is_out and job.id not in editor.schedule.cancelled


def _on_running(editor: LedgerEditor, machine: str, at: int, listed: Sequence[Slot]) -> None:
    press = editor.ledger.press(machine)
    run = editor.ledger.open_run(machine) or _job_that_runs(editor, machine, at, listed)
    if run is None:
        return
    if run.start is None and press.says_setup:
        before = editor.job_of(runs[-2]) if len(runs := editor.runs(machine)) > 1 else None
        editor.ledger = standards.with_setup_sample(editor.ledger, before, editor.job_of(run), run)
        if editor.schedule.problem.crew is not None:  # another machine may be waiting for those people
            editor.touched.add(machine)
    if run.basis == "assumed":
        run = run._replace(basis="state")
    editor.set_run(machine, run.resumed(max(at, run.setup_start)))


def _job_that_runs(editor: LedgerEditor, machine: str, at: int, listed: Sequence[Slot]) -> Run | None:
    """The run of a machine that says `running` with no job in it, as far as the ledger knows."""
    last = next(reversed(editor.runs(machine)), None)
    slot = next_job(editor, listed, machine)
    if slot and (follows_unannounced(editor, machine, slot.job) or _setup_went_unheard(last, slot, at)):
        return editor.begin(machine, slot.job, at, "state", slot.remount)
    if (
        last
        and not last.confirmed
        and _can_run(editor, editor.job_of(last))
        and editor.runs_of(last.job)[-1][2] is last
    ):
        editor.take_over_job(last.job)
        if editor.runs_of(last.job)[-1][2] is last:
            return editor.reopen(machine)
    return None


def _setup_went_unheard(last: Run | None, slot: Slot, at: int) -> bool:
    """After a job that is surely finished, a pause as long as half the next setup was that setup."""
    return bool(last and last.confirmed and at - (last.end or 0) >= (slot.setup_end - slot.setup_start) / 2)


def _on_setup(editor: LedgerEditor, machine: str, at: int, listed: Sequence[Slot]) -> None:
    run = editor.ledger.open_run(machine)
    if run and run.start is not None:
        progress = run.progress(at)
        is_trial = run.running_seconds(0, at) < _TRIAL_SECONDS and progress < _TRIAL_PROGRESS
        setup_was_guessed = run.basis == "assumed" or (run.inferred and run.setup_standard > 0)
        if is_trial or (setup_was_guessed and progress < _FINISHED_BY_TIME):
            run = run._replace(start=None, spells=(), share=0.0, pace_share=0.0, pace_seconds=0, cycles=0.0)
            run = run._replace(setup_seconds=0 if setup_was_guessed else run.setup_seconds)
        else:
            end_run(editor, machine, at)
    if run and editor.ledger.open_run(machine):
        editor.set_run(machine, run._replace(basis="state" if run.basis == "assumed" else run.basis, inferred=False))
        editor.touched.add(machine)
    elif slot := next_job(editor, listed, machine, run and run.job) or next_job(editor, listed, machine):
        _release_tool(editor, machine, slot.job, at)
        editor.begin(machine, slot.job, at, "state", slot.remount)


def _release_tool(editor: LedgerEditor, machine: str, job: str, at: int) -> None:
    """A mould that is being set up here has left any machine that stands still with it, and the run there is over."""
    tool = editor.job_for(machine, job).tool
    holders = [
        name
        for name in editor.ledger.runs
        if tool and (run := editor.ledger.open_run(name)) and editor.job_of(run).tool == tool
    ]
    if len(holders) >= editor.schedule.problem.tools.get(tool or "", 1):
        for other in holders:
            if editor.ledger.press(other).tracked and editor.ledger.press(other).state in ("idle", "down"):
                end_run(editor, other, at, _FINISHED_WHEN_STOPPED)
                return
