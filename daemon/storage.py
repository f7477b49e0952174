"""The floor as JSON: a snapshot, and outcomes that each hold only what differs from the floor before.

Both have one shape: some values, and tables as lists of [key, value], where null takes an entry away. They store
results, so restoring repeats no repair and a newer release need not decide as an older one did.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from ..shop.errors import InputError
from ..shop.goal import Goal
from ..shop.kernels.records import ROW
from ..shop.model import parse
from ..shop.plant import Plant, Stop
from ..shop.problem import Problem
from ..shop.schedule import Schedule, Slot
from .estimates import Lesson
from .messages import read_event
from .orders import Ordered
from .sources import Source
from .state import Floor, Held, Incident, Issue, Published

STORED_FORMAT = 1
Record = dict[str, Any]
Pairs = list[list[Any]]

_VALUES = ("now", "revision", "wake_at", "shadow_due", "saved", "incidents_opened", "asked_at", "asked_cost")
_SCHEDULES = ("schedule", "shadow")
_READERS: dict[str, Callable[[Any], Any]] = {
    "lists": Issue._make,
    "incidents": Incident._make,
    "lessons": Lesson._make,
    "orders": Ordered._make,
    "sources": lambda row: Source._make(tuple(item) if isinstance(item, list) else item for item in row),
    "changes": str,
    "held": lambda row: Held(row[0], row[1], read_event(row[2])),
}


def snapshot(floor: Floor) -> Record:
    record = _difference(Floor(), floor) | {"format": STORED_FORMAT, "whole": True}
    if floor.schedule and floor.published:
        goal = floor.schedule.goal
        bounds = {term: list(pair) for term, pair in goal.bounds.items()}
        record["plan"] = {
            "published": list(floor.published),
            "problem": floor.schedule.problem.replace(jobs=()).to_json(),
            "goal": [list(map(list, goal.rates.items())), bounds, list(goal.order)],
        }
    return record


def is_snapshot(record: Record) -> bool:
    return bool(record.get("whole"))


def outcome(stored: Floor, floor: Floor) -> Record | None:
    """What to store after `stored` so that `floor` is restored; None if that is nothing."""
    if floor.published != stored.published:
        return snapshot(floor)
    difference = _difference(stored, floor)
    return difference | {"format": STORED_FORMAT} if difference else None


def restore(records: Iterable[Record]) -> Floor:
    """The floor after these records, oldest first. Raises InputError if they are damaged or of a newer release."""
    values: Record = {}
    tables: dict[str, dict[Any, Any]] = defaultdict(dict)
    try:
        for record in records:
            if record["format"] != STORED_FORMAT:
                raise InputError(
                    f"the floor is stored in format {record['format']}; this release reads {STORED_FORMAT}"
                )
            if is_snapshot(record):
                values, tables = {"plan": record.get("plan")}, defaultdict(dict)
            values |= record.get("values", {})
            for name, pairs in record.get("tables", {}).items():
                for key, value in pairs:
                    tables[name][key] = value
                    if value is None:
                        del tables[name][key]
        return _built(values, tables)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the stored floor is damaged: {error!r}") from None


def _difference(old: Floor, new: Floor) -> Record:
    values = {name: getattr(new, name) for name in _VALUES if getattr(new, name) != getattr(old, name)}
    tables = {name: _pairs(getattr(old, name), getattr(new, name)) for name in _READERS}
    if new.schedule and new.schedule is not old.schedule:
        tables["jobs"] = _jobs(old.schedule, new.schedule)
    for name in _SCHEDULES:
        if getattr(new, name) is not getattr(old, name):
            tables |= _schedule_tables(name, getattr(old, name), getattr(new, name))
    parts = {"values": values, "tables": {name: pairs for name, pairs in tables.items() if pairs}}
    return {name: part for name, part in parts.items() if part}


def _pairs(old: Mapping[Any, Any], new: Mapping[Any, Any]) -> Pairs:
    if old is new:
        return []
    changed = [(key, value) for key, value in new.items() if (was := old.get(key)) is not value and was != value]
    return [[key, _plain(value)] for key, value in changed] + [[key, None] for key in old if key not in new]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return value.to_json() if hasattr(value, "to_json") else value


def _jobs(old: Schedule | None, new: Schedule) -> Pairs:
    if old and old.problem is new.problem:
        return []
    return _pairs({job.id: job for job in old.problem.jobs} if old else {}, {job.id: job for job in new.problem.jobs})


def _schedule_tables(name: str, old: Schedule | None, new: Schedule) -> dict[str, Pairs]:
    machines = new.changed_machines(old) if old else new.plant.machine_ids
    cancelled = [dict.fromkeys(sorted(each.cancelled) if each else (), True) for each in (old, new)]
    return {
        f"{name}.slots": [[machine, [[slot.job, *slot[2:]] for slot in new.slots(machine)]] for machine in machines],
        f"{name}.stops": _pairs(dict(enumerate(old.stops if old else ())), dict(enumerate(new.stops))),
        f"{name}.cancelled": _pairs(*cancelled),
    }


def _built(values: Record, tables: dict[str, dict[Any, Any]]) -> Floor:
    plan = values.pop("plan", None)
    values |= {name: {key: read(row) for key, row in tables[name].items()} for name, read in _READERS.items()}
    if plan:
        problem = parse(Problem, plan["problem"] | {"jobs": list(tables["jobs"].values())})
        rates, bounds, order = plan["goal"]
        goal = Goal(dict(rates), {term: (best, worst) for term, (best, worst) in bounds.items()}, tuple(order))
        blank = Schedule(Plant(problem), goal, np.empty(0, ROW))
        values["published"] = Published._make(plan["published"])
        for name in _SCHEDULES:
            slots = (Slot(job, on, *rest) for on, rows in tables[f"{name}.slots"].items() for job, *rest in rows)
            stops = tuple(Stop._make(row) for _, row in sorted(tables[f"{name}.stops"].items()))
            values[name] = blank.with_slots(slots, stops, frozenset(tables[f"{name}.cancelled"]))
    return Floor(**values)
