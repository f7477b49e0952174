"""The just-in-time GA: quickest machines, binary tournaments, a cut in each queue, and a shift within a queue.

The paper puts idle time into its last plan only, by a rule of thumb. Here it is put in exactly, and where machines
share nothing every individual is priced with it. No operator of the paper gives a job a machine that its parents
lack, so a population that has stopped improving is founded anew, with more chance in the choice of machines.
"""

import numpy as np

from ..shop.kernels.chance import below, uniform
from ..shop.kernels.decoder import clear_desk, decoded, try_task
from ..shop.kernels.jit import inline, kernel, routine
from ..shop.kernels.queues import board_cost, lay_out
from ..shop.kernels.records import FOREVER, INFEASIBLE, NONE, Array, Board, Desk, Draft, Hall, Record
from ..shop.situation import Situation
from .run import Run

SIZE, CROSSOVER, MUTATION = 60, 0.5, 0.5
_PATIENCE = 2  # generations without a better individual, for each job


@routine
def _cost(hall: Hall, board: Board, desk: Desk, blank: Draft, order: Array) -> float:
    if hall.rules[0].coupled:
        return decoded(hall, desk, order, blank.holds, blank.crew[0])
    lay_out(hall, board, order)
    return board_cost(hall, board)


@kernel
def _found(hall: Hall, board: Board, desk: Desk, blank: Draft, jobs: Array, whim: float, order: Array) -> float:
    """Give each job in turn to the quickest machine that keeps its deadline, or else to the one that ends it first."""
    clear_desk(hall, desk, blank.crew[0])
    for position in range(len(jobs)):
        job, best, soonest = hall.jobs[jobs[position]], NONE, FOREVER
        skipped = below(board.heat[0], job.tasks) if uniform(board.heat[0]) < whim else 0
        for choice in range(skipped, skipped + job.tasks):
            task = job.first_task + choice % job.tasks
            if try_task(hall, desk, task, 0, 0, False) < INFEASIBLE and desk.placed[jobs[position]].end < soonest:
                best, soonest = task, desk.placed[jobs[position]].end
                if soonest <= job.deadline:
                    break
        if best == NONE:
            return INFEASIBLE
        try_task(hall, desk, best, 0, 0, True)
        order[position] = best
    return _cost(hall, board, desk, blank, order)


@inline
def _tournament(luck: Record, costs: Array, barred: int) -> int:
    one, other = below(luck, len(costs)), below(luck, len(costs))
    return other if one == barred or (other != barred and costs[other] < costs[one]) else one


@routine
def _cross(hall: Hall, board: Board, cuts: Array, mother: Array, father: Array, child: Array) -> None:
    """The beginning of each of the mother's queues, and then the other jobs as the father has them."""
    for machine in range(len(cuts)):
        cuts[machine] = 0
    for position in range(len(mother)):
        cuts[hall.tasks[mother[position]].machine] += 1
    for machine in range(len(cuts)):
        cuts[machine] = below(board.heat[0], cuts[machine] + 1)
    length = 0
    for position in range(len(mother)):
        task = hall.tasks[mother[position]]
        cuts[task.machine] -= 1
        board.seats[task.job].mark = cuts[task.machine] >= 0
        if board.seats[task.job].mark:
            child[length], length = mother[position], length + 1
    for position in range(len(father)):
        if not board.seats[hall.tasks[father[position]].job].mark:
            child[length], length = father[position], length + 1


@routine
def _shift(hall: Hall, luck: Record, child: Array) -> None:
    """Move a job to the place of another in its queue."""
    at = target = below(luck, len(child))
    task, others = child[at], 0
    for position in range(len(child)):
        if position != at and hall.tasks[child[position]].machine == hall.tasks[task].machine:
            others += 1
            target = position if below(luck, others) == 0 else target
    if hall.jobs[hall.tasks[task].job].rank == hall.jobs[hall.tasks[child[target]].job].rank:  # neither is locked
        step = 1 if target > at else -1
        for position in range(at, target, step):
            child[position] = child[position + step]
        child[target] = task


@kernel
def _generation(hall: Hall, board: Board, desk: Desk, blank: Draft, lists: Array, costs: Array, cuts: Array) -> None:
    """Breed as many children as there are individuals. One that is new and better takes the place of the worst."""
    luck, child = board.heat[0], blank.order
    for _ in range(len(costs)):
        mother = _tournament(luck, costs, NONE)
        father = _tournament(luck, costs, mother) if uniform(luck) < CROSSOVER else mother
        if father != mother:
            _cross(hall, board, cuts, lists[mother], lists[father], child)
        for position in range(len(child) if father == mother else 0):
            child[position] = lists[mother, position]
        if uniform(luck) < MUTATION:
            _shift(hall, luck, child)
        elif father == mother:
            continue
        cost, worst, new = _cost(hall, board, desk, blank, child), 0, True
        for index in range(len(costs)):
            worst, new = index if costs[index] > costs[worst] else worst, new and costs[index] != cost
        if new and cost < costs[worst]:
            costs[worst] = cost
            for position in range(len(child)):
                lists[worst, position] = child[position]


def jit(run: Run) -> None:
    situation, hall = run.situation, run.hall
    board, blank = Board.of(hall, situation.movable), situation.draft_of(run.start.order.copy())
    board.heat["luck"], cuts = run.seed(), np.zeros(len(hall.machines), np.int64)
    least, whim = INFEASIBLE, 0.0
    while not run.meter.over:
        lists, costs = np.tile(run.start.order, (SIZE, 1)), np.full(SIZE, INFEASIBLE)
        for index in (index for index in range(SIZE) if not run.meter.over):
            order = blank.order
            if (cost := _found(hall, board, situation.desk, blank, _shuffled(run), whim, order)) < INFEASIBLE:
                lists[index], costs[index] = order, cost
        fittest, stale = INFEASIBLE, 0
        while stale < _PATIENCE * len(situation.movable) and not run.meter.over:
            _generation(hall, board, situation.desk, blank, lists, costs, cuts)
            fittest, stale = costs.min(), 0 if costs.min() < fittest else stale + 1
            if fittest < least:
                run.offer_in_passing(lambda: situation.draft_of(lists[costs.argmin()].copy()))  # noqa: B023
            run.meter.count()
        if costs.min() < least:
            least = costs.min()
            run.offer(situation.draft_of(lists[costs.argmin()]))
        whim = run.rng.random() ** 2


def _shuffled(run: Run) -> Array:
    """A random order that deadlines allow: each job draws a time before its own."""
    facts, now = run.hall.jobs, run.situation.now
    return run.situation.in_route_order((facts["deadline"] - now) * run.rng.uniform(0.5, 1, len(facts)))


def jit_refusal(situation: Situation) -> str | None:
    routed = situation.rules["routed"]
    return "it cuts each machine's queue by itself, and here some jobs must wait for others (after)" if routed else None
