"""The ledger open for changes: the operations on runs that every kind of evidence is made of."""

from dataclasses import replace

from ..core.availability import OpenTime
from ..core.partial import PartialSchedule
from ..kernels.freeze import has_begun, run_has_begun
from ..kernels.records import RECORDED, Array, Record
from ..model.calendar import FOREVER
from ..model.problem import Job
from ..model.times import seconds
from ..schedule import Schedule
from . import standards
from .entries import MIN_SHARE, Basis, Ledger, Press, Run

_MAX_ESTIMATED_PROGRESS = 0.99  # of a run that is cut: an estimate alone never leaves a job with nothing to do


class LedgerEditor:
    """A ledger and the schedule that was last timed from it, at the moment `now`.

    `touched` are the machines whose runs have changed in a way that the schedule has yet to follow. A machine that
    is not tracked must be taken over before its runs are edited.
    """

    def __init__(self, ledger: Ledger, schedule: Schedule, now: int) -> None:
        self.ledger = ledger
        self.schedule: Schedule | PartialSchedule = schedule
        self.now = now
        self.evidence_at = now  # the time of a progress report in the change that is to be applied
        self.touched: set[str] = set()
        self.retimed: set[str] = set()  # machines whose rows have been written anew, or whose jobs have changed
        self.warnings: list[tuple[str, str]] = []  # a job, and what a person should know about it

    def job(self, name: str) -> Job:
        return self.schedule.problem.jobs[self.schedule.instance.jobs[name]]

    def job_of(self, run: Run) -> Job:
        """A run's job in the run's mode."""
        return self.job(run.job).in_mode(run.mode)

    def mode_for(self, machine: str, name: str, tool: str | None = None) -> str | None:
        """The mode in which a machine would begin a job: that of a named tool, of the plan, or of the tool in it."""
        job = self.job(name)
        if not job.modes:
            return None
        instance = self.schedule.instance
        by_tool = {each.tool: mode for mode, each in reversed(job.variants.items()) if each.tool and machine in each.on}
        rows = self.schedule.rows_of(instance.machines[machine])
        planned = [
            instance.mode_name(instance.jobs[name], mode) for mode in rows["mode"][rows["job"] == instance.jobs[name]]
        ]
        mounted = [by_tool.get(self.job_of(run).tool or "") for run in self.runs(machine)[-1:]]
        return job.mode_on(machine, next(filter(None, [by_tool.get(tool or ""), *planned[-1:], *mounted]), None))

    def job_for(self, machine: str, name: str) -> Job:
        """A job in the mode in which a machine would begin it."""
        return self.job(name).in_mode(self.mode_for(machine, name))

    def runs(self, machine: str) -> tuple[Run, ...]:
        return self.ledger.runs.get(machine, ())

    def runs_of(self, job: str) -> list[tuple[str, int, Run]]:
        """A job's runs in time order, each with its machine and its index there."""
        found = [
            (machine, index, run)
            for machine, runs in self.ledger.runs.items()
            for index, run in enumerate(runs)
            if run.job == job
        ]
        return sorted(found, key=lambda each: (each[2].is_open, each[2].setup_start))

    def runs_after(self, machine: str, index: int) -> list[tuple[str, Run]]:
        """The later runs of the same job as this one, each with its machine."""
        found = self.runs_of(self.runs(machine)[index].job)
        position = [each[:2] for each in found].index((machine, index))
        return [(other, run) for other, _, run in found[position + 1 :]]

    def open_time(self, machine: str) -> OpenTime:
        return OpenTime(self.schedule.arrays, self.schedule.instance.machines[machine])

    def calendar(self, machine: str) -> OpenTime:
        """As `open_time`, but a failure does not count as closed."""
        return OpenTime(self.schedule.instance.arrays, self.schedule.instance.machines[machine])

    def unfinished_rows(self, machine: str) -> Array:
        """A machine's rows after those of its closed runs."""
        number = self.schedule.instance.machines[machine]
        closed = len(self.runs(machine)) - bool(self.ledger.open_run(machine))
        return self.schedule.rows_of(number)[closed:]

    def credited(self, machine: str, run: Run) -> float:
        """What an open run has made by now: by its counter alone where that drives it, and otherwise the estimate."""
        return run.share if self.ledger.press(machine).drives(run, self.now) else run.estimate(self.now)

    def set_press(self, machine: str, press: Press) -> None:
        self.ledger = replace(self.ledger, presses={**self.ledger.presses, machine: press})

    def set_runs(self, machine: str, runs: tuple[Run, ...]) -> None:
        self.ledger = replace(self.ledger, runs={**self.ledger.runs, machine: runs})

    def set_run(self, machine: str, run: Run, index: int = -1) -> None:
        runs = list(self.runs(machine))
        runs[index] = run
        self.set_runs(machine, tuple(runs))

    def assume(self, machine: str, lazily: bool = False) -> None:
        """Enter what the schedule says that an untracked machine has done since it was last looked at.

        `lazily` leaves out a run under way that is no more than its row: one with no evidence and no quantity.
        """
        if machine in self.touched or self.ledger.press(machine).tracked:
            return
        stale = self.ledger.open_run(machine)
        runs = [run for run in self.runs(machine) if not run.is_open]
        closed = len(runs)
        rows = self.unfinished_rows(machine)
        for row in rows[has_begun(rows, self.now)]:
            if lazily and row["end"] > self.now and not (stale or self.schedule.problem.jobs[row["job"]].quantity):
                break
            runs.append(self._run_of_row(machine, row, runs[-1] if runs else None, stale))
            stale = None
        if tuple(runs) != self.runs(machine):
            self.set_runs(machine, tuple(runs))
        for run in runs[closed:]:
            if run.finished and run.target < self.job(run.job).share_left - MIN_SHARE and self.ledger.tracks:
                self.retarget(run.job)  # a counter may have shown less for its earlier part than the schedule has

    def take_over(self, machine: str) -> None:
        """From now until the schedule is timed again, the ledger says what this machine has done."""
        self.assume(machine)
        self.touched.add(machine)

    def take_over_job(self, job: str) -> None:
        """Take over every machine on which the job has begun."""
        rows = self.schedule.rows
        instance = self.schedule.instance
        rows = rows[rows["job"] == instance.jobs[job]]
        for number in rows["machine"][has_begun(rows, self.now)].tolist():
            self.take_over(instance.machine_ids[number])

    def begin(self, machine: str, job: str, at: int, basis: Basis, remount: bool = False) -> Run:
        """Put a job into a machine that has none. It leaves any other machine, where it was at most assumed."""
        self.take_over_job(job)
        for other, _, run in self.runs_of(job):
            if run.is_open and run.basis == "assumed":
                self.drop_last(other)
            elif run.is_open:
                self.close(other, max(at, run.setup_start), finished=False)
        runs = self.runs(machine)
        at = max(at, runs[-1].end or 0) if runs else at
        run = Run(job, basis, 0, 0.0, at, setup_end=at, remount=remount, measured_at=at)
        self.set_runs(machine, (*runs, run))
        self.set_mode(machine, self.mode_for(machine, job))
        self.touched.add(machine)
        self.retarget(job)
        return self.runs(machine)[-1]

    def set_mode(self, machine: str, mode: str | None) -> None:
        """Give a machine's last run this mode, with the standard times of that."""
        *earlier, run = self.runs(machine)
        run = run._replace(mode=mode)
        setup = self._setup_seconds(machine, earlier[-1] if earlier else None, run)
        self.set_run(machine, run._replace(standard=self.standard(machine, self.job_of(run)), setup_standard=setup))

    def close(self, machine: str, at: int, finished: bool, confirmed: bool = False) -> None:
        """End the machine's open run. What a cut run made by a live counter is what was counted, and no estimate."""
        run = self.runs(machine)[-1].paused(at)
        if run.start is None and self.ledger.press(machine).state == "setup":
            run = run._replace(setup_end=at)
        if not finished and run.basis != "counted":
            share = max(run.share, min(run.estimate(at), _MAX_ESTIMATED_PROGRESS * run.target))
            run = run._replace(share=share, measured_at=max(at, run.measured_at))
        finished = finished or run.share >= run.target - MIN_SHARE
        self.set_run(machine, run._replace(end=max(at, run.setup_start), finished=finished, confirmed=confirmed))
        self.ledger = standards.with_cycle_sample(self.ledger, self.job_of(run), run)
        self.touched.add(machine)

    def reopen(self, machine: str) -> Run:
        """The job of the machine's last run is still in it."""
        run = self.runs(machine)[-1]._replace(end=None, finished=False, confirmed=False)
        self.set_run(machine, run)
        self.touched.add(machine)
        self.retarget(run.job)
        return self.runs(machine)[-1]

    def drop_last(self, machine: str) -> Run:
        """Take back the machine's last run, which did not happen."""
        *runs, dropped = self.runs(machine)
        self.take_over_job(dropped.job)
        self.set_runs(machine, tuple(runs))
        self.touched.add(machine)
        self.retarget(dropped.job)
        return dropped

    def retarget(self, job: str) -> None:
        """Give each of a job's runs what the earlier ones have left. Only the last can have finished the job."""
        left = self.job(job).share_left
        runs = self.runs_of(job)
        for position, (machine, index, run) in enumerate(runs, 1):
            if position < len(runs) and run.finished:
                share = (
                    run.target if run.confirmed else min(run.estimate(FOREVER), _MAX_ESTIMATED_PROGRESS * run.target)
                )
                run = run._replace(share=share, measured_at=run.end or 0, finished=False, confirmed=False)
            run = run._replace(target=left, share=min(run.share, left))
            if position == len(runs) and not run.is_open and run.share >= left - MIN_SHARE and self.job(job).share_left:
                run = run._replace(finished=True)  # nothing is left to plan, so it must not vanish unnamed
            self.set_run(machine, run, index)
            left = max(0.0, left - run.amount)

    def is_available(self, job: str) -> bool:
        """Whether a machine could begin this job: it is wanted, not finished, and not seen to be in another."""
        if job not in self.schedule.instance.jobs or job in self.schedule.cancelled:
            return False
        runs = [run for _, _, run in self.runs_of(job)]
        if any(run.finished or (run.is_open and run.basis != "assumed") for run in runs):
            return False
        return self.job(job).share_left - sum(run.share for run in runs if not run.is_open) > MIN_SHARE

    def follow(self, schedule: Schedule | PartialSchedule) -> None:
        """Take the schedule that was timed from the ledger, and close the runs that its repair has cut."""
        self.schedule = schedule
        self.touched.clear()
        for number in dict.fromkeys(schedule.rows["machine"][schedule.rows["end"] == self.now].tolist()):
            machine = schedule.instance.machine_ids[number]
            is_open = self.ledger.press(machine).tracked and self.ledger.open_run(machine)
            if is_open and self.unfinished_rows(machine)[0]["end"] <= self.now:
                self.close(machine, self.now, finished=False)
        self.touched.clear()

    @staticmethod
    def standard(machine: str, job: Job) -> int:
        """What the whole of a job in its mode takes on a machine, or 0 if it does not run there."""
        return seconds(job.on[machine].minutes) if machine in job.on else 0

    def _setup_seconds(self, machine: str, before: Run | None, run: Run) -> int:
        instance = self.schedule.instance
        earlier = self.job_of(before) if before else None
        return instance.setup_seconds(instance.machines[machine], earlier, self.job_of(run), run.remount)

    def _run_of_row(self, machine: str, row: Record, before: Run | None, stale: Run | None) -> Run:
        """A begun row as a run. `stale` is the open run as it was last entered, whose evidence still counts."""
        number, _, setup_start, setup_end, start, end, share, remount, mark, mode = row.tolist()
        job = self.schedule.instance.job_ids[number]
        open_time = self.open_time(machine)
        run = stale
        if run is None or run.job != job:
            is_fact = mark == RECORDED
            run = Run(job, "reported" if is_fact else "assumed", 0, 0.0, 0, named=is_fact, inferred=not is_fact)
        elif run.basis != "reported":
            run = run._replace(basis="assumed")
        run = run._replace(mode=self.schedule.instance.mode_name(number, mode), remount=bool(remount))
        setup = self._setup_seconds(machine, before, run)
        standard = self.standard(machine, self.job_of(run))
        run = run._replace(
            standard=standard or run.standard or round(open_time.between(start, end) / (share or 1)),
            target=share,
            setup_start=setup_start,
            setup_standard=setup,
            setup_seconds=setup - max(0, open_time.between(self.now, setup_end)),
            setup_end=min(setup_end, self.now),
            measured_at=min(end, self.now),
        )
        if not run_has_begun(row, self.now):
            return run._replace(start=None, spells=(), share=0.0)
        run = run._replace(start=start, spells=tuple(open_time.intervals(start, min(end, self.now))), share=share)
        if end > self.now:
            return run._replace(share=max(0.0, share - open_time.between(self.now, end) / run.whole_seconds))
        if share > 0 and self._completes_job(number, end):
            return run._replace(end=end, finished=True)
        if share == 0 and start == end:  # a setup that was given up
            run = run._replace(start=None, setup_seconds=open_time.between(setup_start, setup_end))
        return run._replace(end=end)

    def _completes_job(self, job: int, end: int) -> bool:
        """Whether no part of the job comes after this time."""
        rows = self.schedule.rows
        ends = rows["end"][(rows["job"] == job) & (rows["share"] > 0)]
        return not self.schedule.arrays.jobs[job]["cancelled"] and bool(((ends > 0) & (ends <= end)).all())
