"""Whole annealings, in legs. Their temperature follows a falling share of uphill moves.

A small hall gets many short ones, to found a population. A large one gets a single long one, on which the workers
share out the machines anew at every leg.
"""

from typing import NamedTuple

import numpy as np

from ..shop.kernels.records import FOREVER, Array, Draft, Hall
from ..shop.search import by_time
from ..shop.situation import minute_rate
from .rounds import Ground, Rounds
import os
K = lambda n, d: float(os.environ.get(n, d))

HOT, WARM, _COLD = K("HOT", 0.06), K("WARM", 0.005), K("COLD", 0.0003)  # shares of moves that go uphill
_QUENCH, _SHARP = 0.97, K('SH', 0.9)
_STEPS = int(K('ST', 8))
_LEAST_MACHINES_A_WORKER = K("LM", 4)


class Chain(NamedTuple):
    """An annealing under way."""

    current: Draft
    best: Draft
    temperature: float
    caps: tuple[int, int] = (0, 0)


class Leg(NamedTuple):
    chain: Chain
    seed: int
    work: int
    whole: float  # the work of the whole annealing
    hot: float
    since: float
    until: float
    machines: Array | None = None


class Arrival(NamedTuple):
    chain: Chain
    best_cost: float
    guide: float


def walk(ground: Ground, leg: Leg) -> Arrival:
    search = ground.search(leg.chain.current, leg.seed, leg.chain.caps)
    heat = search.heat
    if leg.machines is not None:
        search.confine(ground.movable, leg.machines)
    heat["temperature"] = leg.chain.temperature
    proposals = leg.whole / (10 if ground.listed else 1)
    steps = max(_STEPS, round(50 * (leg.until - leg.since)))
    for step in range(steps):
        done = leg.since + (leg.until - leg.since) * (step + 0.5) / steps
        heat["wanted"] = wanted = leg.hot * (min(_COLD, leg.hot / 4) / leg.hot) ** done
        heat["gain"] = min(0.05, max(1e-4, 100 / (wanted * proposals)))
        if ground.usual_setup:
            search.cap_setups(ground.usual_setup * K("C0", 2.5) * K("C1", 4) ** (done / _SHARP) if done < _SHARP else np.inf) if done < _SHARP or search.hall.rules[0]["setup_cap"] < FOREVER else None
        if done > _QUENCH:
            heat["temperature"] /= 10
        search.anneal(leg.work // steps + 1)
    guide = heat["guide"] if ground.listed else search.board.queues["guide"].sum()
    if search.hall.rules[0]["setup_cap"] < FOREVER:
        search.cap_setups(np.inf)
    margin = int(ground.hall.rules[0]["grain"]) if ground.spread else 0
    caps = int(heat["end_target"]) + margin, int(heat["late_target"]) + margin
    return Arrival(Chain(search.current(), search.best(), float(heat["temperature"]), caps), search.best_cost, guide)


def warmed(rounds: Rounds, start: Draft, hot: float) -> Chain:
    """A chain at about the temperature where this share of moves goes uphill."""
    run = rounds.run
    chain = Chain(start, start, 30 * minute_rate(run.situation.base) or float(run.situation.rules["overdue"]) * 1e-3)
    work = min(rounds.work, 200_000)
    legs = [Leg(chain, run.seed(), work, 1, hot, 0, 0) for _ in range(rounds.workers)]
    return rounds.play(walk, legs, work)[0].chain


def short_annealings(rounds: Rounds, start: Chain, hot: float, whole: float) -> list[Arrival]:
    """One annealing of so much work on each worker."""
    run, done = rounds.run, 0.0
    bests = arrivals = [Arrival(start, np.inf, np.inf)] * rounds.workers
    while done < 1 and rounds.spent < 1:
        until = min(1, done + rounds.work / whole)
        work = int(whole * (until - done))
        legs = [Leg(arrival.chain, run.seed(), work, whole, hot, done, until) for arrival in arrivals]
        arrivals, done = rounds.play(walk, legs, work), until
        bests = [min(pair, key=lambda arrival: arrival.best_cost) for pair in zip(bests, arrivals, strict=True)]
    return bests


def long_annealing(rounds: Rounds, chain: Chain, hot: float, until: float) -> Draft:
    """One annealing by all workers, until this much of the stage is spent. Returns the best draft seen."""
    run, ground = rounds.run, rounds.ground
    count = len(ground.hall.machines)
    parts = 1 if ground.listed else int(max(1, min(rounds.workers, count // _LEAST_MACHINES_A_WORKER)))
    since, best, least = rounds.spent, chain.best, np.inf
    judge = ground.search(best, 0)
    while (spent := rounds.spent) < until:
        work, whole, done = rounds.work, rounds.whole_work * (until - since), (spent - since) / (until - since)
        part_of = _shared_out(ground.hall, parts, run.rng)
        legs = [
            Leg(chain, run.seed(), work, whole, hot, done, min(1, done + work / whole), part_of == worker % parts)
            for worker in range(rounds.workers)
        ]
        arrivals = rounds.play(walk, legs, work)
        winners = [min(arrivals[part::parts], key=lambda arrival: arrival.guide).chain for part in range(parts)]
        finders = [min(arrivals[part::parts], key=lambda arrival: arrival.best_cost).chain for part in range(parts)]
        found = joined(ground, [finder.best for finder in finders], part_of)
        judge.stand_on(found)
        if judge.best_cost < least:
            best, least = found, judge.best_cost
            run.offer_in_passing(lambda: best if ground.listed else by_time(ground.hall, best))
            margin = int(ground.hall.rules[0]["grain"]) if ground.spread else 0
            chain = chain._replace(caps=(int(judge.heat["end_target"]) + margin, int(judge.heat["late_target"]) + margin))
        temperature = float(np.mean([winner.temperature for winner in winners]))
        chain = Chain(joined(ground, [winner.current for winner in winners], part_of), best, temperature, chain.caps)
    return best


def _shared_out(hall: Hall, parts: int, rng: np.random.Generator) -> Array:
    """A part for each machine, by chance, but so that machines which can run the same jobs tend to stay together."""
    job, machine, count = hall.tasks["job"], hall.tasks["machine"], len(hall.machines)
    place = rng.normal(size=count)
    for _ in range(int(K("SM", 1))):
        of_job = np.bincount(job, place[machine]) / np.maximum(1, np.bincount(job))
        place = np.bincount(machine, of_job[job], count) / np.maximum(1, hall.machines["tasks"])
    return np.argsort(np.argsort(place)) * parts // count


def joined(ground: Ground, drafts: list[Draft], part_of: Array) -> Draft:
    """Each machine's queue from the draft whose number it has."""
    machine = ground.hall.tasks["machine"]
    orders = [draft.order[part_of[machine[draft.order]] == part] for part, draft in enumerate(drafts)]
    return drafts[0]._replace(order=np.concatenate(orders))
