"""What a plan saves by choosing its hours: its bill and CO2 against the same queues, timed blind to the tariff."""

from copy import copy
from typing import NamedTuple

import numpy as np

from ..core.subproblem import Subproblem
from ..formatting import figure
from ..kernels.records import TARIFF_STEP, Array
from ..kernels.search.anneal_independent import COST_TOLERANCE
from ..kernels.states import RUN_FROM, SETUP_FROM, PriorityList
from ..model.base import Term
from ..schedule import Schedule
from ..search.idle_insertion import with_idle_time, with_late_setups
from .kpis import frozen_until

_WORDS: dict[Term, str] = {"energy_cost": "on the energy bill", "co2": "kg of CO2"}
_IDLE_TIME_CELLS = 300_000
_MAX_DECODED_JOBS = 500_000  # in a larger plan, waits are tried in groups
_NOTICEABLE = 0.0005  # a smaller share would be shown as 0.0%


class TariffSaving(NamedTuple):
    """The terms of a plan, and those of its queues where every hour is taken to cost the same."""

    terms: dict[Term, float]
    blind_terms: dict[Term, float]

    def saved(self, term: Term) -> float:
        return self.blind_terms[term] - self.terms[term]

    def _amounts(self, sign: int) -> str:
        """The terms that are noticeably lower, or with a sign of -1 higher."""
        amounts = []
        for term, what in _WORDS.items():
            amount = sign * self.saved(term)
            blind = abs(self.blind_terms[term])
            if amount > _NOTICEABLE * blind:
                amounts.append(f"{figure(amount)} {what}" + (f" ({amount / blind:.1%})" if blind else ""))
        return " and ".join(amounts)

    def __str__(self) -> str:
        effect = f"saves {self._amounts(1) or 'nothing'}" + (
            f", and adds {added}" if (added := self._amounts(-1)) else ""
        )
        more = round(-self.saved("tardiness"))
        lateness = f"with {figure(abs(more))} weighted minutes {'more' if more > 0 else 'less'}" if more else "at equal"
        return f"Timing by the tariff {effect}, {lateness} lateness, against the same queues timed blind to it."


def tariff_saving(schedule: Schedule) -> TariffSaving | None:
    """The saving of a valid plan. None where the hour has no price in its objective, or where it records begun work."""
    tariff = schedule.arrays.tariff
    start = schedule.problem.times.start
    terms = schedule.cost_function.terms
    varies = any(term in terms and np.ptp(tariff[key]) for term, key in (("energy_cost", "price"), ("co2", "co2")))
    if not varies or not len(schedule.rows) or frozen_until(schedule) > start:
        return None
    subproblem, solution = Subproblem.resumed(schedule.to_partial(start))
    blind = copy(subproblem)
    blind.arrays = subproblem.arrays._replace(tariff=_flat(tariff))
    closed_up = solution.copy()
    closed_up.holds[:, SETUP_FROM] = start
    closed_up.holds[:, RUN_FROM] = 0
    timings = [with_late_setups(blind, closed_up)]
    if subproblem.params["counts_power"] or schedule.problem.teams or schedule.problem.tool_downtime:
        timings.append(_left_shifted(blind, solution))
    best = min((with_idle_time(blind, timing, cells=_IDLE_TIME_CELLS) for timing in timings), key=blind.cost)
    return TariffSaving(schedule.terms, Schedule.of(subproblem, best).terms)


def _left_shifted(subproblem: Subproblem, solution: PriorityList) -> PriorityList:
    """The solution without those of its waits that can go at no cost, from the first run to the last.

    The rest leave the power, a setter or a mould to a more urgent job, and are no credit to the tariff.
    """
    jobs = subproblem.open_jobs[np.argsort(solution.holds[subproblem.open_jobs, RUN_FROM], kind="stable")]
    cost = subproblem.cost(solution)
    for group in np.array_split(jobs, min(1 + len(jobs), _MAX_DECODED_JOBS // (1 + len(jobs)))):
        trial = solution.copy()
        trial.holds[group] = 0
        if (trial_cost := subproblem.cost(trial)) <= cost + COST_TOLERANCE * abs(cost):
            solution, cost = trial, trial_cost
    return solution


def _flat(tariff: Array) -> Array:
    """A tariff of one step, at the mean of these steps."""
    flat = np.zeros(1, TARIFF_STEP)
    flat["since"] = tariff["since"][0]
    flat["price"] = tariff["price"].mean()
    flat["co2"] = tariff["co2"].mean()
    return flat
