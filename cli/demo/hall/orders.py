"""The true state of the simulated hall's orders."""

from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from ....shop.model.problem import Job, Problem
from ....shop.model.times import seconds
from .settings import Noise

_NOMINAL_CYCLE_SECONDS = 30  # of a job with no quantity


class TrueMode(NamedTuple):
    """One way to make an order, as it really runs."""

    job: Job  # in that mode
    run_factor: float  # real running time over the standard, with the time lost to scrap


@dataclass
class TrueOrder:
    """One order as it really stands."""

    job: Job
    modes: dict[str | None, TrueMode]
    setup_factor: float
    scrap: float  # the share of its parts that are bad
    share: float  # made so far
    finished_at: int | None = None
    machine: str | None = None  # where it last ran
    mode: str | None = None  # in which it was last put in a press

    def mode_on(self, machine: str) -> TrueMode:
        return self.modes[self.job.mode_on(machine, self.mode)]

    def whole_seconds(self, machine: str) -> float:
        job, run_factor = self.mode_on(machine)
        return max(1, seconds(job.on[machine].minutes) * run_factor)

    def parts(self, machine: str) -> float:
        """The good parts of the whole job."""
        job = self.mode_on(machine).job
        return job.quantity or job.cavities * self.whole_seconds(machine) / _NOMINAL_CYCLE_SECONDS


class TrueOrders(dict[str, TrueOrder]):
    """The orders by id. An order's noise depends on the seed and its id alone, so it is the same under every plan."""

    def __init__(self, problem: Problem, noise: Noise, seed: int) -> None:
        super().__init__()
        self._problem = problem
        self._noise = noise
        self._seed = seed
        self._transport = {(leg.source, leg.target): seconds(leg.minutes) for leg in problem.transport}
        for job in problem.jobs:
            self.add(job)

    def add(self, job: Job) -> None:
        noise = self._noise
        rng = Random(f"{self._seed} order {job.id}")
        scrap = rng.uniform(0, 2 * noise.scrap)
        own_factor = rng.lognormvariate(0, noise.run_spread)
        modes = {
            name: TrueMode(variant, self._mould_factor(variant) * own_factor / (1 - scrap))
            for name, variant in job.variants.items()
        }
        order = TrueOrder(job, modes, rng.lognormvariate(0, noise.setup_spread), scrap, 1 - job.share_left)
        if not job.share_left:
            order.finished_at = self._problem.times.start
        self[job.id] = order

    def _mould_factor(self, job: Job) -> float:
        return Random(f"{self._seed} mould {job.tool or job.setup_family}").lognormvariate(0, self._noise.mould_spread)

    def is_open(self, job: str) -> bool:
        return job in self and self[job].finished_at is None

    def ready_at(self, job: Job, machine: str) -> int | None:
        """When its run may begin on this machine, or None while a predecessor is unfinished."""
        times = self._problem.times
        ready = times.start if job.release is None else times.not_before(job.release)
        for before in (self[name] for name in job.after if name in self):
            if before.finished_at is None:
                return None
            transport = self._transport.get((before.machine or machine, machine), 0)
            ready = max(ready, before.finished_at + seconds(job.lag) + transport)
        return ready
