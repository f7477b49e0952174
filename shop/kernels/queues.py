"""The fast evaluation: queues priced one at a time, as if machines shared nothing.

Every change to a queue is a `Splice`. Slots keep running totals, so a splice is priced from its first position,
and on a plain machine a lower bound costs the same however long the queue is: a stretch that shifts by some
seconds costs at least what it did, plus those seconds at the rate of its late jobs.
"""

from typing import NamedTuple

from .clock import advance, retreat, seek
from .costs import guide_cost, hourly_cost, lateness_cost, maxima_cost, setup_after
from .jit import inline, routine
from .just_in_time import waiting_cost
from .records import INFEASIBLE, NONE, Array, Board, Hall


class Splice(NamedTuple):
    """On this machine, `drop` slots from slot `at` make way for `length` tasks from `board.trial[source]` on."""

    machine: int
    at: int
    drop: int
    source: int
    length: int


class Cursor(NamedTuple):
    """A machine after some task."""

    task: int
    end: int
    span: int
    cost: float
    late: int


@inline
def cursor_at(board: Board, slot: int) -> Cursor:
    found = board.slots[slot]
    return Cursor(found.task, found.end, found.span, found.cost, found.late)


@inline
def plain_step(hall: Hall, cursor: Cursor, task_index: int) -> Cursor:
    rules, task = hall.rules[0], hall.tasks[task_index]
    setup = setup_after(hall, cursor.task, task)
    end = max(cursor.end + setup, task.release) + task.seconds
    cost = cursor.cost + task.cost + rules.setup * setup + lateness_cost(rules, task, end)
    return Cursor(task_index, end, cursor.span, cost, max(cursor.late, end - task.due))


@routine
def _calendar_step(hall: Hall, cursor: Cursor, task_index: int) -> Cursor:
    rules, spans, task = hall.rules[0], hall.spans, hall.tasks[task_index]
    setup = setup_after(hall, cursor.task, task) + 0
    _, set_up, span = advance(spans, cursor.span, cursor.end, setup)
    start, end, span = advance(spans, span, max(set_up, task.release), task.seconds + 0)
    idle_from = cursor.end
    if cursor.task == NONE and not hall.machines[task.machine].used:
        idle_from = retreat(spans, seek(spans, cursor.span, start), start, setup, cursor.end)
    cost = cursor.cost + task.cost + rules.setup * setup + lateness_cost(rules, task, end)
    cost += hourly_cost(hall, task, cursor.span, idle_from, start, end)
    return Cursor(task_index, end, span, cost, max(cursor.late, end - task.due))


@inline
def _step(hall: Hall, cursor: Cursor, task: int, plain: bool) -> Cursor:
    return plain_step(hall, cursor, task) if plain else _calendar_step(hall, cursor, task)


@inline
def skim(hall: Hall, board: Board, cursor: Cursor, first: int, last: int) -> Cursor:
    """A lower bound on the cursor after the slots from first to last, on a plain machine."""
    if first > last:
        return cursor
    head, tail = board.slots[first], board.slots[last]
    cursor = plain_step(hall, cursor, head.task)
    shift = cursor.end - head.end
    if shift > 0:
        shift = max(0, shift - (tail.idle - head.idle))
    cost = cursor.cost + tail.cost - head.cost + shift * (tail.slope - head.slope)
    return Cursor(tail.task, tail.end + shift, cursor.span, cost, cursor.late)


@inline
def rise(hall: Hall, board: Board, machine: int, cursor: Cursor) -> float:
    """By how much a queue that ends in this cursor is dearer than the one on the board."""
    guide = guide_cost(hall, board.heat[0], machine, cursor.cost, cursor.end, cursor.late)
    return guide - board.queues[machine].guide


@inline
def can_skim(hall: Hall, machine: int) -> bool:
    return hall.machines[machine].plain and not hall.rules[0].early


@inline
def least_rise(hall: Hall, board: Board, splice: Splice) -> float:
    """A lower bound on `splice_rise`, in constant time."""
    if not can_skim(hall, splice.machine):
        return -INFEASIBLE
    cursor = cursor_at(board, splice.at - 1)
    for index in range(splice.source, splice.source + splice.length):
        cursor = plain_step(hall, cursor, board.trial[index])
    cursor = skim(hall, board, cursor, splice.at + splice.drop, board.queues[splice.machine].last)
    return rise(hall, board, splice.machine, cursor)


@routine
def splice_rise(hall: Hall, board: Board, splice: Splice) -> float:
    """What the splice adds to its queue's cost."""
    rules, slots = hall.rules[0], board.slots
    plain, last = hall.machines[splice.machine].plain, board.queues[splice.machine].last
    cursor = cursor_at(board, splice.at - 1)
    for index in range(splice.source, splice.source + splice.length):
        cursor = _step(hall, cursor, board.trial[index], plain)
    for slot in range(splice.at + splice.drop, last + 1):
        cursor = _step(hall, cursor, slots[slot].task, plain)
        if cursor.end == slots[slot].end and rules.max_tardiness == 0:  # from here on it is as it was
            cursor = Cursor(cursor.task, slots[last].end, 0, cursor.cost + slots[last].cost - slots[slot].cost, 0)
            break
    waiting = 0.0
    if rules.early:
        waiting = waiting_cost(hall, board, splice.machine, splice.at, splice.drop, splice.source, splice.length)
    return rise(hall, board, splice.machine, cursor) + waiting


@routine
def reprice(hall: Hall, board: Board, machine: int, first: int) -> None:
    """Bring a queue's totals and seats up to date from this slot on."""
    rules, heat, queue, plain = hall.rules[0], board.heat[0], board.queues[machine], hall.machines[machine].plain
    cursor = cursor_at(board, first - 1)
    for index in range(first, queue.last + 1):
        slot, earlier = board.slots[index], board.slots[index - 1]
        task = hall.tasks[slot.task]
        cursor = _step(hall, cursor, slot.task, plain)
        slot.end, slot.span, slot.cost, slot.late = cursor.end, cursor.span, cursor.cost, cursor.late
        setup = setup_after(hall, earlier.task, task)
        slot.idle, slot.joined = (
            earlier.idle + cursor.end - earlier.end - task.seconds - setup,
            setup < rules.minor_setup,
        )
        slot.slope = earlier.slope + rules.flow + task.late_rate * (cursor.end > task.due)
        slot.slope += rules.overdue * (cursor.end > task.deadline)
        board.seats[task.job].slot, board.seats[task.job].machine = index, machine
    cost = cursor.cost + (waiting_cost(hall, board, machine, first, 0, 0, 0) if rules.early else 0.0)
    heat.cost += cost - queue.cost
    queue.cost, queue.changed = cost, True
    queue.guide = guide_cost(hall, heat, machine, cost, cursor.end, cursor.late)


@routine
def apply(hall: Hall, board: Board, splice: Splice) -> Splice:
    """Make the splice, and return the one that undoes it."""
    slots, queue = board.slots, board.queues[splice.machine]
    saved = (splice.source + len(board.trial) // 2) % len(board.trial)
    for index in range(splice.drop):
        board.trial[saved + index] = slots[splice.at + index].task
    growth, kept = splice.length - splice.drop, splice.at + splice.drop
    for index in range(queue.last + 1 - kept if growth != 0 else 0):
        slot = queue.last - index if growth > 0 else kept + index
        slots[slot + growth].task = slots[slot].task
    for index in range(splice.length):
        slots[splice.at + index].task = board.trial[splice.source + index]
    queue.last += growth
    reprice(hall, board, splice.machine, splice.at)
    return Splice(splice.machine, splice.at, splice.length, saved, splice.drop)


@routine
def lay_out(hall: Hall, board: Board, order: Array) -> None:
    """Fill the board with the queues of a priority list."""
    head = 0
    for index in range(len(hall.machines)):
        machine, queue, slot = hall.machines[index], board.queues[index], board.slots[head]
        queue.head, queue.free, queue.last, queue.cost = head, head + 1 + machine.locked, head, 0.0
        slot.task, slot.end, slot.span, slot.late, slot.idle = NONE, machine.ready, machine.span, 0, 0
        slot.cost = slot.slope = 0.0
        head += machine.tasks + 1
    for position in range(len(order)):
        queue = board.queues[hall.tasks[order[position]].machine]
        queue.last += 1
        board.slots[queue.last].task = order[position]
    board.heat[0].cost = 0.0
    for index in range(len(hall.machines)):
        reprice(hall, board, index, board.queues[index].head + 1)


@inline
def board_maxima(board: Board) -> tuple[int, int]:
    """The last end and the greatest lateness."""
    end = late = 0
    for index in range(len(board.queues)):
        queue = board.queues[index]
        if queue.last > queue.head:
            end, late = max(end, board.slots[queue.last].end), max(late, board.slots[queue.last].late)
    return end, late


@inline
def board_cost(hall: Hall, board: Board) -> float:
    """The cost of all queues; where machines share nothing, it is the decoder's."""
    rules = hall.rules[0]
    if rules.makespan == 0 and rules.max_tardiness == 0:
        return board.heat[0].cost
    end, late = board_maxima(board)
    return board.heat[0].cost + maxima_cost(rules, end, late)
