"""T-RIPG: restarted iterated Pareto greedy, with a timing phase.

The most isolated plan loses a few jobs and gets them back by λ, the last of them at every place there is. Each
result is timed for a crew of random size. A local search does the same with one job of the critical machine.
The paper's terms are makespan and peak crew. For others, λ follows a random mix of the two, and timing adds waits.
"""

from typing import NamedTuple

import numpy as np

from ..shop.kernels.chance import below
from ..shop.kernels.decoder import decoded
from ..shop.kernels.insertion import insertion
from ..shop.kernels.jit import kernel
from ..shop.kernels.queues import apply
from ..shop.kernels.records import INFEASIBLE, NONE, Array, Board, Desk, Draft, Hall
from ..shop.timing import waiting_pays, with_waits
from .construction import Bench, Builder, critical_machine, repaired
from .grasp import ALPHA, constructed, improved
from .pareto import Pareto, Point, undominated
from .run import Run

REMOVED, LOCAL_PATIENCE, PATIENCE = 4, 50, 50  # the paper's d, l and q; its p is 1, so every plan is timed
_MIXES = (0, 0.2, 0.5, 0.8, 1)
_GENES_A_CALL, _WAIT_CELLS = 500_000, 20_000


class _Trials(NamedTuple):
    """Room for the plans of one reinsertion."""

    lists: Array
    crews: Array
    values: Array
    blank: Draft


@kernel
def _try_everywhere(
    hall: Hall, second: Hall, board: Board, desk: Desk, bench: Bench, job: int, skip: int, trials: _Trials
) -> int:
    """Put a job at each place off one machine, time that, and price it in the halls of both terms. Returns how many."""
    count = 0
    for task in range(hall.jobs[job].first_task, hall.jobs[job].first_task + hall.jobs[job].tasks):
        queue = board.queues[hall.tasks[task].machine]
        allowed = hall.tasks[task].machine != skip and not hall.tasks[task].barred
        for at in range(queue.free, queue.last + 2 if allowed else 0):
            if count == len(trials.lists):
                return count
            undo, order, crew = apply(hall, board, insertion(hall, board, task, at)), trials.lists[count], 0
            crew += trials.blank.crew[0]
            cost = repaired(hall, board, desk, bench.turns, order, crew)
            if cost < INFEASIBLE and (hall.rules[0].peak_crew > 0):
                least = 1
                for other in range(len(desk.placed)):
                    least = max(least, desk.placed[other].crew)
                crew = least + below(bench.manner[0], max(1, desk.tally[0].peak + 1 - least))
                cost = repaired(hall, board, desk, bench.turns, order, crew)
            if cost < INFEASIBLE:
                trials.crews[count], trials.values[count, 0] = crew, cost
                trials.values[count, 1] = decoded(second, desk, order, trials.blank.holds, crew)
                count += 1
            apply(hall, board, undo)
    return count


@kernel
def _critical(hall: Hall, board: Board) -> int:
    return critical_machine(hall, board)


class _Greedy:
    def __init__(self, run: Run, pareto: Pareto) -> None:
        self.run, self.pareto = run, pareto
        spans = pareto.spans()
        if "peak_crew" in pareto.terms:
            mixes = [pareto.judges[1 - pareto.terms.index("peak_crew")]]
        else:
            mixes = [pareto.weighed((1 - mix) / spans[0], mix / spans[1]) for mix in _MIXES]
        self.builders = [Builder(situation, run.seed()) for situation in mixes]
        length = len(run.start.order)
        room = min(length + len(run.hall.machines), max(4, _GENES_A_CALL // length))
        blank = run.situation.draft_of(run.start.order)
        self.trials = _Trials(np.empty((room, length), np.int64), np.empty(room, np.int64), np.empty((room, 2)), blank)

    def restart(self, alpha: float) -> None:
        """Four plans by GRASP, two of them with no regard to people."""
        for builder, crewed in zip(2 * [self.builders[0], self.builders[-1]], (True, True, False, False), strict=True):
            usual = builder.manner["crewed"]
            builder.manner["alpha"], builder.manner["crewed"] = alpha, crewed and usual
            cost, draft = improved(builder, self.run) if constructed(builder, self.run) else (INFEASIBLE, None)
            builder.manner["alpha"], builder.manner["crewed"] = 0, usual
            if draft and cost < INFEASIBLE:
                self.pareto.add(draft)
                self.rebuild(draft)

    def selected(self) -> Draft:
        """The plan with most room between its neighbours, counting less each time that it is picked."""
        points, spans = self.pareto.points, self.pareto.spans()

        def isolation(at: int) -> float:
            left, right = points[max(0, at - 1)], points[min(len(points) - 1, at + 1)]
            room = (right.x - left.x) / spans[0] + (left.y - right.y) / spans[1]
            return (1 + room * len(points) * (2 if at in (0, len(points) - 1) else 1)) / (1 + points[at].picks)

        point: Point = points[max(range(len(points)), key=isolation)]
        point.picks += 1
        return point.draft

    def rebuild(self, draft: Draft) -> bool:
        """The greedy phase. True if it adds to the front."""
        builder, movable = self._builder(), self.run.situation.movable
        jobs = self.run.rng.choice(movable, min(REMOVED, len(movable)), replace=False)
        builder.stand_on(draft.order, without=jobs)
        left = builder.insert(jobs, self.run.meter, keep=1)
        return len(left) == 1 and self._finish(builder, int(left[0]), NONE)

    def unload(self, draft: Draft) -> bool:
        """A step of the local search. True if it adds to the front."""
        builder, movable = self._builder(), self.run.situation.movable
        builder.stand_on(draft.order)
        machine = _critical(builder.hall, builder.board)
        job = self.run.rng.choice(movable[builder.board.seats["machine"][movable] == machine], 1)
        builder.stand_on(draft.order, without=job)
        return self._finish(builder, int(job[0]), machine)

    def _builder(self) -> Builder:
        return self.builders[self.run.rng.integers(len(self.builders))]

    def _finish(self, builder: Builder, job: int, skip: int) -> bool:
        pareto, trials, gained = self.pareto, self.trials, False
        halls, waits = [judge.hall for judge in pareto.judges], waiting_pays(builder.situation)
        count = _try_everywhere(
            halls[0], halls[1], builder.board, builder.situation.desk, builder.bench, job, skip, trials
        )
        for index in undominated(trials.values[:count]):
            draft = Draft(trials.lists[index].copy(), trials.blank.holds, trials.crews[[index]])
            gained |= pareto.admits(*trials.values[index]) and pareto.add(draft)
            if waits and not self.run.meter.over:
                gained |= pareto.add(with_waits(builder.situation, draft, cells=_WAIT_CELLS))
        self.run.meter.count()
        return gained


def ripg(run: Run, pareto: Pareto) -> None:
    greedy, alpha, meter = _Greedy(run, pareto), ALPHA, run.meter
    while not meter.over:
        greedy.restart(alpha)
        stale = 0
        while stale < PATIENCE and not meter.over:
            stale = 0 if greedy.rebuild(greedy.selected()) else stale + 1
            draft, failures = greedy.selected(), 0
            while failures < LOCAL_PATIENCE and not meter.over:
                failures, stale = (0, 0) if greedy.unload(draft) else (failures + 1, stale)
        alpha = min(1, alpha + 0.05)
