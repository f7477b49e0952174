"""Lower bounds on setup time: for each task alone, and for all jobs together by a minimum arborescence."""

from typing import NamedTuple

import numpy as np

from ..kernels.records import NONE, Array, SubproblemArrays

_NO_ARC = 1e9  # seconds, for a change that cannot happen
# Beyond these sizes a weaker bound is taken, to save time and memory.
_MAX_PAIRS = 2e7
_MAX_ARBORESCENCE_JOBS = 1000
_ROOT_MULTIPLIERS = np.array([0, 0.125, 0.25, 0.5, 1])  # in mean setups; each costs one arborescence


class MinimumSetups(NamedTuple):
    """The shortest setup of each task, in seconds."""

    first: Array  # as its machine's first job
    later: Array  # after any other job

    @property
    def anywhere(self) -> Array:
        return np.minimum(self.first, self.later)


def minimum_setups(arrays: SubproblemArrays, machine_tasks: list[Array]) -> MinimumSetups:
    """`machine_tasks` are the tasks that each machine may run, in a subproblem in which nothing has begun."""
    groups = arrays.machines["group"]
    max_classes = int(arrays.machines["classes"].max())
    pools = machine_tasks
    if sum(min(len(own), max_classes) ** 2 for own in machine_tasks) > _MAX_PAIRS:  # pool machines that share a table
        members = (np.flatnonzero(groups == group) for group in np.unique(groups))
        pools = [np.concatenate([machine_tasks[machine] for machine in machines]) for machines in members]
    later = np.full(len(arrays.tasks), _NO_ARC)
    for pool in filter(len, pools):
        later[pool] = _minimum_changeovers(arrays, pool)
    first = arrays.tasks["first_setup"].astype(float)
    return MinimumSetups(first, np.where(later < _NO_ARC, later, first))


def _minimum_changeovers(arrays: SubproblemArrays, pool: Array) -> Array:
    """For each task of the pool, its shortest setup after another job of the pool."""
    tasks = arrays.tasks
    pairs = tasks["family"][pool].astype(np.int64) * len(arrays.jobs) + tasks["job"][pool]
    by_job = pool[np.unique(pairs, return_index=True)[1]]  # one task for each job in each of its families
    families, index, job_counts = np.unique(tasks["family"][by_job], return_index=True, return_counts=True)
    by_family = by_job[index]
    columns, index, family_counts = np.unique(tasks["column"][by_family], return_index=True, return_counts=True)
    by_class = by_family[index]
    from_other_family = np.full(len(columns), _NO_ARC)
    for source, row in enumerate(tasks["row"][by_class].tolist()):
        changes = arrays.setups[row + columns].astype(float)
        if family_counts[source] == 1:  # the class has no other family to change from
            changes[source] = _NO_ARC
        np.minimum(from_other_family, changes, out=from_other_family)
    shares_family = job_counts[families.searchsorted(tasks["family"][pool])] > 1
    from_same_family = np.where(shares_family, tasks["repeat_setup"][pool], _NO_ARC)
    return np.minimum(from_same_family, from_other_family[columns.searchsorted(tasks["column"][pool])])


def extra_setup_bound(arrays: SubproblemArrays, machine_tasks: list[Array], minimum: MinimumSetups) -> float:
    """The seconds of setup that any plan needs beyond each task's minimum.

    A plan's queues form an arborescence over the jobs, with at most one arc from the root for each machine. That limit
    is relaxed with a Lagrange multiplier on the root's arcs, which leaves a minimum arborescence problem.
    """
    root = len(arrays.jobs)
    pairs = sum(len(own) ** 2 for own in machine_tasks)
    if len(arrays.jobs) > _MAX_ARBORESCENCE_JOBS or pairs > _MAX_PAIRS or not arrays.setups.any():
        return 0.0
    costs = np.full((root + 1, root + 1), _NO_ARC)  # [from, to]
    anywhere = minimum.anywhere
    for own in machine_tasks:
        tasks = arrays.tasks[own]
        changes = arrays.setups[tasks["row"][:, None] + tasks["column"]]
        changes = np.where(tasks["family"][:, None] == tasks["family"], tasks["repeat_setup"], changes)
        extra = np.vstack([changes, minimum.first[own]]) - anywhere[own]
        jobs, firsts = np.unique(tasks["job"], return_index=True)
        if len(jobs) < len(own):  # an arc between two jobs is the cheapest between any of their modes
            extra = np.minimum.reduceat(np.minimum.reduceat(extra, firsts, axis=1), np.append(firsts, len(own)))
        arcs = np.ix_(np.append(jobs, root), jobs)
        costs[arcs] = np.minimum(costs[arcs], extra)
    multipliers = float(arrays.setups[arrays.setups > 0].mean()) * _ROOT_MULTIPLIERS
    return max(_arborescence_cost(costs, multiplier) - multiplier * len(machine_tasks) for multiplier in multipliers)


def _arborescence_cost(costs: Array, root_multiplier: float) -> float:
    """J. Edmonds (1967). Optimum branchings. Journal of Research of the National Bureau of Standards 71B.

    Each node takes its cheapest incoming arc, and each cycle of those is contracted to one node. The root is last.
    """
    costs = costs.copy()
    costs[-1] += root_multiplier
    total = 0.0
    while True:
        np.fill_diagonal(costs, np.inf)
        costs[:, -1] = 0
        cheapest = costs.min(axis=0)
        total += float(cheapest.sum())
        labels = _label_cycles(costs.argmin(axis=0)[:-1].tolist())
        order = np.argsort(labels, kind="stable")
        group_starts = np.flatnonzero(np.diff(labels[order], prepend=NONE))
        if len(group_starts) == len(costs):
            return total
        costs = np.minimum.reduceat((costs - cheapest)[order], group_starts, axis=0)
        costs = np.minimum.reduceat(costs[:, order], group_starts, axis=1)


def _label_cycles(parents: list[int]) -> Array:
    """A label for each node and for the root. Nodes share one only if they lie on the same cycle."""
    root = len(parents)
    labels = np.arange(root + 1)
    visited_from = [NONE] * root + [root]
    for origin in range(root):
        node = origin
        while visited_from[node] == NONE:
            visited_from[node] = origin
            node = parents[node]
        if visited_from[node] == origin:  # this walk met itself
            member = parents[node]
            while member != node:
                labels[member] = node
                member = parents[member]
    return labels
