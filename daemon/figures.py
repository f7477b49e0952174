"""Production figures: what a floor's ledger shows against the orders, the standards and the plan.

The board and the metrics share these. They only read the floor, so any thread may compute them. A figure that
nothing has measured is None, and never an assumption.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..shop.ledger.editor import LedgerEditor
from ..shop.ledger.entries import Basis, Observed, Run, State
from ..shop.ledger.states import state_seconds
from .floor.dispatch import DispatchList, ListEntry
from .floor.state import Floor

SHIFT_STATES: tuple[State, ...] = ("running", "setup", "idle", "down")  # time with no signal counts as none of them
_ADHERENCE_TOLERANCE = 0.1  # of a run's planned time
_NO_LIST = DispatchList(0, None)


class CurrentJob(NamedTuple):
    """The first job on a machine's dispatch list, as far as it is now."""

    job: str
    basis: Basis
    begun: bool  # its run has, and not only its setup
    done: float  # the share of the whole job
    made: int | None
    quantity: float | None
    pace: float | None  # the measured time of a part over the standard one


class UnconfirmedOrder(NamedTuple):
    """A job that is taken as finished, though nothing has confirmed it."""

    job: str
    ended: int
    basis: Basis
    item: str | None
    quantity: float | None


class Totals(NamedTuple):
    """The measurements of one machine or of several, from which the ratios follow."""

    running_seconds: int = 0
    shift_seconds: int = 0  # in any of `SHIFT_STATES`
    runs_in_time: int = 0
    runs_overrun: int = 0
    measured_kwh: float = 0.0
    planned_kwh: float = 0.0  # for the work that was metered

    @staticmethod
    def of(parts: Iterable["Totals"]) -> "Totals":
        return Totals._make(sum(column) for column in zip(Totals(), *parts, strict=True))

    @property
    def availability(self) -> float | None:
        """Running time over planned production time, as in OEE: setups, standstills and failures are losses."""
        return self.running_seconds / self.shift_seconds if self.shift_seconds else None

    @property
    def adherence(self) -> float | None:
        """Schedule adherence by duration: the share of runs that took no longer than planned, within a tolerance."""
        runs = self.runs_in_time + self.runs_overrun
        return self.runs_in_time / runs if runs else None


class MachineFigures(NamedTuple):
    """The figures of one machine."""

    state: State | None  # None unless it is tracked
    current: CurrentJob | None
    unconfirmed: list[UnconfirmedOrder]
    state_seconds: Mapping[State, int]  # empty unless it tells running from standing still
    totals: Totals


class LearnedTime(NamedTuple):
    """The real length of one cycle of a mould, or of one setup of a kind, beside its standard."""

    name: str
    samples: int
    seconds: float
    standard_seconds: float
    ratio: float


def machine_figures(floor: Floor) -> dict[str, MachineFigures]:
    """The figures of each machine of the plan in force, at the floor's time."""
    if floor.schedule is None:
        return {}
    editor = LedgerEditor(floor.ledger, floor.schedule, floor.now)
    machines = floor.schedule.instance.machine_ids
    return {machine: _figures_of(editor, machine, floor.lists.get(machine, _NO_LIST)) for machine in machines}


def against_standard(times: Mapping[str, Observed]) -> list[LearnedTime]:
    """A ledger's cycle times or setup times, with the furthest from its standard first."""
    learned = [
        LearnedTime(name, each.samples, each.seconds / each.units, each.standard_seconds / each.units, each.ratio)
        for name, each in times.items()
        if each.units > 0
    ]
    return sorted(learned, key=lambda each: -abs(each.ratio - 1))


def _figures_of(editor: LedgerEditor, machine: str, published: DispatchList) -> MachineFigures:
    editor.assume(machine)
    press = editor.ledger.press(machine)
    seconds: dict[State, int] = {}
    if press.says_states:
        spent = state_seconds(editor, machine, max(editor.now, press.since))
        seconds = {state: spent.get(state, 0) for state in SHIFT_STATES}
    verdicts = _kept_planned_times(editor, machine) if press.tracked else []
    metered = [run for run in editor.runs(machine) if run.kwh is not None]
    totals = Totals(
        running_seconds=seconds.get("running", 0),
        shift_seconds=sum(seconds.values()),
        runs_in_time=verdicts.count(True),
        runs_overrun=verdicts.count(False),
        measured_kwh=sum(run.kwh or 0.0 for run in metered),
        planned_kwh=sum(_planned_kwh(editor, machine, run) for run in metered),
    )
    return MachineFigures(
        (press.state or "running") if press.tracked else None,
        _current_job(editor, machine, published.entries[0]) if published.entries else None,
        _unconfirmed_orders(editor, machine, published),
        seconds,
        totals,
    )


def _current_job(editor: LedgerEditor, machine: str, entry: ListEntry) -> CurrentJob:
    """The list has the amount as it was when that was last published, and the ledger has it as it is."""
    run = editor.ledger.open_run(machine)
    if run is None or run.job != entry.slot.job or run.start is None or run.start > editor.now:
        return CurrentJob(entry.slot.job, entry.basis, False, 1 - entry.slot.share, entry.made, entry.quantity, None)
    done = 1 - run.target + min(run.target, editor.credited(machine, run))
    made = int(done * entry.quantity + 1e-3) if entry.quantity else None
    return CurrentJob(run.job, entry.basis, True, done, made, entry.quantity, run.pace)


def _unconfirmed_orders(editor: LedgerEditor, machine: str, published: DispatchList) -> list[UnconfirmedOrder]:
    """Those that the list names, which is none under `tracking = "plan"`."""
    finished = {run.job: run for run in editor.runs(machine) if run.finished}
    runs = [finished[job] for job in published.unconfirmed if job in finished]
    return [
        UnconfirmedOrder(run.job, run.end or 0, run.basis, editor.job(run.job).item, editor.job(run.job).quantity)
        for run in runs
    ]


def _kept_planned_times(editor: LedgerEditor, machine: str) -> list[bool]:
    """For each run that can be judged, whether it kept its planned time. An open one is judged once it is over that."""
    runs = editor.runs(machine)
    verdicts = []
    for run, following in zip(runs, (*runs[1:], None), strict=False):
        is_end_inferred = following is not None and following.inferred and not run.confirmed
        if run.basis == "assumed" or is_end_inferred or not (run.is_open or run.amount > 0):
            continue
        taken, planned = _durations(editor, machine, run)
        is_in_time = taken <= (1 + _ADHERENCE_TOLERANCE) * planned
        if not (run.is_open and is_in_time):
            verdicts.append(is_in_time)
    return verdicts


def _durations(editor: LedgerEditor, machine: str, run: Run) -> tuple[int, float]:
    """The seconds within shifts that a run's setup and production took, stops included, and those that were planned.

    A wait between the two is left out, since a plan may want it. So is all that the order book's `made` has replaced.
    """
    calendar = editor.calendar(machine)
    planned = run.standard * (run.target if run.is_open else run.amount)
    end = editor.now if run.end is None else run.end
    start = end if run.start is None else min(run.start, end)
    if run.share_since > start:
        return calendar.between(min(run.share_since, end), end), planned
    setup = calendar.between(run.setup_start, max(run.setup_start, run.setup_end))
    return setup + calendar.between(start, end), run.setup_standard + planned


def _planned_kwh(editor: LedgerEditor, machine: str, run: Run) -> float:
    """What the problem gives for a run's setup, and for the work that it had done at the meter's last reading."""
    press = editor.ledger.press(machine)
    processing = editor.job_of(run).on.get(machine)
    meter = press.counters.get("kwh")
    share = run.pace_share  # unlike `share`, this still has what the order book's `made` has taken over
    if press.counted_at is None or not share:
        share = run.running_seconds(0, meter.at if meter else editor.now) / run.whole_seconds
    idle_kw = editor.schedule.problem.machines[editor.schedule.instance.machines[machine]].idle_kw
    return share * (processing.kwh if processing else 0.0) + idle_kw * run.setup_standard / 3600
