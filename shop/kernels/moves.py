"""The one move: two segments change places, within a queue or between two. An empty segment makes it a shift."""

from typing import NamedTuple

from .chance import below
from .jit import inline
from .queues import Splice, can_skim, cursor_at, least_rise, rise, skim, splice_rise
from .records import INFEASIBLE, NONE, Board, Hall, Record

# Segment lengths, each as often as it is listed.
_TAKEN = (1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 3, 4)
_GIVEN = (0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 2, 2, 3)
_LONGEST = 16


class Move(NamedTuple):
    """`count` slots from `at` change places with `other_count` from `other_at`. Within a queue `at` comes first."""

    machine: int
    at: int
    count: int
    other: int
    other_at: int
    other_count: int


@inline
def _slot_near(board: Board, queue: Record, time: int) -> int:
    """The first movable slot of a queue that ends after this time, or the one past its end."""
    slot, left = queue.free, queue.last + 1 - queue.free
    while left > 0:
        half = left // 2
        earlier = board.slots[slot + half].end <= time
        slot += earlier * (half + 1)
        left = left - half - 1 if earlier else half
    return slot


@inline
def propose(hall: Hall, board: Board) -> Move:
    """A random move that starts from a job in focus. Its machine is NONE where the draw gave no move."""
    heat, nothing = board.heat[0], Move(NONE, 0, 0, 0, 0, 0)
    index = board.focus[below(heat, len(board.focus))]
    job, seat = hall.jobs[index], board.seats[index]
    machine, at, queue = seat.machine, seat.slot, board.queues[seat.machine]
    draw = below(heat, 1 << 16)
    count, other_count, style = _TAKEN[draw & 15], _GIVEN[draw >> 4 & 15], draw >> 8 & 7
    if draw >> 11 & 7 == 0:
        count = 1 + below(heat, _LONGEST)
    other = machine
    if draw >> 14 != 0:
        choice = below(heat, job.tasks)
        other = hall.tasks[job.first_task + (choice if style & 1 else below(heat, choice + 1))].machine
    other_queue = board.queues[other]
    count = min(count, queue.last + 1 - at)

    if style < 3:
        other_at = other_queue.free + below(heat, other_queue.last + 2 - other_queue.free)
    elif other == machine:
        reach = below(heat, 8) - 4
        other_at = at + count + reach if reach >= 0 else at - other_count + reach + (other_count > 0)
    else:
        other_at = _slot_near(board, other_queue, board.slots[at - 1].end) + below(heat, 3) - (style == 7)
    other_at = min(max(other_at, other_queue.free), other_queue.last + 1)
    other_count = min(other_count, other_queue.last + 1 - other_at)

    if other != machine:
        return Move(machine, at, count, other, other_at, other_count)
    if other_at >= at + count + (other_count == 0):
        return Move(machine, at, count, machine, other_at, other_count)
    if other_at + max(1, other_count) <= at:
        return Move(machine, other_at, other_count, machine, at, count)
    return nothing


@inline
def splices(board: Board, move: Move) -> tuple[Splice, Splice]:
    """The move as a splice on each machine. Within one queue the first is all of it."""
    second = Splice(move.other, move.other_at, move.other_count, len(board.trial) // 4, move.count)
    if move.machine == move.other:
        length = move.other_at + move.other_count - move.at
        return Splice(move.machine, move.at, length, 0, length), second
    return Splice(move.machine, move.at, move.count, 0, move.other_count), second


@inline
def _stage(hall: Hall, board: Board, at: int, splice: Splice) -> bool:
    """Put the jobs from this slot on into the trial, as tasks of the splice's machine, if it can run them all."""
    for index in range(splice.count):
        task = hall.task_of[hall.tasks[board.slots[at + index].task].job, splice.machine]
        if task == NONE or hall.tasks[task].barred:
            return False
        board.trial[splice.source + index] = task
    return True


@inline
def _rise_within(hall: Hall, board: Board, move: Move, allowed: float) -> float:
    between, beyond = move.at + move.count, move.other_at + move.other_count
    if can_skim(hall, move.machine):
        cursor = skim(hall, board, cursor_at(board, move.at - 1), move.other_at, beyond - 1)
        cursor = skim(hall, board, cursor, between, move.other_at - 1)
        cursor = skim(hall, board, cursor, move.at, between - 1)
        cursor = skim(hall, board, cursor, beyond, board.queues[move.machine].last)
        if rise(hall, board, move.machine, cursor) > allowed:
            return INFEASIBLE
    index = 0
    for first, past in ((move.other_at, beyond), (between, move.other_at), (move.at, between)):
        for slot in range(first, past):
            board.trial[index] = board.slots[slot].task
            index += 1
    return splice_rise(hall, board, splices(board, move)[0])


@inline
def move_rise(hall: Hall, board: Board, move: Move, allowed: float) -> float:
    """What a move adds to the cost, or INFEASIBLE once that is known to pass `allowed`. It stages the splices."""
    if move.machine == move.other:
        return _rise_within(hall, board, move, allowed)
    first, second = splices(board, move)
    if not (_stage(hall, board, move.other_at, first) and _stage(hall, board, move.at, second)):
        return INFEASIBLE
    least = least_rise(hall, board, first)
    if least + least_rise(hall, board, second) > allowed:
        return INFEASIBLE
    exact = splice_rise(hall, board, second)
    return INFEASIBLE if least + exact > allowed else exact + splice_rise(hall, board, first)
