"""The one move: two segments change places, within a queue or between two. An empty segment makes it a shift."""

from typing import NamedTuple

from .chance import below
from .costs import setup_after
from .jit import inline
from .queues import Splice, can_skim, cursor_at, least_rise, rise, skim, splice_rise
from .records import FOREVER, INFEASIBLE, LINKED, NEAR, NONE, SNUG, Board, Hall, Record

SHAPE_MOVES = 32  # so many moves in a row have one shape, which lets the processor foresee their branches
_LONGEST = 16
_COMPARED = 12


class Shape(NamedTuple):
    length: int
    other_length: int
    stays: bool
    place: int
    blocks: bool


class Move(NamedTuple):
    """`length` slots from `at` change places with `other_length` from `other_at`. Within a queue `at` comes first."""

    machine: int
    at: int
    length: int
    other: int
    other_at: int
    other_length: int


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
def draw_shape(board: Board) -> Shape:
    heat = board.heat[0]
    shape = board.shapes[below(heat, len(board.shapes))]
    length = shape.length if shape.length > 0 else 1 + below(heat, _LONGEST)
    other_length = shape.other_length if shape.other_length >= 0 else 1 + below(heat, _LONGEST)
    return Shape(length, other_length, shape.stays, shape.place, shape.blocks)


@inline
def _segment(board: Board, queue: Record, at: int, length: int, blocks: bool) -> tuple[int, int]:
    """The first slot and the length of a segment within its queue. With `blocks` it parts no jobs that are joined."""
    length = min(length, queue.last + 1 - at)
    if blocks:
        past = at + length
        while queue.free < at <= queue.last and board.slots[at].joined:
            at -= 1
        while length > 0 and past <= queue.last and board.slots[past].joined:
            past += 1
        length = past - at if length > 0 else 0
    return at, length


@inline
def _setup_before(hall: Hall, board: Board, before: int, slot: int, last: int) -> int:
    return setup_after(hall, before, hall.tasks[board.slots[slot].task]) if slot <= last else 0


@inline
def _snuggest(hall: Hall, board: Board, move: Move) -> int:
    """Among some places round the move's own, the one where the machines would be busy least.

    It is for a segment that changes places with one job or none, and NONE if the other machine cannot run it.
    """
    slots, tasks, queue = board.slots, hall.tasks, board.queues[move.other]
    first = hall.task_of[tasks[slots[move.at].task].job, move.other]
    last = hall.task_of[tasks[slots[move.at + move.length - 1].task].job, move.other]
    if first == NONE or last == NONE:
        return NONE
    past = min(queue.last + 2 - move.other_length, max(queue.free, move.other_at - _COMPARED // 2) + _COMPARED)
    best, least = NONE, FOREVER
    for slot in range(max(queue.free, past - _COMPARED), past):
        before, beyond = slots[slot - 1].task, slot + move.other_length
        busy = setup_after(hall, before, tasks[first]) + _setup_before(hall, board, last, beyond, queue.last)
        gone = min(beyond, queue.last)
        busy -= slots[gone].end - slots[gone].idle - slots[slot - 1].end + slots[slot - 1].idle
        busy += tasks[slots[beyond].task].seconds if beyond <= queue.last else 0
        if move.other_length > 0:
            back = hall.task_of[tasks[slots[slot].task].job, move.machine]
            if back == NONE:
                continue
            busy += setup_after(hall, slots[move.at - 1].task, tasks[back]) + tasks[back].seconds
            busy += _setup_before(hall, board, back, move.at + move.length, board.queues[move.machine].last)
        if busy < least and not move.at - move.other_length <= slot <= move.at + move.length:
            best, least = slot, busy
    return best


@inline
def _follower(hall: Hall, board: Board, task: int) -> Record:
    """The seat of a job that would need little setup after this task."""
    heat, reach = board.heat[0], board.followers.shape[1]
    return board.seats[board.followers[task, below(heat, 1 + below(heat, reach))]]


@inline
def _linked(hall: Hall, board: Board, shape: Shape, seat: Record) -> Move:
    """A move that gives a job a good follower. Within a queue, it gives one to the job left behind too."""
    machine, at, queue = seat.machine, seat.slot + 1, board.queues[seat.machine]
    wanted = _follower(hall, board, board.slots[seat.slot].task)
    other_queue, cut = board.queues[wanted.machine], wanted.slot
    if cut < other_queue.free or cut == at or other_queue.closed:
        return Move(NONE, 0, 0, 0, 0, 0)
    if wanted.machine != machine:
        cut, taken = _segment(board, other_queue, cut, shape.length, shape.blocks)
        return Move(machine, at, min(shape.other_length, queue.last + 1 - at), wanted.machine, cut, taken)
    third, left_behind = NONE, board.slots[cut - 1].task
    if left_behind != NONE:
        third = _follower(hall, board, left_behind).slot
    in_turn = third > cut or third < at if at < cut else cut < third < at
    if not (in_turn and queue.free <= third <= queue.last):
        third = min(cut + shape.length, queue.last + 1 if at < cut else at - 1)
    first, last = min(at, cut, third), max(at, cut, third)
    middle = at + cut + third - first - last
    return Move(machine if first < middle < last else NONE, first, middle - first, machine, middle, last - middle)


@inline
def propose(hall: Hall, board: Board, shape: Shape) -> Move:
    """A random move that starts from a job in focus. Its machine is NONE where the draw gave no move."""
    heat, nothing = board.heat[0], Move(NONE, 0, 0, 0, 0, 0)
    index = board.focus[below(heat, len(board.focus))]
    job, seat = hall.jobs[index], board.seats[index]
    if shape.place == LINKED:
        return _linked(hall, board, shape, seat)
    machine, other, other_length = seat.machine, seat.machine, shape.other_length
    at, length = _segment(board, board.queues[machine], seat.slot, shape.length, shape.blocks)
    if not shape.stays:
        reach = job.tasks if below(heat, 4) == 0 else job.quick_tasks
        other = hall.tasks[job.first_task + below(heat, reach)].machine
    other_queue = board.queues[other]
    if other_queue.closed:
        return nothing

    if shape.place != NEAR:
        other_at = other_queue.free + below(heat, other_queue.last + 2 - other_queue.free)
    elif other == machine:
        reach = below(heat, 8) - 4
        other_at = at + reach + (length if reach >= 0 else (other_length > 0) - other_length)
    else:
        other_at = _slot_near(board, other_queue, board.slots[at - 1].end) + below(heat, 3)
    if shape.place == SNUG:
        other_at = _snuggest(hall, board, Move(machine, at, length, other, other_at, other_length))
        if other_at == NONE:
            return nothing
    other_at = min(max(other_at, other_queue.free), other_queue.last + 1)
    other_at, other_length = _segment(board, other_queue, other_at, other_length, shape.blocks)

    if other != machine:
        return Move(machine, at, length, other, other_at, other_length)
    if other_at >= at + length + (other_length == 0):
        return Move(machine, at, length, machine, other_at, other_length)
    if other_at + max(1, other_length) <= at:
        return Move(machine, other_at, other_length, machine, at, length)
    return nothing


@inline
def splices(board: Board, move: Move) -> tuple[Splice, Splice]:
    """The move as a splice on each machine. Within one queue the first is all of it."""
    second = Splice(move.other, move.other_at, move.other_length, len(board.trial) // 4, move.length)
    if move.machine == move.other:
        length = move.other_at + move.other_length - move.at
        return Splice(move.machine, move.at, length, 0, length), second
    return Splice(move.machine, move.at, move.length, 0, move.other_length), second


@inline
def _stage(hall: Hall, board: Board, at: int, splice: Splice) -> bool:
    """Put the jobs from this slot on into the trial, as tasks of the splice's machine, if it can run them all."""
    for index in range(splice.length):
        task = hall.task_of[hall.tasks[board.slots[at + index].task].job, splice.machine]
        if task == NONE or hall.tasks[task].barred:
            return False
        board.trial[splice.source + index] = task
    return True


@inline
def _rise_within(hall: Hall, board: Board, move: Move, allowed: float) -> float:
    between, beyond = move.at + move.length, move.other_at + move.other_length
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
