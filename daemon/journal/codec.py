"""The floor's stored form: a snapshot in JSON, and delta records that each hold what differs from the floor before.

Both have one shape: some values, and tables as lists of [key, value], where null takes an entry away. A value that
is a named tuple is stored by position, so its fields may be renamed and never reordered. Records hold results, so
restoring repeats no repair, and a newer release need not decide as an older one did.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ...shop.core.cost_function import CostFunction
from ...shop.core.instance import Instance, Stop
from ...shop.core.job_records import changed_jobs
from ...shop.core.slots import to_rows
from ...shop.errors import InputError
from ...shop.ledger.entries import Ledger, Observed, Wear
from ...shop.ledger.wear import ServiceDue
from ...shop.model.base import parse
from ...shop.model.problem import Job, Problem
from ...shop.schedule import Schedule
from ..floor.commands.actions import Action
from ..floor.downtime_estimate import DowntimeSample
from ..floor.order_overlay import OrderOverride
from ..floor.state import Floor, Incident
from . import format_1, rows

STORED_FORMAT = 3  # format 2 lacks only what came with modes, wear and commands, which has defaults
Record = dict[str, Any]
Pairs = list[list[Any]]
StoredTables = dict[str, dict[Any, Any]]


# The stored key of each field of the floor. A key never changes, whatever its field comes to be called.
_VALUES = {
    "now": "now",
    "revision": "revision",
    "wake_at": "wake_at",
    "shadow_due": "baseline_due",
    "baseline_gap": "baseline_gap",
    "retime_at": "retime_at",
    "searched_cost": "searched_cost",
    "deferred": "deferred",
    "saved": "saved",
    "incidents_opened": "incidents_opened",
    "asked_at": "replan_asked_at",
    "asked_cost": "replan_asked_cost",
}
_SCHEDULES = {"schedule": "schedule", "shadow": "baseline"}


class _Table(NamedTuple):
    """A mapping of the floor: its field, and how one value is read and written."""

    field: str
    read: Callable[[Any], Any]
    write: Callable[[Any], Any] = list


_TABLES = {
    "lists": _Table("lists", rows.read_list),
    "incidents": _Table("incidents", Incident._make),
    "lessons": _Table("downtime_samples", DowntimeSample._make),
    "orders": _Table("orders", OrderOverride._make),
    "sources": _Table("streams", rows.read_stream, rows.write_stream),
    "changes": _Table("applied", rows.read_digests, rows.write_digests),
    "services_due": _Table("services_due", ServiceDue._make),
    "actions": _Table("actions", Action._make),
    "held": _Table("held", rows.read_held, rows.write_held),
}
_LEDGER_TABLES = {
    "runs": _Table("runs", rows.read_runs),
    "presses": _Table("presses", rows.read_press),
    "cycle_times": _Table("cycle_times", Observed._make),
    "setup_times": _Table("setup_times", Observed._make),
    "factors": _Table("factors", float, float),
    "wear": _Table("wear", Wear._make),
}


def snapshot(floor: Floor) -> Record:
    record = _difference(Floor(), floor) | {"format": STORED_FORMAT, "whole": True}
    if floor.schedule and floor.published:
        cost_function = floor.schedule.cost_function
        bounds = {term: list(pair) for term, pair in cost_function.bounds.items()}
        record["plan"] = {
            "published": list(floor.published),
            "problem": floor.schedule.problem.replace(jobs=()).to_json(),
            "goal": [list(map(list, cost_function.rates.items())), bounds, list(cost_function.order)],
        }
    return record


def is_snapshot(record: Record) -> bool:
    return bool(record.get("whole"))


def delta_record(stored: Floor, floor: Floor) -> Record | None:
    """What to store after `stored` so that `floor` is restored; None if that is nothing."""
    if floor.published != stored.published:
        return snapshot(floor)
    difference = _difference(stored, floor)
    return difference | {"format": STORED_FORMAT} if difference else None


def restore(records: Iterable[Record]) -> Floor:
    """The floor after these records, oldest first. Raises InputError if they are damaged or of a newer release."""
    values: Record = {}
    tables: StoredTables = defaultdict(dict)
    version = STORED_FORMAT
    try:
        for record in records:
            if (version := record["format"]) not in range(1, STORED_FORMAT + 1):
                raise InputError(f"the floor is stored in format {version}; this release reads up to {STORED_FORMAT}")
            if is_snapshot(record):
                values = {"plan": record.get("plan")}
                tables = defaultdict(dict)
            values |= record.get("values", {})
            for name, pairs in record.get("tables", {}).items():
                for key, value in pairs:
                    tables[name][key] = value
                    if value is None:
                        del tables[name][key]
        floor = _build_floor(values, tables)
        return format_1.migrated(floor) if version == 1 else floor
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the stored floor is damaged: {error!r}") from None


def _difference(old: Floor, new: Floor) -> Record:
    values = {key: getattr(new, field) for key, field in _VALUES.items() if getattr(new, field) != getattr(old, field)}
    tables = _changed_tables(_TABLES, old, new) | _changed_tables(_LEDGER_TABLES, old.ledger, new.ledger)
    tables["delisted"] = _set_pairs(old.ledger.delisted, new.ledger.delisted)
    if new.schedule and new.schedule is not old.schedule:
        tables["jobs"] = _jobs(old.schedule, new.schedule)
    for key, field in _SCHEDULES.items():
        if getattr(new, field) is not getattr(old, field):
            tables |= _schedule_tables(key, getattr(old, field), getattr(new, field))
    parts = {"values": values, "tables": {name: pairs for name, pairs in tables.items() if pairs}}
    return {name: part for name, part in parts.items() if part}


def _pairs(old: Mapping[Any, Any], new: Mapping[Any, Any], write: Callable[[Any], Any] = list) -> Pairs:
    if old is new:
        return []
    changed = [(key, value) for key, value in new.items() if (was := old.get(key)) is not value and was != value]
    return [[key, write(value)] for key, value in changed] + [[key, None] for key in old if key not in new]


def _jobs(old: Schedule | None, new: Schedule) -> Pairs:
    if old and old.problem is new.problem:
        return []
    if old and len(old.problem.jobs) <= len(new.problem.jobs) and new.instance.numbers_like(old.instance):
        was, jobs = old.problem.jobs, new.problem.jobs
        changed = (jobs[at] for at in changed_jobs(was, jobs) if was[at : at + 1] != (jobs[at],))
        return [[job.id, job.to_json()] for job in changed]
    return _pairs(
        {job.id: job for job in old.problem.jobs} if old else {}, {job.id: job for job in new.problem.jobs}, Job.to_json
    )


def _changed_tables(tables: Mapping[str, _Table], old: object, new: object) -> dict[str, Pairs]:
    return {key: _pairs(getattr(old, field), getattr(new, field), write) for key, (field, _, write) in tables.items()}


def _set_pairs(old: frozenset[str], new: frozenset[str]) -> Pairs:
    return [] if old is new else _pairs(dict.fromkeys(sorted(old), True), dict.fromkeys(sorted(new), True), bool)


def _schedule_tables(name: str, old: Schedule | None, new: Schedule | None) -> dict[str, Pairs]:
    """With no schedule, no machine has a queue."""
    if new is None:
        return {f"{name}.slots": [[machine, None] for machine in old.instance.machine_ids] if old else []}
    machines = new.changed_machines(old) if old else new.instance.machine_ids
    return {
        f"{name}.slots": [[machine, new.queue(machine)] for machine in machines],
        f"{name}.stops": _pairs(dict(enumerate(old.stops if old else ())), dict(enumerate(new.stops))),
        f"{name}.cancelled": _set_pairs(old.cancelled if old else frozenset(), new.cancelled),
    }


def _read_tables(kinds: Mapping[str, _Table], tables: StoredTables) -> dict[str, Any]:
    return {field: {key: read(row) for key, row in tables[name].items()} for name, (field, read, _) in kinds.items()}


def _build_floor(values: Record, tables: StoredTables) -> Floor:
    plan = values.pop("plan", None)
    fields: dict[str, Any] = {
        _VALUES[key]: tuple(value) if isinstance(value, list) else value for key, value in values.items()
    }
    fields |= _read_tables(_TABLES, tables)
    fields["ledger"] = Ledger(delisted=frozenset(tables["delisted"]), **_read_tables(_LEDGER_TABLES, tables))
    if plan:
        instance = Instance(parse(Problem, plan["problem"] | {"jobs": list(tables["jobs"].values())}))
        rates, bounds, order = plan["goal"]
        bounds = {term: (best, worst) for term, (best, worst) in bounds.items()}
        cost_function = CostFunction(dict(rates), bounds, tuple(order))
        fields["published"] = rows.read_published(plan["published"])
        for name, field in _SCHEDULES.items():
            if queues := tables[f"{name}.slots"]:
                entries = ((job, machine, *rest) for machine, queue in queues.items() for job, *rest in queue)
                stops = tuple(Stop._make(row) for _, row in sorted(tables[f"{name}.stops"].items()))
                cancelled = frozenset(tables[f"{name}.cancelled"])
                fields[field] = Schedule(instance, cost_function, to_rows(instance, entries), stops, cancelled)
    return Floor(**fields)
