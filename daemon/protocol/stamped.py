"""What events and commands share: a time, an id, the words for a machine's state, and the readings of its counters."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...shop.model.base import Flag, Minutes, Model, Name, Number, Time
from ..ledger.observations import State


def _label(value: Any) -> Any:
    """Presses number their messages and their faults, send blanks for none, and can be wordy."""
    if type(value) is int:
        value = str(value)
    return value[:256] or None if isinstance(value, str) else value


Label = Annotated[Name | None, BeforeValidator(_label)]


def _is_unset(value: object) -> bool:
    """A stored digest covers a message's JSON, so a field that is added must stay out of that until it is used."""
    return value is None


class Stamped(Model):
    """What every event may have: when it happened, and an id."""

    at: Time | None = None
    id: Label = None


class StateReport(Stamped):
    """A machine's state or, with `tool`, that mould's. `planned` marks maintenance, which is no breakdown.

    With `setup` or `running`, `job` names the order that is in the machine.
    """

    machine: Name
    state: Annotated[State, BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)]
    minutes: Minutes | None = None
    reason: Label = None
    tool: Label = None
    planned: Flag = False
    job: Label = Field(None, exclude_if=_is_unset)


def _whole(number: float) -> float:
    if number != int(number):
        raise ValueError("must be a whole number")
    return number


Reading = Annotated[Number, Field(ge=0, le=2**64)]
Parts = Annotated[Reading, AfterValidator(_whole)]
READINGS = ("cycles", "good", "scrap", "kwh")


class Readings(Stamped):
    """A machine's counters: running totals, or with `increment` what has been added since its last message.

    `cavities` are those in use.
    """

    machine: Name
    cycles: Parts | None = None
    good: Parts | None = None
    scrap: Parts | None = None
    kwh: Reading | None = None
    cavities: Annotated[Parts, Field(ge=1)] | None = Field(None, exclude_if=_is_unset)
    job: Label = None
    tool: Label = None
    reason: Label = Field(None, exclude_if=_is_unset)  # for the scrap
    increment: Flag = False

    @model_validator(mode="after")
    def _has_a_reading(self) -> Self:
        if all(getattr(self, name) is None for name in (*READINGS, "cavities")):
            raise ValueError(f"a count has at least one of {', '.join(READINGS)} and cavities")
        return self
