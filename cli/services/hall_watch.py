"""The doctor's checks of the hall: each message is read as the daemon reads it, and tried in a dry run."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from ...adapters.dialects import Translation, Translator
from ...daemon.dispatcher.ingress import Ingress
from ...daemon.floor.dedup import Origin
from ...daemon.journal.journal import read_session_of
from ...daemon.protocol.events import Event, Rejected
from ...daemon.protocol.plan_messages import read_floor, read_proposal
from ...daemon.protocol.transport import Message, Topics, json_fields
from ...shop import InputError, Problem, Schedule, parse_problem
from ...shop.formatting import counted
from ..settings import DaemonSettings
from .message_stats import Finding, MessageStats

if TYPE_CHECKING:
    from .dry_run import DryRun

_MAX_UNTRIED = 5000


class _Heard(NamedTuple):
    """A message that has yet to be tried."""

    message: Message
    meanings: tuple[Event | Rejected | str, ...]
    machine: str | None  # its topic's
    time: float


class HallWatch:
    """The messages are tried later, so that loading the kernels takes nothing from the time of listening.

    The dry run starts from the problem that the user has named, or else from the first floor or plan that was heard.
    """

    def __init__(self, settings: DaemonSettings, problem: Problem | None) -> None:
        senders: frozenset[str] = frozenset()
        with suppress(InputError):  # with no journal to read, messages are judged as a new daemon would
            senders = read_session_of(settings.state).senders
        self.translator = Translator(settings.dialects, senders)
        self._settings = settings
        self._topics = Topics(settings.plant)
        self._problem = problem
        self._ingress = Ingress(self._topics)
        self._stats = MessageStats()
        self._documents: dict[str, bytes] = {}  # the plan and the floor
        self._untried: list[_Heard] = []
        self._dry_run: DryRun | None = None

    @property
    def has_plan(self) -> bool:
        return self._topics.plan in self._documents

    def on_message(self, message: Message) -> Translation:
        """Returns the translation, for its requests."""
        if message.topic.startswith((self._topics.plan, self._topics.floor)):
            if message.payload:
                self._documents.setdefault(message.topic, message.payload)
            return Translation()
        if translation := self.translator.translate(message.topic, message.payload, time.monotonic()):
            translation = translation.arrived_at(time.time())
            machine = translation.machine
            meanings = (*translation.events, *translation.rejections, *translation.notes)
            message = message._replace(sequenced=translation.sequenced)
        else:
            machine, _ = self._topics.machine_in(message.topic) or (None, "")
            [parsed] = self._ingress.read([message])
            meanings = parsed.meaning if isinstance(parsed, Message) else None
        meanings = meanings or ("ignored: it is empty, or no dialect has its topic",)
        self._untried.append(_Heard(message, meanings, machine, time.time()))
        if len(self._untried) >= _MAX_UNTRIED:
            self._try_messages()
        return translation or Translation()

    def published_problem(self) -> tuple[Finding, Problem | None]:
        if not self.has_plan:
            return Finding("warn", "plan: none is published"), None
        try:
            problem = parse_problem(json_fields(self._documents[self._topics.plan]).get("problem"), int(time.time()))
        except InputError as error:
            return Finding("FAIL", "plan: its problem cannot be read", tuple(str(error).splitlines())), None
        size = f"{counted(len(problem.jobs), 'job')} on {counted(len(problem.machines), 'machine')}"
        return Finding("ok", f"plan: {size}"), problem

    def findings(self, published: Problem | None) -> Iterator[Finding]:
        self._try_messages()
        findings = list(self._stats.findings(self._problem or published))
        yield from findings
        if not any(finding.details for finding in findings):
            advice = "compare the topics with the presses' own, and see that the broker's ACL lets this user read them"
            yield Finding("warn", f"no machine was heard: {advice}")
        elif not self._dry_run and not (self._problem or published):
            yield Finding("warn", "with no plan and no PROBLEM, the names and times in the messages were not checked")

    def _try_messages(self) -> None:
        has_events = any(isinstance(meaning, Event) for heard in self._untried for meaning in heard.meanings)
        if has_events and not self._dry_run and (start := self._start()):
            from .dry_run import DryRun  # it loads the kernels

            self._dry_run = DryRun(start, self._settings, int(self._untried[0].time))
        for message, meanings, machine, now in self._untried:
            origin = Origin(message.topic, "new_replay" if message.retained else "live", message.sequenced)
            verdicts = [
                (each, self._dry_run.rejections(each, origin, int(now)) if self._dry_run else ())
                if isinstance(each, Event)
                else (each, ())
                for each in meanings
            ]
            self._stats.add(message, verdicts, machine, now)
        self._untried = []

    def _start(self) -> Schedule | Problem | None:
        if self._problem:
            return self._problem
        with suppress(InputError, KeyError):
            return read_floor(self._documents[self._topics.floor]).live
        with suppress(InputError, KeyError):
            return read_proposal(self._documents[self._topics.plan]).schedule
        return self.published_problem()[1]
