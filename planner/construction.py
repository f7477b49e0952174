"""Queues built with the crew in mind, and then timed for it. GRASP and T-RIPG both stand on these.

A job goes where its λ is least: the machine's end, plus the run, plus the change in setup time x people.
Where the goal has no makespan, the rise of the queue's cost takes the place of the end, the run and the setup time.
"""

from typing import NamedTuple

import numpy as np

from ..shop.kernels.chance import below, uniform
from ..shop.kernels.costs import setup_after, setup_cell
from ..shop.kernels.decoder import clear_desk, desk_cost, try_task
from ..shop.kernels.insertion import insertion
from ..shop.kernels.jit import inline, kernel, routine
from ..shop.kernels.queues import Splice, apply, lay_out, splice_rise
from ..shop.kernels.records import FOREVER, INFEASIBLE, NONE, Array, Board, Desk, Draft, Hall, record
from ..shop.situation import Situation, minute_rate
from .budget import Meter

MANNER = record(
    luck="u8",
    alpha="f8",  # how far down the range of λ a choice may reach
    whim="f8",  # the chance that a job goes just anywhere
    second="f8",  # what a second costs; 0 under a makespan
    crewed="?",  # whether people count
)
_OFFER = record(price="f8", at="i8")
_TURN = record(slot="i8", time="i8")
_PRICES_A_CALL = 1_000_000


class Bench(NamedTuple):
    """Working state: the best place of each task, and how far each queue has been timed."""

    manner: Array
    offers: Array
    turns: Array


@inline
def _setup_load(hall: Hall, before: int, index: int, crewed: bool) -> int:
    task = hall.tasks[index]
    machine = hall.machines[task.machine]
    family = machine.family if before == NONE else hall.tasks[before].family
    people = hall.crews[setup_cell(hall, machine, family, task.family)] + 0 if crewed else 1
    return setup_after(hall, before, task) * people


@inline
def load_rise(hall: Hall, board: Board, splice: Splice, crewed: bool) -> int:
    """The seconds of run and of setup that a splice adds; if `crewed`, a setup counts once for each person."""
    old = new = board.slots[splice.at - 1].task
    rise, past = 0, splice.at + splice.drop
    for slot in range(splice.at, past):
        task = board.slots[slot].task
        rise, old = rise - _setup_load(hall, old, task, crewed) - hall.tasks[task].seconds, task
    for index in range(splice.source, splice.source + splice.length):
        task = board.trial[index]
        rise, new = rise + _setup_load(hall, new, task, crewed) + hall.tasks[task].seconds, task
    if past <= board.queues[splice.machine].last:
        task = board.slots[past].task
        rise += _setup_load(hall, new, task, crewed) - _setup_load(hall, old, task, crewed)
    return rise


@routine
def price(hall: Hall, board: Board, bench: Bench, splice: Splice) -> float:
    """λ without the machine's end."""
    manner = bench.manner[0]
    load = float(load_rise(hall, board, splice, manner.crewed))
    if manner.second == 0:
        return load
    return splice_rise(hall, board, splice) / manner.second + load - load_rise(hall, board, splice, False)


@inline
def queue_end(board: Board, machine: int) -> int:
    return board.slots[board.queues[machine].last].end


@routine
def critical_machine(hall: Hall, board: Board) -> int:
    """Of those with a job to give, the machine that ends last; where the goal has no makespan, the dearest."""
    worst, most = NONE, -INFEASIBLE
    for machine in range(len(board.queues)):
        queue = board.queues[machine]
        size = float(queue_end(board, machine)) if hall.rules[0].makespan > 0 else queue.cost
        if queue.last >= queue.free and size > most:
            worst, most = machine, size
    return worst


@routine
def _make_offer(hall: Hall, board: Board, bench: Bench, task: int) -> None:
    machine, offer = hall.tasks[task].machine, bench.offers[task]
    offer.price = INFEASIBLE
    if not hall.tasks[task].barred:
        end = queue_end(board, machine) - hall.rules[0].now if bench.manner[0].second == 0 else 0
        for at in range(board.queues[machine].free, board.queues[machine].last + 2):
            cost = end + price(hall, board, bench, insertion(hall, board, task, at))
            if cost < offer.price:
                offer.price, offer.at = cost, at


@inline
def _best_task(hall: Hall, bench: Bench, job: int) -> int:
    best = first = hall.jobs[job].first_task
    for task in range(first + 1, first + hall.jobs[job].tasks):
        if bench.offers[task].price < bench.offers[best].price:
            best = task
    return best


@inline
def _candidate(hall: Hall, bench: Bench, jobs: Array, left: int) -> int:
    """One of the first so many jobs, drawn from those whose λ is within alpha of the least."""
    manner, least, most = bench.manner[0], INFEASIBLE, -INFEASIBLE
    for index in range(left):
        cost = bench.offers[_best_task(hall, bench, jobs[index])].price
        least, most = min(least, cost), max(most, cost)
    chosen = seen = 0
    for index in range(left):
        if bench.offers[_best_task(hall, bench, jobs[index])].price <= least + manner.alpha * (most - least):
            seen += 1
            chosen = index if below(manner, seen) == 0 else chosen
    return chosen


@kernel
def _insert(hall: Hall, board: Board, bench: Bench, jobs: Array, count: int) -> None:
    """Insert so many of the jobs, and leave the others at the front of the array."""
    manner, changed = bench.manner[0], NONE
    for left in range(len(jobs), len(jobs) - count, -1):
        for index in range(left):
            for machine in range(max(changed, 0), len(hall.machines) if changed == NONE else changed + 1):
                if hall.task_of[jobs[index], machine] != NONE:
                    _make_offer(hall, board, bench, hall.task_of[jobs[index], machine] + 0)
        index = _candidate(hall, bench, jobs, left)
        job, task = hall.jobs[jobs[index]], _best_task(hall, bench, jobs[index])
        at, other = bench.offers[task].at, job.first_task + below(manner, job.tasks)
        if uniform(manner) < manner.whim and not hall.tasks[other].barred:
            queue = board.queues[hall.tasks[other].machine]
            task, at = other, queue.free + below(manner, queue.last + 2 - queue.free)
        apply(hall, board, insertion(hall, board, task, at))
        jobs[index], changed = jobs[left - 1], hall.tasks[task].machine


@inline
def _next_in_turn(board: Board, turns: Array) -> int:
    first = NONE
    for machine in range(len(turns)):
        if turns[machine].time < FOREVER and (
            first == NONE
            or turns[machine].time < turns[first].time
            or (turns[machine].time == turns[first].time and queue_end(board, machine) > queue_end(board, first))
        ):
            first = machine
    return first


@routine
def repaired(hall: Hall, board: Board, desk: Desk, turns: Array, order: Array, crew: int) -> float:
    """The crew repair: list the queues so that of two setups that clash, the one that began later waits.

    On a tie the machine that ends sooner waits. Returns the list's cost, or INFEASIBLE where queues deadlock.
    """
    clear_desk(hall, desk, crew)
    for machine in range(len(turns)):
        queue = board.queues[machine]
        turns[machine].slot, turns[machine].time = queue.head + 1, 0 if queue.last > queue.head else FOREVER
    length = 0
    while length < len(order):
        machine = _next_in_turn(board, turns)
        if machine == NONE:
            return INFEASIBLE
        turn = turns[machine]
        task, time = board.slots[turn.slot].task, turn.time
        fits = try_task(hall, desk, task, 0, 0, False) < INFEASIBLE
        turn.time = desk.placed[hall.tasks[task].job].setup_start if fits else FOREVER
        if turn.time <= time or _next_in_turn(board, turns) == machine:
            try_task(hall, desk, task, 0, 0, True)
            order[length], length, turn.slot = task, length + 1, turn.slot + 1
            turn.time = desk.presses[machine].end if turn.slot <= board.queues[machine].last else FOREVER
            for other in range(len(turns) if hall.rules[0].routed else 0):
                if turns[other].time == FOREVER and turns[other].slot <= board.queues[other].last:
                    turns[other].time = 0
    return desk_cost(hall, desk)


@kernel
def _repair(hall: Hall, board: Board, desk: Desk, bench: Bench, draft: Draft) -> float:
    return repaired(hall, board, desk, bench.turns, draft.order, draft.crew[0])


@kernel
def _lay_out(hall: Hall, board: Board, order: Array) -> None:
    lay_out(hall, board, order)


class Builder:
    """One set of queues in the making."""

    def __init__(self, situation: Situation, seed: int) -> None:
        self.situation, self.hall = situation, situation.hall
        self.board = Board.of(self.hall, situation.movable)
        second = 0 if situation.rules["makespan"] else _second(situation)
        manner = np.array([(seed, 0, 0, second, bool(situation.rules["counts_crew"]))], MANNER)
        self.bench = Bench(manner, np.zeros(len(self.hall.tasks), _OFFER), np.zeros(len(self.hall.machines), _TURN))
        self.manner = manner[0]

    def stand_on(self, order: Array, without: Array | None = None) -> None:
        """Take the queues of a priority list, less some jobs."""
        if without is not None:
            kept = np.ones(len(self.hall.jobs), bool)
            kept[without] = False
            order = order[kept[self.hall.tasks["job"][order]]]
        _lay_out(self.hall, self.board, order)

    def insert(self, jobs: Array, meter: Meter, keep: int = 0) -> Array:
        """Insert all but `keep` of the jobs, or as many as the budget allows. Returns those that are left."""
        jobs, count = jobs.copy(), max(4, _PRICES_A_CALL // len(self.hall.tasks))
        while len(jobs) > keep and not meter.over:
            count = min(count, len(jobs) - keep)
            _insert(self.hall, self.board, self.bench, jobs, count)
            jobs = jobs[:-count]
        return jobs

    def repaired(self, crew: int | None = None) -> tuple[float, Draft]:
        """The queues timed for the problem's crew or a smaller one, and their cost."""
        draft = self.situation.draft_of(np.zeros(len(self.situation.open_jobs), np.int64))
        draft.crew[0] = draft.crew[0] if crew is None else crew
        return _repair(self.hall, self.board, self.situation.desk, self.bench, draft), draft


def _second(situation: Situation) -> float:
    """Where time is free it is priced so low that people only break ties."""
    return minute_rate(situation.base) / 60 or 1e-9 * float(situation.rules["overdue"])
