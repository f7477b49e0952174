"""Putting waits into a draft where they pay."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from .calendar import FOREVER
from .kernels import waiting
from .kernels.records import Array, Draft
from .situation import Situation

THOROUGH = 10_000_000


def waiting_pays(situation: Situation) -> bool:
    """Whether a later start can cost less."""
    rules = situation.rules
    return bool(rules["early"] or rules["metered"] or (rules["energy"] and situation.hall.machines["idle_kw"].any()))


def with_waits(
    situation: Situation, draft: Draft, machines: Iterable[int] | None = None, cells: int = THOROUGH
) -> Draft:
    """The draft with the best waits on these machines, or on all.

    `cells` bounds the work. Within it, the waits are the best there are for a queue that shares nothing. Only where
    all machines are timed may a wait push the rest of a route, and only if the whole plan gains.
    """
    hall, order = situation.hall, draft.order
    if not len(order) or not waiting_pays(situation):
        return draft
    on, jobs = hall.tasks["machine"][order], hall.tasks["job"][order]
    queues = [queue for m in (np.unique(on) if machines is None else machines) if len(queue := np.flatnonzero(on == m))]
    room = cells // max(1, sum(len(queue) for queue in queues))
    best, least = draft, situation.cost(draft)
    groups = [[queue] for queue in queues] if situation.coupled else [queues]
    manners = (False, True, False) if machines is None and situation.rules["routed"] else (False,)
    for pushing, group in product(manners, groups):
        trial = best.copy()
        if not situation.coupled:
            for queue in group:
                trial.holds[jobs[queue]] = 0
        situation.cost(trial)
        latest, bounds = _limits(situation, order)
        if pushing:
            latest[situation.movable] = FOREVER
        for queue in group:
            _hold(situation, order[queue], latest, bounds, room, trial.holds)
        if (cost := situation.cost(trial)) < least:
            best, least = trial, cost
    return best


def _limits(situation: Situation, order: Array) -> tuple[Array, Array]:
    hall, rules, presses = situation.hall, situation.rules, situation.desk.presses
    latest, bounds = np.full(len(hall.jobs), FOREVER), np.zeros(1, waiting.BOUND)
    waiting.latest_ends(hall, situation.desk, order, latest)
    hourly = rules["energy_cost"] * hall.steps["price"] + rules["co2"] * hall.steps["co2"]
    bounds["end"] = max(rules["past_end"], presses["end"][presses["count"] > 0].max())
    bounds["late"] = max(rules["past_late"], presses["late"].max())
    bounds["spread"] = max(0, hourly.max()) - min(0, hourly.min())
    return latest, bounds


def _hold(situation: Situation, tasks: Array, latest: Array, bounds: Array, room: int, holds: Array) -> None:
    chain = np.zeros(len(tasks), waiting.LINK)
    chain["task"], bounds["kinks"] = tasks, room // len(tasks)
    delays = np.empty(room + 9 * len(tasks), np.int64)
    delays = np.unique(delays[: waiting.list_delays(situation.hall, situation.desk, chain, latest, bounds, delays)])
    costs, drops = np.zeros(len(delays)), np.zeros((len(tasks), len(delays)), bool)
    waiting.choose_delays(situation.hall, chain, bounds, delays, costs, drops, holds)
