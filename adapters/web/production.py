"""The board's data on production: the head of each dispatch list, and the figures from the ledger."""

from typing import Any

from ...daemon.figures import MachineFigures, Totals, against_standard, machine_figures
from ...daemon.floor.dispatch import DispatchList, ListEntry
from ...daemon.floor.state import Floor
from ...daemon.ledger.press import Run
from ...shop.core.instance import Instance
from ...shop.model.plan import ENTRY_TIMES

# These bound the size of the board's JSON.
_MAX_ENTRIES = 12  # of a list: more than a press's page has room for
_MAX_UNCONFIRMED = 20  # of one press
_MAX_MOULDS = 50


def list_heads(floor: Floor) -> list[dict[str, Any]]:
    """The start of each machine's list as it was published, in the order of the chart's machines."""
    assert floor.schedule
    lists = (floor.lists.get(machine, DispatchList(0, None)) for machine in floor.schedule.instance.machine_ids)
    return [
        {
            "revision": each.revision,
            "length": len(each.entries),
            "entries": [_entry(entry, floor.schedule.instance) for entry in each.entries[:_MAX_ENTRIES]],
        }
        for each in lists
    ]


def production_data(floor: Floor) -> dict[str, Any]:
    """What a count can change with no new list. The presses stand in the order of the chart's machines."""
    machines = machine_figures(floor)
    view = floor.view()
    return {
        "presses": [_press(figures, view.press(machine).open_run) for machine, figures in machines.items()],
        "hall": _totals(Totals.of(figures.totals for figures in machines.values())),
        "cycles": [each._asdict() for each in against_standard(floor.ledger.standards, "cycle")[:_MAX_MOULDS]],
        "setups": [each._asdict() for each in against_standard(floor.ledger.standards, "setup")],
    }


def _entry(entry: ListEntry, instance: Instance) -> dict[str, Any]:
    """`index` is the job's place in the chart. A list that waits for an outage's end may have a job with none."""
    slot = entry.slot
    job_index = instance.jobs.get(slot.job)
    family = instance.problem.jobs[job_index].in_mode(entry.mode).family if job_index is not None else None
    return {key: getattr(slot, key) for key in ENTRY_TIMES} | {
        "id": slot.job,
        "index": job_index,
        "part": slot.share if entry.is_part else None,
        "item": entry.item,
        "quantity": entry.quantity,
        "mode": entry.mode and (entry.mode, entry.tool, family),
    }


def _press(figures: MachineFigures, run: Run | None) -> dict[str, Any]:
    return _totals(figures.totals) | {
        "state": figures.state,
        "open_job": run and run.job,
        "current": figures.current and figures.current._asdict(),
        "unconfirmed": [order._asdict() for order in figures.unconfirmed[:_MAX_UNCONFIRMED]],
        "unconfirmed_count": len(figures.unconfirmed),
    }


def _totals(totals: Totals) -> dict[str, Any]:
    return totals._asdict() | {"availability": totals.availability, "adherence": totals.adherence}
