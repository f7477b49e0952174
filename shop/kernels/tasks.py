"""Look-up of a job's tasks and modes."""

from .jit.decorators import inline
from .records import NONE, Arrays, Record, as_int64


@inline
def mode_of(arrays: Arrays, row: Record) -> Record:
    """The family and the tool of a row."""
    return arrays.modes[arrays.jobs[row.job].first_mode + as_int64(row.mode)]


@inline
def task_of_row(arrays: Arrays, row: Record) -> int:
    """NONE if the row's job does not run on its machine in its mode."""
    task = as_int64(arrays.task_of[row.job, row.machine])
    while task != NONE and arrays.tasks[task].mode != row.mode:
        task = as_int64(arrays.tasks[task].next_mode)
    return task


@inline
def task_on(arrays: Arrays, task: Record, machine: int, model: int) -> int:
    """The same job's task on a machine, or NONE if it may not run there.

    Of several modes it takes the `model` task or one with that tool, else the mode that it has, else the quickest.
    """
    other = as_int64(arrays.task_of[task.job, machine])
    best = best_score = NONE
    while other != NONE:
        candidate = arrays.tasks[other]
        if not candidate.forbidden:
            if best == NONE and candidate.next_mode == NONE:
                return other
            has_tool = model != NONE and candidate.tool != NONE and candidate.tool == arrays.tasks[model].tool
            score = 4 * (other == model) + 2 * has_tool + (candidate.mode == task.mode)
            if score > best_score:
                best = other
                best_score = score
        other = as_int64(candidate.next_mode)
    return best
