"""Incidents: opened when a press or a mould is down, revised as more is known, and closed when it is back."""

from ..repair import Change
from ..shop.plant import Stop
from ..shop.revision import OpenTime
from ..shop.schedule import Schedule, Slot
from ..shop.times import seconds
from .estimates import MOST_LESSONS, Lesson, remaining
from .messages import Status
from .state import Incident, subject_of
from .turn import Breakdown, Repaired, Turn

_MOST_STOPS = 100  # of one press, before they are joined


def take_status(turn: Turn, status: Status, tool: str | None, at: int) -> bool:
    """Act on what a status says of its press, or of a tool. Returns whether an incident changed."""
    incident = turn.floor.incidents.get(subject_of(status.machine, tool))
    if status.state == "down":
        return _revise(turn, incident, status, at) if incident else _begin(turn, status, at)
    if incident and status.state != "offline":
        close(turn, incident, at, status.id)
        return True
    return False


def attend(turn: Turn, incident: Incident) -> None:
    """Its moment has come: a stop has lasted long enough to count, or its estimate has run out."""
    if incident.number:
        _announce(turn, "revised", _estimated(turn, incident), incident.cause)
        return
    if incident.estimated or incident.until < turn.now:
        incident = _estimated(turn, incident)
    done = _announce(turn, "opened", _numbered(turn, incident), incident.cause)
    if not incident.planned:
        turn.breakdowns.append(Breakdown(incident.machine, done.ratio))


def close(turn: Turn, incident: Incident, at: int, cause: str | None) -> None:
    if incident.number:
        _announce(turn, "closed", incident._replace(until=turn.now, estimated=False), cause)
        if not incident.planned and at > incident.since:
            turn.put("lessons", incident.number, Lesson(incident.subject, incident.reason, at - incident.since))
            if len(turn.floor.lessons) > MOST_LESSONS:
                turn.put("lessons", next(iter(turn.floor.lessons)), None)
    turn.put("incidents", incident.subject, None)


def inherit(turn: Turn) -> None:
    """The failures that are still open in a first plan become incidents, so that a status can end them."""
    machines = turn.schedule.plant.machines
    for machine, tool, since, until in turn.schedule.stops:
        if since <= turn.now < until and (machine is None or (tool is None and machine in machines)):
            incident = Incident(0, machine or "", tool, since, until, None, False, True, None, since)
            turn.put("incidents", incident.subject, _numbered(turn, incident))


def _begin(turn: Turn, status: Status, at: int) -> bool:
    until, opens_at = at + seconds(status.minutes or 0), at + round(turn.settings.min_stop_seconds)
    guessed = status.minutes is None
    incident = Incident(
        0, status.machine, status.tool, at, until, status.reason, status.planned, guessed, status.id, opens_at
    )
    if opens_at > turn.now:
        turn.put("incidents", incident.subject, incident)
    else:
        attend(turn, incident)
    return True


def _revise(turn: Turn, incident: Incident, status: Status, at: int) -> bool:
    planned = status.planned if "planned" in status.model_fields_set else incident.planned
    revised = incident._replace(reason=status.reason or incident.reason, planned=planned)
    if status.minutes is not None and at + seconds(status.minutes) >= turn.now:
        revised = revised._replace(until=at + seconds(status.minutes), estimated=False)
    elif revised.estimated and revised != incident:
        revised = _estimated(turn, revised)
    if revised == incident:
        return False
    revised = revised._replace(cause=status.id)
    if revised.number:
        _announce(turn, "revised", revised, status.id)
    else:
        turn.put("incidents", revised.subject, revised)
    return True


def _numbered(turn: Turn, incident: Incident) -> Incident:
    turn.set(incidents_opened=turn.floor.incidents_opened + 1)
    return incident._replace(number=turn.floor.incidents_opened)


def _estimated(turn: Turn, incident: Incident) -> Incident:
    lessons = () if incident.planned else turn.floor.lessons.values()
    default = seconds(turn.settings.default_stop_minutes)
    left = remaining(lessons, incident.subject, incident.reason, turn.now - incident.since, default)
    return incident._replace(until=turn.now + left, estimated=True)


def _announce(turn: Turn, event: str, incident: Incident, cause: str | None) -> Repaired:
    """Repair the plan for the incident as it now stands, and say so."""
    turn.put("incidents", incident.subject, incident)
    stops, flips = _stops(turn, incident), [incident.machine] if event != "revised" and not incident.tool else []
    returned = incident.machine if event == "closed" and flips else None
    if stops != turn.schedule.stops or returned:
        done = turn.mend(Change(stops=stops, returned=returned), cause, flips)
    else:
        done = turn.unchanged()
        turn.issue(flips, cause)
    text = turn.schedule.problem.times.text
    facts = {key: getattr(incident, key) for key in ("machine", "tool", "reason", "planned", "estimated")}
    facts |= {"since": text(incident.since), "until": text(incident.until)}
    who = f"the tool {incident.tool}" if incident.tool else incident.machine
    state = "stopped for maintenance" if incident.planned else "down"
    why = f" ({incident.reason})" if incident.reason else ""
    what = f"{who} is {state}{why} until {'about ' * incident.estimated}{facts['until']}"
    what = f"{who} is back" if event == "closed" else what
    turn.tell("incidents", what, cause, done, event=event, incident=incident.number, **facts)
    return done


def _stops(turn: Turn, incident: Incident) -> tuple[Stop, ...]:
    """The schedule's stops with the incident's among them. Stops that touch are one, and an empty one is none."""
    stops, owner = turn.schedule.stops, (None, incident.tool) if incident.tool else (incident.machine, None)
    slots = turn.schedule.slots(owner[0]) if owner[0] in turn.schedule.plant.machines else []
    own = [at for at, stop in enumerate(stops) if stop[:2] == owner and stop.since <= turn.now]
    since, at = turn.now if incident.tool else _earliest_effect(slots, incident.since, turn.now), len(stops)
    if own and (last := stops[own[-1]]).until >= since:
        since, at = last.since, own[-1]
    elif len(own) >= _MOST_STOPS and _may_slide(turn.schedule, slots, last := stops[own[-1]], since):
        since, at = since - (last.until - last.since), own[-1]
    stop = [Stop(*owner, since, incident.until)] if incident.until > since or incident.tool else []
    return (*stops[:at], *stop, *stops[at + 1 :])


def _earliest_effect(slots: list[Slot], since: int, now: int) -> int:
    """A failure that is heard of late does not undo work that has been taken as finished."""
    return max([since, *(end for slot in slots for end in (slot.setup_end, slot.end) if end <= now)])


def _may_slide(schedule: Schedule, slots: list[Slot], last: Stop, since: int) -> bool:
    """Whether a press's last stop can join its next with every entry as it is. That bounds what flapping leaves."""
    if last.machine not in schedule.plant.machines:
        return False
    calendar = OpenTime(schedule.plant.hall, schedule.plant.machines[last.machine or ""])
    return calendar.between(last.since, since) == since - last.since and not any(
        (slot.setup_start <= since and last.since < slot.start) or last.since < slot.end <= since for slot in slots
    )
