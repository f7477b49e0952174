"""Dispatch lists: what each machine was last told, and whether the schedule has moved far enough to tell it again."""

from collections.abc import Collection
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from ...shop.core.slots import Slot, to_slots
from ...shop.ledger.editor import LedgerEditor
from ...shop.ledger.entries import Basis, Run
from ...shop.model.times import TimeBase

# A time is news when it has shifted by this share of its distance from now. Lower shares keep the lists truer, and
# send more of them.
_MIN_SHIFT_SECONDS = 120
_SHIFT_SHARE = 0.15
_HEAD_SHIFT_SHARE = 0.025  # for the end of the job in the press
_MADE_SHARE = 0.25  # of the quantity
_EARLIER_JOBS = 3
_ROUNDING = 1e-9  # of a share: less than one second of a job that fills the horizon


class ListEntry(NamedTuple):
    """One job on a dispatch list."""

    slot: Slot
    basis: Basis = "assumed"
    is_part: bool = False  # it makes only a part of what the problem has left of the job
    item: str | None = None
    quantity: float | None = None
    made: int | None = None
    mode: str | None = None
    tool: str | None = None  # of that mode
    service_due: bool = False  # its mould reaches its `service_cycles` before it ends

    @property
    def facts(self) -> tuple[object, ...]:
        """What is news whenever it changes."""
        slot = self.slot
        return slot.job, slot.recorded, self.basis, self.item, self.quantity, self.mode, self.tool, self.service_due

    def to_json(self, times: TimeBase) -> dict[str, Any]:
        job, _, setup_start, setup_end, start, end, share, remount, recorded = self.slot
        entry: dict[str, Any] = {
            "job": job,
            "setup_start": _timestamp(setup_start, times.zone),
            "setup_end": _timestamp(setup_end, times.zone),
            "start": _timestamp(start, times.zone),
            "end": _timestamp(end, times.zone),
        }
        if self.mode is not None:
            entry |= {"mode": self.mode} | ({"tool": self.tool} if self.tool else {})
        if self.service_due:
            entry["service_due"] = True
        if self.is_part:
            entry["share"] = share
        if remount:
            entry["remount"] = True
        if recorded:
            entry["recorded"] = True
        entry["basis"] = self.basis
        if self.item is not None:
            entry["item"] = self.item
        if self.quantity is not None:
            entry |= {"quantity": _whole_if_possible(self.quantity), "made": self.made}
        return entry


@lru_cache(4096)
def _timestamp(at: int, zone: ZoneInfo) -> str:
    """Most times recur: a job's end is the next one's setup start, and the head of a list seldom moves."""
    return datetime.fromtimestamp(at, zone).isoformat()


class DispatchList(NamedTuple):
    """A machine's list as it was last published."""

    revision: int
    cause: str | None  # the id of the event behind it
    entries: tuple[ListEntry, ...] = ()
    unconfirmed: tuple[str, ...] = ()
    down: bool = False
    earlier: tuple[Slot, ...] = ()  # the head of the list before its jobs last changed
    known_from: int = 0  # when the operator can have seen that change

    @property
    def slots(self) -> list[Slot]:
        return [entry.slot for entry in self.entries]

    @property
    def content(self) -> tuple[object, ...]:
        return self.entries, self.unconfirmed, self.down

    def seen_at(self, time: int) -> list[Slot]:
        """The list as the operator had it at this time."""
        return [*self.earlier, *self.slots] if time < self.known_from else self.slots

    def following(self, old: "DispatchList | None", now: int, known_from: int) -> "DispatchList":
        """This list as the successor of another."""
        if old is None:
            return self
        heads = [[slot.job for slot in each.slots[:_EARLIER_JOBS]] for each in (old, self)]
        if heads[0] == heads[1] or old.known_from > now:
            return self._replace(earlier=old.earlier, known_from=old.known_from)
        return self._replace(earlier=tuple(old.slots[:_EARLIER_JOBS]), known_from=known_from)


def list_entries(
    editor: LedgerEditor, machine: str, with_basis: bool, due: Collection[str], limit: int | None = None
) -> tuple[ListEntry, ...]:
    """A machine's unfinished work, or its first jobs. The ledger must have been brought up to now for it.

    `due` are the jobs in which a mould falls due for service.
    """
    schedule = editor.schedule
    if machine not in schedule.instance.machines:
        return ()
    run = editor.ledger.open_run(machine)
    rows = editor.unfinished_rows(machine)[:limit]
    slots = to_slots(schedule.instance, rows)
    basis = editor.ledger.press(machine).basis
    entries = [
        _entry(editor, slot, mode, basis, run if run and run.job == slot.job else None, slot.job in due)
        for slot, mode in zip(slots, rows["mode"].tolist(), strict=True)
    ]
    return tuple(entries if with_basis else (entry._replace(basis="assumed") for entry in entries))


def _entry(editor: LedgerEditor, slot: Slot, mode: int, basis: Basis, run: Run | None, service_due: bool) -> ListEntry:
    """`basis` is the machine's."""
    job = editor.job(slot.job)
    is_part = abs(slot.share - job.share_left) > _ROUNDING
    done = 1 - slot.share
    if run and run.start is not None:
        basis = run.basis
        done += min(run.target, editor.credited(slot.machine, run))
    elif is_part and (earlier := [each for _, _, each in editor.runs_of(slot.job) if each.share > 0]):
        basis = earlier[-1].basis
    elif job.made or (run and run.named):
        basis = "reported"
    made = int(done * job.quantity + 1e-3) if job.quantity else None
    basis = "state" if basis == "counted" and not job.quantity else basis
    name = list(job.modes)[mode] if job.modes else None
    tool = job.in_mode(name).tool if name else None
    return ListEntry(slot, basis, is_part, job.item, job.quantity, made, name, tool, service_due)


def has_new_head(old: DispatchList, editor: LedgerEditor, machine: str) -> bool:
    """Whether a tracked machine's first job, or what is unconfirmed, is news. That is all that a count can change."""
    head = old._replace(entries=old.entries[:1])
    due = [entry.slot.job for entry in head.entries if entry.service_due]
    new = head._replace(
        entries=list_entries(editor, machine, True, due, 1), unconfirmed=tuple(editor.ledger.unconfirmed(machine))
    )
    return is_news(head, new, editor.now)


def is_news(old: DispatchList, new: DispatchList, now: int) -> bool:
    """Whether a list differs in more than small shifts of its times and its quantities made."""
    if (len(old.entries), old.unconfirmed, old.down) != (len(new.entries), new.unconfirmed, new.down):
        return True
    for position, (was, entry) in enumerate(zip(old.entries, new.entries, strict=True)):
        if was != entry and _has_changed(was, entry, now, _SHIFT_SHARE if position else _HEAD_SHIFT_SHARE):
            return True
    return False


def _has_changed(old: ListEntry, new: ListEntry, now: int, share: float) -> bool:
    if old.facts != new.facts or abs((old.made or 0) - (new.made or 0)) >= _MADE_SHARE * (new.quantity or 1):
        return True
    times = [
        (old.slot.setup_start, new.slot.setup_start),
        (old.slot.start, new.slot.start),
        (old.slot.end, new.slot.end),
    ]
    return any(is_shift(min(pair) - now, pair[1] - pair[0], share) for pair in times if max(pair) >= now)


def is_shift(distance: int, seconds: int, share: float = _HEAD_SHIFT_SHARE) -> bool:
    """Whether a time so far ahead has moved by enough to matter."""
    return abs(seconds) >= max(_MIN_SHIFT_SECONDS, share * distance)


def _whole_if_possible(number: float) -> float:
    return int(number) if number == int(number) else number
