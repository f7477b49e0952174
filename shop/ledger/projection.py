"""The schedule timed from the ledger: its begun rows are rewritten from the runs, and the rest waits behind them."""

from typing import Literal

import numpy as np

from ..core.partial import PartialSchedule, unplaced_rows
from ..kernels.freeze import has_begun
from ..kernels.records import ASSUMED, RECORDED, ROW, Array, Record, joined, rows_at
from ..model.calendar import FOREVER
from .editor import LedgerEditor
from .entries import MIN_SHARE, Press, Run

Row = tuple[int, int, int, int, int, int, float, bool, int, int]

# How much more is expected of work that should have ended, and how often the queue of a machine that stands still is
# timed again. Short steps follow the machine closely, and send more lists.
_OVERRUN_SHARE = 0.04  # of the job
_OVERRUN_SECONDS = (120, 1800)
_SETUP_OVERRUN_SHARE = 0.15
_SETUP_DONE_WHEN_WAITING = 0.5  # of its standard, after which a machine that idles before a planned wait is set up
_STANDSTILL_SECONDS = (300, 900)
_RESPONSE_SECONDS = 60  # for a machine to begin a setup that is due, before the crew may go to another
_TURNS = 24  # running machines that a retiming takes along: truer ends, against a slower repair
_MIN_EXTRAPOLATION = 600  # seconds past a count for which the job is expected to go on


def project(
    editor: LedgerEditor, running: Literal["all", "in_turn", "none"] = "in_turn"
) -> tuple[PartialSchedule, set[int]]:
    """The editor's schedule as the ledger has it now, and the machines whose queues that has disturbed.

    Tracked and touched machines get their rows from their runs; in a large hall, `running` says which of those that
    just go on running do. Whatever is left of a job keeps its place in its queue, and loses its times if the clock has
    overtaken them.
    """
    schedule = editor.schedule
    instance = schedule.instance
    now = editor.now
    tracked = [name for name, press in editor.ledger.presses.items() if press.tracked]
    names = editor.touched.union(
        tracked if running == "all" else _due_for_timing(editor, tracked, running == "in_turn")
    )
    editor.retimed |= names
    rebuilt = np.zeros(len(instance.machines), bool)
    rebuilt[[instance.machines[name] for name in names]] = True
    old = schedule.rows
    last_rows = np.full(len(instance.jobs), -1)
    in_time_order = _in_time_order(old)
    last_rows[old["job"][in_time_order]] = in_time_order
    facts = np.array([row for name in sorted(names) for row in _rows_of(editor, name, old, last_rows)], ROW)
    is_assumed = ~rebuilt[old["machine"]] & has_begun(old, now)
    assumed = rows_at(old, is_assumed)
    if len(facts):  # they may no longer fit the moulds, the crew and the routes of what was really done
        assumed["mark"][assumed["mark"] == 0] = ASSUMED
    begun = joined(facts, assumed)
    left = instance.shares_left - np.bincount(begun["job"], begun["share"], len(instance.jobs))
    left[schedule.arrays.jobs["cancelled"]] = 0
    # The assumed rest of a job that was cut makes up for whatever a counter has since shown the first part to lack.
    rests = len(facts) + np.flatnonzero(
        (last_rows[assumed["job"]] == np.flatnonzero(is_assumed)) & (assumed["share"] > 0)
    )
    rests = rests[left[begun["job"][rests]] > MIN_SHARE]
    begun["share"][rests] += left[begun["job"][rests]]
    left[begun["job"][rests]] = 0

    jobs = np.flatnonzero(left > MIN_SHARE)
    has_place = (last_rows[jobs] >= 0) & ~np.append(is_assumed, True)[last_rows[jobs]]
    pending = rows_at(old, np.sort(last_rows[jobs[has_place]]))
    overtaken = (pending["setup_start"] < now) | (pending["mark"] != 0) | (pending["share"] == 0)
    passed = set(pending["machine"][pending["setup_start"] <= now - _RESPONSE_SECONDS].tolist())
    pending["setup_start"][overtaken] = now
    for key in ("setup_end", "start", "end", "mark"):
        pending[key][overtaken] = 0
    waiting = joined(pending, unplaced_rows(instance, jobs[~has_place].tolist()))
    waiting["share"] = left[waiting["job"]]

    rows = joined(begun, waiting)
    rows = rows_at(rows, np.argsort(rows["machine"], kind="stable"))
    partial = PartialSchedule(instance, schedule.cost_function, rows, now, schedule.stops, schedule.cancelled)
    partial.arrays = schedule.arrays
    partial.observed = frozenset(np.flatnonzero(rebuilt).tolist())
    idle = (name for name in names if editor.ledger.press(name).state == "idle")
    partial.empty = frozenset(instance.machines[name] for name in idle if not editor.ledger.open_run(name))
    partial.passed = partial.empty & passed
    partial.unsplittable = frozenset(instance.machines[name] for name in names if _may_be_finished(editor, name))
    disturbed = {instance.machines[name] for name in editor.touched}
    return partial, disturbed | set(pending["machine"][overtaken].tolist())


def _due_for_timing(editor: LedgerEditor, tracked: list[str], in_turn: bool) -> list[str]:
    """The tracked machines whose turn it is, and all whose rows may be wrong by more than a drift of their ends."""
    if len(tracked) <= _TURNS:
        return tracked
    now = editor.now
    rows = editor.schedule.rows
    rows = rows_at(rows, (rows["start"] <= now) & (now < rows["end"]) & (rows["mark"] == RECORDED))
    running = {machine: (job, start, share) for job, machine, _, _, start, _, share, *_ in rows.tolist()}
    instance = editor.schedule.instance

    def is_steady(name: str) -> bool:
        press = editor.ledger.presses[name]
        run = editor.ledger.open_run(name)
        if run is None or not press.is_running or now - (press.counted_at or now) > _MIN_EXTRAPOLATION:
            return False
        return running.get(instance.machines[name]) == (instance.jobs[run.job], run.start, run.target)

    first = tracked.index(min(own)) if (own := editor.touched.intersection(tracked)) else _TURNS * now
    turns = _TURNS if in_turn else 0
    return [name for at, name in enumerate(tracked) if (at - first) % len(tracked) < turns or not is_steady(name)]


def _in_time_order(rows: Array) -> Array:
    """The indices of the rows, by their ends. Those that are not timed come last."""
    return np.argsort(np.where(rows["end"] > 0, rows["end"], FOREVER), kind="stable")


def _rows_of(editor: LedgerEditor, machine: str, old: Array, last_rows: Array) -> list[Row]:
    instance = editor.schedule.instance
    number = instance.machines[machine]
    rows: list[Row] = []
    free = 0
    for run in editor.runs(machine):
        job = instance.jobs[run.job]
        setup_start = max(free, run.setup_start)
        if run.end is None:
            planned = old[last_rows[job]] if last_rows[job] >= 0 else None
            setup_end, start, end = _forecast(editor, machine, run, planned)
            share = run.target
        else:
            setup_end, start, end = run.setup_end, run.end if run.start is None else run.start, run.end
            share = run.amount
        free = end = max(setup_start, end)
        start = min(max(setup_start, start), end)
        setup_end = min(max(setup_start, setup_end), start)
        mark = ASSUMED if run.basis == "assumed" else RECORDED
        mode = instance.mode_number(job, number, run.mode)
        rows.append((job, number, setup_start, setup_end, start, end, share, run.remount, mark, mode))
    return rows


def _forecast(editor: LedgerEditor, machine: str, run: Run, planned: Record | None) -> tuple[int, int, int]:
    """When an open run's setup ends, and its run starts and ends. The decoder times a run that has not started."""
    now = editor.now
    open_time = editor.open_time(machine)
    press = editor.ledger.press(machine)
    if run.start is not None and run.start <= now:
        return run.setup_end, run.start, open_time.after(now, remaining_seconds(press, run, now))
    left = remaining_setup(press, run, now) if run.start is None else run.start - now
    has_wait = planned is not None and planned["start"] > planned["setup_end"]
    if has_wait and press.state == "idle" and run.setup_seconds >= _SETUP_DONE_WHEN_WAITING * run.setup_standard:
        left = 0
    setup_end = open_time.after(now, left) if left else run.setup_end
    start = max(setup_end, int(planned["start"]) if planned is not None and has_wait else 0, now + press.tracked)
    return setup_end, start, start + 1


def remaining_seconds(press: Press, run: Run, now: int) -> int:
    """The running time that a begun run still needs. One that is overdue is expected to take a little longer."""
    unmeasured = run.running_seconds(run.measured_at, now)
    if press.drives(run, now):
        unmeasured = min(unmeasured, max(_MIN_EXTRAPOLATION, 2 * press.count_interval))
    left = round((run.target - run.share) * run.whole_seconds) - unmeasured
    if left > 0 or not press.tracked:
        return max(1, left)
    shortest, longest = _OVERRUN_SECONDS
    expected = press.count_interval if press.drives(run, now) else _OVERRUN_SHARE * run.standard
    return round(min(max(shortest, expected, -left / 2), longest))


def remaining_setup(press: Press, run: Run, now: int) -> int:
    is_setting_up = press.tracked and press.state == "setup"
    left = run.setup_standard - run.setup_seconds - (now - max(press.since, run.setup_start) if is_setting_up else 0)
    if left > 0 or not is_setting_up:
        return max(0, left)
    shortest, longest = _OVERRUN_SECONDS
    return round(min(max(shortest, _SETUP_OVERRUN_SHARE * run.setup_standard, -left / 2), longest))


def _may_be_finished(editor: LedgerEditor, machine: str) -> bool:
    """Whether the job in a machine may well be complete already, so that its rest must not be sent elsewhere."""
    run = editor.ledger.open_run(machine)
    return bool(run and run.basis == "state" and run.progress(editor.now) > 0.75)


def _current_row(editor: LedgerEditor, machine: str) -> Record | None:
    """The row of a machine's open run, or else of its next job."""
    rows = editor.unfinished_rows(machine)
    return rows[0] if len(rows) else None


def drift(editor: LedgerEditor, machine: str) -> int:
    """The seconds by which a tracked machine's open run will end later than the schedule has it."""
    run = editor.ledger.open_run(machine)
    row = _current_row(editor, machine)
    if run is None or row is None:
        return 0
    setup_end, start, end = _forecast(editor, machine, run, row)
    if start <= editor.now:
        return editor.open_time(machine).between(row["end"], end)
    return editor.open_time(machine).between(row["setup_end"], setup_end)


def first_stale_at(editor: LedgerEditor) -> int:
    """When the schedule, just timed, stops being true of some tracked machine."""
    tracked = [name for name, press in editor.ledger.presses.items() if press.tracked]
    instance = editor.schedule.instance
    is_running = np.zeros(len(instance.machines), bool)
    is_running[[instance.machines[name] for name in tracked if name not in editor.retimed]] = True
    rows = editor.schedule.rows
    first_end = rows["end"][is_running[rows["machine"]] & (rows["end"] > editor.now)].min(initial=FOREVER)
    return min([int(first_end), *(stale_at(editor, name) for name in tracked if name in editor.retimed)])


def stale_at(editor: LedgerEditor, machine: str) -> int:
    """When the schedule of a tracked machine stops being true, if nothing more is heard from it."""
    press = editor.ledger.press(machine)
    run = editor.ledger.open_run(machine)
    row = _current_row(editor, machine)
    now = editor.now
    if row is None or press.state == "down":
        return FOREVER
    _, _, setup_start, setup_end, start, end, *_ = row.tolist()
    if run and press.is_running:
        return end
    if run and press.state == "setup" and setup_end > now:
        return setup_end
    shortest, longest = _STANDSTILL_SECONDS
    step = min(max(shortest, (now - press.since) // 3), longest)
    expected = setup_start if run is None else start if setup_end <= now else now
    return editor.open_time(machine).after(max(now, expected), shortest if expected > now else step)
