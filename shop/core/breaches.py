"""Breaches of the limits that only a failure can force on a schedule: the power cap, and a tool's downtime."""

from typing import NamedTuple

import numpy as np

from ..formatting import figure
from ..kernels.evaluate import find_downtime_breaches
from ..kernels.freeze import has_begun, run_has_begun
from ..kernels.power import CAP_TOLERANCE
from ..kernels.records import RECORDED, Array, InstanceArrays
from ..model.plan import Violation
from .instance import Instance, Stop
from .load_profile import LoadProfile
from .partial import PartialSchedule


class Breach(NamedTuple):
    """A stretch of windows over the power cap, or with no `kw` a tool that is held in its downtime."""

    since: int
    until: int
    rows: Array  # the indices of those that break it as it begins
    kw: float = 0  # of the first window
    weight: float = 1

    def as_violation(self, instance: Instance, rows: Array, stops: tuple[Stop, ...]) -> Violation:
        """Over the cap, it names the job that began or came back last."""
        problem = instance.problem
        rows = rows[self.rows]
        since = problem.times.text(self.since)
        if not self.kw:
            tool = list(instance.tools)[instance.tools_of(rows)[0]]
            cause = f"holds the tool {tool} at {since}, in its downtime"
            return Violation(job=instance.job_ids[rows["job"][0]], cause=cause)
        window_end = self.since + problem.power.window
        runs = (rows["start"] < np.minimum(rows["end"], window_end)) & (rows["share"] > 0)
        resumed = np.where(runs, rows["start"], 0)
        for stop in stops:
            is_stopped = (rows["machine"] == instance.machines.get(stop.machine or "")) & (resumed > 0)
            if stop.until < window_end:
                resumed[is_stopped] = np.maximum(resumed[is_stopped], stop.until)
            else:
                resumed[is_stopped & (np.maximum(rows["start"], self.since) >= stop.since)] = 0  # it draws nothing
        cap = figure(problem.power.cap_kw or 0)
        cause = f"the hall draws {figure(self.kw)} kW from {since}, over the cap of {cap} kW"
        return Violation(job=instance.job_ids[rows["job"][resumed.argmax()]], cause=cause)


def downtime_breaches(arrays: InstanceArrays, rows: Array) -> list[Breach]:
    if not len(arrays.services):
        return []
    times = np.zeros(len(rows), np.int64)
    find_downtime_breaches(arrays, rows, times)
    return [Breach(int(times[row]), int(rows["end"][row]), np.array([row])) for row in np.flatnonzero(times)]


def has_lost_tool(arrays: InstanceArrays, rows: Array, machine: int, end: int, now: int) -> bool:
    """Whether the tool of the machine's row that ended then has been needed for its downtime since."""
    rows = rows.copy()
    is_own = (rows["machine"] == machine) & (rows["end"] == end)
    rows["end"][is_own] = now + 1
    return any(is_own[each.rows[0]] and each.since >= end for each in downtime_breaches(arrays, rows))


def power_breaches(profile: LoadProfile, rows: Array, cap_kw: float) -> list[Breach]:
    origin, window, kw = profile
    if not (is_over := kw > cap_kw * (1 + CAP_TOLERANCE)).any():
        return []
    follows = np.diff(rows["machine"], prepend=-1) == 0
    on_from = np.where(follows, np.roll(rows["end"], 1), rows["setup_start"])
    breaches = []
    for first, stop in np.flatnonzero(np.diff(is_over, prepend=False, append=False)).reshape(-1, 2).tolist():
        since = origin + first * window
        involved = np.flatnonzero((on_from < since + window) & (rows["end"] > since))
        weight = round(1 + float((kw[first:stop] / cap_kw - 1).sum()), 9)
        breaches.append(Breach(since, origin + stop * window, involved, float(kw[first]), weight))
    return breaches


def row_to_cut(partial: PartialSchedule, rows: Array, breaches: list[Breach]) -> int | None:
    """A row under way that takes part in a breach still to come, and that can be cut without stopping anybody's work.

    `rows` are the partial schedule's, all timed. A setup draws only idle power, so it is cut only for its tool.
    """
    now = partial.now
    for breach in breaches:
        for row in rows[breach.rows] if breach.until > now else ():
            index = partial.under_way(row["machine"]) if has_begun(row, now) and row["end"] > now else None
            if index is None or not partial.may_split(index):
                continue
            name = partial.instance.machine_ids[row["machine"]]
            back = max((stop.until for stop in partial.stops if stop.machine == name and stop.since <= now), default=0)
            is_running = run_has_begun(partial.rows[index], now)
            is_planned = row["mark"] != RECORDED
            stands_still = back > now or (is_planned and (back == now or not is_running))
            if stands_still and (is_running or not breach.kw):
                return index
    return None
