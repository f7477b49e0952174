"""Bounds for an objective by weights.

A term's best comes from optimising it alone, and its worst is the highest it reaches when each of the others is.
The searches do a fixed amount of work from a fixed seed, so every run and every method gets the same bounds.
"""

from dataclasses import replace

from .goal import MINUTE_TERMS, Bounds, Goal
from .model import Term
from .schedule import Schedule
from .search import Search
from .situation import RESTLESS, Situation, minute_rate
from .timing import with_waits

_MOVES_A_JOB, _MOST_MOVES, _STAGES = 4000, 1_000_000, 8


def settled(schedule: Schedule, now: int) -> Schedule:
    """The schedule with the goal that its problem states, and any bounds that this needs."""
    objective = schedule.problem.objective
    if goal := Goal.stated(objective):
        return replace(schedule, goal=goal)
    weights = objective.shares
    bounds: Bounds = {term: objective.bounds[term] for term in weights if term in objective.bounds}
    if len(bounds) < len(weights):
        alone = [_optimised_alone(schedule, now, term) for term in weights]
        for term in weights:
            bounds.setdefault(term, (min(terms[term] for terms in alone), max(terms[term] for terms in alone)))
    widened: Bounds = {term: _with_range(schedule, term, *bounds[term]) for term in weights}
    return replace(schedule, goal=Goal.weighted(weights, widened))


def _optimised_alone(schedule: Schedule, now: int, term: Term) -> dict[Term, float]:
    situation, draft = Situation.resumed(replace(schedule, goal=Goal({term: 1.0})), now, RESTLESS)
    search = Search(situation.hall, situation.greedy() or draft, situation.movable)
    for stage in range(_STAGES):
        search.heat["temperature"] = 20 * minute_rate(situation.base) * (1 - (stage + 1) / _STAGES) ** 2
        search.anneal(min(_MOST_MOVES, _MOVES_A_JOB * len(situation.movable)) // _STAGES)
    return situation.schedule(with_waits(situation, search.best(), cells=_MOST_MOVES)).terms


def _with_range(schedule: Schedule, term: Term, best: float, worst: float) -> tuple[float, float]:
    """A term with no range still counts: it gets its own size as one, and at least a typical run or one unit."""
    if worst - best > 1e-9 * max(1, abs(best)):
        return best, worst
    runs = schedule.hall.tasks["seconds"]
    typical = float(runs.mean()) / 60 if term in MINUTE_TERMS and len(runs) else 0
    return best, best + max(abs(best), typical, 1)
