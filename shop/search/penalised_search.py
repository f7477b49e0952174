"""The Python face of the penalised search: its penalties' schedule, its multipliers, and the decoding of its times."""

from typing import NamedTuple

import numpy as np

from ..kernels.decoder import decode
from ..kernels.records import FOREVER, INFEASIBLE, NONE, Array, SubproblemArrays
from ..kernels.search import anneal_independent
from ..kernels.search.penalised import anneal, state
from ..kernels.states import CREW_LIMIT, SETUP_FROM, DecoderState, PriorityList
from .local_search import LocalSearch, locked_first
from .neighbourhood import Neighbourhood

# Each pair is the value when an annealing begins and when it ends. Higher rates leave the decoder less to mend, and
# make the search part jobs by any means, however dear.
_BUCKET_WIDTHS = (2, 0.4)  # in setups
_CREW_RATES = (0.6, 12)  # what a second of a setup costs where one person too many is booked, in seconds of delay
_TOOL_RATES = (0.8, 8)  # the same for a second of conflict
_WIDTH_LEVELS = 12  # each change of width books every job again
_MULTIPLIER_STEP = 0.15  # a longer one finds the prices sooner, and makes them swing
_WORK_PER_JOB = 100  # between two updates of the multipliers
_MIN_WORK = 20_000
_MAX_BUCKETS = 50_000
_TIMING_SHARE = 0.25  # of the moves


class PenaltyScales(NamedTuple):
    """The units in which penalties and holds are set."""

    setup_seconds: float  # of a mean setup that takes people
    job_seconds: float  # of a mean job with its setup
    delay_rate: float  # the cost of a second's delay
    horizon: int  # seconds from now; the crew is not counted after it


class Multipliers(NamedTuple):
    """The price of a person-second in each bucket of time."""

    width: int
    prices: Array

    def resampled(self, width: int, count: int) -> "Multipliers":
        middles = (np.arange(count) * width + width // 2) // self.width
        return Multipliers(width, self.prices[np.minimum(middles, len(self.prices) - 1)])

    @staticmethod
    def mean(several: list["Multipliers"]) -> "Multipliers":
        width, prices = several[0]
        return Multipliers(width, np.mean([each.resampled(width, len(prices)).prices for each in several], axis=0))


NO_MULTIPLIERS = Multipliers(1, np.zeros(1))


class PenalisedSearch(LocalSearch):
    """A local search whose current solution may overload the crew and the tools. Its best is a decoded one."""

    def __init__(
        self,
        arrays: SubproblemArrays,
        solution: PriorityList,
        focus: Array,
        seed: int,
        moves: Neighbourhood,
        scales: PenaltyScales,
        multipliers: Multipliers = NO_MULTIPLIERS,
    ) -> None:
        jobs = len(arrays.jobs)
        self._scales = scales
        self._checker = DecoderState.of(arrays)
        self._open_jobs = np.flatnonzero(arrays.jobs["share"] > 0)
        self._crew = min(int(solution.limits[CREW_LIMIT]), int(arrays.params["crew"][0]))
        self._decodings = 0
        self.relaxed = state.PenaltyState(
            np.zeros(1, state.PENALTIES),
            np.zeros(jobs, state.BOOKING),
            np.zeros(2 * jobs, state.BOOKING),
            np.zeros(0, state.BUCKET),
            np.zeros(4 * (jobs + 1), np.int64),
            *_tool_users(arrays),
        )
        self._penalties = self.relaxed.penalties[0]
        self._penalties["typical_seconds"] = scales.job_seconds
        self._penalties["timing_share"] = _TIMING_SHARE
        self._penalties["crew_rate"] = 1
        self.relaxed.bookings["copy"] = NONE
        self._first_multipliers = multipliers
        super().__init__(arrays, solution, focus, seed, use_decoder=False, moves=moves)

    @property
    def multipliers(self) -> Multipliers:
        prices = self.relaxed.buckets["multiplier"]
        return Multipliers(int(self._penalties["bucket_width"]), prices.copy()) if len(prices) else NO_MULTIPLIERS

    def _set_buckets(self, multipliers: Multipliers) -> None:
        buckets = np.zeros(len(multipliers.prices) if self._crew < FOREVER else 0, state.BUCKET)
        buckets["multiplier"] = multipliers.prices[: len(buckets)]
        self._penalties["bucket_width"] = multipliers.width
        self.relaxed = self.relaxed._replace(buckets=buckets)

    def load(self, solution: PriorityList) -> None:
        """Start again from this solution and the first multipliers. A setup with no hold begins as soon as it can."""
        self._initial = self._best = solution
        self._set_buckets(self._first_multipliers)
        self._book(solution)
        self.annealing["best_cost"] = INFEASIBLE
        self._keep_if_best(solution)

    def _book(self, solution: PriorityList) -> None:
        buckets = self.relaxed.buckets
        buckets["excess"] = -_capacities(self.arrays, self._crew, int(self._penalties["bucket_width"]), len(buckets))
        targets = self.annealing["end_target"], self.annealing["late_target"], self.annealing["best_cost"]
        anneal_independent.load_queues(self.arrays, self.state, solution.order)
        self.annealing["end_target"], self.annealing["late_target"], self.annealing["best_cost"] = targets
        anneal.load_bookings(self.arrays, self.state, self.relaxed, solution.holds)

    def set_progress(self, progress: float) -> None:
        scales = self._scales
        level = min(int(progress * _WIDTH_LEVELS), _WIDTH_LEVELS - 1) / (_WIDTH_LEVELS - 1)
        width = int(max(_between(_BUCKET_WIDTHS, level) * scales.setup_seconds, scales.horizon / _MAX_BUCKETS)) + 1
        if width != self._penalties["bucket_width"]:
            self._set_buckets(self.multipliers.resampled(width, scales.horizon // width + 1))
            self._book(self.current())
        self._penalties["crew_rate"] = _between(_CREW_RATES, progress) * scales.delay_rate / width
        self._penalties["tool_rate"] = _between(_TOOL_RATES, progress) * scales.delay_rate

    @property
    def guide(self) -> float:
        buckets = self.relaxed.buckets
        rate = self._penalties["crew_rate"]
        prices = np.maximum(0, buckets["multiplier"] + rate * buckets["excess"])
        crew = (prices**2 - buckets["multiplier"] ** 2).sum() / (2 * rate)
        return super().guide + crew + self._penalties["tool_rate"] * self.relaxed.bookings["conflict"].sum() / 2

    def _anneal(self, work: int) -> None:
        buckets = self.relaxed.buckets
        updates = max(1, round(work / max(_MIN_WORK, _WORK_PER_JOB * len(self.state.focus))))
        step = _MULTIPLIER_STEP * self._penalties["crew_rate"]
        for _ in range(updates):
            anneal.anneal_bookings(self.arrays, self.state, self.relaxed, work // updates)
            np.maximum(0, buckets["multiplier"] + step * buckets["excess"], out=buckets["multiplier"])
            self._decode()

    def _decode(self) -> None:
        """Decode the current solution, in turn with its holds and without. Either way, no setup waits for a release."""
        self._decodings += 1
        bookings = self.relaxed.bookings
        solution = self.current()
        prompt = self.arrays.params["now"][0] * (bookings["start"] > bookings["setup_end"])
        solution.holds[:, SETUP_FROM] = np.maximum(prompt, bookings["hold"]) if self._decodings % 2 else prompt
        self._keep_if_best(solution)

    def _keep_if_best(self, solution: PriorityList) -> None:
        """A new best is kept with each setup held to its decoded time, so that `load` gives the same times."""
        cost = decode(self.arrays, self._checker, solution)
        if cost >= self.best_cost:
            return
        self.annealing["best_cost"] = cost
        placed = self._checker.placed
        holds = solution.holds.copy()
        holds[:, SETUP_FROM] = placed["setup_start"]
        self._best = solution._replace(holds=holds)
        used = self._checker.machine_states[self._checker.machine_states["count"] > 0]
        anneal_independent.retarget(self.arrays, self.state, used["end"].max(initial=0), used["late"].max(initial=0))

    def best(self) -> PriorityList:
        return self._best

    def completed(self) -> PriorityList:
        return self._best

    def current(self) -> PriorityList:
        jobs = self._open_jobs
        bookings = self.relaxed.bookings
        by_start = jobs[np.lexsort((self.state.locations["node"][jobs], bookings["setup_start"][jobs]))]
        holds = np.zeros_like(self._initial.holds)
        holds[:, SETUP_FROM] = bookings["hold"]
        return PriorityList(locked_first(self.arrays, bookings["task"][by_start]), holds, self._initial.limits)


def _between(ends: tuple[float, float], progress: float) -> float:
    first, last = ends
    return first * (last / first) ** progress


def _capacities(arrays: SubproblemArrays, crew: int, width: int, count: int) -> Array:
    """The person-seconds that a crew of at most this size has free in each bucket, beside the setups under way."""
    params = arrays.params[0]
    edges = params["now"] + width * np.arange(count + 1)
    busy = arrays.crew_profile[: params["crew_steps"]]
    on_shift = _integrals(arrays.roster["since"], np.minimum(crew, arrays.roster["people"]), edges)
    return np.maximum(0, on_shift - _integrals(busy["since"], busy["people"], edges))


def _integrals(times: Array, values: Array, edges: Array) -> Array:
    """The integral of a step function between each two edges."""
    first, last = times.searchsorted(edges[[0, -1]], "right")
    points = np.concatenate([edges[:1], times[first:last], edges[-1:]])
    sums = np.concatenate([[0], np.cumsum(values[first - 1 : last] * np.diff(points).astype(float))])
    return np.diff(np.interp(edges, points, sums))


def _tool_users(arrays: SubproblemArrays) -> tuple[Array, Array]:
    """The open jobs that can use each tool, end to end, and where each tool's begin."""
    count = len(arrays.jobs)
    jobs = np.repeat(np.arange(count), arrays.jobs["modes"])
    tools = arrays.modes["tool"]
    pairs = np.unique((tools * count + jobs)[(tools != NONE) & (arrays.jobs["share"][jobs] > 0)])
    return pairs % max(1, count), pairs.searchsorted(np.arange(len(arrays.tools) + 1) * count)
