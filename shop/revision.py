"""Edits to the record of begun work, before what remains is planned again."""

from dataclasses import replace

import numpy as np

from .kernels.records import NONE, ROW, Array, Hall, Record, copied
from .schedule import Schedule

_WORDS = ROW.itemsize // 8


class OpenTime:
    """One machine's open time, as a clock that stands still while the machine is closed or down."""

    def __init__(self, hall: Hall, machine: int) -> None:
        record = hall.machines[machine]
        self._spans = hall.spans[record["first_span"] : record["last_span"] + 1]

    def until(self, time: int) -> int:
        since, _, before = self._spans[self._spans["until"].searchsorted(time, "right")].tolist()
        return before + max(0, int(time) - since)

    def between(self, since: int, until: int) -> int:
        return self.until(until) - self.until(since)

    def after(self, time: int, seconds: int) -> int:
        """When so much work from this time on is done. Negative work counts back."""
        reading = max(0, self.until(time) + seconds)
        span = max(0, self._spans["before"].searchsorted(reading, "left" if seconds > 0 else "right") - 1)
        since, _, before = self._spans[span].tolist()
        return since + reading - before if seconds else int(time)


def fixed(rows: Array, now: int) -> Array:
    """Which rows have a run that has begun, or are on record as given up."""
    at_now = (rows["start"] == now) & ((rows["recorded"] != 0) | (rows["share"] == 0))
    return (rows["end"] > 0) & ((rows["start"] < now) | at_now)


def begun(rows: Array, now: int) -> Array:
    return fixed(rows, now) | ((rows["end"] > 0) & (rows["setup_start"] < now))


class Revision:
    """A schedule's rows, open for editing at one moment. Rows that are not timed wait to be planned."""

    def __init__(self, schedule: Schedule, now: int) -> None:
        self.base, self.now, self.rows = schedule, now, copied(schedule.rows)

    def schedule(self) -> Schedule:
        return self.base.with_rows(self.rows)

    def under_way(self, machine: int) -> int | None:
        """The row that a machine has begun and not finished."""
        found = np.flatnonzero(self.unfinished() & (self.rows["machine"] == machine))
        return int(found[0]) if len(found) else None

    def unfinished(self) -> Array:
        return begun(self.rows, self.now) & (self.rows["end"] > self.now)

    def run_seconds(self, job: int, machine: int) -> int:
        """What the whole job takes on a machine, or 0 if it does not run there."""
        task = self.base.hall.task_of[job, machine]
        return 0 if task == NONE else int(self.base.hall.tasks[task]["seconds"])

    def insert(self, index: int, row: Record) -> None:
        words = self.rows.view(np.int64).reshape(-1, _WORDS)
        added = np.array([row], ROW).view(np.int64).reshape(1, _WORDS)
        self.rows = np.concatenate([words[:index], added, words[index:]]).view(ROW).reshape(-1)

    def keep(self, wanted: Array) -> None:
        self.rows = self.rows[wanted]

    def unbegin(self, index: int) -> None:
        """The work of this row was assumed, and did not happen."""
        job, machine, *_, share, _, _ = self.rows[index].tolist()
        self.rows[index] = (job, machine, self.now, 0, 0, 0, share, 0, 0)

    def cut(self, index: int, at: int) -> None:
        """End a begun row at this time with what it has made. The rest of its job waits next in the queue."""
        row = self.rows[index]
        job, machine, _, setup_end, start, end, share, _, _ = row.tolist()
        clock, whole = OpenTime(self.base.hall, machine), self.run_seconds(job, machine)
        rest = share
        if start < at or (start == at and row["recorded"]):
            left, made = clock.between(at, end), clock.between(start, at)
            if made or row["recorded"]:
                rest = min(share, left / whole if whole else share * left / max(1, left + made))
        row["setup_end"], row["start"], row["end"], row["share"] = min(setup_end, at), min(start, at), at, share - rest
        if rest > 0:
            self.insert(index + 1, (job, machine, self.now, 0, 0, 0, rest, 0, 0))

    def retime(self, index: int, was: OpenTime, since: int = 0) -> None:
        """Let a begun row do, in its machine's open time, the work that it had left from some time on in another."""
        row = self.rows[index]
        _, machine, setup_start, setup_end, start, end, *_ = row.tolist()
        clock = OpenTime(self.base.hall, machine)
        if setup_end > self.now:
            since = max(since, setup_start)
            row["setup_end"] = max(self.now, clock.after(since, was.between(since, setup_end)))
            row["start"] = max(start if start > setup_end else 0, row["setup_end"])
            row["end"] = max(end, row["start"] + 1)  # the decoder times its run
        elif start <= self.now:
            since = max(since, start)
            row["end"] = max(self.now, clock.after(since, was.between(since, end)))

    def rebase(self, **changes: object) -> None:
        self.base = replace(self.base, **changes)
