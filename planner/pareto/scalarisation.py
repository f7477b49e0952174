"""A front by scalarisation: several single-objective searches by the default method. This is the method `sweep`.

Where one term is the peak crew, each search has a limit on the crew (the epsilon-constraint method). Elsewhere it
minimises a weighted sum of the two terms. The ends of the front come first, and then its widest gaps. Every solution
that a search offers on its way goes to the archive.
"""

from dataclasses import replace

import numpy as np

from ...shop.core.cost_function import CostFunction
from ...shop.core.partial import PartialSchedule
from ...shop.core.subproblem import Subproblem
from ...shop.kernels.records import INFEASIBLE
from ...shop.kernels.states import CREW_LIMIT, PriorityList
from ...shop.model.calendar import FOREVER
from ..budget import BudgetTracker, partial_budget
from ..context import EvaluatedSolution, SearchContext
from ..literature.crew_construction import QueueBuilder
from ..memetic.stages import memetic_search
from .archive import ParetoArchive

_SEARCHES = 7  # more cover the front more evenly, and each gets less of the budget
_MAX_CREW_SIZES = 40  # for which each search's result is timed again; more fill the front, and take longer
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
    scalarisation = _CrewLimits(archive) if "peak_crew" in archive.terms else _WeightedSums(archive)
    for index in range(_SEARCHES):
        if tracker.spent >= until:
            return
        subproblem, candidates = scalarisation.next_subproblem(index)
        initial = min(candidates, key=subproblem.cost)
        share = (until - tracker.spent) / min(_SEARCHES - index, scalarisation.searches_left)
        budget = partial_budget(tracker.budget, share)
        inner = _ArchivingContext(
            subproblem, initial, BudgetTracker(budget), context.rng, context.tactics, context.executor
        )
        inner.archive = archive
        memetic_search(inner)
        archive.add(inner.incumbent.solution)
        if isinstance(scalarisation, _CrewLimits):
            scalarisation.add_for_other_crews(inner.incumbent.solution, tracker)
        tracker.count(budget.iterations or 0)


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


class _CrewLimits:
    """The sequence of limits: the whole crew, the smallest possible, and then sizes between those already tried."""

    def __init__(self, archive: ParetoArchive) -> None:
        self.searches_left = _SEARCHES
        self._archive = archive
        self._tried: list[int] = []
        self._crew_term = archive.terms.index("peak_crew")
        self._builder = QueueBuilder(archive.evaluators[1 - self._crew_term], 0)
        self._cost_function = CostFunction({archive.terms[1 - self._crew_term]: 1.0})
        self._with_crew = archive.unplanned  # the problem with some limit on the crew, so that it can be changed
        if archive.unplanned.problem.crew is None:
            self._with_crew = PartialSchedule.unplanned(archive.unplanned.problem.replace(crew=FOREVER))
        arrays = archive.unplanned.arrays
        self._min_crew = int(min(np.unique(arrays.crews[(arrays.setups > 0) & (arrays.crews > 0)]), default=1))

    def next_subproblem(self, index: int) -> tuple[Subproblem, list[PriorityList]]:
        """The subproblem of the search with this index, and the solutions that it may start from."""
        solutions = [point.solution for point in self._archive.points]
        if index == 0:
            return Subproblem(replace(self._archive.unplanned, cost_function=self._cost_function)), solutions
        max_crew = self._max_crew()
        sizes = np.array(sorted({self._min_crew, *self._tried, max_crew}))
        self.searches_left = max(1, max_crew + 1 - self._min_crew - sum(size <= max_crew for size in self._tried))
        if self._min_crew not in self._tried:
            crew = self._min_crew
        elif len(gaps := np.flatnonzero(np.diff(sizes) > 1)):
            gap = gaps[(sizes[gaps + 1] / sizes[gaps]).argmax()]
            crew = int(max(sizes[gap] + 1, round(float(np.sqrt(sizes[gap] * sizes[gap + 1])))))
        else:
            crew = int(sizes[index % len(sizes)])
        self._tried.append(crew)
        return self._limited_subproblem(crew), [each.with_limit(CREW_LIMIT, crew) for each in solutions]

    def add_for_other_crews(self, solution: PriorityList, tracker: BudgetTracker) -> None:
        """Time the same queues for crews of other sizes, and add the results to the archive."""
        self._builder.load(solution.order)
        for crew in np.unique(np.geomspace(self._min_crew, self._max_crew(), _MAX_CREW_SIZES).round()).tolist():
            if tracker.exhausted:
                return
            cost, retimed = self._builder.repair_crew(int(crew))
            if cost < INFEASIBLE:
                self._archive.add(retimed)

    def _max_crew(self) -> int:
        """The largest crew on the front, and no less than the smallest possible."""
        point = self._archive.points[-1 if self._crew_term == 0 else 0]
        evaluator = self._archive.evaluators[self._crew_term]
        evaluator.cost(point.solution)  # leaves its peak in the decoder state
        return max(self._min_crew, int(evaluator.decoder.usage["peak_crew"][0]))

    def _limited_subproblem(self, crew: int) -> Subproblem:
        """A setup that needs more people than this is made to look so long that the search avoids it."""
        subproblem = Subproblem(replace(self._with_crew, cost_function=self._cost_function))
        subproblem.params["crew"] = crew
        arrays = subproblem.arrays
        penalty = min(10 * (int(arrays.setups.max()) + int(arrays.tasks["seconds"].mean())), 2**29)
        setups = arrays.setups + penalty * ((arrays.crews > crew) & (arrays.setups > 0))
        subproblem.arrays = arrays._replace(setups=setups.astype(arrays.setups.dtype))
        return subproblem
