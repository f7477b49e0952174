"""Plan adoption: asking for a re-plan when the cost has risen, and carrying a new plan over what has happened."""

from copy import copy

from ...repair import Change, Policy, worth_adopting
from ...repair.adoption import adopt, unfinished_jobs
from ...shop.model.problem import Problem
from ...shop.model.times import seconds
from ...shop.schedule import Schedule
from ..ledger.standards import without_factors
from ..protocol.events import rejecting
from ..protocol.plan_messages import Proposal
from . import incidents, order_book
from .commands.actions import places_in
from .notices import RepairRecord, first_names
from .order_overlay import OrderOverride, with_overrides
from .recorder import Recorder
from .state import JobWarning, PublishedPlan
from .transaction import Transaction


def request_replan_if_due(transaction: Transaction) -> int | None:
    """Ask for a re-plan if the cost has risen enough since the last. Returns when to look again, if it is too soon."""
    floor = transaction.floor
    settings = transaction.settings
    if not floor.published or not settings.replan_threshold:
        return None
    if transaction.schedule.cost - floor.replan_asked_cost <= max(
        1e-9, settings.replan_threshold * abs(floor.published.cost)
    ):
        return None
    allowed = (
        transaction.now
        if floor.replan_asked_at is None
        else floor.replan_asked_at + seconds(settings.replan_interval_minutes)
    )
    if transaction.now < allowed:
        return allowed
    floor.replan_asked_at = transaction.now
    floor.replan_asked_cost = transaction.schedule.cost
    transaction.replan = transaction.replan or "optional"
    return None


def handle_plan(transaction: Transaction, proposal: Proposal) -> None:
    """Adopt or decline a new plan. Raises Rejected where the orders that it has missed do not fit its problem."""
    if transaction.floor.schedule is None:
        _adopt_first(transaction, proposal)
        return
    if proposal.from_file:
        what = "the re-plan was made without the floor, and is declined"
        transaction.notify("changes", what, None, transaction.no_repair(), event="declined")
        transaction.replan = "required"
        return
    if transaction.floor.ledger.followed:  # the plan in force must be as up to date as its rival
        transaction.repair(Change(), None, "routine")
    live = transaction.schedule
    trial = Recorder(copy(transaction.floor))
    with rejecting("bad_plan"):
        problem, orders = _with_missed_orders(transaction, proposal)
        carried = _carried_forward(trial, proposal, proposal.schedule, problem, transaction.settings.policy)
        pays = not proposal.optional or _pays(transaction, proposal, carried, problem)
    if not pays:
        transaction.notify(
            "changes", "the re-plan does not pay, and is declined", None, transaction.no_repair(), event="declined"
        )
        return
    transaction.floor.ledger = trial.ledger
    transaction.recorder.machines = set(carried.instance.machine_ids)
    _put_in_force(transaction, proposal, carried, orders, trial.warnings)
    machines = [*carried.instance.machine_ids, *live.instance.machine_ids]
    transaction.revise_lists(machines, None, only_news=bool(trial.ledger.followed))
    moved = tuple(carried.moved(live))
    record = RepairRecord(
        0.0, moved, live.cost, live.cost, carried.cost, places=places_in(live, moved, transaction.now)
    )
    _notify_adopted(transaction, "a new plan is in force", record)
    _forget_what_has_left(transaction)


def _carried_forward(
    recorder: Recorder, proposal: Proposal, queues: Schedule, problem: Problem, policy: Policy
) -> Schedule:
    """All that the ledger has, under the proposal's problem, and these queues for the rest."""
    order_book.take_problem(recorder, problem, queues, proposal.factors)
    return adopt(recorder.disturbance().partial, queues, policy)


def _pays(transaction: Transaction, proposal: Proposal, carried: Schedule, problem: Problem) -> bool:
    """Whether a plan beats the live one under the same problem, and with the same evidence."""
    live = transaction.schedule
    policy = transaction.settings.policy
    now = transaction.now
    if carried.problem != live.problem and unfinished_jobs(carried, now) == unfinished_jobs(live, now):
        live = _carried_forward(
            Recorder(copy(transaction.floor)), proposal, live, problem, policy._replace(rule="propagate")
        )
    return worth_adopting(live, carried, now, policy)


def _adopt_first(transaction: Transaction, proposal: Proposal) -> None:
    """With nothing to carry forward the plan stands as it is. Its orders and open failures outlive a lost journal."""
    schedule = proposal.schedule
    start = schedule.problem.times.start
    orders = {
        job.id: OrderOverride(
            without_factors(job, proposal.factors).to_json(), True, {}, start, transaction.now, proposal.floor_revision
        )
        for job in schedule.problem.jobs
        if job.id in proposal.unlisted
    }
    transaction.floor.schedule = schedule
    transaction.recorder.update(factors=proposal.factors)
    order_book.open_ledger(transaction.recorder, schedule)
    _put_in_force(transaction, proposal, schedule, orders, [])
    incidents.open_from_stops(transaction)
    transaction.revise_lists((), None, forced=schedule.instance.machine_ids)
    _notify_adopted(transaction, "the first plan is in force", transaction.no_repair())


def _notify_adopted(transaction: Transaction, what: str, record: RepairRecord) -> None:
    warnings = transaction.floor.published.warnings if transaction.floor.published else ()
    if warnings:
        what += f"; look at {first_names([job for job, _ in warnings])}"
    named = [{"job": job, "cause": cause} for job, cause in warnings]
    transaction.notify("changes", what, None, record, event="adopted", warnings=named)


def _put_in_force(
    transaction: Transaction,
    proposal: Proposal,
    schedule: Schedule,
    orders: dict[str, OrderOverride],
    warnings: list[tuple[str, str]],
) -> None:
    made = proposal.schedule
    floor = transaction.floor
    transaction.put_in_force(schedule)
    transaction.recorder.checkpoint()
    floor.published = PublishedPlan(
        proposal.id,
        proposal.made_at or floor.now,
        floor.now,
        made.cost,
        made.fitness,
        tuple(map(JobWarning._make, (*proposal.warnings, *warnings))),
    )
    floor.baseline = schedule
    floor.baseline_due = None
    floor.baseline_gap = 0.0
    floor.replan_asked_cost = made.cost
    floor.searched_cost = schedule.cost
    floor.orders = orders
    floor.revision = max(floor.revision, proposal.floor_revision) + (floor.revision > 0)


def _with_missed_orders(transaction: Transaction, proposal: Proposal) -> tuple[Problem, dict[str, OrderOverride]]:
    """The problem to carry the plan into, and the orders that are still of use."""
    problem = proposal.schedule.problem
    planned = proposal.schedule.instance.jobs
    missed = {
        name: order for name, order in transaction.floor.orders.items() if order.revision > proposal.floor_revision
    }
    orders = {
        name: order._replace(added=order.added and (name in proposal.unlisted or name not in planned))
        for name, order in transaction.floor.orders.items()
        if name in planned or (order.added and name in missed)
    }
    if dropped := proposal.unlisted - {name for name, order in orders.items() if order.added}:
        problem = problem.replace(jobs=tuple(job for job in problem.jobs if job.id not in dropped))
    if removed := proposal.unlisted_machines:
        problem = problem.replace(machines=tuple(each for each in problem.machines if each.id not in removed))
    if echoed := proposal.unlisted_made:  # the ledger has these, or has had them taken back since
        unstated = {"made": None, "as_of": None}
        jobs = (job.model_copy(update=unstated) if job.id in echoed else job for job in problem.jobs)
        problem = problem.replace(jobs=tuple(jobs))
    return with_overrides(problem, missed, overrule=True), orders


def _forget_what_has_left(transaction: Transaction) -> None:
    instance = transaction.schedule.instance
    for incident in sorted(transaction.floor.incidents.values()):
        if not incident.tool and incident.machine not in instance.machines:
            incidents.close(transaction, incident, incident.since, None)
    out = {incident.tool for incident in transaction.floor.incidents.values()}
    known = {
        "press": instance.machines,
        "progress": instance.machines,
        "count": instance.machines,
        "order": instance.jobs,
        "tool": instance.tools.keys() | out,
    }

    def stays(stream: str) -> bool:
        kind, _, name = stream.partition("/")
        return kind not in known or name in known[kind]

    floor = transaction.floor
    floor.streams = {key: stream for key, stream in floor.streams.items() if stays(key)}
    floor.applied = {key: digests for key, digests in floor.applied.items() if stays(key)}
