"""The routing of each event to its handler, unless it is a repeat or out of date."""

from collections.abc import Callable

from ...shop.errors import suggestion
from ..protocol.commands import Command
from ..protocol.events import CountReport, Order, ProgressReport, Rejected, Status, rejecting
from . import dedup, incidents, job_events, production
from .dedup import Arrival, StreamState
from .state import subject_of, with_item
from .transaction import Transaction

Handler = Callable[[int], bool]  # gets the event's time, and says whether it has changed anything


def handle_event(transaction: Transaction, arrival: Arrival) -> None:
    """Raises Rejected."""
    event = arrival.event
    assert not isinstance(event, Command), "commands have a handler of their own"
    if _is_old_replay(transaction, arrival):
        transaction.ignored.append("replayed")
    elif isinstance(event, Order):
        with rejecting("conflict"):
            _handle_order(transaction, event, arrival)
    else:
        job_events.require_machine(transaction, event.machine)
        transaction.sender = event.machine
        if isinstance(event, CountReport):
            _handle_count(transaction, event, arrival)
        elif isinstance(event, ProgressReport):
            _handle_report(transaction, event, arrival)
        else:
            _handle_status(transaction, event, arrival)


def _is_old_replay(transaction: Transaction, arrival: Arrival) -> bool:
    """One that may be old can still begin a failure, and tell the state of a press that has given none."""
    event = arrival.event
    freshness = arrival.origin.freshness
    if freshness in ("live", "new_replay"):
        return False
    if not isinstance(event, Status):
        return True
    is_planned = event.machine in transaction.schedule.instance.machines
    is_first_word = is_planned and not transaction.floor.state_of(event.machine) and event.tool is None
    return not is_first_word and not (freshness == "doubtful_replay" and event.state == "down")


def _handle_order(transaction: Transaction, order: Order, arrival: Arrival) -> None:
    """The job's last order counts again if a new file has undone it."""

    def handle(_: int) -> bool:
        return job_events.handle_order(transaction, order)

    _handle_once(transaction, f"order/{order.job}", arrival, None, handle, arrival.origin.freshness == "live")


def _handle_count(transaction: Transaction, count: CountReport, arrival: Arrival) -> None:
    """With no id or time, the same content twice running is two readings or two increments, and no repeat."""

    def handle(at: int) -> bool:
        return production.handle_count(transaction, count, at, transaction.heard_at or at if count.at is None else at)

    is_anonymous = count.id is None and count.at is None
    if is_anonymous and count.increment and arrival.origin.freshness != "live":
        transaction.ignored.append("replayed")
    elif is_anonymous:
        transaction.changed |= handle(transaction.now)
    else:
        _handle_once(transaction, f"count/{count.machine}", arrival, None, handle)


def _handle_report(transaction: Transaction, report: ProgressReport, arrival: Arrival) -> None:
    key = f"progress/{report.machine}"
    state = f"{report.done:g} {report.job}"

    def handle(at: int) -> bool:
        if report.done in (0, 1) and transaction.floor.streams.get(key, StreamState()).last_state == state:
            return False  # a job starts once and ends once, however often that is said
        production.handle_report(transaction, report, at)
        return True

    _handle_once(transaction, key, arrival, state, handle)


def _handle_status(transaction: Transaction, status: Status, arrival: Arrival) -> None:
    """A `down` with a tool is about the tool alone. Any other state with one is about the tool and the press."""
    tool = status.tool
    schedule = transaction.schedule
    failed = status.state == "down"
    is_out = subject_of(status.machine, tool) in transaction.floor.incidents
    if tool and (tool in schedule.instance.tools or tool in schedule.problem.tools or is_out):
        _handle_status_of(transaction, status, tool, arrival)
        if failed:
            return
    _handle_status_of(transaction, status.model_copy(update={"tool": None}) if tool else status, None, arrival)
    if tool and failed and transaction.changed:
        cause = f"unknown tool {tool!r}, so the press is taken as down" + suggestion(tool, schedule.instance.tools)
        transaction.rejections.append(Rejected("unknown_tool", cause))


def _handle_status_of(transaction: Transaction, status: Status, tool: str | None, arrival: Arrival) -> None:
    """The last status counts again where it would open or close an incident, or give an estimated one its length."""
    subject = subject_of(status.machine, tool)
    incident = transaction.floor.incidents.get(subject)
    state: str | None = status.state
    if status.state == "down":
        counts_again = incident is None or (incident.estimated and (status.minutes is not None or not incident.number))
    else:
        counts_again = incident is not None and status.state != "offline"
        state = state if tool is None else None if status.state == "offline" else "up"

    def handle(at: int) -> bool:
        return incidents.handle_status(transaction, status, tool, at)

    try:
        _handle_once(transaction, subject, arrival, state, handle, counts_again)
    except Rejected as rejection:
        if tool is None or status.state == "down" or rejection.reason != "out_of_date":
            raise


def _handle_once(
    transaction: Transaction, key: str, arrival: Arrival, state: str | None, handle: Handler, counts_again: bool = False
) -> None:
    """Handle a message unless it is a repeat or out of date, and remember it.

    `counts_again` says whether it is handled even if it equals the last one that changed something.
    """
    floor = transaction.floor
    before = floor.streams.get(key, StreamState())
    applied = floor.applied.get(key, ())
    is_repeat = not counts_again if arrival.digest in applied[-1:] else dedup.is_known(before, applied, arrival)
    if is_repeat:
        transaction.ignored.append("repeat")
        return
    stream, at = dedup.event_time(before, arrival)
    if at is None:
        floor.streams = with_item(floor.streams, key, stream)
        newest = transaction.schedule.problem.times.text(int(stream.latest))
        raise Rejected("out_of_date", f"it is older than what was heard at {newest}")
    behind = 0 if arrival.was_held else max(0, transaction.now - arrival.time)  # the clock, after it was set back
    if handle(min(at + behind, transaction.now)) or state not in (None, before.last_state):
        transaction.changed = True
        floor.applied = with_item(floor.applied, key, dedup.with_digest(applied, arrival.digest))
        stream = stream._replace(last_state=state or stream.last_state, changed_at=arrival.stamp)
    else:
        stream = dedup.after_heartbeat(before, stream, arrival)
        if not isinstance(arrival.event, CountReport):
            transaction.ignored.append("repeat")
    if stream != before:
        floor.streams = with_item(floor.streams, key, stream)
