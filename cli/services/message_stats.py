"""The doctor's statistics of each machine's messages, and of how the daemon would interpret them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple

from ...adapters.dialects.envelopes import LruCache
from ...daemon.protocol.commands import Command
from ...daemon.protocol.events import (
    READINGS,
    CountReport,
    Event,
    MachineEvent,
    Order,
    ProgressReport,
    Rejected,
    Status,
)
from ...daemon.protocol.transport import Message
from ...shop import Problem
from ...shop.errors import suggestion
from ...shop.formatting import counted, duration

Severity = Literal["ok", "warn", "FAIL"]
Verdict = tuple[Event | Rejected | str, tuple[Rejected, ...]]  # a meaning or a note, and what the daemon says to it
_MAX_KINDS = 12  # of message, shown for one machine
_MAX_CHARACTERS = 160
_MAX_CLOCK_SKEW_SECONDS = 60


class Finding(NamedTuple):
    """The result of one of the doctor's checks."""

    severity: Severity
    text: str
    details: tuple[str, ...] = ()


@dataclass
class _SenderStats:
    """The statistics of one machine's messages."""

    kinds: dict[str, tuple[int, str]] = field(default_factory=dict)  # by description: a count and the newest excerpt
    understood: int = 0
    rejected: int = 0
    clock_skew: float = 0  # seconds by which its clock is ahead of ours
    first_readings: dict[str, float] = field(default_factory=dict)  # of each running total
    readings: dict[str, float] = field(default_factory=dict)  # the newest of each total, or the sum of its increments
    names: dict[str, str] = field(default_factory=dict)  # the newest job and tool in its counts


class MessageStats:
    """Collects messages by machine, and turns them into findings."""

    def __init__(self) -> None:
        self._machines: LruCache[str, _SenderStats] = LruCache()
        self._others = _SenderStats()  # for messages of no one machine

    def add(self, message: Message, verdicts: Iterable[Verdict], machine: str | None, now: float) -> None:
        """Count a message. `machine` is the topic's."""
        understood: set[str | None] = set()
        for meaning, rejections in verdicts:
            name = meaning.machine if isinstance(meaning, MachineEvent) else machine
            sender = self._machines.get_or_create(name, _SenderStats) if name else self._others
            for each in (meaning, *rejections):
                _record(sender, message, each, now)
            if isinstance(meaning, Event) and not rejections and name not in understood:
                understood.add(name)
                sender.understood += 1

    def findings(self, problem: Problem | None) -> Iterator[Finding]:
        """A finding for each machine, and for each tool in its counts that the problem lacks."""
        known = [machine.id for machine in problem.machines] if problem else []
        for name in dict.fromkeys([*known, *sorted(self._machines)]):
            if not (sender := self._machines.get(name)):
                yield Finding("warn", f"{name}: nothing arrived")
            elif problem and name not in known and (sender.understood or sender.rejected):
                text = f"{name}: is not a machine of the problem, so its messages are rejected"
                yield Finding("FAIL", text + suggestion(name, known), _details(sender))
            else:
                yield _machine_finding(name, sender)
                if problem:
                    yield from _name_findings(name, sender, problem)
        if self._others.kinds:
            severity = "FAIL" if self._others.rejected else "ok"
            yield Finding(severity, "messages of no one machine", _details(self._others))


def _record(sender: _SenderStats, message: Message, meaning: Event | Rejected | str, now: float) -> None:
    kind = _truncate(_describe(meaning))
    count, _ = sender.kinds.pop(kind, (0, ""))
    sender.kinds[kind] = count + 1, _excerpt(message)
    if len(sender.kinds) > _MAX_KINDS:  # evict the oldest, and a rejection last
        del sender.kinds[min(sender.kinds, key=lambda each: each.startswith("rejected"))]
    sender.rejected += isinstance(meaning, Rejected)
    if isinstance(meaning, Event) and not message.retained and (timestamp := _timestamp(meaning)):
        sender.clock_skew = timestamp - now
    if isinstance(meaning, CountReport):
        sender.names = {key: name for key, name in (("job", meaning.job), ("tool", meaning.tool)) if name}
        for key, value in _readings(meaning).items():
            if meaning.increment:
                sender.readings[key] = sender.readings.get(key, 0) + value
            else:
                sender.first_readings.setdefault(key, value)
                sender.readings[key] = value


def _readings(count: CountReport) -> dict[str, float]:
    return {key: value for key in READINGS if (value := getattr(count, key)) is not None}


def _name_findings(machine: str, sender: _SenderStats, problem: Problem) -> Iterator[Finding]:
    tools = {job.tool for job in problem.variants if job.tool}
    if (tool := sender.names.get("tool")) and tools and tool not in tools:
        text = f"{machine}: its counts name the tool {tool!r}, which no job needs, so that name is not used"
        yield Finding("warn", text + suggestion(tool, tools))


def _machine_finding(name: str, sender: _SenderStats) -> Finding:
    severity: Severity = "ok" if sender.understood else "warn"
    text = f"{name}: {counted(sender.understood, 'message')} understood"
    if sender.rejected:
        text += f", {sender.rejected:,} rejected"
    if abs(sender.clock_skew) > _MAX_CLOCK_SKEW_SECONDS:
        text += f"; its time stamps are {duration(round(abs(sender.clock_skew) / 60) * 60)} "
        text += "ahead" if sender.clock_skew > 0 else "behind"
        severity = "warn"
    return Finding("FAIL" if sender.rejected else severity, text, _details(sender))


def _details(sender: _SenderStats) -> tuple[str, ...]:
    lines = [
        line for kind, (count, excerpt) in sender.kinds.items() for line in (excerpt, f"  -> {kind} ({count:,} in all)")
    ]
    if sender.readings:
        lines.append("counters: " + "; ".join(_describe_counter(sender, key) for key in sender.readings))
    return tuple(lines)


def _describe_counter(sender: _SenderStats, key: str) -> str:
    """A counter's newest reading and its change, to be compared with the press's own display."""
    value = sender.readings[key]
    digits = 3 if key == "kwh" else 0
    if key not in sender.first_readings:
        return f"{key} {value:+,.{digits}f}"
    return f"{key} {value:,.{digits}f} ({value - sender.first_readings[key]:+,.{digits}f})"


def _describe(meaning: Event | Rejected | str) -> str:
    match meaning:
        case Rejected():
            return f"rejected as {meaning.reason}: {'; '.join(str(meaning).splitlines())}"
        case Status():
            facts = {
                "planned": meaning.planned,
                f"for {duration(60 * (meaning.minutes or 0))}": meaning.minutes,
                f"tool {meaning.tool}": meaning.tool,
                f"reason {meaning.reason}": meaning.reason,
            }
            return ", ".join([meaning.state, *(text for text, holds in facts.items() if holds)])
        case CountReport():
            kind = "increments" if meaning.increment else "running totals"
            names = [f"{key} {name}" for key, name in (("job", meaning.job), ("tool", meaning.tool)) if name]
            readings = [f"{kind} of {', '.join(_readings(meaning))}"] if _readings(meaning) else []
            cavities = [f"cavities in use: {meaning.cavities:.0f}"] if meaning.cavities else []
            return "; ".join([*readings, *cavities, *names])
        case ProgressReport():
            return f"progress of {meaning.job}"
        case Order():
            return f"an order to {'add' if meaning.add else 'cancel' if meaning.cancel else 'change'} a job"
        case Command():
            return "a command" + (f" by {meaning.by}" if meaning.by else "")
    return meaning


def _excerpt(message: Message) -> str:
    text = " ".join(message.payload[: 4 * _MAX_CHARACTERS].decode(errors="replace").split())
    if not text.isprintable() or not text:
        text = f"({counted(len(message.payload), 'byte')})"
    return f"{_truncate(message.topic)}  {_truncate(text)}" + ("  (retained)" if message.retained else "")


def _truncate(text: str) -> str:
    return text if len(text) <= _MAX_CHARACTERS else text[:_MAX_CHARACTERS] + "..."


def _timestamp(event: Event) -> float | None:
    """The event's time, if it has a UTC offset: no other can be compared with our clock."""
    try:
        at = datetime.fromisoformat(event.at) if isinstance(event.at, str) else None
    except ValueError:
        return None
    return at.timestamp() if at and at.tzinfo else None
