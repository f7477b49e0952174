"""The scope of a repair in a large hall: the machines that it times anew, and those that it may move jobs to.

Where machines share nothing and the cost is a sum over them, the others' rows are set aside and put back afterwards.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..shop.core.partial import PartialSchedule
from ..shop.core.subproblem import tasks_of
from ..shop.kernels.records import NONE, Array, joined, rows_at
from ..shop.model.calendar import FOREVER
from ..shop.schedule import Schedule
from .changes import Disturbance

# More machines give a job more places to go, and a slower repair.
_QUICKEST_MACHINES = 48
_FREEST_MACHINES = 16
_MAXIMA = ("makespan", "max_tardiness", "peak_crew", "peak_kw")


class Scope(NamedTuple):
    """A disturbance with only the rows in scope, and the other rows, if any are set aside."""

    disturbance: Disturbance
    other_rows: Array | None = None

    @staticmethod
    def of(disturbance: Disturbance) -> "Scope":
        partial = disturbance.partial
        if len(partial.instance.machines) <= _QUICKEST_MACHINES + _FREEST_MACHINES or not _is_separable(partial):
            return Scope(disturbance)
        rows = partial.rows
        is_unplaced = rows["setup_start"] == FOREVER
        in_scope = np.zeros(len(partial.instance.machines), bool)
        in_scope[list(disturbance.affected_machines)] = True
        jobs = rows["job"][
            is_unplaced | (in_scope[rows["machine"]] & ((rows["end"] > partial.now) | (rows["end"] == 0)))
        ]
        in_scope[_destinations(partial, jobs)] = True
        in_scope[list(partial.observed)] = True
        in_scope[rows["machine"][(rows["end"] == 0) & ~is_unplaced]] = True
        is_kept = in_scope[rows["machine"]] | is_unplaced
        inside = replace(partial, rows=rows_at(rows, is_kept), closed=~in_scope)
        inside.arrays = partial.arrays
        return Scope(disturbance._replace(partial=inside), rows_at(rows, ~is_kept))

    def whole(self, schedule: Schedule) -> Schedule:
        """A schedule of the rows in scope, with the others."""
        if self.other_rows is None:
            return schedule
        rows = joined(schedule.rows, self.other_rows)
        return Schedule.completing(self.disturbance.partial, rows_at(rows, np.argsort(rows["machine"], kind="stable")))


def _is_separable(partial: PartialSchedule) -> bool:
    has_limits = partial.problem.crew is not None or partial.problem.power.cap_kw is not None
    shares_nothing = not (has_limits or partial.instance.tools or len(partial.arrays.links))
    return shares_nothing and not set(partial.cost_function.terms).intersection(_MAXIMA)


def _destinations(partial: PartialSchedule, jobs: Array) -> Array:
    """Of the machines that can run these jobs: each one's quickest and its pin, more quick ones, and the freest."""
    records = partial.arrays.jobs
    tasks = tasks_of(partial.arrays, jobs)
    ranks = tasks - np.repeat(records["first_task"][jobs], records["tasks"][jobs])
    machines = partial.arrays.tasks["machine"][tasks]
    able, first_seen = np.unique(machines[np.argsort(ranks, kind="stable")], return_index=True)
    free_at = np.zeros(len(partial.instance.machines), np.int64)
    np.maximum.at(free_at, partial.rows["machine"], partial.rows["end"])
    pins = records["pin"][jobs]
    quickest = able[np.argsort(first_seen)[:_QUICKEST_MACHINES]]
    freest = able[np.argsort(free_at[able], kind="stable")[:_FREEST_MACHINES]]
    return np.concatenate([machines[ranks == 0], pins[pins != NONE], quickest, freest])
