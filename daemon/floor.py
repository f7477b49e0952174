"""The floor at work: state, a message and the time in; a new state and its outputs out. No I/O and no clock.

The floor's time only moves forward, whatever the caller's clock does, so finished work stays finished.
"""

from collections.abc import Callable

from ..shop.errors import suggestion
from . import incidents, plans, sources, work
from .exchange import Proposal
from .messages import Event, Order, Rejected, Report, Status, rejecting
from .settings import FloorSettings
from .sources import Arrival, Source
from .state import Floor, Held, subject_of
from .turn import Breakdown, Notice, Repaired, Step, Timer, Turn, settle

__all__ = ["Breakdown", "Floor", "Notice", "Repaired", "Step", "apply", "settle", "tick"]

_MOST_HELD = 2000


def apply(
    floor: Floor,
    message: Event | Proposal,
    now: int,
    settings: FloorSettings = FloorSettings(),
    *,
    retained: bool = False,
    timer: Timer | None = None,
) -> Step:
    """Take a message that arrives at this time. One that cannot be applied is among the step's rejections.

    `retained` marks a broker's replay. `timer` only measures the repairs.
    """
    turn = Turn(floor, settings, timer)
    due = _advance(turn, now, now - 1)  # a message comes before an estimate that runs out at the same moment
    _take(turn, message, now, retained)
    return _finish(turn) if due or turn.changed else turn.step()


def tick(floor: Floor, now: int, settings: FloorSettings = FloorSettings(), *, timer: Timer | None = None) -> Step:
    """Let time pass. Nothing happens before the floor's `wake_at`."""
    turn = Turn(floor, settings, timer)
    return _finish(turn) if _advance(turn, now, max(now, floor.now)) else turn.step()


def _advance(turn: Turn, now: int, through: int) -> bool:
    """Attend to each incident at its own moment, up to `through`. Returns whether anything was due."""
    wake_at = turn.floor.wake_at
    if wake_at is None or max(now, turn.now) < wake_at:
        if now > turn.now:
            turn.set(now=now)
        return False
    while due := [(each.due, each.subject) for each in turn.floor.incidents.values() if each.due <= through]:
        time, subject = min(due)
        turn.pass_time(time)
        incidents.attend(turn, turn.floor.incidents[subject])
    turn.pass_time(now)
    return True


def _finish(turn: Turn) -> Step:
    if schedule := turn.floor.schedule:
        ends = schedule.rows["end"][schedule.rows["end"] > turn.now]
        moments = [plans.ask_if_due(turn), int(ends.min()) if len(ends) else None]
        moments += [incident.due for incident in turn.floor.incidents.values()]
        turn.set(wake_at=min((moment for moment in moments if moment is not None), default=None))
    return turn.step()


def _take(turn: Turn, message: Event | Proposal, now: int, retained: bool) -> None:
    try:
        if isinstance(message, Proposal):
            _take_plan(turn, message)
        elif turn.floor.schedule is None:
            _hold(turn, message, now)
        else:
            _take_event(turn, message, Arrival.of(message, turn.schedule.problem.times, now, retained))
    except Rejected as rejection:
        turn.rejections.append(rejection)


def _take_plan(turn: Turn, proposal: Proposal) -> None:
    taken = turn.floor.changes.get("plan", "")
    if proposal.id in taken:
        return
    plans.take_plan(turn, proposal)
    turn.put("changes", "plan", sources.remembered(taken, proposal.id))
    turn.changed, held = True, sorted(turn.floor.held.values(), key=lambda held: held.turn)
    turn.set(held={})
    for _, arrived, event in held:
        _take(turn, event, arrived, False)


def _hold(turn: Turn, event: Event, now: int) -> None:
    """Keep an event for the first plan: every order, and of each press only what still matters."""
    held = turn.floor.held
    number = 1 + max((each.turn for each in held.values()), default=0)
    if isinstance(event, Order):
        key = f"order/{number}"
    elif isinstance(event, Report):
        key = f"progress/{event.machine}/{event.job}"
    else:
        subject = subject_of(event.machine, event.tool)
        failure, estimate = f"down/{subject}", f"until/{subject}"
        if event.state == "down":
            key = failure if event.minutes is None else estimate
            if key == failure and key in held:
                return
        elif event.state == "offline":
            key = f"offline/{subject}"
        else:
            key = subject
            turn.put("held", failure, None)
            turn.put("held", estimate, None)
    if key not in held and len(held) >= _MOST_HELD:
        raise Rejected("no_plan", f"there is no plan yet, and {_MOST_HELD:,} messages already wait for it")
    turn.put("held", key, Held(number, now, event))
    turn.changed = not isinstance(event, Status) or event.state == "down" or len(turn.floor.held) < len(held)


def _take_event(turn: Turn, event: Event, arrival: Arrival) -> None:
    if isinstance(event, Order):
        with rejecting("conflict"):
            _hear(turn, f"order/{event.job}", arrival, None, lambda _: work.take_order(turn, event))
        return
    work.require_machine(turn, event.machine)
    if isinstance(event, Report):
        _take_report(turn, event, arrival)
    else:
        _take_status(turn, event, arrival)


def _take_report(turn: Turn, report: Report, arrival: Arrival) -> None:
    key, word = f"progress/{report.machine}", f"{report.done:g} {report.job}"

    def act(_: int) -> bool:
        if report.done in (0, 1) and turn.floor.sources.get(key, Source()).word == word:
            return False  # a job starts once and ends once, however often that is said
        work.take_report(turn, report)
        return True

    _hear(turn, key, arrival, word, act)


def _take_status(turn: Turn, status: Status, arrival: Arrival) -> None:
    """A `down` with a tool is about the tool alone. Any other state with one is about the tool and the press."""
    machine, tool, failed = status.machine, status.tool, status.state == "down"
    if tool:
        tools, subject = turn.schedule.plant.tools, subject_of(machine, tool)
        if tool in tools or tool in turn.schedule.problem.tools or subject in turn.floor.incidents:
            word = "down" if failed else None if status.state == "offline" else "up"
            _hear(turn, subject, arrival, word, lambda at: incidents.take_status(turn, status, tool, at), not failed)
        elif failed:
            raise Rejected("unknown_tool", f"unknown tool {tool!r}" + suggestion(tool, tools))
    if not (tool and failed):
        _hear(
            turn, subject_of(machine), arrival, status.state, lambda at: incidents.take_status(turn, status, None, at)
        )


def _hear(
    turn: Turn, key: str, arrival: Arrival, word: str | None, act: Callable[[int], bool], quietly: bool = False
) -> None:
    """Act on a message unless it is a repeat or out of date, and remember it. `act` says if it changed anything."""
    before, changes = turn.floor.sources.get(key, Source()), turn.floor.changes.get(key, "")
    if sources.is_repeat(before, changes, arrival):
        return
    source, at = sources.dated(before, arrival)
    if at is None:
        turn.put("sources", key, source)
        if quietly:
            return
        newest = turn.schedule.problem.times.text(int(source.latest))
        raise Rejected("out_of_date", f"it is older than what was heard at {newest}")
    if act(min(at, turn.now)) or word not in (None, before.word):
        turn.changed = True
        turn.put("changes", key, sources.remembered(changes, arrival.mark))
        source = source._replace(word=word or source.word)
        turn.put("sources", key, source if word == "offline" else sources.after_change(source, arrival))
    elif (source := sources.after_beat(before, source, arrival)) != before:
        turn.put("sources", key, source)
