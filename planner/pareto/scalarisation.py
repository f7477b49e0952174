"""A front by scalarisation: several single-objective searches by the default method. This is the method `sweep`.

Where one term is the peak of the crew or of the power, each search has a limit on that. Elsewhere it
minimises a weighted sum of the two terms. The ends of the front come first, and then its widest gaps. Every solution
that a search offers on its way goes to the archive.
"""

import numpy as np

from ...shop.core.subproblem import Subproblem
from ...shop.kernels.states import PriorityList
from ..budget import BudgetTracker, partial_budget
from ..context import EvaluatedSolution, SearchContext
from ..memetic.stages import memetic_search
from .archive import ParetoArchive
from .epsilon_constraint import CrewLimits, PowerLimits

_SEARCHES = 7  # more cover the front more evenly, and each gets less of the budget
_TIE_BREAK_WEIGHT = 0.002  # at an end of the front, the weight of the other term


class _ArchivingContext(SearchContext):
    """A search context that also adds each solution that it is offered to a Pareto archive."""

    archive: ParetoArchive

    def offer(self, solution: PriorityList) -> EvaluatedSolution:
        evaluated = super().offer(solution)
        self.archive.add(evaluated.solution)
        return evaluated


def scalarised_search(context: SearchContext, archive: ParetoArchive, until: float) -> None:
    """Add to the archive until this share of the budget is spent."""
    tracker = context.tracker
    scalarisation = _choose_scalarisation(archive)
    for index in range(_SEARCHES):
        if tracker.spent >= until:
            return
        subproblem, candidates = scalarisation.next_subproblem(index)
        initial = min(candidates, key=subproblem.cost)
        left = max(0.0, until - tracker.spent)  # choosing the subproblem may have taken the rest
        share = left / min(_SEARCHES - index, scalarisation.searches_left)
        budget = partial_budget(tracker.budget, share)
        inner = _ArchivingContext(
            subproblem, initial, BudgetTracker(budget), context.rng, context.tactics, context.executor
        )
        inner.archive = archive
        memetic_search(inner)
        archive.add(inner.incumbent.solution)
        if not isinstance(scalarisation, _WeightedSums):
            scalarisation.add_variants(inner.incumbent.solution, tracker)
        tracker.count(budget.iterations or 0)


def _choose_scalarisation(archive: ParetoArchive) -> "CrewLimits | PowerLimits | _WeightedSums":
    if "peak_crew" in archive.terms:
        return CrewLimits(archive, _SEARCHES)
    return PowerLimits(archive, _SEARCHES) if "peak_kw" in archive.terms else _WeightedSums(archive)


class _WeightedSums:
    """The sequence of weightings: each term nearly alone, the problem's own rates, and then bisection."""

    searches_left = _SEARCHES  # there is always another weighting

    def __init__(self, archive: ParetoArchive) -> None:
        self._archive = archive
        self._tried: list[float] = []  # weights of the second term, once both are scaled by their ranges

    def next_subproblem(self, index: int) -> tuple[Subproblem, list[PriorityList]]:
        """The subproblem of the search with this index, and the solutions that it may start from."""
        archive = self._archive
        width, height = archive.ranges()
        tie_break = _TIE_BREAK_WEIGHT if len(archive.points) > 1 else 0  # one point gives no ranges to scale it by
        first_weights = [tie_break, 1 - tie_break]
        rates = archive.unplanned.cost_function.rates
        own_first = rates.get(archive.terms[0], 0) * width
        own_second = rates.get(archive.terms[1], 0) * height
        if own_first and own_second:
            first_weights.append(own_second / (own_first + own_second))
        weight = first_weights[index] if index < len(first_weights) else self._bisect_widest_gap()
        self._tried.append(weight)
        subproblem = archive.weighted_subproblem((1 - weight) / width, weight / height)
        return subproblem, [point.solution for point in archive.points]

    def _bisect_widest_gap(self) -> float:
        """Half way between the two neighbouring weights whose best points are furthest apart."""
        weights = np.sort(self._tried)
        values = np.array([(point.x, point.y) for point in self._archive.points]) / self._archive.ranges()
        bests = values[(values @ [1 - weights, weights]).argmin(axis=0)]
        widest = ((np.abs(np.diff(bests, axis=0)).sum(axis=1) + 0.01) * np.sqrt(np.diff(weights))).argmax()
        return float(weights[widest : widest + 2].mean())
