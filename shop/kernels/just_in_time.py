"""What earliness costs a queue once idle time is put in where it pays, without finding the times themselves.

Measure each job's end less all the work up to it. That delay can only grow along the queue, and the least cost of
a queue's beginning is a convex function of it, kept as a heap of its kinks. Exact on a machine that is always
open; closed time is taken as work.
"""

from .clock import advance
from .costs import setup_after
from .jit import inline, routine
from .records import NONE, Board, Hall, Records


@inline
def _push(kinks: Records, count: int, at: int, slope: float) -> int:
    child = count
    while child > 0 and kinks[(child - 1) // 2].at < at:
        parent = (child - 1) // 2
        kinks[child].at, kinks[child].slope = kinks[parent].at, kinks[parent].slope
        child = parent
    kinks[child].at, kinks[child].slope = at, slope
    return count + 1


@inline
def _pop(kinks: Records, count: int) -> int:
    count -= 1
    at, slope, parent = kinks[count].at, kinks[count].slope, 0
    while 2 * parent + 1 < count:
        child = 2 * parent + 1
        child += child + 1 < count and kinks[child + 1].at > kinks[child].at
        if kinks[child].at <= at:
            break
        kinks[parent].at, kinks[parent].slope = kinks[child].at, kinks[child].slope
        parent = child
    kinks[parent].at, kinks[parent].slope = at, slope
    return count


@inline
def _charge(kinks: Records, count: int, since: int, rate: float, least: int) -> tuple[int, float]:
    """Charge delay beyond `since` at this rate. Returns the new count, and the rise of the least cost."""
    since, left, cost = max(since, least), rate, 0.0
    while left > 0 and count > 0 and kinks[0].at > since:
        taken = min(left, kinks[0].slope)
        cost += taken * (kinks[0].at - since)
        left -= taken
        kinks[0].slope -= taken
        if kinks[0].slope <= 0:
            count = _pop(kinks, count)
    if left < rate and since > least:
        count = _push(kinks, count, since, rate - left)
    return count, cost


@routine
def waiting_cost(hall: Hall, board: Board, machine: int, at: int, drop: int, source: int, added: int) -> float:
    """What earliness and the best waiting add to a spliced queue's cost at its earliest times."""
    rules, queue, kinks = hall.rules[0], board.queues[machine], board.kinks
    before, end, span = NONE, hall.machines[machine].ready, hall.machines[machine].span
    work, count, cost = 0, 0, 0.0
    for slot in range(queue.head + 1, queue.last + 1 + added - drop):
        if slot < at:
            index = board.slots[slot].task
        elif slot < at + added:
            index = board.trial[source + slot - at]
        else:
            index = board.slots[slot - added + drop].task
        task = hall.tasks[index]
        setup = setup_after(hall, before, task)
        _, end, span = advance(hall.spans, span, end, setup + 0)
        _, end, span = advance(hall.spans, span, max(end, task.release), task.seconds + 0)
        before, work = index, work + setup + task.seconds
        if task.early_rate > 0 and task.due > end:
            count = _push(kinks, count, task.due - work, task.early_rate)
        for since, rate in ((task.due, task.late_rate), (task.deadline, rules.overdue), (end, rules.flow)):
            count, charged = _charge(kinks, count, since - work, rate, end - work)
            cost += charged
    return cost
