"""Plan adoption: asking for a re-plan when the cost has risen, and carrying a new plan over what has happened."""

from dataclasses import replace

from ...repair import Change, worth_adopting
from ...repair.adoption import carry_forward_from_ledger, unfinished_jobs
from ...shop.ledger.editor import LedgerEditor
from ...shop.ledger.entries import Ledger
from ...shop.ledger.standards import without_factors
from ...shop.model.problem import Problem
from ...shop.model.times import seconds
from ...shop.schedule import Schedule
from ..protocol.events import rejecting
from ..protocol.plan_messages import Proposal
from . import incidents, production
from .commands.actions import places_in
from .notices import RepairRecord, first_names
from .order_overlay import OrderOverride, with_overrides
from .state import PublishedPlan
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
    policy = transaction.settings.policy
    if transaction.floor.ledger.tracks:  # the plan in force must be as up to date as its rival
        transaction.repair(production.advanced_editor(transaction), Change(), None, routine=True)
    live = transaction.schedule
    editor = transaction.editor()
    with rejecting("bad_plan"):
        problem, orders = _with_missed_orders(transaction, proposal)
        carried = carry_forward_from_ledger(editor, proposal.schedule, policy, problem)
        pays = not proposal.optional or _pays(transaction, carried, problem)
    if not pays:
        transaction.notify(
            "changes", "the re-plan does not pay, and is declined", None, transaction.no_repair(), event="declined"
        )
        return
    _put_in_force(transaction, proposal, editor, carried, orders)
    transaction.revise_lists(
        [*carried.instance.machine_ids, *live.instance.machine_ids], None, only_news=editor.ledger.tracks
    )
    moved = tuple(carried.moved(live))
    record = RepairRecord(
        0.0, moved, live.cost, live.cost, carried.cost, places=places_in(live, moved, transaction.now)
    )
    _notify_adopted(transaction, "a new plan is in force", record)
    _forget_what_has_left(transaction)


def _pays(transaction: Transaction, carried: Schedule, problem: Problem) -> bool:
    """Whether a plan beats the live one under the same problem, and with the same evidence."""
    live = transaction.schedule
    policy = transaction.settings.policy
    if carried.problem != live.problem and unfinished_jobs(carried, transaction.now) == unfinished_jobs(
        live, transaction.now
    ):
        live = carry_forward_from_ledger(transaction.editor(), live, policy._replace(rule="propagate"), problem)
    return worth_adopting(live, carried, transaction.now, policy)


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
    _put_in_force(transaction, proposal, LedgerEditor(Ledger(), schedule, transaction.now), schedule, orders)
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
    editor: LedgerEditor,
    schedule: Schedule,
    orders: dict[str, OrderOverride],
) -> None:
    made = proposal.schedule
    floor = transaction.floor
    editor.ledger = replace(editor.ledger, factors=proposal.factors)
    transaction.put_in_force(editor, schedule)
    warnings = (*proposal.warnings, *editor.warnings)
    floor.published = PublishedPlan(
        proposal.id, proposal.made_at or floor.now, floor.now, made.cost, made.fitness, warnings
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
    return with_overrides(problem, missed, overrule=True), orders


def _forget_what_has_left(transaction: Transaction) -> None:
    instance = transaction.schedule.instance
    for incident in sorted(transaction.floor.incidents.values()):
        if not incident.tool and incident.machine not in instance.machines:
            incidents.close(transaction, transaction.editor(), incident, incident.since, None)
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
