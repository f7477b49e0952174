"""What a setup takes and what a placed job costs. Both speeds of evaluation use these, so they mean the same."""

from .clock import drawn
from .jit import inline, routine
from .records import NONE, Hall, Record

# After its rows for each class of family, a machine's setup table has two more.
INITIAL_ROW, AGAIN_ROW = 0, 1


@inline
def setup_cell(hall: Hall, machine: Record, before: int, family: int) -> int:
    """Where the change between two families stands in the tables of seconds and of people."""
    if before == NONE:
        row = machine.classes + INITIAL_ROW
    elif before == family:
        row = machine.classes + AGAIN_ROW
    else:
        row = hall.class_of[machine.group, before]
    return machine.table + row * machine.classes + hall.class_of[machine.group, family]


@inline
def changeover(hall: Hall, machine: Record, before: int, family: int, remount: bool) -> int:
    """The cell of a setup: when the tool is mounted anew, the longer of the change and the initial setup."""
    cell = setup_cell(hall, machine, before, family)
    if remount:
        initial = setup_cell(hall, machine, NONE, family)
        if hall.setups[initial] > hall.setups[cell]:
            return initial
    return cell


@inline
def setup_after(hall: Hall, before: int, task: Record) -> int:
    """Seconds of setup after another task, or with NONE as the machine's next job."""
    if before == NONE:
        return task.first
    earlier = hall.tasks[before]
    if earlier.family == task.family:
        return task.again
    return min(hall.setups[earlier.row + task.column], hall.rules[0].setup_cap)


@inline
def lateness_cost(rules: Record, task: Record, end: int) -> float:
    """The part of a job's cost that only grows as it ends later."""
    late = task.late_rate * max(0, end - task.due) + rules.overdue * max(0, end - task.deadline)
    return late + rules.flow * (end - rules.origin)


@inline
def earliness_cost(task: Record, end: int) -> float:
    return task.early_rate * max(0, task.due - end)


@routine
def power_cost(hall: Hall, span: int, since: int, until: int) -> tuple[float, float]:
    """The cost of one kW between two times: of the energy itself, and of the hours in which it is drawn."""
    rules = hall.rules[0]
    kwh, price, co2 = drawn(hall, span, since, until)
    return rules.energy * kwh, rules.energy_cost * price + rules.co2 * co2


@inline
def hourly_cost(hall: Hall, task: Record, span: int, idle_from: int, start: int, end: int) -> float:
    """The cost of the machine's idle power before a run, and of the run's hours on the tariff."""
    rules, idle_kw = hall.rules[0], hall.machines[task.machine].idle_kw
    cost = 0.0
    if idle_kw > 0 and start > idle_from and (rules.metered or rules.energy > 0):
        energy, hours = power_cost(hall, span, idle_from, start)
        cost += idle_kw * (energy + hours)
    if rules.metered:
        cost += task.kw * power_cost(hall, span, start, end)[1]
    return cost


@inline
def guide_cost(hall: Hall, heat: Record, machine: int, cost: float, end: int, late: int) -> float:
    """A queue's cost as searches see it.

    A maximum over machines hides every change but one, so each machine pays for its own excess over a target.
    """
    rules = hall.rules[0]
    if rules.makespan > 0:
        busy = end - hall.machines[machine].ready
        if busy > 0:
            cost += rules.makespan * (max(0, end - heat.end_target) + heat.spread * busy)
    return cost + rules.max_tardiness * max(0, late - heat.late_target)


@inline
def maxima_cost(rules: Record, end: int, late: int) -> float:
    makespan = max(end, rules.past_end) - rules.origin
    return rules.makespan * makespan + rules.max_tardiness * max(late, rules.past_late)
