"""Crossover and mutation of priority lists. A gene is a task, so it names a job and its machine."""

from typing import NamedTuple

import numpy as np

from ..shop.kernels.chance import below, uniform
from ..shop.kernels.decoder import decoded
from ..shop.kernels.jit import inline, kernel, routine
from ..shop.kernels.records import Array, Desk, Draft, Hall, Record, Records, record

ODDS = record(luck="u8", mutation="f8", new_machine="f8")


class Nursery(NamedTuple):
    """What breeding needs beside the parents. `struck` tasks are never drawn; `blank` gives the holds and crew."""

    odds: Records
    struck: Array
    marks: Array
    blank: Draft

    @staticmethod
    def of(hall: Hall, blank: Draft, seed: int, mutation: float, new_machine: float) -> "Nursery":
        odds = np.array([(seed, mutation, new_machine)], ODDS)
        return Nursery(odds, hall.tasks["barred"].copy(), np.zeros(len(hall.jobs), bool), blank)


@routine
def cross(hall: Hall, marks: Array, mother: Array, father: Array, first: int, past: int, child: Array) -> None:
    """The mother's list, with the jobs between two cuts in the father's order and on his machines. Routes survive."""
    for position in range(len(mother)):
        child[position] = mother[position]
        marks[hall.tasks[mother[position]].job] = first <= position < past
    for position in range(len(father)):
        if marks[hall.tasks[father[position]].job]:
            child[first] = father[position]
            first += 1


@inline
def _random_task(hall: Hall, odds: Record, struck: Array, task: int) -> int:
    job = hall.jobs[hall.tasks[task].job]
    allowed = 0
    for other in range(job.first_task, job.first_task + job.tasks):
        allowed += not struck[other]
        if not struck[other] and below(odds, allowed) == 0:
            task = other
    return task


@routine
def mutate(hall: Hall, odds: Record, struck: Array, child: Array) -> None:
    """Swap two genes, each of which may change its machine."""
    one, other = below(odds, len(child)), below(odds, len(child))
    child[one], child[other] = child[other], child[one]
    for position in (one, other):
        if uniform(odds) < odds.new_machine:
            child[position] = _random_task(hall, odds, struck, child[position])


@kernel
def breed(
    hall: Hall, desk: Desk, nursery: Nursery, lists: Array, parents: Array, children: Array, costs: Array
) -> None:
    """Give each pair of parents two children, crossed at one point or at two, and price them."""
    odds, length = nursery.odds[0], lists.shape[1]
    first = past = 0
    for index in range(len(parents)):
        if index % 2 == 0:
            first = below(odds, length)
            past = length if below(odds, 2) == 0 else below(odds, length)
            first, past = min(first, past), max(first, past)
        cross(hall, nursery.marks, lists[parents[index]], lists[parents[index ^ 1]], first, past, children[index])
        if uniform(odds) < odds.mutation:
            mutate(hall, odds, nursery.struck, children[index])
        costs[index] = decoded(hall, desk, children[index], nursery.blank.holds, nursery.blank.crew[0])
