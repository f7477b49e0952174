"""Search on the priority list, for halls whose machines share a crew, tools or routes.

A move is made on the queues, whose price serves as a filter. The list is then woven again round the jobs that
moved, and decoded.
"""

from typing import NamedTuple

import numpy as np

from .annealing import ROUNDING, allowance, cool, retarget
from .chance import below, uniform
from .clock import step_at
from .costs import guide_cost
from .decoder import decoded
from .jit import inline, kernel, routine
from .moves import draw_shape, move_rise, propose, splices
from .queues import Splice, apply, lay_out
from .records import FOREVER, INFEASIBLE, NONE, RUN_FROM, SETUP_FROM, Array, Board, Desk, Draft, Hall

_WAITING, _OPEN, _LISTED = 0, 1, 2
_MOVES_A_JOB = 2  # decoding one job is as much work as pricing this many moves


class Drafts(NamedTuple):
    """The list that a search stands on, the one it is trying, and the best it has seen."""

    current: Draft
    trial: Draft
    best: Draft
    stack: Array  # room for a job each, twice

    @staticmethod
    def of(draft: Draft) -> "Drafts":
        return Drafts(draft.copy(), draft.copy(), draft.copy(), np.empty(2 * len(draft.holds) + 1, np.int64))


@routine
def copy_draft(source: Draft, target: Draft) -> None:
    for position in range(len(source.order)):
        target.order[position] = source.order[position]
    for job in range(len(source.holds)):
        target.holds[job, SETUP_FROM] = source.holds[job, SETUP_FROM]
        target.holds[job, RUN_FROM] = source.holds[job, RUN_FROM]
    target.crew[0] = source.crew[0]


@inline
def _unlisted_before(hall: Hall, board: Board, job: int) -> int:
    """A job that must be listed before this one and is not yet, or NONE."""
    earlier = board.slots[board.seats[job].slot - 1].task
    if earlier != NONE and board.seats[hall.tasks[earlier].job].mark != _LISTED:
        return hall.tasks[earlier].job
    for link in range(hall.jobs[job].before, hall.jobs[job].behind):
        other = hall.links[link]
        if hall.jobs[other].share > 0 and board.seats[other].mark != _LISTED:
            return other
    return NONE


@inline
def _pull(hall: Hall, board: Board, stack: Array, order: Array, length: int, job: int) -> int:
    """List a job, after all that must come before it. Returns the list's length, or NONE for a cycle."""
    depth, stack[0] = 0, job
    while depth >= 0 and board.seats[job].mark != _LISTED:
        seat, earlier = board.seats[stack[depth]], _unlisted_before(hall, board, stack[depth])
        if earlier == NONE:
            order[length], seat.mark = board.slots[seat.slot].task, _LISTED
            length, depth = length + 1, depth - 1
        elif board.seats[earlier].mark == _OPEN:
            return NONE
        else:
            seat.mark, depth = _OPEN, depth + 1
            stack[depth] = earlier
    return length


@routine
def weave(hall: Hall, board: Board, drafts: Drafts) -> bool:
    """Make the trial a list of the board's queues that keeps the routes and, where it can, the current order.

    A job with a `wanted` time is listed among those that begin then.
    """
    old, seats, stack = drafts.current.order, board.seats, drafts.stack
    movers = len(stack)  # they wait at the top of the stack, the earliest lowest
    for position in range(len(old)):
        job = hall.tasks[old[position]].job
        seats[job].mark = _WAITING
        if seats[job].wanted > 0:
            movers -= 1
            place = movers
            while place + 1 < len(stack) and seats[stack[place + 1]].wanted < seats[job].wanted:
                stack[place], place = stack[place + 1], place + 1
            stack[place] = job
    length = position = 0
    while length != NONE and length < len(old):
        job = hall.tasks[old[position]].job if position < len(old) else NONE
        if job != NONE and seats[job].wanted > 0:
            position += 1
            continue
        if movers < len(stack) and (job == NONE or seats[stack[movers]].wanted <= seats[job].setup_start):
            job, movers = stack[movers], movers + 1
        else:
            position += 1
        length = _pull(hall, board, stack, drafts.trial.order, length, job)
    for position in range(len(old)):
        seats[hall.tasks[old[position]].job].wanted = 0
    return length != NONE


@routine
def unsettle(hall: Hall, board: Board, trial: Draft, splice: Splice) -> None:
    """After a splice: its jobs want the times of their new places, and those behind them may close up."""
    earlier = board.slots[splice.at - 1]
    time = earlier.end if earlier.task == NONE else board.seats[hall.tasks[earlier.task].job].end
    for slot in range(splice.at, board.queues[splice.machine].last + 1):
        task = hall.tasks[board.slots[slot].task]
        entered = slot < splice.at + splice.length
        if entered:
            job = hall.jobs[task.job]
            for link in range(job.before, job.behind):
                time = max(time, board.seats[hall.links[link]].end)
            board.seats[task.job].wanted = time = max(time, task.release - task.first)
            time += task.seconds
        if entered or trial.holds[task.job, SETUP_FROM] > 0:
            trial.holds[task.job, SETUP_FROM] = trial.holds[task.job, RUN_FROM] = 0


@routine
def trial_cost(hall: Hall, board: Board, desk: Desk, drafts: Drafts) -> float:
    trial = drafts.trial
    return decoded(hall, desk, trial.order, trial.holds, trial.crew[0]) if weave(hall, board, drafts) else INFEASIBLE


@routine
def desk_guide(hall: Hall, board: Board, desk: Desk) -> float:
    guide = hall.rules[0].peak_crew * desk.tally[0].peak
    for machine in range(len(desk.presses)):
        press = desk.presses[machine]
        guide += guide_cost(hall, board.heat[0], machine, press.cost, press.end, press.late)
    return guide


@routine
def adopt_trial(hall: Hall, board: Board, desk: Desk, drafts: Drafts, cost: float) -> None:
    """Stand on the trial, which is on the desk."""
    heat, end, late = board.heat[0], 0, 0
    copy_draft(drafts.trial, drafts.current)
    heat.peak = desk.tally[0].peak
    for position in range(len(drafts.current.order)):
        task = hall.tasks[drafts.current.order[position]]
        seat, placed = board.seats[task.job], desk.placed[task.job]
        seat.setup_start, seat.end = placed.setup_start, placed.end
        end, late = max(end, placed.end), max(late, placed.end - task.due)
    if cost < heat.best - ROUNDING * abs(cost):
        heat.best = cost
        copy_draft(drafts.trial, drafts.best)
        retarget(hall, board, end, late)
    for machine in range(len(board.queues)):
        press, queue = desk.presses[machine], board.queues[machine]
        queue.excess = max(0.0, guide_cost(hall, heat, machine, press.cost, press.end, press.late) - queue.guide)
    heat.guide = desk_guide(hall, board, desk)


@kernel
def load_list(hall: Hall, board: Board, desk: Desk, drafts: Drafts) -> float:
    """Start from the current draft, reordered as far as its routes demand. Returns its cost, or INFEASIBLE."""
    lay_out(hall, board, drafts.current.order)
    copy_draft(drafts.current, drafts.trial)
    board.heat[0].best = INFEASIBLE
    cost = trial_cost(hall, board, desk, drafts)
    if cost < INFEASIBLE:
        adopt_trial(hall, board, desk, drafts, cost)
    return cost


@routine
def _retime(hall: Hall, board: Board, trial: Draft) -> None:
    """Change a job's turn for the crew and the tools, the time it waits for, or the size of the crew."""
    rules, heat = hall.rules[0], board.heat[0]
    job = board.focus[below(heat, len(board.focus))]
    seat = board.seats[job]
    task, kind = hall.tasks[board.slots[seat.slot].task], below(heat, 8)
    trial.holds[job, SETUP_FROM] = trial.holds[job, RUN_FROM] = 0
    if kind == 0 and rules.peak_crew > 0:
        trial.crew[0] = min(max(1, heat.peak + 2 * below(heat, 2) - 1), rules.crew)
    elif kind in (1, 2) and task.early_rate > 0 and task.due < FOREVER:
        trial.holds[job, RUN_FROM] = task.due - task.seconds
    elif kind in (3, 4) and rules.metered:
        step = min(step_at(hall, seat.setup_start) + below(heat, 6), len(hall.steps) - 1)
        trial.holds[job, RUN_FROM] = hall.steps[step].since - (kind - 3) * task.seconds
    else:
        reach = (seat.end - seat.setup_start + 1) * uniform(heat) ** 2 * 3
        seat.wanted = max(1, seat.setup_start + int(reach if kind == 7 else -reach))


@kernel
def anneal_list(hall: Hall, board: Board, desk: Desk, drafts: Drafts, work: int) -> None:
    """Anneal for as much work as pricing so many moves."""
    heat, decoding = board.heat[0], _MOVES_A_JOB * len(drafts.current.order) + 10
    goal, turn = heat.moves + work, 0
    while heat.moves < goal:
        heat.moves += 1
        move, allowed = propose(hall, board, draw_shape(board)), allowance(heat)
        first, second = splices(board, move)
        retimes = turn % 3 == 2 or heat.moves % decoding == 0
        if not retimes:
            if move.machine == NONE:
                continue
            excess = board.queues[move.machine].excess + board.queues[move.other].excess
            passes = allowed + excess * uniform(heat) ** 4
            if move_rise(hall, board, move, passes) > passes:
                continue
        turn += 1
        heat.moves += decoding
        copy_draft(drafts.current, drafts.trial)
        changed = 0 if retimes else 1 if move.machine == move.other else 2
        if retimes:
            _retime(hall, board, drafts.trial)
        undo_first, undo_second = first, second
        if changed > 0:
            undo_first = apply(hall, board, first)
            unsettle(hall, board, drafts.trial, first)
        if changed > 1:
            undo_second = apply(hall, board, second)
            unsettle(hall, board, drafts.trial, second)
        cost = trial_cost(hall, board, desk, drafts)
        rise = desk_guide(hall, board, desk) - heat.guide if cost < INFEASIBLE else INFEASIBLE
        if rise <= allowed or cost < heat.best - ROUNDING * abs(cost):
            cool(heat, rise, cost)
            adopt_trial(hall, board, desk, drafts, cost)
            continue
        if changed > 0:
            apply(hall, board, undo_first)
        if changed > 1:
            apply(hall, board, undo_second)
