"""The board's history of commands and re-plans: what each has done, and whether it can still be undone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ...daemon.floor.commands.actions import Action, command_key
from ...shop.model.times import TimeBase
from .history import Reassignment, moves_in

# These bound the size of the board's JSON.
_MAX_CHANGES = 30  # of reports from the presses, and as many of the rest, which those would otherwise crowd out
_MAX_MOVES = 50  # listed for one change
_EVENTS = ("command", "adopted", "declined")


class ChangeSummary(NamedTuple):
    """A command, or a re-plan that was adopted or declined."""

    event: str
    at: str
    id: str | None
    summary: str
    cost_increase: float
    moves: tuple[Reassignment, ...]  # the first of them
    moved: int
    is_report: bool  # a command in the name of a press
    undoes: str | None


def with_change(changes: tuple[ChangeSummary, ...], notice: Mapping[str, Any]) -> tuple[ChangeSummary, ...]:
    """The history with a notice of the topic `changes`, if that is on a command or a re-plan. The newest is last."""
    if notice["event"] not in _EVENTS:
        return changes
    command = notice.get("command", {})
    change = ChangeSummary(
        notice["event"],
        notice["at"],
        notice["cause"],
        notice["summary"],
        notice["cost"]["repaired"] - notice["cost"]["before"],
        moves_in(notice, _MAX_MOVES),
        notice["moved"],
        "machine" in command,
        command.get("undo"),
    )
    alike = [index for index, each in enumerate(changes) if each.is_report == change.is_report]
    if len(alike) >= _MAX_CHANGES:
        changes = changes[: alike[0]] + changes[alike[0] + 1 :]
    return (*changes, change)


def change_list(
    changes: tuple[ChangeSummary, ...], actions: Mapping[str, Action], times: TimeBase
) -> list[dict[str, Any]]:
    """The changes as JSON, the newest first."""
    entries = []
    for change in reversed(changes):
        action = actions.get(command_key(change.id)) if change.id else None
        undone = bool(action and action.undone)
        can_undo = bool(action and action.can_be_undone)
        entries.append(
            {key: getattr(change, key) for key in ("event", "id", "summary", "moves", "moved", "is_report", "undoes")}
            | {"at": times.at(change.at), "rise": change.cost_increase, "can_undo": can_undo, "undone": undone}
        )
    return entries
