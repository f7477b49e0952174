"""The entries of a schedule in their two forms: slots with names, and rows with numbers."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.records import RECORDED, ROW, Array
from .instance import Instance


class Slot(NamedTuple):
    """One entry of a plan, with its machine. Times are seconds since 1970."""

    job: str
    machine: str
    setup_start: int
    setup_end: int
    start: int
    end: int
    share: float = 1.0
    remount: bool = False
    recorded: bool = False


def to_rows(instance: Instance, slots: Iterable[tuple[Any, ...]]) -> Array:
    """Slots as an array of rows. Each machine's must come in time order.

    A slot's last field may be any mark, and the name of its mode may follow.
    """
    rows = []
    for job_id, machine_id, *fields in slots:
        job, machine = instance.jobs[job_id], instance.machines[machine_id]
        mode = fields.pop() if len(fields) > len(Slot._fields) - 2 else None
        rows.append((job, machine, *fields, instance.mode_number(job, machine, mode)))
    return np.array(sorted(rows, key=lambda row: row[1]), ROW)


def to_slots(instance: Instance, rows: Array, after: int | None = None) -> list[Slot]:
    """All the rows, or those that end after some time."""
    jobs = instance.job_ids
    machines = instance.machine_ids
    return [
        Slot(jobs[job], machines[machine], setup_start, setup_end, start, end, share, bool(remount), mark == RECORDED)
        for job, machine, setup_start, setup_end, start, end, share, remount, mark, _ in rows.tolist()
        if after is None or end > after
    ]
