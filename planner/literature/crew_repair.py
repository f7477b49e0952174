"""Yepes-Borrero, Villa, Perea and Caballero-Villalobos (2020): the repair phase of their GRASP.

See docs/references.md, study 2. It merges queues that were built as if the crew were always free into a priority
list. Of two setups that compete for people, the one that would begin later waits; on a tie, the one whose machine
ends sooner.
"""

from ...shop.kernels.decoder import placed_cost, reset_decoder, try_task
from ...shop.kernels.jit.decorators import inline, kernel, routine
from ...shop.kernels.records import FOREVER, INFEASIBLE, NONE, Array, SubproblemArrays, record
from ...shop.kernels.states import DecoderState, PriorityList, SearchState

QUEUE_CURSOR = record(
    node="i8",  # the queue's first node that is not yet in the list
    time="i8",  # a lower bound on the start of its setup; FOREVER if the queue is finished or blocked
)


@inline
def queue_end(state: SearchState, machine: int) -> int:
    return state.nodes[state.queues[machine].last].end


@inline
def _next_machine(state: SearchState, cursors: Array) -> int:
    """The machine whose next setup can begin first, or NONE."""
    first = NONE
    for machine in range(len(cursors)):
        if cursors[machine].time < FOREVER and (
            first == NONE
            or cursors[machine].time < cursors[first].time
            or (cursors[machine].time == cursors[first].time and queue_end(state, machine) > queue_end(state, first))
        ):
            first = machine
    return first


@routine
def repair_crew(
    arrays: SubproblemArrays, state: SearchState, decoder: DecoderState, cursors: Array, order: Array, limits: Array
) -> float:
    """Merge the queues into `order` under a list's limits. Returns its cost, or INFEASIBLE if the queues deadlock."""
    reset_decoder(arrays, decoder, limits)
    for machine in range(len(cursors)):
        queue = state.queues[machine]
        cursors[machine].node = queue.head + 1
        cursors[machine].time = 0 if queue.last > queue.head else FOREVER
    length = 0
    while length < len(order):
        machine = _next_machine(state, cursors)
        if machine == NONE:
            return INFEASIBLE
        cursor = cursors[machine]
        task = state.nodes[cursor.node].task
        lower_bound = cursor.time
        fits = try_task(arrays, decoder, task, 0, 0, False) < INFEASIBLE
        cursor.time = decoder.placed[arrays.tasks[task].job].setup_start if fits else FOREVER
        if cursor.time <= lower_bound or _next_machine(state, cursors) == machine:
            try_task(arrays, decoder, task, 0, 0, True)
            order[length] = task
            length += 1
            cursor.node += 1
            cursor.time = decoder.machine_states[machine].end if cursor.node <= state.queues[machine].last else FOREVER
            if arrays.params[0].routed:  # a blocked queue may have been waiting for this job
                for other in range(len(cursors)):
                    if cursors[other].time == FOREVER and cursors[other].node <= state.queues[other].last:
                        cursors[other].time = 0
    return placed_cost(arrays, decoder)


@kernel
def repair_crew_kernel(
    arrays: SubproblemArrays, state: SearchState, decoder: DecoderState, cursors: Array, solution: PriorityList
) -> float:
    """`repair_crew`, for a caller in Python."""
    return repair_crew(arrays, state, decoder, cursors, solution.order, solution.limits)
