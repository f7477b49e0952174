"""The reasons for which the planner begins a re-plan."""

from typing import Literal

Cause = Literal["first", "scheduled", "missed", "requested", "degraded", "changed"]
URGENT_CAUSES: tuple[Cause, ...] = ("requested", "changed")  # these cut a scheduled run short
CAUSE_TEXTS: dict[Cause, str] = {
    "first": "there is no plan yet",
    "scheduled": "it is the hour",
    "missed": "the hour was missed",
    "requested": "it was asked for",
    "degraded": "the daemon has asked for it",
    "changed": "the file has changed",
}
