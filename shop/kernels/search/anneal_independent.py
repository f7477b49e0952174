"""Simulated annealing of queues that share nothing, on delta evaluation alone.

S. Kirkpatrick, C. D. Gelatt and M. P. Vecchi (1983). Optimization by simulated annealing. Science 220(4598), 671-680.

The Metropolis test is made in threshold form: a move is accepted if its delta is at most the temperature times an
exponential variate. That is drawn first, so that a lower bound can reject the move.

The temperature can adapt. Each proposed move raises it a little and each accepted uphill move lowers it, so that it
settles where `uphill_share` of the moves goes uphill, whatever the scale of the costs.
"""

from ..costs import guide_cost
from ..jit.decorators import inline, kernel, routine
from ..records import INFEASIBLE, NONE, Array, Record, SubproblemArrays
from ..rng import exponential
from ..states import SearchState
from .delta_eval import apply_splice, build_queues, queues_cost, queues_maxima
from .moves import move_delta, to_splices
from .sampling import draw_move, draw_move_type

COST_TOLERANCE = 1e-12  # relative: smaller differences are rounding
_NODES_PER_WORK_UNIT = 6  # evaluating this many nodes exactly takes as long as a move that its bound rules out
_MOVES_PER_TYPE = 32  # more moves of one type in a row help the processor predict branches, and mix the types less


@inline
def warm_and_draw_threshold(annealing: Record) -> float:
    """Raise the temperature for one proposed move, and return the largest delta at which that move is accepted."""
    annealing.temperature *= 1 + annealing.adaptation_rate * annealing.uphill_share
    return annealing.temperature * exponential(annealing)


@inline
def cool_if_uphill(annealing: Record, delta: float, cost: float) -> None:
    if delta > COST_TOLERANCE * abs(cost):
        annealing.temperature *= 1 - annealing.adaptation_rate


@inline
def is_new_best(annealing: Record, cost: float) -> bool:
    return cost < annealing.best_cost - COST_TOLERANCE * abs(cost)


@routine
def save_best_queues(state: SearchState) -> None:
    """Record the current queues as the best solution. Only those that have changed are copied."""
    for machine in range(len(state.queues)):
        queue = state.queues[machine]
        if queue.changed:
            queue.best_last = queue.last
            queue.changed = False
            for node in range(queue.head + 1, queue.last + 1):
                state.nodes[node].best_task = state.nodes[node].task


@routine
def set_guide_targets(arrays: SubproblemArrays, state: SearchState, end: int, late: int) -> None:
    """Set the targets of `guide_cost` to this last end and maximum tardiness; with a `busy_weight`, just below them."""
    params = arrays.params[0]
    annealing = state.annealing[0]
    if annealing.end_cap > 0:
        end = min(end, annealing.end_cap)
        late = min(late, annealing.late_cap)
    margin = params.time_step if annealing.busy_weight > 0 else 0
    annealing.end_target = max(end - margin, params.past_end)
    annealing.late_target = max(late - margin, params.past_late)
    for machine in range(len(state.queues)):
        queue = state.queues[machine]
        last = state.nodes[queue.last]
        queue.guide = guide_cost(arrays, annealing, machine, queue.cost, last.end, last.late)


@kernel
def retarget(arrays: SubproblemArrays, state: SearchState, end: int, late: int) -> None:
    """`set_guide_targets` for Python."""
    set_guide_targets(arrays, state, end, late)


@kernel
def load_queues(arrays: SubproblemArrays, state: SearchState, order: Array) -> None:
    """Make a list's queues the current solution and the best."""
    build_queues(arrays, state, order)
    end, late = queues_maxima(state)
    set_guide_targets(arrays, state, end, late)
    save_best_queues(state)
    state.annealing[0].best_cost = queues_cost(arrays, state)


@kernel
def anneal_queues(arrays: SubproblemArrays, state: SearchState, work: int) -> None:
    """Anneal for so many units of work. The best queues are saved only when a move may be about to leave them."""
    params = arrays.params[0]
    annealing = state.annealing[0]
    has_maxima = params.makespan > 0 or params.max_tardiness > 0
    best_unsaved = False
    annealing.cost = 0.0  # added up afresh, so that rounding does not build up
    for machine in range(len(state.queues)):
        annealing.cost += state.queues[machine].cost
    move_type = draw_move_type(state)
    iteration = work_done = 0
    while work_done < work:
        iteration += 1
        work_done += 1
        if iteration % _MOVES_PER_TYPE == 0:
            move_type = draw_move_type(state)
        move = draw_move(arrays, state, move_type)
        threshold = warm_and_draw_threshold(annealing)
        if move.machine == NONE:
            continue
        delta = move_delta(arrays, state, move, threshold)
        if delta >= INFEASIBLE:
            continue
        other_queue = state.queues[move.other_machine]
        queue_work = (other_queue.last - other_queue.head) // _NODES_PER_WORK_UNIT
        work_done += queue_work
        if delta > threshold:
            continue

        work_done += 2 + queue_work
        if best_unsaved and (delta >= 0 or has_maxima):  # with maxima, the guide can fall while the cost rises
            save_best_queues(state)
            best_unsaved = False
        cool_if_uphill(annealing, delta, annealing.cost)
        first, second = to_splices(state, move)
        apply_splice(arrays, state, first)
        if move.other_machine != move.machine:
            apply_splice(arrays, state, second)
        cost = queues_cost(arrays, state)
        if is_new_best(annealing, cost):
            annealing.best_cost = cost
            best_unsaved = True
            if has_maxima:
                end, late = queues_maxima(state)
                set_guide_targets(arrays, state, end, late)
    if best_unsaved:
        save_best_queues(state)
    annealing.work_done += work_done


@kernel
def concatenate_queues(state: SearchState, order: Array, best: bool) -> None:
    """Write the current queues, or the best ones, into `order`, one after another."""
    position = 0
    for machine in range(len(state.queues)):
        queue = state.queues[machine]
        for node in range(queue.head + 1, (queue.best_last if best else queue.last) + 1):
            order[position] = state.nodes[node].best_task if best else state.nodes[node].task
            position += 1
