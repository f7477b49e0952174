"""The checker's pass over a plan: each constraint of the problem, and the objective terms on the way."""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

from ..errors import suggestion
from ..model.base import TERMS, Term
from ..model.plan import ENTRY_TIMES, Entry, Plan, Violation
from ..model.problem import Job, Machine, Problem
from ..model.setup_lookup import SetupLookup
from ..model.times import seconds
from .accounting import EnergyMeter, ResourceUse
from .calendar import CheckerCalendar, Interval, clip, total_seconds, union
from .resources import ResourceChecker

_DURATION_TOLERANCE = 1 + 1e-6  # seconds, since times are rounded to whole ones
_SHARE_TOLERANCE = 1e-4


class _ParsedEntry(NamedTuple):
    """An entry of the plan with its job and machine, and its times in seconds since 1970."""

    job: Job  # in the entry's mode
    machine: str
    setup_start: int
    setup_end: int
    start: int
    end: int
    share: float
    remount: bool
    is_history: bool  # recorded or assumed, and so not held to the problem

    @property
    def label(self) -> str:
        return f"{self.job.id} on {self.machine}"

    def use(self, since: int, until: int, amount: int = 1) -> ResourceUse:
        return ResourceUse(since, until, amount, self.job.id, self.machine, self.is_history, self.is_history)


class ConstraintChecker:
    """One check of one plan. `run` fills in `faults`, `missed` and `terms`."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.faults: list[str] = []
        self.missed: list[Violation] = []
        self.terms: dict[Term, float] = dict.fromkeys(TERMS, 0.0)

        self._problem = problem
        self._plan = plan
        self._times = problem.times
        self._jobs = {job.id: job for job in problem.jobs}
        self._cancelled = set(plan.cancelled)
        self._setups = SetupLookup(problem)
        self._transport = {(leg.source, leg.target): seconds(leg.minutes) for leg in problem.transport}
        self._machine_failures: dict[str, list[Interval]] = defaultdict(list)
        tool_failures: dict[str, list[Interval]] = defaultdict(list)
        for failure in plan.failures:
            interval = (self._times.at(failure.since), self._times.at(failure.until))
            if failure.machine:
                self._machine_failures[failure.machine].append(interval)
            elif failure.tool:
                tool_failures[failure.tool].append(interval)
        self._tool_failures = {tool: union(intervals) for tool, intervals in tool_failures.items()}

        # Collected from the queues, for the checks that span machines.
        self._meter = EnergyMeter(problem)
        self._runs: dict[str, list[_ParsedEntry]] = defaultdict(list)  # by job: the entries that make some of it
        self._resources = ResourceChecker(problem, plan)

    def run(self) -> None:
        self._check_names()
        queues = [self._parse_queue(machine.id) for machine in self._problem.machines]
        last_ends = [max((entry.end for entry in queue), default=0) for queue in queues]
        calendar = CheckerCalendar(self._problem, max(last_ends))
        for machine, queue, last_end in zip(self._problem.machines, queues, last_ends, strict=True):
            if queue:
                open_time = calendar.open_intervals(machine, self._machine_failures[machine.id])
                self._check_queue(machine, queue, clip(open_time, 0, last_end))
        for job in self._problem.jobs:
            self._check_job(job)
        self._resources.run(calendar)
        self.faults += self._resources.faults
        self.missed += self._resources.missed
        self.terms |= self._meter.totals | self._resources.terms

    def _parse_queue(self, machine: str) -> list[_ParsedEntry]:
        def parse(entry: Entry) -> _ParsedEntry:
            setup_start, setup_end, start, end = (self._times.at(getattr(entry, key)) for key in ENTRY_TIMES)
            job = self._jobs[entry.job]
            is_history = entry.recorded or entry.assumed
            if entry.mode not in (job.modes or [None]) and not is_history:
                self.faults.append(f"{job.id} on {machine}: {_describe_wrong_mode(job, entry.mode)}")
            job = job.in_mode(entry.mode if entry.mode in (job.modes or ()) else job.mode_on(machine))
            return _ParsedEntry(
                job, machine, setup_start, setup_end, start, end, entry.share_of(job), entry.remount, is_history
            )

        return [parse(entry) for entry in self._plan.machines.get(machine, ()) if entry.job in self._jobs]

    def _fault_unless_history(self, entry: _ParsedEntry, cause: str) -> None:
        if not entry.is_history:
            self.faults.append(f"{entry.label}: {cause}")

    def _check_names(self) -> None:
        machines = {machine.id for machine in self._problem.machines}
        for name, entries in self._plan.machines.items():
            if name not in machines:
                self.faults.append(f"{name}: unknown machine" + suggestion(name, machines))
            self.faults += [f"{entry.job} on {name}: unknown job" for entry in entries if entry.job not in self._jobs]

    def _check_queue(self, machine: Machine, queue: list[_ParsedEntry], open_time: list[Interval]) -> None:
        previous = None
        for entry in queue:
            setup_time = clip(open_time, entry.setup_start, entry.setup_end)
            run_time = clip(open_time, entry.start, entry.end)
            self._check_order(entry, previous)
            self._check_setup(entry, previous.job.setup_family if previous else machine.mounted, setup_time)
            self._check_run(entry, run_time)
            self._check_tool(entry, previous, machine, setup_time + run_time)
            if machine.idle_kw:
                idle_since = previous.end if previous else entry.setup_start
                idle_time = clip(open_time, idle_since, entry.start)
                self._meter.add(idle_time, machine.idle_kw)
                self._resources.add_power(idle_time, machine.idle_kw, entry.use(idle_since, entry.start))
            if entry.share:
                self._runs[entry.job.id].append(entry)
            previous = entry

    def _check_order(self, entry: _ParsedEntry, previous: _ParsedEntry | None) -> None:
        text = self._times.text
        if not entry.setup_start <= entry.setup_end <= entry.start <= entry.end:
            self.faults.append(f"{entry.label}: its times are not in the order {', '.join(ENTRY_TIMES)}")
        if previous and entry.setup_start < previous.end:
            self.faults.append(f"{entry.label}: overlaps {previous.job.id}, which ends at {text(previous.end)}")
        if entry.job.hold is not None and entry.setup_start < (hold := self._times.not_before(entry.job.hold)):
            self._fault_unless_history(entry, f"begins before its hold ends, {text(hold)}")
        if entry.setup_start < self._times.start:
            self._fault_unless_history(entry, f"begins before the problem's start, {text(self._times.start)}")

    def _check_setup(self, entry: _ParsedEntry, mounted: str | None, setup_time: list[Interval]) -> None:
        """An entry with no share is a setup that was given up, so it may be too short."""
        needed, people = self._setups.requirement(entry.machine, mounted, entry.job.setup_family, entry.remount)
        given = total_seconds(setup_time)
        if given > needed + _DURATION_TOLERANCE or (entry.share and given < needed - _DURATION_TOLERANCE):
            self._fault_unless_history(entry, _describe_wrong_duration("setup", given, needed))
        self.terms["setup"] += given / 60
        self._resources.crew_uses += [entry.use(*interval, people) for interval in setup_time]

    def _check_run(self, entry: _ParsedEntry, run_time: list[Interval]) -> None:
        job = entry.job
        processing = job.on.get(entry.machine)
        if processing is None:
            self._fault_unless_history(entry, "the job does not run on this machine")
            return
        given = total_seconds(run_time)
        needed = entry.share * seconds(processing.minutes)
        if abs(given - needed) > _DURATION_TOLERANCE:
            self._fault_unless_history(entry, _describe_wrong_duration("run", given, needed))
        if given:
            kw = entry.share * processing.kwh * 3600 / given
            self._meter.add(run_time, kw)
            if entry.is_history and given < needed - _DURATION_TOLERANCE:  # that shows a late report, and no peak
                kw *= given / needed
            self._resources.add_power(run_time, kw, entry.use(entry.start, entry.end))
        if entry.share and job.release is not None and entry.start < (release := self._times.not_before(job.release)):
            self._fault_unless_history(entry, f"starts before its release, {self._times.text(release)}")
        if entry.share and job.pin and job.pin.machine != entry.machine:
            self._fault_unless_history(entry, f"the job is pinned to {job.pin.machine}")

    def _check_tool(
        self, entry: _ParsedEntry, previous: _ParsedEntry | None, machine: Machine, working_time: list[Interval]
    ) -> None:
        """A tool that is not remounted is also held before the entry: from the start, or since the previous one."""
        tool = entry.job.tool
        if tool is None:
            return
        since = entry.setup_start
        exempt = entry.is_history
        if previous is None:
            if machine.mounted == entry.job.setup_family and not (entry.remount or entry.is_history):
                since = self._times.start
        elif previous.job.tool == tool and not (entry.remount or previous.is_history):
            since = previous.end
            exempt = True  # the machine has it already
        self._resources.tool_uses[tool].append(entry.use(since, entry.end)._replace(exempt=exempt))
        failures = self._tool_failures.get(tool)
        if failures and any(clip(failures, *interval) for interval in working_time):
            self._fault_unless_history(entry, f"uses the tool {tool} while it is out of service")

    def _check_job(self, job: Job) -> None:
        runs = sorted(self._runs[job.id], key=lambda run: (run.start, run.end))
        total = sum(run.share for run in runs)
        cancelled = job.id in self._cancelled
        left = job.share_left
        if total > left + _SHARE_TOLERANCE or (total < left - _SHARE_TOLERANCE and not cancelled):
            cause = f"its shares add up to {total:g}, not {left:g}" if runs else "is not planned"
            self.faults.append(f"{job.id}: {cause}")
        for earlier, later in pairwise(runs):
            if later.start < earlier.end:
                self._fault_unless_history(later, f"starts while the same job still runs on {earlier.machine}")
        if not job.splittable and sum(not run.is_history for run in runs) > 1:
            self.faults.append(f"{job.id}: is split, and is not splittable")
        if runs:
            self._check_precedence(runs[0])
        if runs and not cancelled:
            self._check_dates(job, runs[0].start, max(run.end for run in runs))

    def _check_precedence(self, first: _ParsedEntry) -> None:
        for predecessor in first.job.after:
            if predecessor not in self._cancelled and self._runs[predecessor]:
                last = max(self._runs[predecessor], key=lambda run: run.end)
                ready = last.end + seconds(first.job.lag) + self._transport.get((last.machine, first.machine), 0)
                if first.start < ready - _DURATION_TOLERANCE:
                    cause = f"follows {predecessor}, and cannot start before {self._times.text(ready)}"
                    self._fault_unless_history(first, cause)

    def _check_dates(self, job: Job, start: int, end: int) -> None:
        """Check the job's deadline and pinned start, and add it to the terms that depend on its end."""
        times = self._times
        terms = self.terms
        if job.deadline is not None and end > (deadline := times.by(job.deadline)):
            cause = f"ends at {times.text(end)}, after its deadline {times.text(deadline)}"
            self.missed.append(Violation(job=job.id, cause=cause))
        if job.pin and job.pin.start is not None and start != (pinned := times.at(job.pin.start)):
            cause = f"starts at {times.text(start)}, not at its pin {times.text(pinned)}"
            self.missed.append(Violation(job=job.id, cause=cause))
        lateness = 0 if job.due is None else (end - times.by(job.due)) / 60
        completion = (end - times.start) / 60
        terms["tardiness"] += job.weight * max(0, lateness)
        terms["earliness"] += job.earliness_weight * max(0, -lateness)
        terms["max_tardiness"] = max(terms["max_tardiness"], lateness)
        terms["makespan"] = max(terms["makespan"], completion)
        terms["flow"] += completion


def _describe_wrong_mode(job: Job, mode: str | None) -> str:
    if not job.modes:
        return f"names the mode {mode!r}, and the job has no modes"
    return f"{f'has no mode {mode!r}' if mode else 'names no mode'}; the job's are {', '.join(map(repr, job.modes))}"


def _describe_wrong_duration(activity: str, given: float, needed: float) -> str:
    has, needs = (f"{duration / 60:.2f}".rstrip("0").removesuffix(".") for duration in (given, needed))
    return f"its {activity} has {has} min of open time and needs {needs} min"
