"""What all events and commands share: a time, an id, and the words for a machine's state."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from ...shop.ledger.entries import State
from ...shop.model.base import Flag, Minutes, Model, Name, Time


def _label(value: Any) -> Any:
    """Presses number their messages and their faults, send blanks for none, and can be wordy."""
    if type(value) is int:
        value = str(value)
    return value[:256] or None if isinstance(value, str) else value


Label = Annotated[Name | None, BeforeValidator(_label)]


class Stamped(Model):
    """What every event may have: when it happened, and an id."""

    at: Time | None = None
    id: Label = None


class StateReport(Stamped):
    """A machine's state or, with `tool`, that mould's. `planned` marks maintenance, which is no breakdown."""

    machine: Name
    state: Annotated[State, BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)]
    minutes: Minutes | None = None
    reason: Label = None
    tool: Label = None
    planned: Flag = False
