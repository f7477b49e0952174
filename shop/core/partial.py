"""A schedule that is not fully planned: the record of begun work, open for edits, and the jobs that wait for a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.freeze import has_begun, run_has_begun
from ..kernels.records import ASSUMED, RECORDED, ROW, Array, InstanceArrays, Record, copied, joined, rows_at
from ..model.calendar import FOREVER
from ..model.problem import Problem
from .availability import OpenTime
from .cost_function import CostFunction
from .instance import Instance, Stop


@dataclass(eq=False)
class PartialSchedule:
    """A schedule's rows at the moment `now`, which a change may edit. A row whose `end` is 0 is yet to be timed."""

    instance: Instance
    cost_function: CostFunction
    rows: Array
    now: int
    stops: tuple[Stop, ...] = ()
    cancelled: frozenset[str] = frozenset()
    observed: frozenset[int] = frozenset()  # machines whose begun rows come from the ledger, and are true up to now
    empty: frozenset[int] = frozenset()  # machines that say they stand idle, with no job in them
    passed: frozenset[int] = frozenset()  # those of them that have let the time for their next setup pass
    unsplittable: frozenset[int] = frozenset()  # machines whose job must stay, as it may be finished already
    closed: Array | None = None  # a mask of the machines whose rows are left out, and which can take no job

    @staticmethod
    def unplanned(problem: Problem, now: int | None = None) -> "PartialSchedule":
        """Every job still to be placed, from `now` or the start. An objective by weights has no rates yet."""
        instance = Instance(problem)
        cost_function = CostFunction.stated(problem.objective) or CostFunction({})
        rows = unplaced_rows(instance, range(len(problem.jobs)))
        return PartialSchedule(instance, cost_function, rows, problem.times.start if now is None else now)

    @property
    def problem(self) -> Problem:
        return self.instance.problem

    @cached_property
    def arrays(self) -> InstanceArrays:
        return self.instance.arrays_with(self.stops, self.cancelled)

    def rows_of(self, machine: int) -> Array:
        first, last = self.rows["machine"].searchsorted([machine, machine + 1]).tolist()
        return self.rows[first:last]

    def copy(self) -> "PartialSchedule":
        other = replace(self, rows=copied(self.rows))
        other.arrays = self.arrays
        return other

    def set_stops(self, stops: tuple[Stop, ...]) -> None:
        self.stops = stops
        self.arrays = self.instance.arrays_with(stops, self.cancelled)

    def set_cancelled(self, cancelled: frozenset[str]) -> None:
        self.cancelled = cancelled
        self.arrays = self.instance.arrays_with(self.stops, cancelled)

    def unfinished(self) -> Array:
        """Which rows have begun and not ended."""
        return has_begun(self.rows, self.now) & (self.rows["end"] > self.now)

    def under_way(self, machine: int) -> int | None:
        """The row that a machine has begun and not finished."""
        first, last = self.rows["machine"].searchsorted([machine, machine + 1]).tolist()
        ahead = (first + at for at, end in enumerate(self.rows["end"][first:last].tolist()) if end > self.now)
        index = next(ahead, None)
        return index if index is not None and has_begun(self.rows[index], self.now) else None

    def may_split(self, index: int) -> bool:
        """Whether a begun row can be cut: a setup can always be given up."""
        row = self.rows[index : index + 1]
        splittable = self.problem.jobs[row["job"][0]].splittable and row["machine"][0] not in self.unsplittable
        return splittable or not run_has_begun(row, self.now)[0]

    def insert(self, index: int, row: Record) -> None:
        self.rows = joined(self.rows[:index], np.array([row], ROW), self.rows[index:])

    def keep(self, wanted: Array) -> None:
        self.rows = rows_at(self.rows, wanted)

    def cut(self, index: int, at: int) -> None:
        """End a begun row at this time with what it has made. The rest of its job waits next in the queue."""
        row = self.rows[index]
        job, machine, _, setup_end, start, end, share, _, _, mode = row.tolist()
        rest = share
        if start < at or (start == at and row["mark"] == RECORDED):
            open_time = OpenTime(self.arrays, machine)
            whole = self.instance.run_seconds(job, machine, mode)
            left = open_time.between(at, end)
            made = open_time.between(start, at)
            if made or row["mark"] == RECORDED:
                rest = min(share, left / whole if whole else share * left / max(1, left + made))
        row["setup_end"] = min(setup_end, at)
        row["start"] = min(start, at)
        row["end"] = at
        row["share"] = share - rest
        if rest > 0:
            self.insert(index + 1, (job, machine, self.now, 0, 0, 0, rest, 0, 0, mode))

    def retime(self, index: int, was: OpenTime, since: int = 0) -> None:
        """Let a begun row do, in its machine's open time, the work that it had left from some time on in another."""
        row = self.rows[index]
        _, machine, setup_start, setup_end, start, end, *_ = row.tolist()
        open_time = OpenTime(self.arrays, machine)
        if setup_end > self.now:
            since = max(since, setup_start)
            ends = open_time.after(since, was.between(since, setup_end))
            row["setup_end"] = max(self.now, ends)
            row["start"] = max(start if start > setup_end else 0, row["setup_end"])
            row["end"] = max(end, row["start"] + 1)  # the decoder times its run
        elif start <= self.now:
            since = max(since, start)
            ends = open_time.after(since, was.between(since, end))
            row["end"] = max(self.now, ends)
        else:
            return
        if ends < self.now and not row["mark"]:  # the machine was back before that was known
            row["mark"] = ASSUMED


def unplaced_rows(instance: Instance, jobs: Iterable[int]) -> Array:
    """Rows for jobs that have no place yet, on the last machine so that they keep a schedule's rows in order."""
    last = len(instance.machines) - 1
    shares = instance.shares_left
    return np.array([(job, last, FOREVER, 0, 0, 0, shares[job], 0, 0, 0) for job in jobs if shares[job] > 0], ROW)
