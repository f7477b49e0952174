"""Best-position insertion: what a job costs where it is and where it could be, and BAM relocation on those."""

from .annealing import ROUNDING, keep_best
from .jit import inline, kernel, routine
from .lists import Drafts, adopt_trial, copy_draft, trial_cost, unsettle
from .queues import Splice, apply, board_cost, least_rise, splice_rise
from .records import INFEASIBLE, NONE, Array, Board, Desk, Hall, Records

_DECODED_MACHINES = 3  # in a coupled hall, a job is tried in full on this many of its best machines


@inline
def removal(board: Board, job: int) -> Splice:
    return Splice(board.seats[job].machine, board.seats[job].slot, 1, 0, 0)


@inline
def insertion(hall: Hall, board: Board, task: int, at: int) -> Splice:
    source = len(board.trial) // 4
    board.trial[source] = task
    return Splice(hall.tasks[task].machine, at, 0, source, 1)


@routine
def best_position(hall: Hall, board: Board, task: int, bound: float) -> tuple[int, float]:
    """The slot at which a task adds least to its machine's queue, and how much; NONE if not under the bound.

    The job must not be in that queue. Routes are kept as far as the times in the seats tell.
    """
    queue, job, best = board.queues[hall.tasks[task].machine], hall.jobs[hall.tasks[task].job], NONE
    if hall.tasks[task].barred:
        return best, bound
    first = queue.free
    for link in range(job.before, job.behind):
        ready = board.seats[hall.links[link]].end
        while first <= queue.last and board.seats[hall.tasks[board.slots[first].task].job].end <= ready:
            first += 1
    for at in range(first, queue.last + 2):
        splice = insertion(hall, board, task, at)
        if least_rise(hall, board, splice) < bound:
            rise = splice_rise(hall, board, splice)
            if rise < bound:
                best, bound = at, rise
    return best, bound


@kernel
def removal_gains(hall: Hall, board: Board, jobs: Array, gains: Array) -> None:
    """By how much each job's queue would be cheaper without it."""
    for index in range(len(jobs)):
        gains[index] = -splice_rise(hall, board, removal(board, jobs[index]))


@kernel
def insertion_rises(hall: Hall, board: Board, job: int, slots: Records, rises: Array) -> None:
    """For each of a job's tasks, its best position and what it adds there, with the job itself taken out."""
    undo = apply(hall, board, removal(board, job))
    for choice in range(hall.jobs[job].tasks):
        task = hall.jobs[job].first_task + choice
        slots[choice], rises[choice] = best_position(hall, board, task, INFEASIBLE)
        slots[choice] -= board.queues[hall.tasks[task].machine].head + 1
    apply(hall, board, undo)


@routine
def best_machine(hall: Hall, board: Board, job: int, skip: int, above: float, bound: float) -> tuple[int, int, float]:
    """The task and slot of a job that is in no queue, where it adds least, but more than `above`."""
    best, best_at = NONE, NONE
    for task in range(hall.jobs[job].first_task, hall.jobs[job].first_task + hall.jobs[job].tasks):
        if hall.tasks[task].machine != skip:
            at, rise = best_position(hall, board, task, bound)
            if at != NONE and rise > above:
                best, best_at, bound = task, at, rise
    return best, best_at, bound


@kernel
def relocate_queued(hall: Hall, board: Board, jobs: Array, may_stay: bool) -> None:
    """Move each job in turn to its best available machine, if that beats its place. `may_stay` includes its own."""
    heat = board.heat[0]
    for index in range(len(jobs)):
        job, before = jobs[index], board_cost(hall, board)
        out = removal(board, job)
        gain, undo = -splice_rise(hall, board, out), apply(hall, board, out)
        bound = gain - ROUNDING * abs(before)
        task, at, _ = best_machine(hall, board, job, NONE if may_stay else out.machine, -INFEASIBLE, bound)
        apply(hall, board, undo if task == NONE else insertion(hall, board, task, at))
        if board_cost(hall, board) < heat.best:
            heat.best = board_cost(hall, board)
            keep_best(board)


@kernel
def relocate_listed(hall: Hall, board: Board, desk: Desk, drafts: Drafts, jobs: Array, may_stay: bool) -> None:
    """The same in a coupled hall, where the queues propose and the decoder decides."""
    for index in range(len(jobs)):
        job, above = jobs[index], -INFEASIBLE
        skip = NONE if may_stay else board.seats[job].machine
        for _ in range(_DECODED_MACHINES):
            out = removal(board, job)
            bound = board.queues[out.machine].excess - splice_rise(hall, board, out)
            undo = apply(hall, board, out)
            task, at, above = best_machine(hall, board, job, skip, above, INFEASIBLE if may_stay else bound)
            if task == NONE:
                apply(hall, board, undo)
                break
            copy_draft(drafts.current, drafts.trial)
            unsettle(hall, board, drafts.trial, out)
            into = insertion(hall, board, task, at)
            undo_into = apply(hall, board, into)
            unsettle(hall, board, drafts.trial, into)
            cost = trial_cost(hall, board, desk, drafts)
            if cost < board.heat[0].best - ROUNDING * abs(cost):
                adopt_trial(hall, board, desk, drafts, cost)
            else:
                apply(hall, board, undo_into)
                apply(hall, board, undo)
