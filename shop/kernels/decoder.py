"""The decoder: a serial schedule generation scheme, which gives each job of a list in turn its earliest feasible time.

R. Kolisch (1996). Serial and parallel resource-constrained project scheduling methods revisited: Theory and
computation. European Journal of Operational Research 90(2), 320-333.

Here machines and tools serve jobs in list order, and only the crew fits a setup into an earlier gap. A setup stands
just before its run where the crew allows, which keeps the job free to move. `_time_task` tries a task and
`_commit_task` takes its resources, so that constructive methods can compare machines first.
"""

from .costs import effective_setup_cell, job_cost, maxima_cost
from .crew import book_crew, earliest_crew_start
from .jit.decorators import inline, kernel, routine
from .open_time import advance, retreat, seek_span
from .records import FOREVER, INFEASIBLE, NONE, UNUSED, Array, Record, SubproblemArrays, as_int64
from .states import RUN_FROM, SETUP_FROM, DecoderState, PriorityList


@routine
def reset_decoder(arrays: SubproblemArrays, decoder: DecoderState, crew: int) -> None:
    """Begin a decoding with a crew of this size: nothing is placed but what has begun."""
    for index in range(len(arrays.jobs)):
        job = arrays.jobs[index]
        decoder.placed[index].machine = job.machine
        decoder.placed[index].end = NONE if job.share > 0 else job.end
    for index in range(len(arrays.machines)):
        machine = arrays.machines[index]
        machine_state = decoder.machine_states[index]
        machine_state.task = machine_state.closed_at = NONE
        machine_state.end = machine.ready
        machine_state.span = machine.span
        machine_state.tool = machine.tool
        machine_state.count = machine_state.late = 0
        machine_state.cost = 0.0
    for index in range(len(arrays.copies)):
        decoder.copies[index].free_at = arrays.copies[index].free_at
        decoder.copies[index].holder = arrays.copies[index].holder
    usage = decoder.crew_usage[0]
    usage.crew_steps = arrays.params[0].crew_steps
    usage.peak = 0
    usage.limit = crew
    for index in range(usage.crew_steps):
        decoder.crew_profile[index].since = arrays.crew_profile[index].since
        decoder.crew_profile[index].people = arrays.crew_profile[index].people


@inline
def arrival_time(arrays: SubproblemArrays, decoder: DecoderState, job: Record, machine: int) -> int:
    """When the job's predecessors have all reached this machine; FOREVER while one of them is not placed."""
    time = 0
    for link in range(job.pred_start, job.succ_start):
        predecessor = decoder.placed[arrays.links[link]]
        if predecessor.end == NONE:
            return FOREVER
        if predecessor.machine != NONE:
            time = max(time, predecessor.end + job.lag + arrays.transport[predecessor.machine, machine])
    return time


@inline
def _choose_copy(arrays: SubproblemArrays, decoder: DecoderState, task: Record, tool: int) -> tuple[int, int, bool]:
    """The copy of its tool that a task would use, when that is free, and whether the task must mount it anew.

    It is the copy that is in the machine, or else the one that lets it start first. Ties go to a copy that was taken
    out of a machine, then to an unused one, and last to one that is still in a machine.
    """
    machine = arrays.machines[task.machine]
    machine_state = decoder.machine_states[task.machine]
    mounted_at_start = machine_state.count == 0 and not machine.used and machine.family == task.family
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
def _time_task(
    arrays: SubproblemArrays, decoder: DecoderState, task_index: int, setup_from: int, run_from: int
) -> float:
    """Time a task under these holds after all that is placed, into `decoder.placed`. Returns its cost or INFEASIBLE."""
    params = arrays.params[0]
    spans = arrays.spans
    task = arrays.tasks[task_index]
    job = arrays.jobs[task.job]
    machine = arrays.machines[task.machine]
    machine_state = decoder.machine_states[task.machine]
    placed = decoder.placed[task.job]
    is_first = machine_state.count == 0
    if task.forbidden or (machine_state.count < machine.locked and job.lock_order != machine_state.count):
        return INFEASIBLE

    # When the machine and the tool are free for the setup, and when the job is ready for the run.
    free_at = machine_state.end
    remount = False
    if job.tool != NONE:
        placed.copy, tool_free_at, remount = _choose_copy(arrays, decoder, task, job.tool)
        free_at = max(free_at, tool_free_at)
    ready_at = max(task.release, run_from, arrival_time(arrays, decoder, job, task.machine))
    if max(free_at, ready_at) >= FOREVER:
        return INFEASIBLE

    # What the setup takes.
    from_family = machine.family if is_first else arrays.tasks[machine_state.task].family
    remount = remount or (is_first and machine.needs_remount and from_family == task.family)
    cell = effective_setup_cell(arrays, machine, from_family, job.family, remount)
    setup = 0 if is_first and machine.setup_begun else as_int64(arrays.setups[cell])
    people = as_int64(arrays.crews[cell]) if setup > 0 and params.counts_crew else 0

    # When it begins: at its hold, or just in time for the run. If the crew is busy then, as early as it can.
    setup_from = max(setup_from, job.setup_from)
    span = seek_span(spans, machine_state.span, free_at)
    begin = max(free_at, setup_from)
    if setup_from == 0 and ready_at > free_at:
        run_span = seek_span(spans, span, ready_at)
        begin = retreat(spans, run_span, max(ready_at, spans[run_span].since), setup, free_at)
    if people > 0:
        max_busy = max(0, decoder.crew_usage[0].limit - people)
        steps = decoder.crew_usage[0].crew_steps
        crew_start = earliest_crew_start(decoder.crew_profile, steps, spans, span, begin, setup, max_busy)
        if crew_start > begin > free_at and setup_from == 0:
            crew_start = earliest_crew_start(decoder.crew_profile, steps, spans, span, free_at, setup, max_busy)
        begin = crew_start

    setup_start, setup_end, setup_span = advance(spans, span, begin, setup)
    start, end, placed.span = advance(spans, setup_span, max(setup_end, ready_at), as_int64(task.seconds))
    if setup == 0 and setup_from == 0:
        setup_start = setup_end = start
    placed.setup_start, placed.setup_end = setup_start, setup_end
    placed.start, placed.end = start, end
    placed.machine = task.machine
    placed.crew = people
    placed.remount = remount

    idle_from = machine_state.end if machine.used or not is_first else setup_start
    return job_cost(arrays, task, setup, machine_state.span, idle_from, start, end)


@inline
def _commit_task(arrays: SubproblemArrays, decoder: DecoderState, task_index: int, cost: float) -> None:
    """Take the crew, the tool and the machine for the task that was timed last."""
    task = arrays.tasks[task_index]
    tool = arrays.jobs[task.job].tool
    placed = decoder.placed[task.job]
    machine_state = decoder.machine_states[task.machine]
    usage = decoder.crew_usage[0]
    if placed.crew > 0:
        since, until = placed.setup_start, placed.setup_end
        usage.crew_steps, peak = book_crew(
            decoder.crew_profile, usage.crew_steps, arrays.spans, machine_state.span, since, until, placed.crew
        )
        usage.peak = max(usage.peak, peak)
    if tool != NONE:
        copy = decoder.copies[placed.copy]
        copy.free_at = placed.end
        copy.holder = task.machine
    machine_state.task = task_index
    machine_state.end = placed.end
    machine_state.span = placed.span
    machine_state.tool = tool
    machine_state.late = max(machine_state.late, placed.end - task.due)
    machine_state.cost += cost
    machine_state.count += 1


@inline
def placed_cost(arrays: SubproblemArrays, decoder: DecoderState) -> float:
    """The cost of all that is placed."""
    cost = arrays.params[0].peak_crew * decoder.crew_usage[0].peak
    end = late = 0
    for index in range(len(decoder.machine_states)):
        machine_state = decoder.machine_states[index]
        if machine_state.count > 0:
            cost += machine_state.cost
            end = max(end, machine_state.end)
            late = max(late, machine_state.late)
    return cost + maxima_cost(arrays.params[0], end, late)


@routine
def try_task(
    arrays: SubproblemArrays, decoder: DecoderState, task_index: int, setup_from: int, run_from: int, commit: bool
) -> float:
    """Time a task and return its cost or INFEASIBLE; with `commit`, also place it. It is compiled once, not inlined."""
    cost = _time_task(arrays, decoder, task_index, setup_from, run_from)
    if commit and cost < INFEASIBLE:
        _commit_task(arrays, decoder, task_index, cost)
    return cost


@routine
def decode_order(arrays: SubproblemArrays, decoder: DecoderState, order: Array, holds: Array, crew: int) -> float:
    """`decode` for other kernels, which pass the parts of a priority list."""
    reset_decoder(arrays, decoder, crew)
    for position in range(len(order)):
        task = order[position]
        job = arrays.tasks[task].job
        cost = _time_task(arrays, decoder, task, holds[job, SETUP_FROM], holds[job, RUN_FROM])
        if cost >= INFEASIBLE:
            return INFEASIBLE
        _commit_task(arrays, decoder, task, cost)
    return placed_cost(arrays, decoder)


@kernel
def decode(arrays: SubproblemArrays, decoder: DecoderState, solution: PriorityList) -> float:
    """Time a whole list and return its cost, or INFEASIBLE where it breaks a route, a lock or a pin."""
    return decode_order(arrays, decoder, solution.order, solution.holds, solution.crew[0])


@kernel
def build_greedy(
    arrays: SubproblemArrays, decoder: DecoderState, jobs: Array, solution: PriorityList, completion_weight: float
) -> float:
    """Build a list greedily into `solution`, and return its cost or INFEASIBLE.

    Each job in turn goes to the machine where it costs least, counting `completion_weight` for each second to its end.
    """
    reset_decoder(arrays, decoder, solution.crew[0])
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
