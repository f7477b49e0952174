"""Annealing of queues that share nothing.

No temperature is set by hand: each uphill move cools the search a little and each move warms it, so that it
settles where the wanted share of moves goes uphill, whatever the scale of the costs.
"""

from .chance import exponential
from .costs import guide_cost
from .jit import inline, kernel, routine
from .moves import SHAPE_MOVES, draw_shape, move_rise, propose, splices
from .queues import apply, board_cost, board_maxima, lay_out
from .records import INFEASIBLE, NONE, Array, Board, Hall, Record

ROUNDING = 1e-12  # of a cost: smaller differences are noise
_STEPS_A_MOVE = 6  # pricing this many slots exactly is as much work as a move that its bound rules out


@inline
def allowance(heat: Record) -> float:
    """How far uphill the next move may go."""
    heat.temperature *= 1 + heat.gain * heat.wanted
    return heat.temperature * exponential(heat)


@inline
def cool(heat: Record, rise: float, cost: float) -> None:
    if rise > ROUNDING * abs(cost):
        heat.temperature *= 1 - heat.gain


@routine
def keep_best(board: Board) -> None:
    for machine in range(len(board.queues)):
        queue = board.queues[machine]
        if queue.changed:
            queue.best_last, queue.changed = queue.last, False
            for slot in range(queue.head + 1, queue.last + 1):
                board.slots[slot].best = board.slots[slot].task


@routine
def retarget(hall: Hall, board: Board, end: int, late: int) -> None:
    """Aim the guide at this last end and lateness; with a spread, just below them."""
    rules, heat = hall.rules[0], board.heat[0]
    if heat.end_cap > 0:
        end, late = min(end, heat.end_cap), min(late, heat.late_cap)
    margin = rules.grain if heat.spread > 0 else 0
    heat.end_target, heat.late_target = max(end - margin, rules.past_end), max(late - margin, rules.past_late)
    for machine in range(len(board.queues)):
        queue = board.queues[machine]
        last = board.slots[queue.last]
        queue.guide = guide_cost(hall, heat, machine, queue.cost, last.end, last.late)


@kernel
def load_queues(hall: Hall, board: Board, order: Array) -> float:
    """Lay out a list as the board's best so far, and return its cost."""
    lay_out(hall, board, order)
    end, late = board_maxima(board)
    retarget(hall, board, end, late)
    keep_best(board)
    board.heat[0].best = board_cost(hall, board)
    return board.heat[0].best


@kernel
def anneal_queues(hall: Hall, board: Board, work: int) -> None:
    """Anneal for as much work as so many moves. The best queues are saved only when a move is about to leave them."""
    rules, heat = hall.rules[0], board.heat[0]
    has_maxima, unsaved = rules.makespan > 0 or rules.max_tardiness > 0, False
    heat.cost = 0.0  # added up afresh, so that rounding does not build up
    for machine in range(len(board.queues)):
        heat.cost += board.queues[machine].cost
    shape, turn, done = draw_shape(board), 0, 0
    while done < work:
        turn, done = turn + 1, done + 1
        if turn % SHAPE_MOVES == 0:
            shape = draw_shape(board)
        move, allowed = propose(hall, board, shape), allowance(heat)
        if move.machine == NONE:
            continue
        rise = move_rise(hall, board, move, allowed)
        if rise >= INFEASIBLE:
            continue
        walked = board.queues[move.other].last - board.queues[move.other].head
        done += walked // _STEPS_A_MOVE
        if rise > allowed:
            continue
        done += 2 + walked // _STEPS_A_MOVE
        if unsaved and (rise >= 0 or has_maxima):
            keep_best(board)
            unsaved = False
        cool(heat, rise, heat.cost)
        first, second = splices(board, move)
        apply(hall, board, first)
        if move.other != move.machine:
            apply(hall, board, second)
        cost = board_cost(hall, board)
        if cost < heat.best - ROUNDING * abs(cost):
            heat.best, unsaved = cost, True
            if has_maxima:
                end, late = board_maxima(board)
                retarget(hall, board, end, late)
    if unsaved:
        keep_best(board)
    heat.moves += done


@kernel
def list_queues(board: Board, order: Array, best: bool) -> None:
    """Write the queues, or the best ones seen, one after another."""
    position = 0
    for machine in range(len(board.queues)):
        queue = board.queues[machine]
        for slot in range(queue.head + 1, (queue.best_last if best else queue.last) + 1):
            order[position] = board.slots[slot].best if best else board.slots[slot].task
            position += 1
