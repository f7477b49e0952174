"""The resin and the masterbatch that a plan uses on each production day."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Literal, NamedTuple

from ..core.availability import OpenTime
from ..core.slots import Slot
from ..formatting import counted
from ..model.production_day import ProductionDays
from ..schedule import Schedule

_MAX_NAMED = 5
_UNCOLOURED = ("natural", "natur", "none", "clear", "transparent")


class Material(NamedTuple):
    """A resin, or the masterbatch of a colour. `name` is empty where the job gives none."""

    kind: Literal["resin", "masterbatch"]
    name: str


class MaterialNeeds(NamedTuple):
    """Kilograms by material and day, with the resins first, and the planned jobs that lack a weight."""

    kg: dict[Material, dict[date, float]]
    without_resin: list[str]
    without_masterbatch: list[str]  # of those with a colour

    @property
    def days(self) -> list[date]:
        return sorted({day for by_day in self.kg.values() for day in by_day})

    @property
    def gaps(self) -> list[str]:
        """A sentence for each kind of material of which some is left out."""
        lacking = {"resin": self.without_resin, "masterbatch": self.without_masterbatch}
        return [
            f"Without the {kind} of {counted(len(jobs), 'job')}, whose weight is not known: "
            + ", ".join(jobs[:_MAX_NAMED])
            + (" and more." if len(jobs) > _MAX_NAMED else ".")
            for kind, jobs in lacking.items()
            if jobs
        ]


def material_needs(schedule: Schedule) -> MaterialNeeds:
    """A run uses its material evenly over its working time."""
    days = ProductionDays(schedule.problem)
    kg: dict[Material, dict[date, float]] = defaultdict(lambda: defaultdict(float))
    without_resin: dict[str, None] = {}
    without_masterbatch: dict[str, None] = {}
    for slot in (slot for slot in schedule.slots() if slot.share):
        job = schedule.job_of(slot)
        if job.resin_kg is None:
            without_resin[job.id] = None
        if job.masterbatch_kg is None and job.colour and job.colour.casefold() not in _UNCOLOURED:
            without_masterbatch[job.id] = None
        weights = {
            Material("resin", job.resin or ""): job.resin_kg,
            Material("masterbatch", job.colour or ""): job.masterbatch_kg,
        }
        for material, weight in weights.items():
            if weight:
                for day, share in _shares_by_day(schedule, slot, days):
                    kg[material][day] += weight * slot.share * share
    ordered = sorted(kg, key=lambda material: (material.kind != "resin", material.name))
    return MaterialNeeds({each: dict(kg[each]) for each in ordered}, [*without_resin], [*without_masterbatch])


def _shares_by_day(schedule: Schedule, slot: Slot, days: ProductionDays) -> Iterator[tuple[date, float]]:
    """The days on which a run works, each with its share of the run."""
    open_time = OpenTime(schedule.arrays, schedule.instance.machines[slot.machine])
    working = open_time.between(slot.start, slot.end)
    day = days.day_at(slot.start)
    if not working:
        yield day, 1.0
        return
    while days.span(day)[0] < slot.end:
        since, until = days.span(day)
        if seconds := open_time.between(max(since, slot.start), min(until, slot.end)):
            yield day, seconds / working
        day += timedelta(days=1)
