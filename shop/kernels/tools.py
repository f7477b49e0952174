"""The decoder's tools: which copy a job takes, and how long a tool's downtime makes it wait."""

from .jit.decorators import inline, routine
from .records import FOREVER, NONE, UNUSED, Record, SubproblemArrays
from .states import DecoderState


@inline
def is_mounted_at_start(arrays: SubproblemArrays, decoder: DecoderState, task: Record) -> bool:
    """Whether a task would be its machine's very first, and of the family that is mounted."""
    machine = arrays.machines[task.machine]
    return decoder.machine_states[task.machine].count == 0 and not machine.used and machine.family == task.family


@inline
def choose_copy(arrays: SubproblemArrays, decoder: DecoderState, task: Record) -> tuple[int, int, bool]:
    """The copy of its tool that a task would use, when that is free, and whether the task must mount it anew.

    It is the copy that is in the machine, or else the one that lets it start first. Ties go to a copy that was taken
    out of a machine, then to an unused one, and last to one that is still in a machine.
    """
    tool = task.tool
    machine_state = decoder.machine_states[task.machine]
    mounted_at_start = is_mounted_at_start(arrays, decoder, task)
    best = NONE
    best_key = 4 * FOREVER
    first_copy = arrays.tools[tool].first_copy
    for index in range(first_copy, first_copy + arrays.tools[tool].copies):
        copy = decoder.copies[index]
        if (machine_state.tool == tool and copy.holder == task.machine) or (mounted_at_start and copy.holder == UNUSED):
            return index, 0, False
        in_a_machine = copy.holder >= 0 and decoder.machine_states[copy.holder].tool == tool
        tie_break = 2 if in_a_machine else 1 if copy.holder == UNUSED else 0
        key = 3 * max(copy.free_at, machine_state.end) + tie_break
        if key < best_key:
            best = index
            best_key = key
    return best, decoder.copies[best].free_at, mounted_at_start or machine_state.tool == tool


@inline
def has_downtime(arrays: SubproblemArrays, task: Record) -> bool:
    return task.tool != NONE and arrays.tools[task.tool].end_service > arrays.tools[task.tool].first_service


@routine
def downtime_wait(
    arrays: SubproblemArrays, decoder: DecoderState, task: Record, own: int, since: int, until: int
) -> int:
    """0 if the tool's downtime leaves a copy for this interval, and otherwise the next time at which it might.

    Any copy can be the one that is away. The others than `own` count as held until they are free.
    """
    tool = arrays.tools[task.tool]
    for index in range(tool.first_service, tool.end_service):
        time = max(since, arrays.services[index].since)
        if time >= min(until, arrays.services[index].until):
            continue
        taken = 0
        next_free = FOREVER
        for other in range(tool.first_service, tool.end_service):
            if arrays.services[other].since <= time < arrays.services[other].until:
                taken += 1
                next_free = min(next_free, arrays.services[other].until)
        for copy in range(tool.first_copy, tool.first_copy + tool.copies):
            if copy != own and decoder.copies[copy].free_at > time:
                taken += 1
                next_free = min(next_free, decoder.copies[copy].free_at)
        if taken >= tool.copies:
            return next_free
    return 0
