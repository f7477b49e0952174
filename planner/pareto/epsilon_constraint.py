"""The epsilon-constraint method, where one term is a peak: each search minimises the other under a limit on that."""

import math
from dataclasses import replace

import numpy as np

from ...shop.core.cost_function import CostFunction
from ...shop.core.partial import PartialSchedule
from ...shop.core.subproblem import Subproblem
from ...shop.kernels.records import INFEASIBLE
from ...shop.kernels.states import CREW_LIMIT, WATT_LIMIT, PriorityList
from ...shop.model.calendar import FOREVER
from ...shop.model.feasibility import least_peak
from ..budget import BudgetTracker
from ..literature.crew_construction import QueueBuilder
from .archive import ParetoArchive

_MAX_CREW_SIZES = 40  # for which each search's result is timed again; more fill the front, and take longer
_LIMIT_STEPS = (0.94, 0.97, 1.03, 1.06)  # of its peak: the same for the power
_CAP_EXPONENT = 1.6  # a higher one puts more of the caps near the highest peak, where a lower peak is still cheap


class CrewLimits:
    """The sequence of limits: the whole crew, the smallest possible, and then sizes between those already tried."""

    def __init__(self, archive: ParetoArchive, searches: int) -> None:
        self.searches_left = searches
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

    def add_variants(self, solution: PriorityList, tracker: BudgetTracker) -> None:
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


class PowerLimits:
    """The sequence of caps: the problem's own, and then ever lower ones down to the least that every job can keep."""

    def __init__(self, archive: ParetoArchive, searches: int) -> None:
        self.searches_left = searches
        self._searches = searches
        self._archive = archive
        self._peak_term = archive.terms.index("peak_kw")
        self._cost_function = CostFunction({archive.terms[1 - self._peak_term]: 1.0})
        problem = archive.unplanned.problem
        self._least_kw = float(archive.unplanned.arrays.params["idle_kw"][0]) + max(
            least_peak(job, problem.power)[0] for job in problem.jobs
        )
        self._cap_kw = problem.power.cap_kw
        self._most_kw = 0.0

    def next_subproblem(self, index: int) -> tuple[Subproblem, list[PriorityList]]:
        """The subproblem of the search with this index, and the solutions that it may start from."""
        archive = self._archive
        unplanned = archive.unplanned
        solutions = [point.solution for point in archive.points]
        if index == 0:
            return Subproblem(replace(unplanned, cost_function=self._cost_function)), solutions
        self._most_kw = self._most_kw or self._peak_of(solutions[-1 if self._peak_term == 0 else 0])
        fall = max(0, self._most_kw - self._least_kw) * (index / (self._searches - 1)) ** _CAP_EXPONENT
        watts = math.ceil(1000 * (self._most_kw - fall))
        power = unplanned.problem.power.model_copy(update={"cap_kw": min(watts / 1000, self._cap_kw or math.inf)})
        capped = PartialSchedule.unplanned(unplanned.problem.replace(power=power))
        subproblem = Subproblem(replace(capped, cost_function=self._cost_function))
        allowed = [_on_allowed_tasks(subproblem, solution) for solution in solutions]
        return subproblem, [solution.with_limit(WATT_LIMIT, watts) for solution in allowed]

    def add_variants(self, solution: PriorityList, tracker: BudgetTracker) -> None:
        """Time the same list under slightly other limits, and add the results to the archive."""
        peak_kw = self._peak_of(solution)
        for step in _LIMIT_STEPS:
            if not tracker.exhausted:
                self._archive.add(solution.with_limit(WATT_LIMIT, int(1000 * step * peak_kw)))

    def _peak_of(self, solution: PriorityList) -> float:
        evaluator = self._archive.evaluators[self._peak_term]
        evaluator.cost(solution)  # leaves its peak in the decoder state
        return float(evaluator.decoder.usage["peak_kw"][0])


def _on_allowed_tasks(subproblem: Subproblem, solution: PriorityList) -> PriorityList:
    """The solution with each job that alone would pass the cap on its quickest task that does not."""
    tasks = subproblem.arrays.tasks
    order = solution.order.copy()
    for position in np.flatnonzero(tasks["forbidden"][order]).tolist():
        first = subproblem.arrays.jobs["first_task"][tasks["job"][order[position]]]
        order[position] = first + tasks["forbidden"][first:].argmin()
    return solution._replace(order=order)
