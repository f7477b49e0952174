"""New plans: asking for one when the plan in force has decayed, and adopting one over what has happened since."""

from ..repair import carry_forward, worth_adopting
from ..shop.problem import Problem
from ..shop.schedule import Schedule
from ..shop.times import seconds
from . import incidents
from .exchange import Proposal
from .messages import rejecting
from .orders import Ordered, with_ordered
from .state import Published
from .turn import Repaired, Turn


def ask_if_due(turn: Turn) -> int | None:
    """Ask for a re-plan if the cost has risen enough since the last. Returns when to look again, if it is too soon."""
    floor, settings = turn.floor, turn.settings
    if not floor.published or not settings.replan_threshold:
        return None
    if turn.schedule.cost - floor.asked_cost <= max(1e-9, settings.replan_threshold * abs(floor.published.cost)):
        return None
    allowed = turn.now if floor.asked_at is None else floor.asked_at + seconds(settings.replan_interval_minutes)
    if turn.now < allowed:
        return allowed
    turn.set(asked_at=turn.now, asked_cost=turn.schedule.cost)
    turn.replan = True
    return None


def take_plan(turn: Turn, proposal: Proposal) -> None:
    """Raises Rejected where the orders that the plan has missed do not fit its problem."""
    live, candidate, policy = turn.floor.schedule, proposal.schedule, turn.settings.policy
    if live is None:
        _take_first(turn, proposal)
        return
    with rejecting("bad_plan"):
        problem, orders = _with_missed_orders(turn, proposal)
        carried = carry_forward(live, candidate, turn.now, policy, problem)
        pays = not proposal.optional or worth_adopting(live, carried, turn.now, policy)
    if not pays:
        turn.tell("changes", "the re-plan does not pay, and is declined", None, turn.unchanged(), event="declined")
        return
    _put_in_force(turn, proposal, carried, orders)
    machines = dict.fromkeys([*carried.plant.machine_ids, *live.plant.machine_ids])
    turn.issue([name for name in machines if _list(carried, name, turn.now) != _list(live, name, turn.now)], None)
    done = Repaired(0.0, tuple(carried.moved(live)), live.cost, live.cost, carried.cost)
    turn.tell("changes", "a new plan is in force", None, done, event="adopted")
    _forget_what_has_left(turn)


def _take_first(turn: Turn, proposal: Proposal) -> None:
    """With nothing to carry forward the plan stands as it is. Its orders and open failures outlive a lost journal."""
    schedule = proposal.schedule
    start, unlisted = schedule.problem.times.start, [j for j in schedule.problem.jobs if j.id in proposal.unlisted]
    orders = {job.id: Ordered(job.to_json(), True, {}, start, turn.now, proposal.floor_revision) for job in unlisted}
    _put_in_force(turn, proposal, schedule, orders)
    incidents.inherit(turn)
    turn.issue(schedule.plant.machine_ids, None)
    turn.tell("changes", "the first plan is in force", None, turn.unchanged(), event="adopted")


def _put_in_force(turn: Turn, proposal: Proposal, schedule: Schedule, orders: dict[str, Ordered]) -> None:
    made = proposal.schedule
    published = Published(proposal.id.strip(), proposal.made_at or turn.now, turn.now, made.cost, made.fitness)
    turn.set(schedule=schedule, shadow=schedule, shadow_due=None, published=published, asked_cost=made.cost)
    turn.set(orders=orders, revision=max(turn.floor.revision, proposal.floor_revision))


def _with_missed_orders(turn: Turn, proposal: Proposal) -> tuple[Problem, dict[str, Ordered]]:
    """The problem to carry the plan into, and the orders that are still of use."""
    problem, planned = proposal.schedule.problem, proposal.schedule.plant.jobs
    missed = {name: order for name, order in turn.floor.orders.items() if order.revision > proposal.floor_revision}
    orders = {
        name: order._replace(added=order.added and (name in proposal.unlisted or name not in planned))
        for name, order in turn.floor.orders.items()
        if name in planned or (order.added and name in missed)
    }
    if dropped := proposal.unlisted - {name for name, order in orders.items() if order.added}:
        problem = problem.replace(jobs=tuple(job for job in problem.jobs if job.id not in dropped))
    return with_ordered(problem, missed, overrule=True), orders


def _list(schedule: Schedule, machine: str, now: int) -> list[dict[str, object]] | None:
    known = machine in schedule.plant.machines
    return [schedule.entry(slot) for slot in schedule.slots(machine, after=now)] if known else None


def _forget_what_has_left(turn: Turn) -> None:
    plant = turn.schedule.plant
    for incident in sorted(turn.floor.incidents.values()):
        if not incident.tool and incident.machine not in plant.machines:
            incidents.close(turn, incident, incident.since, None)
    out = {incident.tool for incident in turn.floor.incidents.values()}
    known = {"press": plant.machines, "progress": plant.machines, "order": plant.jobs, "tool": plant.tools.keys() | out}

    def stays(source: str) -> bool:
        kind, _, name = source.partition("/")
        return kind not in known or name in known[kind]

    for table in ("sources", "changes"):
        turn.set(**{table: {key: value for key, value in getattr(turn.floor, table).items() if stays(key)}})
