"""The unit of work for one event: the floor as it is being changed, and what is to go out."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any, Literal, NamedTuple

from ...repair import Change, Policy
from ...repair.strategies import repair_from_ledger
from ...shop.core.slots import Slot
from ...shop.ledger.editor import LedgerEditor
from ...shop.ledger.entries import Ledger
from ...shop.ledger.projection import first_stale_at
from ...shop.ledger.wear import services_due
from ...shop.model.calendar import FOREVER
from ...shop.schedule import Schedule
from ..protocol.events import Ignored, Rejected
from ..settings import FloorSettings
from .commands.actions import Action, incident_cause, repair_key, with_action
from .dispatch import DispatchList, is_news, list_entries
from .notices import RepairRecord, notice_payload
from .state import Floor, subject_of

Timer = Callable[[], float]
ReplanWish = Literal["optional", "required"] | None
_PROPAGATION = Policy("propagate")


class Notice(NamedTuple):
    """A message for the topic `incidents` or `changes`."""

    topic: Literal["incidents", "changes"]
    payload: dict[str, Any]


# The rise in cost, in fees for a move, that following the presses may cause before a search is made. With less, the
# searches chase noise: they move more jobs, and the hall ends no earlier.
_TOLERATED_FEES = 3


class Breakdown(NamedTuple):
    """An incident that has opened unplanned, with the relative rise in cost that it brought."""

    machine: str
    ratio: float


class Step(NamedTuple):
    """The result of a transaction: the new floor, and its outputs.

    `changed` is false where the message was a heartbeat, a repeat or rejected.
    """

    floor: Floor
    lists: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    rejections: tuple[Rejected, ...] = ()
    repairs: tuple[RepairRecord, ...] = ()
    breakdowns: tuple[Breakdown, ...] = ()
    replan: ReplanWish = None
    changed: bool = False
    ignored: tuple[Ignored, ...] = ()


def update_baseline(floor: Floor) -> Floor:
    """The floor with its baseline propagated over the last failure or return. The lists need not wait for this."""
    floor = copy(floor)
    _update_baseline(floor)
    return floor


def _update_baseline(floor: Floor) -> None:
    if floor.baseline_due is not None and floor.baseline and floor.schedule:
        stops = tuple(stop for stop in floor.schedule.stops if not (stop.machine and stop.tool))
        editor = LedgerEditor(Ledger(), floor.baseline, floor.baseline_due)
        floor.baseline = repair_from_ledger(editor, Change(stops=stops), _PROPAGATION).schedule
        floor.baseline_due = None


class Transaction:
    """A copy of the floor to change, and the outputs so far. `step` ends it."""

    def __init__(self, floor: Floor, settings: FloorSettings, timer: Timer | None, heard_at: int | None = None) -> None:
        self.floor = copy(floor)
        self.settings = settings
        self._timer = timer or (lambda: 0.0)
        self.lists: dict[str, None] = {}
        self.notices: list[Notice] = []
        self.rejections: list[Rejected] = []
        self.repairs: list[RepairRecord] = []
        self.breakdowns: list[Breakdown] = []
        self.ignored: list[Ignored] = []
        self.replan: ReplanWish = None
        self.changed = False
        self.heard_at = heard_at  # given for a message that waited in an outage: the search and the lists then wait
        self.sender: str | None = None  # the machine that the message is from

    @property
    def now(self) -> int:
        return self.floor.now

    @property
    def schedule(self) -> Schedule:
        assert self.floor.schedule, "events are held until there is a plan"
        return self.floor.schedule

    def step(self) -> Step:
        return Step(
            self.floor,
            tuple(self.lists),
            tuple(self.notices),
            tuple(self.rejections),
            tuple(self.repairs),
            tuple(self.breakdowns),
            self.replan,
            self.changed,
            tuple(self.ignored),
        )

    def editor(self) -> LedgerEditor:
        """The ledger, open for changes. They count once they are stored in the floor, as `repair` does."""
        return LedgerEditor(self.floor.ledger, self.schedule, self.now)

    def listed(self, machine: str, time: int) -> list[Slot]:
        """A machine's dispatch list, as its operator had it at this time."""
        published = self.floor.lists.get(machine)
        return published.seen_at(time) if published else []

    def revise_lists(
        self, machines: Iterable[str], cause: str | None, only_news: bool = False, forced: Iterable[str] = ()
    ) -> bool:
        """Give new lists, in one new revision, to those of the machines whose lists have changed. True if any has."""
        floor = self.floor
        if self.heard_at is not None:
            since, last_cause = floor.deferred or (self.now, None)
            floor.deferred = (since, cause or last_cause)
            return False
        editor = self.editor()
        forced = list(forced)
        revised = {}
        for machine in dict.fromkeys([*forced, *machines, *self._announce_services()]):
            old = floor.lists.get(machine)
            new = self._current_list(editor, machine, cause)
            is_changed = old is None or (is_news(old, new, self.now) if only_news else old.content != new.content)
            if is_changed or machine in forced:
                revised[machine] = new.following(old, self.now, self.now + (self.sender not in (None, machine)))
        floor.ledger = editor.ledger
        if revised:
            floor.revision += 1
            floor.lists = {**floor.lists, **revised}
            self.lists |= dict.fromkeys(revised)
        return bool(revised)

    def _announce_services(self) -> list[str]:
        """Warn of each mould that newly falls due in a job. Returns the machines whose lists that may change."""
        floor = self.floor
        old = floor.services_due
        if not (old or self.schedule.problem.service_cycles):
            return []
        new = {due.tool: due for due in services_due(self.schedule, floor.ledger, self.now)}
        kept = {tool: was for tool, was in old.items() if tool in new and new[tool].place == was.place}
        for due in new.values():
            if due.tool not in old or old[due.tool].job != due.job:
                facts = {"event": "service_due", "tool": due.tool, "job": due.job, "machine": due.machine}
                self.notify("changes", due.describe(self.schedule.problem), None, self.no_repair(), **facts)
        floor.services_due = new | kept
        return [due.machine for due in (*old.values(), *new.values()) if due.tool not in kept]

    def _current_list(self, editor: LedgerEditor, machine: str, cause: str | None) -> DispatchList:
        follows_evidence = self.settings.tracking == "evidence"
        incident = self.floor.incidents.get(subject_of(machine))
        if machine in self.schedule.instance.machines:
            editor.assume(machine, lazily=True)
        due = [each.job for each in self.floor.services_due.values() if each.machine == machine]
        return DispatchList(
            self.floor.revision + 1,
            cause,
            list_entries(editor, machine, follows_evidence, due),
            tuple(editor.ledger.unconfirmed(machine)) if follows_evidence else (),
            bool(incident and incident.number),
        )

    def repair(
        self,
        editor: LedgerEditor,
        change: Change,
        cause: str | None,
        forced: Iterable[str] = (),
        routine: bool = False,
        as_told: bool = False,
    ) -> RepairRecord:
        """Repair the plan from this ledger, and revise the lists. Raises InputError.

        A `routine` repair only follows the presses, and searches once their delays have added up to a few fees. One
        that does `as_told` moves no job of its own accord, and keeps no window frozen.
        """
        floor = self.floor
        _update_baseline(floor)
        before = self.schedule
        policy = self.settings.policy._replace(rule="propagate") if self.heard_at else self.settings.policy
        policy = _PROPAGATION if as_told else policy
        fee = policy.calm.move_fee_minutes * before.cost_function.minute_rate(before.instance)
        tolerated = floor.searched_cost + _TOLERATED_FEES * fee if routine else -math.inf
        began = self._timer()
        after, waiting = repair_from_ledger(editor, change, policy, tolerated)
        record = RepairRecord.of(self._timer() - began, before, waiting, after, self.now)
        self.repairs.append(record)
        saved = max(0.0, record.unrepaired - record.repaired)
        self._follow_with_baseline(change, editor.ledger.tracks, saved)
        floor.saved += saved
        floor.searched_cost = after.cost if waiting.cost > tolerated else min(floor.searched_cost, after.cost)
        machines = _machines_to_revise(floor, editor, after)
        self.put_in_force(editor, after)
        is_evidence = (editor.ledger.tracks or change.progress is not None or routine) and not as_told
        if not self.revise_lists(machines, cause, only_news=is_evidence, forced=forced) and change.problem:
            floor.revision += 1  # which dates the order
        return record

    def put_in_force(self, editor: LedgerEditor, schedule: Schedule) -> None:
        """Store a schedule with the ledger that it was timed from."""
        floor = self.floor
        floor.schedule = schedule
        floor.ledger = editor.ledger
        retime_at = first_stale_at(editor) if editor.ledger.tracks else FOREVER
        floor.retime_at = retime_at if retime_at < FOREVER else None

    def _follow_with_baseline(self, change: Change, is_tracked: bool, saved: float) -> None:
        floor = self.floor
        if floor.baseline and not is_tracked and change == Change(stops=change.stops, returned=change.returned):
            floor.baseline_due = self.now
        else:
            floor.baseline_gap = floor.unrepaired_cost - self.schedule.cost + saved
            floor.baseline = None

    def notify(
        self,
        topic: Literal["incidents", "changes"],
        what: str,
        cause: str | None,
        record: RepairRecord,
        /,
        **facts: Any,
    ) -> None:
        payload = facts | notice_payload(self.schedule, self.now, what, cause, record)
        self.notices.append(Notice(topic, payload))
        if record.places and "by" not in facts:
            incident = incident_cause(facts["incident"]) if "incident" in facts else ""
            for name in filter(None, (cause, incident)):
                self._remember_moves(repair_key(name), incident, record.places)

    def _remember_moves(self, key: str, incident: str, places: Mapping[str, Any]) -> None:
        """Over the repairs of one incident, a job's first place counts."""
        earlier = self.floor.actions.get(key)
        if earlier and incident and earlier.digest == incident and not earlier.undone:
            places = {**places, **earlier.places}
        self.floor.actions = with_action(self.floor.actions, key, Action(0, self.now, digest=incident, places=places))

    @contextmanager
    def savepoint(self) -> Iterator[None]:
        """If the block raises, nothing that it has done stays."""
        saved = {name: copy(value) for name, value in vars(self).items() if name not in ("settings", "_timer")}
        try:
            yield
        except Exception:
            vars(self).update(saved)
            raise

    def no_repair(self) -> RepairRecord:
        cost = self.schedule.cost
        return RepairRecord(0.0, (), cost, cost, cost)


def _machines_to_revise(floor: Floor, editor: LedgerEditor, schedule: Schedule) -> list[str]:
    """The machines whose lists may change when this schedule and the editor's ledger replace the floor's."""
    assert floor.schedule, "a repair follows a plan"
    machines = editor.retimed.union(schedule.changed_machines(floor.schedule))
    if editor.ledger.runs is not floor.ledger.runs:
        machines.update(name for name, runs in editor.ledger.runs.items() if runs is not floor.ledger.runs.get(name))
    return [name for name in schedule.instance.machine_ids if name in machines]
