"""The one decoder: it walks a priority list and gives each job the earliest time that every rule allows.

Machines and tools serve jobs in list order; the crew fits a setup into any gap. A setup stands just before its run
where the crew allows, which keeps the job free to move. `fit` tries a task and `commit` takes it, so that
constructive methods can compare machines first.
"""

from .clock import advance, retreat, seek
from .costs import changeover, earliness_cost, hourly_cost, lateness_cost, maxima_cost
from .crew import book_crew, crew_free
from .jit import inline, kernel, routine
from .records import FOREVER, INFEASIBLE, NONE, RUN_FROM, SETUP_FROM, UNUSED, Array, Desk, Draft, Hall, Record


@routine
def clear_desk(hall: Hall, desk: Desk, crew: int) -> None:
    """Begin a decoding: nothing is placed but what has begun."""
    for index in range(len(hall.jobs)):
        job, placed = hall.jobs[index], desk.placed[index]
        placed.machine, placed.end = job.machine, NONE if job.share > 0 else job.end
    for index in range(len(hall.machines)):
        machine, press = hall.machines[index], desk.presses[index]
        press.task, press.end, press.span, press.tool = NONE, machine.ready, machine.span, machine.tool
        press.count, press.late, press.cost = 0, 0, 0.0
    for index in range(len(hall.copies)):
        desk.copies[index].free, desk.copies[index].holder = hall.copies[index].free, hall.copies[index].holder
    tally = desk.tally[0]
    tally.loads, tally.peak, tally.crew = hall.rules[0].loads, 0, crew
    for index in range(tally.loads):
        desk.loads[index].since, desk.loads[index].people = hall.loads[index].since, hall.loads[index].people


@inline
def arrival(hall: Hall, desk: Desk, job: Record, machine: int) -> int:
    """When all that the job follows has reached this machine; FOREVER while some of it is not placed."""
    time = 0
    for link in range(job.before, job.behind):
        earlier = desk.placed[hall.links[link]]
        if earlier.end == NONE:
            return FOREVER
        if earlier.machine != NONE:
            time = max(time, earlier.end + job.lag + hall.transport[earlier.machine, machine])
    return time


@inline
def _take_copy(hall: Hall, desk: Desk, task: Record, tool: int) -> tuple[int, int, bool]:
    """The copy of its tool that a task would use, when that is free, and whether the task must mount it anew."""
    machine, press = hall.machines[task.machine], desk.presses[task.machine]
    mounted = press.count == 0 and not machine.used and machine.family == task.family
    best, best_key = NONE, 4 * FOREVER
    for index in range(hall.tools[tool].first_copy, hall.tools[tool].first_copy + hall.tools[tool].copies):
        copy = desk.copies[index]
        if (press.tool == tool and copy.holder == task.machine) or (mounted and copy.holder == UNUSED):
            return index, 0, False
        in_a_press = copy.holder >= 0 and desk.presses[copy.holder].tool == tool
        key = 3 * max(copy.free, press.end) + (2 if in_a_press else 1 if copy.holder == UNUSED else 0)
        if key < best_key:
            best, best_key = index, key
    return best, desk.copies[best].free, mounted or press.tool == tool


@inline
def fit(hall: Hall, desk: Desk, task_index: int, setup_from: int, run_from: int) -> float:
    """Time a task after all that is placed, into `desk.placed`, and return its cost or INFEASIBLE."""
    rules, spans, task = hall.rules[0], hall.spans, hall.tasks[task_index]
    job, machine, press = hall.jobs[task.job], hall.machines[task.machine], desk.presses[task.machine]
    placed, is_next = desk.placed[task.job], press.count == 0
    if task.barred or (press.count < machine.locked and job.rank != press.count):
        return INFEASIBLE
    free, remount = press.end, False
    if job.tool != NONE:
        placed.copy, tool_free, remount = _take_copy(hall, desk, task, job.tool)
        free = max(free, tool_free)
    ready = max(task.release, run_from, arrival(hall, desk, job, task.machine))
    if max(free, ready) >= FOREVER:
        return INFEASIBLE

    before = machine.family if is_next else hall.tasks[press.task].family
    remount = remount or (is_next and machine.unset and before == task.family)
    cell = changeover(hall, machine, before, job.family, remount)
    setup = 0 if is_next and machine.set_up else hall.setups[cell] + 0
    people = hall.crews[cell] + 0 if setup > 0 and rules.counts_crew else 0

    setup_from = max(setup_from, job.setup_from)
    span = seek(spans, press.span, free)
    begin = max(free, setup_from)
    if setup_from == 0 and ready > free:
        run_span = seek(spans, span, ready)
        begin = retreat(spans, run_span, max(ready, spans[run_span].since), setup, free)
    if people > 0:
        most_busy, count = max(0, desk.tally[0].crew - people), desk.tally[0].loads
        found = crew_free(desk.loads, count, spans, span, begin, setup, most_busy)
        if found > begin > free and setup_from == 0:
            found = crew_free(desk.loads, count, spans, span, free, setup, most_busy)
        begin = found
    setup_start, setup_end, setup_span = advance(spans, span, begin, setup)
    start, end, placed.span = advance(spans, setup_span, max(setup_end, ready), task.seconds + 0)
    if setup == 0 and setup_from == 0:
        setup_start = setup_end = start
    placed.setup_start, placed.setup_end, placed.start, placed.end = setup_start, setup_end, start, end
    placed.machine, placed.crew, placed.remount = task.machine, people, remount

    cost = task.cost + rules.setup * setup + lateness_cost(rules, task, end) + earliness_cost(task, end)
    if not machine.plain:
        idle_from = press.end if machine.used or not is_next else setup_start
        cost += hourly_cost(hall, task, press.span, idle_from, start, end)
    return cost


@inline
def commit(hall: Hall, desk: Desk, task_index: int, cost: float) -> None:
    """Take what the task, last fitted, needs."""
    task = hall.tasks[task_index]
    placed, press, tally, tool = (
        desk.placed[task.job],
        desk.presses[task.machine],
        desk.tally[0],
        hall.jobs[task.job].tool,
    )
    if placed.crew > 0:
        tally.loads, peak = book_crew(
            desk.loads, tally.loads, hall.spans, press.span, placed.setup_start, placed.setup_end, placed.crew
        )
        tally.peak = max(tally.peak, peak)
    if tool != NONE:
        desk.copies[placed.copy].free, desk.copies[placed.copy].holder = placed.end, task.machine
    press.task, press.end, press.span, press.tool = task_index, placed.end, placed.span, tool
    press.late = max(press.late, placed.end - task.due)
    press.cost += cost
    press.count += 1


@inline
def desk_cost(hall: Hall, desk: Desk) -> float:
    """The cost of all that is placed."""
    cost, end, late = hall.rules[0].peak_crew * desk.tally[0].peak, 0, 0
    for index in range(len(desk.presses)):
        press = desk.presses[index]
        if press.count > 0:
            cost, end, late = cost + press.cost, max(end, press.end), max(late, press.late)
    return cost + maxima_cost(hall.rules[0], end, late)


@routine
def try_task(hall: Hall, desk: Desk, task_index: int, setup_from: int, run_from: int, keep: bool) -> float:
    """`fit`, and with `keep` also `commit`, as one call that is compiled once."""
    cost = fit(hall, desk, task_index, setup_from, run_from)
    if keep and cost < INFEASIBLE:
        commit(hall, desk, task_index, cost)
    return cost


@routine
def decoded(hall: Hall, desk: Desk, order: Array, holds: Array, crew: int) -> float:
    """Time a whole list and return its cost, or INFEASIBLE where it puts a job before one that must come first."""
    clear_desk(hall, desk, crew)
    for position in range(len(order)):
        task = order[position]
        job = hall.tasks[task].job
        cost = fit(hall, desk, task, holds[job, SETUP_FROM], holds[job, RUN_FROM])
        if cost >= INFEASIBLE:
            return INFEASIBLE
        commit(hall, desk, task, cost)
    return desk_cost(hall, desk)


@kernel
def decode(hall: Hall, desk: Desk, draft: Draft) -> float:
    return decoded(hall, desk, draft.order, draft.holds, draft.crew[0])


@kernel
def dispatch(hall: Hall, desk: Desk, jobs: Array, draft: Draft, haste: float) -> float:
    """Build a list greedily: each job in turn goes to the machine where it costs least, at `haste` a second."""
    clear_desk(hall, desk, draft.crew[0])
    for position in range(len(jobs)):
        job = hall.jobs[jobs[position]]
        best, least = NONE, INFEASIBLE
        for task in range(job.first_task, job.first_task + job.tasks):
            cost = try_task(hall, desk, task, 0, 0, False)
            if cost < INFEASIBLE:
                cost += haste * (desk.placed[jobs[position]].end - hall.rules[0].now)
            if cost < least:
                best, least = task, cost
        if best == NONE:
            return INFEASIBLE
        try_task(hall, desk, best, 0, 0, True)
        draft.order[position] = best
    return desk_cost(hall, desk)
