"""Yepes-Borrero, Villa, Perea and Caballero-Villalobos (2020): GRASP for setups that need a crew.

See docs/references.md, study 2. This is the method `grasp`: a randomised construction by λ, then three local searches.

The searches work on the queues as if the crew were always free. After each, the crew repair times the result,
which is kept only if it is better. Beyond the paper, randomness grows while constructions repeat themselves.
"""

from ...shop.core.subproblem import Subproblem
from ...shop.kernels.jit.decorators import inline, kernel, routine
from ...shop.kernels.records import INFEASIBLE, NONE, SubproblemArrays
from ...shop.kernels.search.delta_eval import Splice, apply_splice
from ...shop.kernels.search.insertion import insertion_splice, removal_splice
from ...shop.kernels.states import PriorityList, SearchState
from ...shop.kernels.tasks import task_on
from ..budget import BudgetTracker
from ..context import SearchContext
from .crew_construction import ConstructionState, QueueBuilder, critical_machine, load_delta, splice_score
from .crew_repair import queue_end

ALPHA = 0.25  # a greater one gives more varied constructions, and worse ones
_INTERNAL_SWAP, _EXTERNAL_SWAP, _EXTERNAL_INSERTION = range(3)  # the neighbourhoods
_MAX_JOBS = 2000
_MAX_DIGESTS = 100_000  # more notice more repeated constructions, and take more memory
_PAIRS_PER_CALL = 2_000_000  # more cost fewer calls from Python, and overrun the budget further
_MIN_GAIN = 1e-6  # seconds


@inline
def _swap_splice(state: SearchState, machine: int, at: int, other_at: int) -> Splice:
    length = other_at + 1 - at
    for index in range(length):
        state.staged[index] = state.nodes[at + index].task
    state.staged[0], state.staged[length - 1] = state.staged[length - 1], state.staged[0]
    return Splice(machine, at, length, 0, length)


@routine
def _internal_swap(arrays: SubproblemArrays, state: SearchState, construction: ConstructionState, machine: int) -> bool:
    """Make the best swap of two jobs on a machine. False if none gains."""
    queue = state.queues[machine]
    best_gain = _MIN_GAIN
    best_move = (NONE, NONE)
    for at in range(queue.first_movable, queue.last):
        for other_at in range(at + 1, queue.last + 1):
            gain = -splice_score(arrays, state, construction, _swap_splice(state, machine, at, other_at))
            if gain > best_gain:
                best_gain = gain
                best_move = (at, other_at)
    if best_move[0] == NONE:
        return False
    apply_splice(arrays, state, _swap_splice(state, machine, best_move[0], best_move[1]))
    return True


@inline
def _task_on(arrays: SubproblemArrays, state: SearchState, node: int, machine: int) -> int:
    """The job at this node as a task of the machine, or NONE."""
    return task_on(arrays, arrays.tasks[state.nodes[node].task], machine, NONE)


@inline
def _replacement(arrays: SubproblemArrays, state: SearchState, task: int, at: int) -> Splice:
    state.staged[0] = task
    return Splice(arrays.tasks[task].machine, at, 1, 0, 1)


@routine
def _external_swap(arrays: SubproblemArrays, state: SearchState, construction: ConstructionState) -> bool:
    """Make the best swap of a job on the critical machine with one on another. False if none gains."""
    critical = critical_machine(arrays, state)
    best_gain = _MIN_GAIN
    best_move = (NONE, NONE, NONE, NONE)
    for at in range(state.queues[critical].first_movable, state.queues[critical].last + 1):
        for machine in range(len(state.queues)):
            outgoing = _task_on(arrays, state, at, machine)
            if machine == critical or outgoing == NONE:
                continue
            for other_at in range(state.queues[machine].first_movable, state.queues[machine].last + 1):
                incoming = _task_on(arrays, state, other_at, critical)
                if incoming != NONE:
                    gain = -splice_score(arrays, state, construction, _replacement(arrays, state, incoming, at))
                    gain -= splice_score(arrays, state, construction, _replacement(arrays, state, outgoing, other_at))
                    if gain > best_gain:
                        best_gain = gain
                        best_move = (incoming, at, outgoing, other_at)
    if best_move[0] == NONE:
        return False
    apply_splice(arrays, state, _replacement(arrays, state, best_move[0], best_move[1]))
    apply_splice(arrays, state, _replacement(arrays, state, best_move[2], best_move[3]))
    return True


@routine
def _external_insertion(arrays: SubproblemArrays, state: SearchState, construction: ConstructionState) -> bool:
    """Make the best move of a job from the critical machine to another. False if none gains."""
    critical = critical_machine(arrays, state)
    best_gain = _MIN_GAIN
    best_task = best_at = NONE
    for at in range(state.queues[critical].first_movable, state.queues[critical].last + 1):
        removed = arrays.tasks[state.nodes[at].task]
        removal_gain = -splice_score(arrays, state, construction, removal_splice(state, removed.job))
        for machine in range(len(state.queues)):
            task = _task_on(arrays, state, at, machine)
            if machine == critical or task == NONE:
                continue
            for other_at in range(state.queues[machine].first_movable, state.queues[machine].last + 2):
                splice = insertion_splice(arrays, state, task, other_at)
                gain = removal_gain - splice_score(arrays, state, construction, splice)
                if construction.settings[0].second_cost == 0:  # the runs count through the ends of the two machines
                    gain += queue_end(state, critical) - removed.seconds + arrays.tasks[task].seconds
                    gain -= queue_end(state, machine) + load_delta(arrays, state, splice, False)
                if gain > best_gain:
                    best_gain = gain
                    best_task = task
                    best_at = other_at
    if best_task == NONE:
        return False
    apply_splice(arrays, state, removal_splice(state, arrays.tasks[best_task].job))
    apply_splice(arrays, state, insertion_splice(arrays, state, best_task, best_at))
    return True


@kernel
def _descend(
    arrays: SubproblemArrays, state: SearchState, construction: ConstructionState, neighbourhood: int, max_moves: int
) -> int:
    """Steepest descent in one neighbourhood, until no move gains or `max_moves` are made. Returns how many were."""
    moves = 0
    if neighbourhood == _INTERNAL_SWAP:
        for machine in range(len(state.queues)):
            while moves < max_moves and _internal_swap(arrays, state, construction, machine):
                moves += 1
    elif neighbourhood == _EXTERNAL_SWAP:
        while moves < max_moves and _external_swap(arrays, state, construction):
            moves += 1
    else:
        while moves < max_moves and _external_insertion(arrays, state, construction):
            moves += 1
    return moves


def construct(builder: QueueBuilder, context: SearchContext) -> bool:
    """The constructive phase: build the queues anew. False if the budget ends first."""
    builder.load(context.initial.order, without=context.subproblem.movable)
    return not len(builder.insert(context.subproblem.movable, context.tracker))


def improve(builder: QueueBuilder, tracker: BudgetTracker) -> tuple[float, PriorityList]:
    """The local search phase, repeated until the external neighbourhoods gain nothing. Returns cost and solution."""
    best_cost, best = builder.repair_crew()
    jobs = len(best.order)
    batch = max(1, min(jobs, _PAIRS_PER_CALL // jobs**2))
    repeat = best_cost < INFEASIBLE
    while repeat:
        repeat = False
        for neighbourhood in (_INTERNAL_SWAP, _EXTERNAL_SWAP, _EXTERNAL_INSERTION):
            moves = 0
            while moves < jobs and moves % batch == 0 and not tracker.exhausted:
                if not (made := _descend(builder.arrays, builder.state, builder.construction, neighbourhood, batch)):
                    break
                moves += made
            if moves:
                cost, solution = builder.repair_crew()
                if cost < best_cost:
                    best_cost = cost
                    best = solution
                    repeat |= neighbourhood != _INTERNAL_SWAP
                else:
                    builder.load(best.order)
    return best_cost, best


def grasp_search(context: SearchContext) -> None:
    builder = QueueBuilder(context.subproblem, context.draw_seed())
    builder.settings["alpha"] = ALPHA
    best_cost = context.subproblem.cost(context.initial)
    digests = set()
    while construct(builder, context):
        digest = hash(builder.state.locations["node"].tobytes())
        random_rate = builder.settings["random_rate"]
        builder.settings["random_rate"] = min(1, random_rate + 0.1) if digest in digests else random_rate * 0.98
        if len(digests) < _MAX_DIGESTS:
            digests.add(digest)
        cost, solution = improve(builder, context.tracker)
        if cost < best_cost:
            best_cost = cost
            context.offer(solution)
        context.tracker.count()


def grasp_refusal(subproblem: Subproblem) -> str | None:
    if subproblem.params["routed"]:
        return "it fills each machine's queue by itself, and here some jobs must wait for others (after)"
    if len(subproblem.movable) > _MAX_JOBS:
        return f"it weighs every job at every step, which is too slow beyond {_MAX_JOBS:,} jobs"
    return None
