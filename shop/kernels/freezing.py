"""From a plan's rows to the small problem that remains of it, and back.

A row is *fixed* once its run has begun, *set up* while only its setup has, and *pending* before that. A job that
is set up stays in the small problem, first on its machine, since what it waits for may still move.
"""

from .clock import advance, open_until, span_at
from .costs import changeover
from .crew import book_crew, crew_free
from .jit import inline, kernel, routine
from .records import FOREVER, NONE, Array, Desk, Hall, Record, Records


@inline
def is_fixed(row: Record, now: int) -> bool:
    return row.end > 0 and (row.start < now or (row.start == now and (row.recorded != 0 or row.share == 0)))


@inline
def has_begun(row: Record, now: int) -> bool:
    return is_fixed(row, now) or (row.end > 0 and row.setup_start < now)


@routine
def _hold_copy(hall: Hall, tool: int, machine: int, until: int) -> None:
    """The copies of a tool are with the machines that used it last."""
    oldest = hall.tools[tool].first_copy
    for index in range(oldest, oldest + hall.tools[tool].copies):
        if hall.copies[index].holder == machine:
            oldest = index
            break
        if hall.copies[index].free < hall.copies[oldest].free:
            oldest = index
    if until >= hall.copies[oldest].free:
        hall.copies[oldest].free, hall.copies[oldest].holder = until, machine


@routine
def _take_begun(hall: Hall, row: Record) -> None:
    rules, job, machine = hall.rules[0], hall.jobs[row.job], hall.machines[row.machine]
    fixed = is_fixed(row, rules.now)
    machine.ready = max(machine.ready, row.end if fixed else row.setup_end)
    machine.family, machine.tool, machine.used, machine.unset = job.family, job.tool, True, row.share == 0
    if job.tool != NONE:
        _hold_copy(hall, job.tool, row.machine, row.end if fixed else FOREVER)
    if not fixed:
        machine.set_up, machine.locked, job.rank, job.home = True, 1, 0, row.machine
        job.share += row.share
    elif row.share > 0 and not job.cancelled:
        job.pin_start = 0
        if row.end >= job.end:
            job.end, job.machine = row.end, row.machine


@routine
def _take_pending(hall: Hall, row: Record, frozen_until: int) -> None:
    job, machine = hall.jobs[row.job], hall.machines[row.machine]
    if job.share == 0:
        job.home = row.machine if row.setup_start < FOREVER else NONE
        machine.frozen = machine.frozen and row.end > 0 and row.setup_start < frozen_until
        as_pinned = job.pin_start in (0, row.start) and job.pin in (NONE, row.machine)
        if machine.frozen and as_pinned and hall.task_of[row.job, row.machine] != NONE:
            job.rank, machine.locked = machine.locked, machine.locked + 1
            if not machine.shaken:
                job.setup_from, job.release = row.setup_start, max(job.release, row.start)
        else:
            machine.frozen = False
    job.share += row.share


@routine
def _book_begun(hall: Hall, rows: Records, shaken: bool) -> int:
    """Book the crew for setups under way. Returns the row of one that it cannot serve, or NONE."""
    rules, spans = hall.rules[0], hall.spans
    for index in range(len(rows)):
        row = rows[index]
        machine = hall.machines[row.machine]
        if machine.shaken != shaken or not has_begun(row, rules.now) or row.setup_end <= rules.now:
            continue
        follows = index > 0 and rows[index - 1].machine == row.machine
        before = hall.jobs[rows[index - 1].job].family if follows else machine.mounted
        people = hall.crews[changeover(hall, machine, before, hall.jobs[row.job].family, row.remount != 0)] + 0
        span = span_at(spans, machine, rules.now)
        left = open_until(spans, span, row.setup_end) - open_until(spans, span, rules.now)
        if left > 0 and people > 0:
            begin = crew_free(hall.loads, rules.loads, spans, span, rules.now, left, rules.crew - people)
            if begin > max(rules.now, spans[span].since):
                return index
            rules.loads, _ = book_crew(hall.loads, rules.loads, spans, span, rules.now, row.setup_end, people)
    return NONE


@routine
def _withdraw_tools(hall: Hall) -> None:
    """A tool that has been out is mounted anew, and not before it is back."""
    for index in range(len(hall.tools)):
        tool = hall.tools[index]
        for copy in range(tool.first_copy, tool.first_copy + tool.copies if tool.out_until > 0 else 0):
            holder = hall.copies[copy].holder
            if hall.copies[copy].free <= tool.out_until:
                hall.copies[copy].free, hall.copies[copy].holder = tool.out_until, NONE
                if holder >= 0 and hall.machines[holder].tool == index:
                    hall.machines[holder].unset = True


@routine
def _price_tasks(hall: Hall, job: Record) -> None:
    rules = hall.rules[0]
    only = job.home if job.rank != NONE else job.pin
    for index in range(job.first_task, job.first_task + job.tasks):
        task = hall.tasks[index]
        machine = hall.machines[task.machine]
        task.barred = only != NONE and task.machine != only
        task.seconds, task.kwh = round(task.seconds * job.share), task.kwh * job.share
        task.release, task.due, task.deadline = max(job.release, job.pin_start, job.end), job.due, job.deadline
        if job.pin_start > 0:
            span = span_at(hall.spans, machine, job.pin_start)
            task.deadline = min(job.deadline, advance(hall.spans, span, job.pin_start, task.seconds + 0)[1])
        task.late_rate, task.early_rate = rules.tardiness * job.weight, rules.earliness * job.earliness_weight
        task.cost = rules.energy * task.kwh + (rules.fee if job.home not in (NONE, task.machine) else 0.0)
        remount = machine.unset and machine.family == job.family
        task.first = (
            0 if machine.set_up else hall.setups[changeover(hall, machine, machine.family, job.family, remount)]
        )


@kernel
def freeze(hall: Hall, rows: Records, frozen_until: int) -> int:
    """Turn a fresh copy of a hall into what remains of it now. Returns the row of a setup to give up, or NONE."""
    rules = hall.rules[0]
    for index in range(len(hall.machines)):
        machine = hall.machines[index]
        machine.ready, machine.family = max(rules.now, rules.origin), machine.mounted
    for index in range(len(rows)):
        if has_begun(rows[index], rules.now):
            _take_begun(hall, rows[index])
        else:
            _take_pending(hall, rows[index], frozen_until)
    _withdraw_tools(hall)
    for index in range(len(hall.machines)):
        machine = hall.machines[index]
        machine.span = span_at(hall.spans, machine, machine.ready)
        machine.ready = max(machine.ready, hall.spans[machine.span].since)
        idles = machine.idle_kw > 0 and rules.energy > 0
        machine.plain = machine.span == machine.last_span and not (rules.metered or idles)
    for index in range(len(hall.jobs)):
        job = hall.jobs[index]
        if job.share > 0:
            _price_tasks(hall, job)
        else:
            rules.past_end, rules.past_late = max(rules.past_end, job.end), max(rules.past_late, job.end - job.due)
    hall.loads[0].since, hall.loads[0].people, rules.loads = 0, 0, 1
    unserved = NONE
    for shaken in (False, True):
        if rules.counts_crew and unserved == NONE:
            unserved = _book_begun(hall, rows, shaken)
    return unserved


@kernel
def thaw(hall: Hall, desk: Desk, order: Array, rows: Records, result: Records) -> int:
    """Write the begun rows and a decoded list as one plan, machine by machine. Returns the number of rows."""
    now, count, index = hall.rules[0].now, 0, 0
    for machine in range(len(hall.machines)):
        while index < len(rows) and rows[index].machine == machine:
            if has_begun(rows[index], now):
                result[count] = rows[index]
                count += 1
            index += 1
        count -= hall.machines[machine].set_up
        desk.presses[machine].task = count  # now the machine's next row
        count += desk.presses[machine].count
    for position in range(len(order)):
        task = hall.tasks[order[position]]
        job, placed, press = hall.jobs[task.job], desk.placed[task.job], desk.presses[task.machine]
        row = result[press.task]
        press.task += 1
        if not (job.rank == 0 and hall.machines[task.machine].set_up):
            row.setup_start, row.setup_end = placed.setup_start, placed.setup_end
            row.job, row.machine, row.remount, row.recorded = task.job, task.machine, placed.remount, 0
        row.start, row.end, row.share = placed.start, placed.end, job.share
    return count
