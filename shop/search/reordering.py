"""Changes of order within queues: all jobs but a longest increasing subsequence of their old positions."""

import numpy as np

from ..kernels.jit.decorators import kernel
from ..kernels.records import NONE, Array
from ..schedule import Schedule


def out_of_order(machines: Array, positions: Array) -> Array:
    """Of items that stand machine by machine, a mask of the fewest that must move for each one's positions to rise."""
    marks = np.ones(len(positions), bool)
    _unmark_increasing(machines.astype(np.int64), positions, np.empty((2, len(positions)), np.int64), marks)
    return marks


def reordered_jobs(old: Schedule, new: Schedule) -> list[str]:
    """The jobs that stay on their machine and change their place in its queue. Both schedules have one instance."""
    position = np.full(len(old.instance.jobs), NONE)
    position[old.rows["job"]] = np.arange(len(old.rows))
    rows = new.rows
    jobs = rows["job"]
    is_last_part = rows["end"] == new.outcomes["end"][jobs]
    stays = is_last_part & (rows["machine"] == old.outcomes["machine"][jobs]) & (rows["share"] > 0)
    jobs = jobs[stays]
    return [old.instance.job_ids[job] for job in jobs[out_of_order(rows["machine"][stays], position[jobs])].tolist()]


@kernel
def _unmark_increasing(machines: Array, positions: Array, scratch: Array, marks: Array) -> None:
    """Patience sorting. `scratch` has the last item of a subsequence of each length, and the item before each."""
    longest = 0
    for item in range(len(positions)):
        length = longest
        while length > 0 and positions[scratch[0, length - 1]] >= positions[item]:
            length -= 1
        scratch[0, length] = item
        scratch[1, item] = scratch[0, length - 1] if length > 0 else NONE
        longest = max(longest, length + 1)
        if item + 1 == len(positions) or machines[item + 1] != machines[item]:
            kept = scratch[0, longest - 1]
            while kept != NONE:
                marks[kept] = False
                kept = scratch[1, kept]
            longest = 0
