"""The search's move and its delta: two segments change places, within a queue or between two.

Between two queues it is the CROSS exchange of E. Taillard, P. Badeau, M. Gendreau, F. Guertin and J.-Y. Potvin (1997).
A tabu search heuristic for the vehicle routing problem with soft time windows. Transportation Science 31(2), 170-186.

Swaps, shifts (one segment is empty) and exchanges of tails are special cases, and so is a change of mode: a shift to
the same place. The acceptance threshold is known beforehand, so most moves are rejected on a lower bound, without an
exact evaluation.
"""

from typing import NamedTuple

from ..jit.decorators import inline
from ..records import INFEASIBLE, NONE, SubproblemArrays
from ..states import SearchState
from ..tasks import task_on
from .delta_eval import Splice, extend_bound, has_lower_bound, prefix_at, queue_delta, splice_delta, splice_lower_bound


class Move(NamedTuple):
    """An exchange of two segments, each given by its machine, first node and length. In one queue `at` comes first."""

    machine: int  # NONE for no move
    at: int
    length: int
    other_machine: int
    other_at: int
    other_length: int
    model: int  # a task whose mode, or tool, the jobs of both segments take where they can; NONE to keep theirs


@inline
def to_splices(state: SearchState, move: Move) -> tuple[Splice, Splice]:
    """The move as a splice on each machine. Within one queue the first is all of it."""
    second = Splice(move.other_machine, move.other_at, move.other_length, len(state.staged) // 4, move.length)
    if move.machine == move.other_machine:
        length = move.other_at + move.other_length - move.at
        return Splice(move.machine, move.at, length, 0, length), second
    return Splice(move.machine, move.at, move.length, 0, move.other_length), second


@inline
def _stage_tasks(arrays: SubproblemArrays, state: SearchState, at: int, splice: Splice, model: int) -> bool:
    """Stage the jobs from this node on as the splice's new tasks. False if its machine may not run them all."""
    for index in range(splice.length):
        task = task_on(arrays, arrays.tasks[state.nodes[at + index].task], splice.machine, model)
        if task == NONE:
            return False
        state.staged[splice.source + index] = task
    return True


@inline
def stage_move(arrays: SubproblemArrays, state: SearchState, move: Move) -> bool:
    """Stage the new tasks of the move's splices. False if a machine may not run them all.

    Within one queue they are the second segment, the nodes between the two, and the first segment.
    """
    if move.machine != move.other_machine:
        first, second = to_splices(state, move)
        may_come = _stage_tasks(arrays, state, move.other_at, first, move.model)
        return may_come and _stage_tasks(arrays, state, move.at, second, move.model)
    between = move.at + move.length
    index = 0
    for start, stop in (
        (move.other_at, move.other_at + move.other_length),
        (between, move.other_at),
        (move.at, between),
    ):
        for node in range(start, stop):
            state.staged[index] = state.nodes[node].task
            index += 1
    if move.model != NONE:
        for start, stop in ((0, move.other_length), (index - move.length, index)):
            for at in range(start, stop):
                state.staged[at] = task_on(arrays, arrays.tasks[state.staged[at]], move.machine, move.model)
    return True


@inline
def _bound_within_queue(arrays: SubproblemArrays, state: SearchState, move: Move) -> float:
    """A lower bound on the delta of a move within a queue, in constant time."""
    if move.model != NONE or not has_lower_bound(arrays, move.machine):
        return -INFEASIBLE
    between = move.at + move.length
    rest = move.other_at + move.other_length
    prefix = extend_bound(arrays, state, prefix_at(state, move.at - 1), move.other_at, rest - 1)
    prefix = extend_bound(arrays, state, prefix, between, move.other_at - 1)
    prefix = extend_bound(arrays, state, prefix, move.at, between - 1)
    prefix = extend_bound(arrays, state, prefix, rest, state.queues[move.machine].last)
    return queue_delta(arrays, state, move.machine, prefix)


@inline
def move_delta(arrays: SubproblemArrays, state: SearchState, move: Move, threshold: float) -> float:
    """What a move adds to the cost, or INFEASIBLE once that is known to pass `threshold`. It stages the splices."""
    one_queue = move.machine == move.other_machine
    if (one_queue and _bound_within_queue(arrays, state, move) > threshold) or not stage_move(arrays, state, move):
        return INFEASIBLE
    first, second = to_splices(state, move)
    if one_queue:
        return splice_delta(arrays, state, first)
    first_bound = splice_lower_bound(arrays, state, first)
    if first_bound + splice_lower_bound(arrays, state, second) > threshold:
        return INFEASIBLE
    second_delta = splice_delta(arrays, state, second)
    if first_bound + second_delta > threshold:
        return INFEASIBLE
    return second_delta + splice_delta(arrays, state, first)
