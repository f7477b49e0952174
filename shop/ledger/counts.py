"""Evidence from counters, which is credited to the job that was in the machine while they counted."""

from collections.abc import Sequence
from typing import NamedTuple

from ..core.slots import Slot
from .counters import Increase, read_total
from .editor import LedgerEditor
from .entries import MIN_SHARE, Counter, Run
from .identification import follow_names, follow_tool
from .reports import require_job_on
from .states import follows_unannounced, next_job
from .wear import with_cycles

# The most that a machine can count. A higher limit passes more faulty readings, and a lower one refuses true ones
# where the standard is far too slow.
_MAX_SPEED = 5  # times the standard
_MAX_SURPLUS_SPEED = 1.5  # for a job that only a surplus shows to have begun
_SLACK_CYCLES = 10
_MAX_CYCLES_A_SECOND = 2  # where the job has no quantity
_MAX_CAVITIES = 256
_MAX_KW = 5000

_COUNTERS = ("cycles", "good", "scrap", "kwh")
_POLL_SECONDS = 30  # totals that stand still for longer show that nothing is being made


class Count(NamedTuple):
    """One message's readings. They are running totals, or with `increment` what has been added since the last."""

    cycles: float | None = None
    good: float | None = None
    scrap: float | None = None
    kwh: float | None = None
    job: str | None = None
    tool: str | None = None
    increment: bool = False


class _Output(NamedTuple):
    """What was counted between two times. With `good`, the cycles only measure the cycle time."""

    since: int
    until: int
    cycles: float
    good: float | None
    scrap: float

    def parts(self, cavities: int) -> float:
        return self.cycles * cavities - self.scrap if self.good is None else self.good

    def part(self, fraction: float) -> "_Output":
        good = None if self.good is None else self.good * fraction
        return self._replace(cycles=self.cycles * fraction, good=good, scrap=self.scrap * fraction)


def record_count(
    editor: LedgerEditor, machine: str, count: Count, at: int, latest: int, listed: Sequence[Slot]
) -> list[str]:
    """Credit a count that was read at `at`, or if that is not known by `latest`. Raises InputError for its job.

    Returns the counters that have jumped by more than the machine could make. Those are credited with nothing.
    """
    if count.job:
        require_job_on(editor, machine, count.job)
    before = editor.ledger.press(machine)
    at = max(at, before.counted_at or 0)
    increases = _increases(editor, machine, count, at, max(at, latest), listed)
    driver = "good" if "good" in increases or "good" in before.counters else "cycles"
    press = before._replace(counters={**before.counters, **{name: each.counter for name, each in increases.items()}})
    main = increases.get(driver)
    if main and not main.is_jump:
        if not before.tracked:
            editor.take_over(machine)
        state = None if before.state == "offline" else before.state  # a count is a signal
        press = press._replace(state=state, counted_at=at, count_interval=at - (before.counted_at or at))
    editor.set_press(machine, press)
    if press.tracked and not before.tracked and press.is_running and (run := editor.ledger.open_run(machine)):
        editor.set_run(machine, run.resumed(at))

    amounts = {name: each.amount or 0.0 for name, each in increases.items()}
    since = before.counted_at or (before.since if press.says_states else 0) or at
    good = amounts.get("good", 0.0) if driver == "good" else None
    output = _Output(since, at, amounts.get("cycles", 0.0), good, amounts.get("scrap", 0.0))
    run = editor.ledger.open_run(machine)
    if run and "kwh" in increases:
        editor.set_run(machine, run._replace(kwh=(run.kwh or 0.0) + amounts["kwh"]))
    counted = output
    if main and main.amount and not main.is_reset and run and run.named and count.job not in (None, run.job):
        output = _credit(editor, machine, len(editor.runs(machine)) - 1, output, count.job is not None)
    if press.tracked:
        follow_names(editor, machine, count.job, count.tool, since, listed)
        follow_tool(editor, machine, count.tool)
        run = editor.ledger.open_run(machine)
        if main and main.amount is not None:
            _credit_runs(editor, machine, output, count.job is not None, listed)
        elif main and not main.is_jump:
            _start_counting(editor, machine, at)
        elif not main:
            _add_side_counts(editor, machine, output)
        if editor.schedule.problem.service_cycles:
            _count_wear(editor, machine, run, counted, count.tool)
    return [name for name, each in increases.items() if each.is_jump]


def is_unchanged(editor: LedgerEditor, machine: str, count: Count, at: int) -> bool:
    """Whether a count only repeats the totals of moments ago, as a gateway that polls sends them."""
    press = editor.ledger.press(machine)
    run = editor.ledger.open_run(machine)
    if count.increment or not press.tracked or press.counted_at is None or at - press.counted_at >= _POLL_SECONDS:
        return False
    readings = ((press.counters.get(name), getattr(count, name)) for name in _COUNTERS)
    is_same = all(value is None or (last and last.value == value and last.other is None) for last, value in readings)
    if count.job:
        return is_same and run is not None and run.named and run.job == count.job
    return is_same and (count.tool is None or (run is not None and editor.job_of(run).tool == count.tool))


def _top_speed(editor: LedgerEditor, machine: str, count: Count, listed: Sequence[Slot]) -> tuple[float, int]:
    """The most cycles a second and cavities that a count can stand for. It may span the job before or the next."""
    run = editor.ledger.open_run(machine)
    if not run or not editor.job(run.job).quantity or count.job not in (None, run.job):
        return _MAX_CYCLES_A_SECOND, _MAX_CAVITIES
    standards = [(editor.job_of(each), each.standard) for each in editor.runs(machine)[-2:]]
    names = [slot.job for slot in listed[:2] if slot.job != run.job and slot.job in editor.schedule.instance.jobs]
    upcoming = [editor.job_for(machine, name) for name in names] + list(editor.job(run.job).variants.values())
    standards += [(job, seconds) for job in upcoming if (seconds := editor.standard(machine, job))]
    fastest = max((job.quantity or 0) / job.cavities / max(1, seconds) for job, seconds in standards)
    return _MAX_SPEED * fastest, max(job.cavities for job, _ in standards)


def _increases(
    editor: LedgerEditor, machine: str, count: Count, at: int, latest: int, listed: Sequence[Slot]
) -> dict[str, Increase]:
    counters = editor.ledger.press(machine).counters
    run = editor.ledger.open_run(machine)
    cycles_a_second, cavities = _top_speed(editor, machine, count, listed)
    increases = {}
    for name in _COUNTERS:
        if (value := getattr(count, name)) is None:
            continue
        last = counters.get(name)
        seconds = latest - last.at if last else 0
        if count.increment:  # a batch may be booked long after it was made
            seconds = max(seconds, run.standard / _MAX_SPEED if run else 0, 3600)
        most = _SLACK_CYCLES + cycles_a_second * seconds
        most = {"cycles": most, "kwh": 1 + _MAX_KW * seconds / 3600}.get(name, most * cavities)
        if count.increment:
            increases[name] = Increase(Counter(0, at), value if value <= most else None, is_jump=value > most)
        else:
            increases[name] = read_total(last, value, at, most)
    return increases


def _count_wear(editor: LedgerEditor, machine: str, run: Run | None, output: _Output, tool: str | None) -> None:
    """Add the output to the named mould's cycles, or else to those of this run, or of the machine's last."""
    run = run or next(reversed(editor.runs(machine)), None)
    job = editor.job_of(run) if run else None
    has_cycles = "cycles" in editor.ledger.press(machine).counters
    cycles = output.cycles if has_cycles else ((output.good or 0) + output.scrap) / (job.cavities if job else 1)
    if (tool := tool or (job.tool if job else None)) and cycles:
        editor.ledger = with_cycles(editor.ledger, editor.schedule.problem, tool, cycles, editor.now)


def _start_counting(editor: LedgerEditor, machine: str, at: int) -> None:
    """A reading with nothing to compare it to. The estimate stands for the time before it."""
    if run := editor.ledger.open_run(machine):
        basis = run.basis if run.basis == "reported" else "counted" if editor.job(run.job).quantity else "state"
        share = max(run.share, min(run.estimate(at), 0.99 * run.target))
        editor.set_run(machine, run._replace(basis=basis, share=share, measured_at=max(at, run.measured_at)))


def _add_side_counts(editor: LedgerEditor, machine: str, output: _Output) -> None:
    """Scrap or cycles that come in a message of their own, beside the counter that drives the work."""
    if run := editor.ledger.open_run(machine):
        job = editor.job_of(run)
        lost = output.scrap / job.quantity if job.quantity and output.good is None else 0.0
        run = run._replace(share=max(0.0, run.share - lost), pace_share=max(0.0, run.pace_share - lost))
        editor.set_run(machine, run._replace(scrap=run.scrap + output.scrap, cycles=run.cycles + output.cycles))


def _credit_runs(editor: LedgerEditor, machine: str, output: _Output, named: bool, listed: Sequence[Slot]) -> None:
    """Share the output among the runs by what each should have made. A surplus over one job begins the next."""
    press = editor.ledger.press(machine)
    runs = editor.runs(machine)
    if press.is_running and output.parts(1) > 0 and not named and not editor.ledger.open_run(machine):
        _begin_next(editor, machine, max(output.since, press.since), listed)
        runs = editor.runs(machine)
    seconds = {index: runs[index].running_seconds(output.since, output.until) for index in range(len(runs))[-3:]}
    is_begun = (run := editor.ledger.open_run(machine)) and (press.is_running or run.start is not None)
    if is_begun and not any(seconds.values()):  # a state that is sampled can miss a short spell of running
        seconds = {len(runs) - 1: 1}
    expected = _expected_output(editor, {index: (runs[index], own) for index, own in seconds.items() if own}, output)
    surplus = output.part(0)
    for index, own in expected.items():
        surplus = _credit(editor, machine, index, output.part(own / sum(expected.values())), named)
    while surplus.parts(1) > 0 and press.is_running and not named and not editor.ledger.open_run(machine):
        if not _begin_next(editor, machine, surplus.since, listed):
            break
        surplus = _feasible_part(editor, editor.runs(machine)[-1], surplus, output.until - output.since)
        surplus = _credit(editor, machine, len(editor.runs(machine)) - 1, surplus, named)


def _expected_output(editor: LedgerEditor, running: dict[int, tuple[Run, int]], output: _Output) -> dict[int, float]:
    """The parts or cycles that each run makes in its seconds. If one has no quantity, the seconds stand for them."""
    expected: dict[int, float] = {}
    for index, (run, seconds) in running.items():
        job = editor.job_of(run)
        if not job.quantity:
            return {index: seconds for index, (_, seconds) in running.items()}
        expected[index] = seconds / run.whole_seconds * job.quantity / (job.cavities if output.good is None else 1)
    return expected


def _feasible_part(editor: LedgerEditor, run: Run, surplus: _Output, seconds: int) -> _Output:
    """What this run can have made of a surplus in so many seconds. The rest was the job before it, made to excess."""
    job = editor.job_of(run)
    parts = surplus.parts(job.cavities)
    most = _MAX_SURPLUS_SPEED * (job.quantity or 0) * seconds / run.whole_seconds
    return surplus.part(most / parts) if 0 < most < parts else surplus


def _begin_next(editor: LedgerEditor, machine: str, at: int, listed: Sequence[Slot]) -> bool:
    slot = next_job(editor, listed, machine)
    if slot is None or not follows_unannounced(editor, machine, slot.job):
        return False
    run = editor.begin(machine, slot.job, at, "state", slot.remount)
    editor.set_run(machine, run._replace(inferred=True).resumed(run.setup_start))
    return True


def _credit(editor: LedgerEditor, machine: str, index: int, output: _Output, named: bool) -> _Output:
    """Credit one run, and return what was counted after its job was complete."""
    run = editor.runs(machine)[index]
    job = editor.job_of(run)
    seconds = run.running_seconds(output.since, output.until)
    if not job.quantity:  # the counter only shows whether it ran
        share = run.estimate(output.until) if output.parts(1) > 0 else run.share
        run = run._replace(share=min(share, run.target), measured_at=output.until, basis="state")
        editor.set_run(machine, run, index)
        return output.part(0)
    counted = output.parts(job.cavities) / job.quantity
    unmeasured = run.running_seconds(max(output.since, run.measured_at), output.until) / seconds if seconds else 1.0
    share = max(0.0, run.share + counted * unmeasured)
    if seconds and (counted > 0 or editor.ledger.press(machine).says_states):
        run = run._replace(
            pace_share=max(0.0, run.pace_share + counted),
            pace_seconds=run.pace_seconds + seconds,
            cycles=run.cycles + output.cycles,
        )
    run = run._replace(
        share=min(share, run.target),
        measured_at=max(output.until, run.measured_at),
        basis="reported" if named else "counted",
        scrap=run.scrap + output.scrap,
    )
    is_complete = share >= run.target - 0.5 / job.quantity
    surplus = max(0.0, share - run.target) / counted if is_complete and counted > 0 else 0.0
    completed_at = output.until - round(surplus * seconds)
    is_sure = named or not _may_include_job_before(editor, machine, index)
    if run.is_open:
        editor.set_run(machine, run, index)
        if is_complete:
            editor.close(machine, completed_at, finished=True, confirmed=is_sure)
    elif not run.confirmed:  # the last count of a run can come after the state that ended it
        editor.take_over_job(run.job)
        run = run._replace(finished=run.finished or is_complete, confirmed=is_complete and is_sure)
        editor.set_run(machine, run, index)
        editor.retarget(run.job)
        other, _, last = editor.runs_of(run.job)[-1]
        if last.is_open and last.target <= MIN_SHARE:  # nothing is left for it, and the job must not vanish unnamed
            editor.close(other, editor.now, finished=True, confirmed=is_sure)
    return output.part(surplus if surplus * counted * job.quantity >= 1 else 0)._replace(since=completed_at)


def _may_include_job_before(editor: LedgerEditor, machine: str, index: int) -> bool:
    """Whether only the clock has parted this run from the one before, whose overrun would be counted to it."""
    runs = editor.runs(machine)
    return index > 0 and runs[index].inferred and runs[index - 1].basis == "state" and not runs[index - 1].confirmed
