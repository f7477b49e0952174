"""The default method: annealing, the GA and the agents together, on every worker.

A run has one or more stages. A coupled hall is first planned as if its machines shared nothing, which is a hundred
times quicker. A makespan is first sought under a smoother guide, and the other terms then under the true cost.
"""

import math

import numpy as np

from ..shop.kernels.records import Draft
from ..shop.neighbourhood import dated, neighbourhood
from ..shop.search import by_time
from ..shop.timing import waiting_pays
from .annealer import HOT, WARM, K, Chain, long_annealing, short_annealings, warmed
from .critical import suits_critical_path
from .evolution import evolve
from .rounds import Ground, Rounds
from .run import Run

_SPREAD = K("SP", 0.25)
_FEW_JOBS = 40  # so few that waits and shared resources can be searched in full from the start
_MOST_MEMBERS, _LEAST_MEMBERS = int(K("P", 30)), int(K("LP", 4))
_FOUNDING, _LONG_ANNEALING = K("FO", 0.25), K("LA", 0.45)  # shares of a stage
_MOVES_A_TASK = K("MP", 20_000)  # the work that it takes to afford a member


def green(run: Run) -> None:
    stages = _stages(run)
    shares = np.cumsum([share for _, share in stages])
    since, start = run.meter.spent, run.start
    for index, (ground, _) in enumerate(stages):
        rounds = Rounds(run, ground, since + (1 - since) * shares[index] / shares[-1])
        if rounds.spent < 1:
            _search(rounds, start._replace(holds=np.zeros_like(start.holds)), refining=index > 0)
        start = run.best.draft


def _stages(run: Run) -> list[tuple[Ground, float]]:
    """The ground of each stage, and its share of the budget."""
    situation, rules = run.situation, run.situation.rules
    few, terms = len(situation.movable) <= _FEW_JOBS, set(situation.base.goal.terms)
    inexact = waiting_pays(situation) and not run.hall.machines["plain"].all()
    maxima = terms & {"makespan", "max_tardiness"}
    listed = situation.coupled or (few and inexact)
    spread = _SPREAD if maxima else 0.0
    ground = Ground(run.hall, situation.movable, neighbourhood(run.hall), listed, spread, suits_critical_path(situation))
    stages = [(ground, 1.0)]
    if listed and not rules["routed"]:
        stages.insert(0, (ground._replace(listed=False), 0.1 if few else K("RL", 0.4)))
    if maxima and len(terms) > 1:
        stages.append((ground._replace(spread=0.0, critical=False), 0.7))
    return stages


def _search(rounds: Rounds, start: Draft, refining: bool) -> None:
    run, ground = rounds.run, rounds.ground
    if ground.critical:
        size = _MOST_MEMBERS // 2 if run.tactics.population else 1
        others = [run.situation.greedy(run.rng.random(len(run.hall.jobs))) for _ in range(size - 1)]
        evolve(rounds, [start, *filter(None, others)], size, 0)
        return
    hot = K("RH", 0.01) if refining else HOT
    settled = warmed(rounds, start, WARM)
    if not ground.listed and not dated(run.hall):
        usual = run.situation.schedule(settled.best).terms["setup"] * 60 / len(start.order)
        if K("DBG", 0): print("usual", usual / 60)
        rounds.ground = ground = ground._replace(usual_setup=usual)
    warm, chain = settled.temperature, Chain(start, start, warmed(rounds, start, hot).temperature)
    tasks = int(run.hall.jobs["quick_tasks"][ground.movable].sum())
    a_member = _MOVES_A_TASK * tasks * (K("LW", 10) if ground.listed else 1)
    size = min(_MOST_MEMBERS, int(rounds.whole_work * rounds.workers / a_member))
    if size >= _LEAST_MEMBERS and run.tactics.population:
        batches = range(math.ceil(size / rounds.workers))
        whole = _FOUNDING * min(a_member, rounds.whole_work / len(batches))
        founders = [arrival.chain.best for _ in batches for arrival in short_annealings(rounds, chain, hot, whole)]
    else:
        size, founders = 1, [long_annealing(rounds, chain, hot, _LONG_ANNEALING if run.tactics.agents else 0.9)]
    evolve(rounds, [*founders, start if ground.listed else by_time(run.hall, start)], size, warm)
