"""The handling of commands from people. Each is carried out whole or not at all, answered, and kept for an undo."""

from collections.abc import Iterable
from typing import Any

from ....repair import Change
from ....shop.ledger import corrections
from ...protocol.commands import Command, Correction, Free, Hold, MoveCommand, Request, RushOrder, StateCommand, Undo
from ...protocol.events import Order, Rejected, Status, read_event, rejecting
from ...protocol.stamped import StateReport
from ...protocol.transport import Answer
from .. import job_events, messages, production
from ..dedup import Arrival
from ..notices import RepairRecord, first_names
from ..state import subject_of
from ..transaction import Step, Transaction
from . import placement
from .actions import Action, command_key, next_number, places_in, repair_key, with_action
from .job_states import job_state, require_unchanged


def handle_command(transaction: Transaction, command: Command, arrival: Arrival) -> None:
    """Raises Rejected. A command with no id gets one, so that it can be undone."""
    actions = transaction.floor.actions
    if arrival.origin.freshness not in ("live", "new_replay"):
        transaction.ignored.append("replayed")
        return
    if command.id and (known := actions.get(command_key(command.id))) and known.digest == arrival.digest:
        transaction.ignored.append("repeat")
        return
    name = command.id or f"command-{next_number(actions)}"
    command = command.model_copy(update={"id": name})
    with transaction.savepoint(), rejecting("conflict"):
        _follow_presses(transaction)
        if command.job_id:
            job_events.known_job(transaction, command.job_id)
            require_unchanged(transaction.floor, command.job_id, command.expect)
        before = transaction.schedule
        repairs = len(transaction.repairs)
        action = _action_before(transaction, command)._replace(digest=arrival.digest)
        what = _carry_out(transaction, command, arrival)
        transaction.floor.actions = with_action(transaction.floor.actions, command_key(name), action)
        transaction.changed = True

        seconds = sum(record.seconds for record in transaction.repairs[repairs:])
        record = RepairRecord.of(seconds, before, transaction.schedule, transaction.schedule, transaction.now)
        job = command.add.id if isinstance(command, RushOrder) else command.job_id
        given = {key: value for key, value in command.to_json().items() if key not in ("id", "by", "at", "expect")}
        facts = {"event": "command", "job": job, "by": command.by, "command": given}
        what = f"{command.by}: {what}" if command.by else what
        job_events.notify_change(transaction, before, record, what, name, (), **facts)


def answer_in(steps: Iterable[Step]) -> Answer:
    """What the steps of one message say of its command."""
    for step in steps:
        notices = (notice.payload for notice in step.notices if notice.payload.get("event") == "command")
        if (notice := next(notices, None)) or step.rejections:
            return Answer(notice, None if notice else step.rejections[0])
    return Answer()


def _follow_presses(transaction: Transaction) -> None:
    """A command acts on the hall as it is now, and its answer names only what it has changed itself."""
    editor = production.advanced_editor(transaction)
    if editor.touched:
        production.retime(transaction, editor, None)


def _carry_out(transaction: Transaction, command: Command, arrival: Arrival) -> str:
    """Returns what it has done, as the start of a sentence."""
    match command:
        case MoveCommand():
            return placement.move(transaction, command)
        case Hold():
            return placement.hold(transaction, command)
        case Free():
            return placement.free(transaction, command)
        case Correction():
            return _correct(transaction, command)
        case StateCommand():
            return _report_state(transaction, command, arrival)
        case Undo():
            return _undo(transaction, command, arrival)
        case RushOrder():
            if not job_events.handle_order(transaction, Order(add=command.add, id=command.id)):
                raise Rejected("conflict", f"there is already a job {command.add.id!r}")
            return f"{command.add.id} is ordered"
        case _:
            assert isinstance(command, Request)
            transaction.replan = "required"
            return "a re-plan is asked for"


def _action_before(transaction: Transaction, command: Command) -> Action:
    """What an undo would have to bring back."""
    job = command.job_id
    action = Action(0, transaction.now, command.by, job)
    match command:
        case Correction():
            return action._replace(
                inverse={"job": job, "done": corrections.share_done(transaction.editor(), command.job)}
            )
        case StateCommand():
            was_down = subject_of(command.machine, command.tool) in transaction.floor.incidents
            state = transaction.floor.state_of(command.machine)
            state = "down" if was_down else state if state and state != "down" else "running"
            tool = {"tool": command.tool} if command.tool else {}
            return action._replace(inverse={"machine": command.machine, "state": state, "by": None} | tool)
        case RushOrder():
            return action._replace(job=command.add.id, inverse={"cancel": command.add.id})
    if job is None:
        return action
    keys = job_events.known_job(transaction, job).to_json()
    old_keys = {key: keys.get(key) for key in ("pin", "hold")}
    return action._replace(places=places_in(transaction.schedule, [job], transaction.now), keys=old_keys)


def _correct(transaction: Transaction, command: Correction) -> str:
    job = job_events.known_job(transaction, command.job)
    job_events.require_not_cancelled(transaction, job.id)
    if command.made is not None and not job.quantity:
        raise Rejected("conflict", f"the job {job.id!r} has no quantity; give `done`, its share from 0 to 1")
    done = min(1.0, (command.made or 0) / (job.quantity or 1)) if command.done is None else command.done
    planned_on = job_state(transaction.floor, job.id).machine
    if command.machine is not None and command.machine != planned_on:
        job_events.require_machine(transaction, command.machine)
        raise Rejected(
            "stale",
            f"the job {job.id!r} is not on {command.machine}" + (f", but on {planned_on}" if planned_on else ""),
        )
    editor = transaction.editor()
    if problem := corrections.corrected_problem(editor, job.id, done):
        transaction.repair(editor, Change(problem=problem), command.id, as_told=True)
        editor = transaction.editor()
    corrections.record_total(editor, job.id, done, planned_on or next(iter(job.machines)))
    transaction.repair(editor, Change(), command.id, routine=True)
    transaction.revise_lists(transaction.floor.lists, command.id, only_news=True, forced=filter(None, [planned_on]))
    amount = f"{done:.0%} done" if command.made is None else f"at {command.made:,.0f} of {job.quantity:,.0f} parts"
    return f"{job.id} is {'finished' if done >= 1 else amount}"


def _report_state(transaction: Transaction, command: StateCommand, arrival: Arrival) -> str:
    """It counts from now, or from its `at`, and never as a repeat of what the press has said."""
    fields: dict[str, Any] = {
        key: getattr(command, key) for key in command.model_fields_set & StateReport.model_fields.keys()
    }
    status = Status(**fields)
    rejections = len(transaction.rejections)
    messages.handle_event(transaction, Arrival.of(status, transaction.schedule.problem.times, arrival.time))
    if len(transaction.rejections) > rejections:
        raise Rejected("unknown_tool", f"unknown tool {command.tool!r}")
    return f"{f'the tool {command.tool}' if command.tool else command.machine} is reported {command.state}"


def _undo(transaction: Transaction, command: Undo, arrival: Arrival) -> str:
    """The jobs that a repair has moved stay where they are put back, or the next repair would move them again."""
    actions = transaction.floor.actions
    key = next((key for key in (command_key(command.undo), repair_key(command.undo)) if key in actions), None)
    if key is None:
        raise Rejected(
            "conflict", f"no recent command has the id {command.undo!r}, and no repair with that cause has moved a job"
        )
    action = actions[key]
    if action.undone:
        raise Rejected("conflict", f"{command.undo!r} is undone already")
    last = (
        job_state(transaction.floor, action.job).command if action.job in transaction.schedule.instance.jobs else None
    )
    if action.job and last not in (None, command.undo):
        raise Rejected("stale", f"{action.job!r} has had a later command, {last!r}; undo that first")
    if action.inverse:
        inverse = read_event({**action.inverse, "id": command.id})
        if isinstance(inverse, Order):
            _require_not_begun(transaction, inverse.job)
            job_events.handle_order(transaction, inverse)
        else:
            assert isinstance(inverse, Command)
            _carry_out(transaction, inverse, arrival)
        left = []
    elif action.places:
        left = _put_back(transaction, action, command.id)
    else:
        raise Rejected("conflict", f"{command.undo!r} cannot be undone")
    transaction.floor.actions = {**transaction.floor.actions, key: action._replace(undone=True)}
    return f"{command.undo} is undone" + (f", but for {first_names(left)}, which cannot go back" if left else "")


def _require_not_begun(transaction: Transaction, job: str) -> None:
    """A run that only the clock has begun does not count."""
    for machine, _, run in transaction.editor().runs_of(job):
        if run.start is not None and run.basis != "assumed":
            raise Rejected("conflict", f"{job!r} has begun on {machine}; only a `cancel` of the order ends it now")


def _put_back(transaction: Transaction, action: Action, cause: str | None) -> list[str]:
    """Give the jobs that have not begun their old places and keys. Returns the others."""
    pins = {job: pin for job, pin in action.places.items() if placement.may_go_to(transaction, job, pin["machine"])}
    left = [job for job in action.places if job not in pins]
    if not pins:
        raise Rejected("conflict", f"nothing can go back: the work on {first_names(left)} has begun, or is over")
    placement.pin_jobs(transaction, transaction.editor(), pins, cause)
    if action.job:
        placement.change_jobs(transaction, transaction.editor(), {action.job: action.keys}, cause, as_told=True)
    return left
