"""GRASP for setups that need a crew: a randomised construction by λ, then three local searches.

The searches work on the queues as if the crew were always free. After each, the crew repair times the result,
which is kept only if it is better. Beyond the paper, chance grows while constructions repeat themselves.
"""

from ..shop.kernels.insertion import insertion, removal
from ..shop.kernels.jit import inline, kernel, routine
from ..shop.kernels.queues import Splice, apply
from ..shop.kernels.records import INFEASIBLE, NONE, Board, Draft, Hall
from ..shop.situation import Situation
from .construction import Bench, Builder, critical_machine, load_rise, price, queue_end
from .run import Run

ALPHA = 0.25
_WITHIN, _BETWEEN, _ACROSS = range(3)
_MOST_JOBS, _MOST_REMEMBERED = 2000, 100_000
_PAIRS_A_CALL = 2_000_000
_LEAST_GAIN = 1e-6  # seconds


@inline
def _exchange(board: Board, machine: int, at: int, other_at: int) -> Splice:
    length = other_at + 1 - at
    for index in range(length):
        board.trial[index] = board.slots[at + index].task
    board.trial[0], board.trial[length - 1] = board.trial[length - 1], board.trial[0]
    return Splice(machine, at, length, 0, length)


@routine
def _swap_within(hall: Hall, board: Board, bench: Bench, machine: int) -> bool:
    queue, best, one, two = board.queues[machine], _LEAST_GAIN, NONE, NONE
    for at in range(queue.free, queue.last):
        for other_at in range(at + 1, queue.last + 1):
            gain = -price(hall, board, bench, _exchange(board, machine, at, other_at))
            if gain > best:
                best, one, two = gain, at, other_at
    if one != NONE:
        apply(hall, board, _exchange(board, machine, one, two))
    return one != NONE


@inline
def _task_on(hall: Hall, board: Board, slot: int, machine: int) -> int:
    """The job in this slot as a task of the machine, or NONE."""
    task = hall.task_of[hall.tasks[board.slots[slot].task].job, machine] + 0
    return NONE if task == NONE or hall.tasks[task].barred else task


@inline
def _replacement(hall: Hall, board: Board, task: int, at: int) -> Splice:
    board.trial[0] = task
    return Splice(hall.tasks[task].machine, at, 1, 0, 1)


@routine
def _swap_between(hall: Hall, board: Board, bench: Bench, critical: int) -> bool:
    best, chosen = _LEAST_GAIN, (NONE, NONE, NONE, NONE)
    for at in range(board.queues[critical].free, board.queues[critical].last + 1):
        for machine in range(len(board.queues)):
            going, queue = _task_on(hall, board, at, machine), board.queues[machine]
            for other_at in range(queue.free, queue.last + 1 if machine != critical and going != NONE else 0):
                coming = _task_on(hall, board, other_at, critical)
                if coming != NONE:
                    gain = -price(hall, board, bench, _replacement(hall, board, coming, at))
                    gain -= price(hall, board, bench, _replacement(hall, board, going, other_at))
                    if gain > best:
                        best, chosen = gain, (coming, at, going, other_at)
    if chosen[0] != NONE:
        apply(hall, board, _replacement(hall, board, chosen[0], chosen[1]))
        apply(hall, board, _replacement(hall, board, chosen[2], chosen[3]))
    return chosen[0] != NONE


@routine
def _shift_across(hall: Hall, board: Board, bench: Bench, critical: int) -> bool:
    best, chosen, place = _LEAST_GAIN, NONE, NONE
    for at in range(board.queues[critical].free, board.queues[critical].last + 1):
        leaving = hall.tasks[board.slots[at].task]
        saved = -price(hall, board, bench, removal(board, leaving.job))
        for machine in range(len(board.queues)):
            task, queue = _task_on(hall, board, at, machine), board.queues[machine]
            for other_at in range(queue.free, queue.last + 2 if machine != critical and task != NONE else 0):
                splice = insertion(hall, board, task, other_at)
                gain = saved - price(hall, board, bench, splice)
                if bench.manner[0].second == 0:  # the runs count through the ends of the two machines
                    gain += queue_end(board, critical) - leaving.seconds + hall.tasks[task].seconds
                    gain -= queue_end(board, machine) + load_rise(hall, board, splice, False)
                if gain > best:
                    best, chosen, place = gain, task, other_at
    if chosen != NONE:
        apply(hall, board, removal(board, hall.tasks[chosen].job))
        apply(hall, board, insertion(hall, board, chosen, place))
    return chosen != NONE


@kernel
def _descend(hall: Hall, board: Board, bench: Bench, search: int, most: int) -> int:
    """Make one search's best move until none gains, or so many are made. Returns how many."""
    moves = machine = 0
    while moves < most and machine < len(board.queues):
        if search == _WITHIN:
            moved = _swap_within(hall, board, bench, machine)
        elif search == _BETWEEN:
            moved = _swap_between(hall, board, bench, critical_machine(hall, board))
        else:
            moved = _shift_across(hall, board, bench, critical_machine(hall, board))
        if moved:
            moves += 1
        else:
            machine += 1 if search == _WITHIN else len(board.queues)
    return moves


def improved(builder: Builder, run: Run) -> tuple[float, Draft]:
    """The builder's queues after the three searches, repeated until the two between machines gain nothing."""
    least, best = builder.repaired()
    jobs, again = len(best.order), least < INFEASIBLE
    most = max(1, min(jobs, _PAIRS_A_CALL // jobs**2))
    while again:
        again = False
        for search in (_WITHIN, _BETWEEN, _ACROSS):
            moves = 0
            while moves < jobs and moves % most == 0 and not run.meter.over:
                if not (made := _descend(builder.hall, builder.board, builder.bench, search, most)):
                    break
                moves += made
            if moves:
                cost, draft = builder.repaired()
                if cost < least:
                    least, best, again = cost, draft, again or search != _WITHIN
                else:
                    builder.stand_on(best.order)
    return least, best


def constructed(builder: Builder, run: Run) -> bool:
    """Build the queues anew. False if the budget ends first."""
    builder.stand_on(run.start.order, without=run.situation.movable)
    return not len(builder.insert(run.situation.movable, run.meter))


def grasp(run: Run) -> None:
    builder, least, seen = Builder(run.situation, run.seed()), run.situation.cost(run.start), set()
    builder.manner["alpha"] = ALPHA
    while constructed(builder, run):
        mark = hash(builder.board.seats["slot"].tobytes())
        builder.manner["whim"] = min(1, builder.manner["whim"] + 0.1) if mark in seen else builder.manner["whim"] * 0.98
        if len(seen) < _MOST_REMEMBERED:
            seen.add(mark)
        cost, draft = improved(builder, run)
        if cost < least:
            least = cost
            run.offer(draft)
        run.meter.count()


def grasp_refusal(situation: Situation) -> str | None:
    if situation.rules["routed"]:
        return "it fills each machine's queue by itself, and here some jobs must wait for others (after)"
    if len(situation.movable) > _MOST_JOBS:
        return f"it weighs every job at every step, which is too slow beyond {_MOST_JOBS:,} jobs"
    return None
