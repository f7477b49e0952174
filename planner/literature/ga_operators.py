"""Green Scheduling report (2017 or later): the crossover and mutation of its GA, on priority lists.

See docs/references.md, study 1. The job-shop GA uses the same crossover. A gene is a task, so it names a job and its
machine.
"""

from typing import NamedTuple

import numpy as np

from ...shop.core.subproblem import Subproblem
from ...shop.kernels.decoder import decode_order
from ...shop.kernels.jit.decorators import inline, kernel, routine
from ...shop.kernels.records import Array, Record, Records, SubproblemArrays, record
from ...shop.kernels.rng import random_below, uniform
from ...shop.kernels.states import DecoderState, PriorityList

_SETTINGS = record(
    rng_state="u8",
    mutation_rate="f8",  # the probability that a child is mutated
    reassignment_rate="f8",  # the probability that a mutated gene draws a new machine
)


class GaWorkspace(NamedTuple):
    """What the operators need beside the parents."""

    settings: Records  # one record
    excluded: Array  # [task]: mutation never draws it
    in_segment: Array  # [job]: scratch space of the crossover
    template: PriorityList  # has the holds and the limits with which every order is decoded

    @staticmethod
    def of(
        arrays: SubproblemArrays, template: PriorityList, seed: int, mutation_rate: float, reassignment_rate: float
    ) -> "GaWorkspace":
        settings = np.array([(seed, mutation_rate, reassignment_rate)], _SETTINGS)
        return GaWorkspace(settings, arrays.tasks["forbidden"].copy(), np.zeros(len(arrays.jobs), bool), template)


def breed(subproblem: Subproblem, workspace: GaWorkspace, orders: Array, parents: Array) -> tuple[Array, Array]:
    """Two children for each consecutive pair of `parents`, which index `orders`, and the costs of the children."""
    children = np.empty((len(parents), orders.shape[1]), np.int64)
    costs = np.empty(len(parents))
    _breed(subproblem.arrays, subproblem.decoder, workspace, orders, parents, children, costs)
    return children, costs


@routine
def copy_genes(source: Array, target: Array) -> None:
    for position in range(len(source)):
        target[position] = source[position]


@routine
def _crossover(
    arrays: SubproblemArrays, in_segment: Array, mother: Array, father: Array, start: int, stop: int, child: Array
) -> None:
    """The mother's list, with the jobs between two cuts as the father has them. It keeps precedences."""
    for position in range(len(mother)):
        child[position] = mother[position]
        in_segment[arrays.tasks[mother[position]].job] = start <= position < stop
    for position in range(len(father)):
        if in_segment[arrays.tasks[father[position]].job]:
            child[start] = father[position]
            start += 1


@inline
def _random_task(arrays: SubproblemArrays, rng: Record, excluded: Array, task: int) -> int:
    """The same job on a random machine that is not excluded."""
    job = arrays.jobs[arrays.tasks[task].job]
    candidates = 0
    for other in range(job.first_task, job.first_task + job.tasks):
        if not excluded[other]:
            candidates += 1
            if random_below(rng, candidates) == 0:
                task = other
    return task


@routine
def _swap_mutation(arrays: SubproblemArrays, settings: Record, excluded: Array, child: Array) -> None:
    """Swap two genes, each of which may change its machine."""
    one = random_below(settings, len(child))
    other = random_below(settings, len(child))
    child[one], child[other] = child[other], child[one]
    for position in (one, other):
        if uniform(settings) < settings.reassignment_rate:
            child[position] = _random_task(arrays, settings, excluded, child[position])


@kernel
def _breed(
    arrays: SubproblemArrays,
    decoder: DecoderState,
    workspace: GaWorkspace,
    orders: Array,
    parents: Array,
    children: Array,
    costs: Array,
) -> None:
    """The two children of a pair have the same one or two cuts, and the parents' roles exchanged."""
    settings = workspace.settings[0]
    length = orders.shape[1]
    start = stop = 0
    for index in range(len(parents)):
        if index % 2 == 0:
            start = random_below(settings, length)
            stop = length if random_below(settings, 2) == 0 else random_below(settings, length)
            start, stop = min(start, stop), max(start, stop)
        child = children[index]
        _crossover(arrays, workspace.in_segment, orders[parents[index]], orders[parents[index ^ 1]], start, stop, child)
        if uniform(settings) < settings.mutation_rate:
            _swap_mutation(arrays, settings, workspace.excluded, child)
        costs[index] = decode_order(arrays, decoder, child, workspace.template.holds, workspace.template.limits)
