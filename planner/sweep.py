"""A front from several runs of `green`: its two ends, the problem's own prices, then again and again its widest gap.

Where one term is the peak crew a run has a limit on the crew, and elsewhere a price for each term. Every plan that
a run passes on its way is offered to the front. T-RIPG then fills in between them.
"""

from dataclasses import replace

import numpy as np

from ..shop.calendar import FOREVER
from ..shop.goal import Goal
from ..shop.kernels.records import INFEASIBLE, Draft
from ..shop.schedule import Schedule
from ..shop.situation import Situation
from .budget import Meter
from .construction import Builder
from .green import green
from .pareto import Pareto
from .run import Find, Run

_RUNS, _MOST_CREWS = 7, 40
_SLIGHT = 0.002  # at an end of the front, the weight of the other term


class _Feeder(Run):
    """A run that shows the front each plan that it is offered."""

    pareto: Pareto

    def offer(self, draft: Draft) -> Find:
        find = super().offer(draft)
        self.pareto.add(find.draft)
        return find


def sweep(run: Run, pareto: Pareto, until: float = 1.0) -> None:
    """Spend the budget until this share of it is gone."""
    aims = _Crews(pareto) if "peak_crew" in pareto.terms else _Weights(pareto)
    budget = run.meter.budget
    for done in range(_RUNS):
        if run.meter.spent >= until or not (aim := aims.next(done)):
            return
        situation, start = aim
        share = (until - run.meter.spent) / min(_RUNS - done, aims.left)
        meter = Meter(replace(run.meter.part(share), stop=budget.stop))
        feeder = _Feeder(situation, start, meter, run.rng, run.tactics, run.islands)
        feeder.pareto = pareto
        green(feeder)
        aims.learn(feeder.best.draft, run.meter)
        run.meter.count(meter.budget.iterations or 0)


class _Weights:
    left = _RUNS

    def __init__(self, pareto: Pareto) -> None:
        self.pareto, self.tried = pareto, []

    def next(self, done: int) -> tuple[Situation, Draft]:
        pareto, (width, height) = self.pareto, self.pareto.spans()
        slight = _SLIGHT if len(pareto.points) > 1 else 0  # one plan does not tell how much is slight
        own = [pareto.blank.rates.get(term, 0) * span for term, span in zip(pareto.terms, (width, height), strict=True)]
        first_mixes = [slight, 1 - slight, *([own[1] / sum(own)] if all(own) else [])]
        mix = first_mixes[done] if done < len(first_mixes) else self._mix()
        self.tried.append(mix)
        situation = pareto.weighed((1 - mix) / width, mix / height)
        return situation, min((point.draft for point in pareto.points), key=situation.cost)

    def learn(self, draft: Draft, meter: Meter) -> None:
        self.pareto.add(draft)

    def _mix(self) -> float:
        """Half way between the two neighbouring mixes whose best plans are furthest apart."""
        mixes = np.sort(self.tried)
        values = np.array([(point.x, point.y) for point in self.pareto.points]) / self.pareto.spans()
        bests = values[(values @ [1 - mixes, mixes]).argmin(axis=0)]
        widest = ((np.abs(np.diff(bests, axis=0)).sum(axis=1) + 0.01) * np.sqrt(np.diff(mixes))).argmax()
        return float(mixes[widest : widest + 2].mean())


class _Crews:
    """The whole crew, the smallest there can be, and then sizes between those that have been tried."""

    def __init__(self, pareto: Pareto) -> None:
        self.pareto, self.tried, self.left = pareto, [], _RUNS
        self.crew_at = pareto.terms.index("peak_crew")
        self.goal = Goal({pareto.terms[1 - self.crew_at]: 1.0})
        self.builder = Builder(pareto.judges[1 - self.crew_at], 0)
        problem, hall = pareto.blank.problem, pareto.blank.hall
        self.limited = pareto.blank if problem.crew is not None else Schedule.unplanned(problem.replace(crew=FOREVER))
        self.least = int(min(np.unique(hall.crews[(hall.setups > 0) & (hall.crews > 0)]), default=1))

    def next(self, done: int) -> tuple[Situation, Draft] | None:
        if done == 0:
            situation = self.pareto.under(self.goal)
            return situation, min((point.draft for point in self.pareto.points), key=situation.cost)
        sizes = np.array(sorted({self.least, *self.tried, self._peak()}))
        open_sizes = self._peak() + 1 - self.least - len([size for size in self.tried if size <= self._peak()])
        self.left = max(1, open_sizes)
        if self.least not in self.tried:
            crew = self.least
        elif len(gaps := np.flatnonzero(np.diff(sizes) > 1)):
            gap = gaps[(sizes[gaps + 1] / sizes[gaps]).argmax()]
            crew = max(sizes[gap] + 1, round(float(np.sqrt(sizes[gap] * sizes[gap + 1]))))
        else:
            crew = sizes[done % len(sizes)]
        self.tried.append(int(crew))
        situation = self._with_crew(int(crew))
        starts = [point.draft._replace(crew=np.array([crew], np.int64)) for point in self.pareto.points]
        return situation, min(starts, key=situation.cost)

    def learn(self, draft: Draft, meter: Meter) -> None:
        """Time the same queues for crews of other sizes."""
        self.pareto.add(draft)
        self.builder.stand_on(draft.order)
        for crew in np.unique(np.geomspace(self.least, max(self.least, self._peak()), _MOST_CREWS).round()).tolist():
            if not meter.over and (timed := self.builder.repaired(int(crew)))[0] < INFEASIBLE:
                self.pareto.add(timed[1])

    def _peak(self) -> int:
        """The largest crew on the front."""
        point = self.pareto.points[-1 if self.crew_at == 0 else 0]
        judge = self.pareto.judges[self.crew_at]
        judge.cost(point.draft)
        return max(self.least, int(judge.desk.tally["peak"][0]))

    def _with_crew(self, crew: int) -> Situation:
        """A setup that needs more people is made to look so long that the search avoids it."""
        situation = Situation(replace(self.limited, goal=self.goal), self.limited.problem.times.start)
        hall, situation.rules["crew"] = situation.hall, crew
        forbidding = min(10 * (int(hall.setups.max()) + int(hall.tasks["seconds"].mean())), 2**29)
        setups = hall.setups + forbidding * ((hall.crews > crew) & (hall.setups > 0))
        situation.hall = hall._replace(setups=setups.astype(hall.setups.dtype))
        return situation
