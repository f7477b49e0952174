"""The life cycle of an incident: opened when a press or a mould is down, revised, and closed when it is back."""

from ...repair import Change
from ...shop.core.availability import OpenTime
from ...shop.core.instance import Stop
from ...shop.core.slots import Slot
from ...shop.ledger.editor import LedgerEditor
from ...shop.ledger.states import rewind
from ...shop.ledger.wear import with_service
from ...shop.model.times import seconds
from ...shop.schedule import Schedule
from ..protocol.events import RawAlarm, Status
from ..settings import RAW_ALARM_SECONDS
from . import production
from .downtime_estimate import MAX_SAMPLES, DowntimeSample, remaining_downtime
from .notices import RepairRecord
from .state import Incident, subject_of, with_item, without_item
from .transaction import Breakdown, Transaction

_MAX_STOPS = 100  # of one press, before they are joined


def handle_status(transaction: Transaction, status: Status, tool: str | None, at: int) -> bool:
    """Act on what a status says of its press, or of a tool. Returns whether an incident or a list changed."""
    incident = transaction.floor.incidents.get(subject_of(status.machine, tool))
    if not incident and not tool and production.is_heartbeat(transaction, status.machine, status.state):
        return False
    editor = transaction.editor() if tool else production.record_state(transaction, status.machine, status.state, at)
    schedule = editor.schedule
    changed = True
    if status.state == "down" and incident:
        changed = _revise(transaction, editor, incident, status, at)
    elif status.state == "down":
        _begin(transaction, editor, status, at)
    elif incident and status.state != "offline":
        close(transaction, editor, incident, at, status.id)
    else:
        changed = False
    if not tool and editor.schedule is schedule:  # no repair has stored the ledger
        changed |= production.follow(transaction, editor, status.machine, status.id)
    return changed


def on_timer(transaction: Transaction, editor: LedgerEditor, incident: Incident) -> None:
    """An incident's timer: its stop has lasted long enough to count, or its estimate has run out."""
    if incident.number:
        _repair_and_notify(transaction, editor, "revised", _with_estimate(transaction, incident), incident.cause)
        return
    if incident.estimated or incident.until < transaction.now:
        incident = _with_estimate(transaction, incident)
    if not incident.tool and incident.machine in transaction.schedule.instance.machines:
        rewind(editor, incident.machine, incident.since)
    record = _repair_and_notify(transaction, editor, "opened", _with_number(transaction, incident), incident.cause)
    if not incident.planned:
        transaction.breakdowns.append(Breakdown(incident.machine, record.ratio))


def close(transaction: Transaction, editor: LedgerEditor, incident: Incident, at: int, cause: str | None) -> None:
    transaction.floor.incidents = without_item(transaction.floor.incidents, incident.subject)
    if incident.number:
        if incident.tool and incident.planned:
            editor.ledger = with_service(editor.ledger, transaction.schedule.problem, incident.tool, transaction.now)
            transaction.floor.ledger = editor.ledger
            transaction.revise_lists((), cause)
        until = transaction.now if incident.tool else max(at, incident.since)
        _repair_and_notify(transaction, editor, "closed", incident._replace(until=until, estimated=False), cause)
        if not incident.planned and at > incident.since:
            transaction.floor.downtime_samples = with_item(
                transaction.floor.downtime_samples,
                incident.number,
                DowntimeSample(incident.subject, incident.reason, at - incident.since),
            )
            if len(transaction.floor.downtime_samples) > MAX_SAMPLES:
                transaction.floor.downtime_samples = without_item(
                    transaction.floor.downtime_samples, next(iter(transaction.floor.downtime_samples))
                )


def open_from_stops(transaction: Transaction) -> None:
    """The failures that are still open in a first plan become incidents, so that a status can end them."""
    machines = transaction.schedule.instance.machines
    for machine, tool, since, until in transaction.schedule.stops:
        if since <= transaction.now < until and (machine is None or (tool is None and machine in machines)):
            incident = Incident(0, machine or "", tool, since, until, None, False, True, None, since)
            _store(transaction, _with_number(transaction, incident))


def _begin(transaction: Transaction, editor: LedgerEditor, status: Status, at: int) -> None:
    until = at + seconds(status.minutes or 0)
    opens_at = at + _min_stop_seconds(transaction, status)
    guessed = status.minutes is None
    incident = Incident(
        0, status.machine, status.tool, at, until, status.reason, status.planned, guessed, status.id, opens_at
    )
    _open_when_due(transaction, editor, incident)


def _min_stop_seconds(transaction: Transaction, status: Status) -> int:
    if transaction.settings.min_stop_seconds is not None:
        return round(transaction.settings.min_stop_seconds)
    return RAW_ALARM_SECONDS if isinstance(status, RawAlarm) else 0


def _open_when_due(transaction: Transaction, editor: LedgerEditor, incident: Incident) -> None:
    if incident.opens_at > transaction.now:
        _store(transaction, incident)
    else:
        on_timer(transaction, editor, incident)


def _revise(transaction: Transaction, editor: LedgerEditor, incident: Incident, status: Status, at: int) -> bool:
    planned = status.planned if "planned" in status.model_fields_set else incident.planned
    revised = incident._replace(reason=status.reason or incident.reason, planned=planned)
    if not incident.number:
        revised = revised._replace(opens_at=min(incident.opens_at, at + _min_stop_seconds(transaction, status)))
    if status.minutes is not None and at + seconds(status.minutes) >= transaction.now:
        revised = revised._replace(until=at + seconds(status.minutes), estimated=False)
    elif revised.estimated and revised != incident:
        revised = _with_estimate(transaction, revised)
    if revised == incident:
        return False
    revised = revised._replace(cause=status.id)
    if revised.number:
        _repair_and_notify(transaction, editor, "revised", revised, status.id)
    else:
        _open_when_due(transaction, editor, revised)
    return True


def _store(transaction: Transaction, incident: Incident) -> None:
    transaction.floor.incidents = with_item(transaction.floor.incidents, incident.subject, incident)


def _with_number(transaction: Transaction, incident: Incident) -> Incident:
    transaction.floor.incidents_opened += 1
    return incident._replace(number=transaction.floor.incidents_opened)


def _with_estimate(transaction: Transaction, incident: Incident) -> Incident:
    downtime_samples = () if incident.planned else transaction.floor.downtime_samples.values()
    default = seconds(transaction.settings.default_stop_minutes)
    left = remaining_downtime(
        downtime_samples, incident.subject, incident.reason, transaction.now - incident.since, default
    )
    return incident._replace(until=transaction.now + left, estimated=True)


def _repair_and_notify(
    transaction: Transaction, editor: LedgerEditor, event: str, incident: Incident, cause: str | None
) -> RepairRecord:
    """Repair the plan for the incident as it now stands, and say so."""
    if event != "closed":
        _store(transaction, incident)
    stops = _stops_with(transaction, incident)
    flipped = [incident.machine] if event != "revised" and not incident.tool else []
    returned = incident.machine if event == "closed" and flipped else None
    if stops != transaction.schedule.stops or flipped or editor.touched:
        record = transaction.repair(editor, Change(stops=stops, returned=returned), cause, flipped)
    else:
        record = transaction.no_repair()
    text = transaction.schedule.problem.times.text
    facts = {key: getattr(incident, key) for key in ("machine", "tool", "reason", "planned", "estimated")}
    facts |= {"since": text(incident.since), "until": text(incident.until)}
    who = f"the tool {incident.tool}" if incident.tool else incident.machine
    state = "stopped for maintenance" if incident.planned else "down"
    why = f" ({incident.reason})" if incident.reason else ""
    what = f"{who} is {state}{why} until {'about ' if incident.estimated else ''}{facts['until']}"
    what = f"{who} is back" if event == "closed" else what
    transaction.notify("incidents", what, cause, record, event=event, incident=incident.number, **facts)
    return record


def _stops_with(transaction: Transaction, incident: Incident) -> tuple[Stop, ...]:
    """The schedule's stops with the incident's among them. Stops that touch are one, and an empty one is none."""
    stops = transaction.schedule.stops
    owner = (None, incident.tool) if incident.tool else (incident.machine, None)
    slots = transaction.schedule.slots(owner[0]) if owner[0] in transaction.schedule.instance.machines else []
    own = [at for at, stop in enumerate(stops) if stop[:2] == owner and stop.since <= transaction.now]
    since = transaction.now if incident.tool else incident.since
    at = len(stops)
    if own and (last := stops[own[-1]]).until >= since:
        since = last.since
        at = own[-1]
    elif len(own) >= _MAX_STOPS and _may_slide(transaction.schedule, slots, last := stops[own[-1]], since):
        since = since - (last.until - last.since)
        at = own[-1]
    stop = [Stop(*owner, since, incident.until)] if incident.until > since or incident.tool else []
    return (*stops[:at], *stop, *stops[at + 1 :])


def _may_slide(schedule: Schedule, slots: list[Slot], last: Stop, since: int) -> bool:
    """Whether a press's last stop can join its next with every entry as it is. That bounds what flapping leaves."""
    if last.machine not in schedule.instance.machines:
        return False
    calendar = OpenTime(schedule.instance.arrays, schedule.instance.machines[last.machine or ""])
    return calendar.between(last.since, since) == since - last.since and not any(
        (slot.setup_start <= since and last.since < slot.start) or last.since < slot.end <= since for slot in slots
    )
