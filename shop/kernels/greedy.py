"""The greedy construction of a priority list, on the decoder."""

from .decoder import placed_cost, reset_decoder, try_task
from .jit.decorators import kernel
from .records import INFEASIBLE, NONE, Array, SubproblemArrays
from .states import DecoderState, PriorityList


@kernel
def build_greedy(
    arrays: SubproblemArrays, decoder: DecoderState, jobs: Array, solution: PriorityList, completion_weight: float
) -> float:
    """Build a list greedily into `solution`, and return its cost or INFEASIBLE.

    Each job in turn goes to the machine where it costs least, counting `completion_weight` for each second to its end.
    """
    reset_decoder(arrays, decoder, solution.limits)
    for position in range(len(jobs)):
        job = arrays.jobs[jobs[position]]
        best_task = NONE
        best_cost = INFEASIBLE
        for task in range(job.first_task, job.first_task + job.tasks):
            cost = try_task(arrays, decoder, task, 0, 0, False)
            if cost < INFEASIBLE:
                cost += completion_weight * (decoder.placed[jobs[position]].end - arrays.params[0].now)
            if cost < best_cost:
                best_task = task
                best_cost = cost
        if best_task == NONE:
            return INFEASIBLE
        try_task(arrays, decoder, best_task, 0, 0, True)
        solution.order[position] = best_task
    return placed_cost(arrays, decoder)
