"""The choice of how a search prices its moves, and the data that each way needs."""

from enum import Enum, auto
from functools import cache

import numpy as np

from ...shop.core.subproblem import Subproblem
from ...shop.kernels.jit.decorators import INTERPRETED
from ...shop.kernels.records import NONE
from ...shop.kernels.states import PriorityList
from ...shop.search.idle_insertion import idle_time_pays
from ...shop.search.neighbourhood import neighbourhood, timed_neighbourhood
from ...shop.search.penalised_search import PenaltyScales
from ...shop.search.timed_search import PowerGrids
from ...shop.search.warmup import warmup_instance
from ..literature.green_agents import nominate_jobs
from .critical_path_tabu import suits_critical_path
from .rounds import StageContext

_FEW_JOBS = 40  # so few that decoding every move is quick enough
_BUSY_TOOLS = 0.7  # where tools are at least so busy, against the machines, they set the pace as much as those do
_DISPATCH_SHARE = 0.7  # of the decodings there
_HORIZON_MARGIN = 1.25
# The longer the queues, the more a makespan is a matter of total work, and the more the surrogate counts that.
_SPREAD_PER_JOB = 0.015
_MAX_SPREAD = 0.25


class Pricing(Enum):
    """A way to price a move, from the quickest to the slowest."""

    QUEUES = auto()  # each queue alone, at its earliest times
    TABLES = auto()  # each queue alone, with its best idle time under the tariff
    PENALTIES = auto()  # each queue at times of the search's choosing, with a penalty on the crew and the tools
    DECODER = auto()  # the whole schedule


def choose_pricings(subproblem: Subproblem) -> list[Pricing]:
    """The pricings that suit a subproblem, in the order in which its stages use them."""
    params = subproblem.params
    arrays = subproblem.arrays
    few_jobs = len(subproblem.movable) <= _FEW_JOBS
    if params["routed"] or (subproblem.coupled and few_jobs):
        return [Pricing.DECODER]
    if _tools_are_busy(subproblem) and not arrays.setups.any():
        return [Pricing.DECODER]
    if params["peak_crew"]:
        return [Pricing.PENALTIES, Pricing.DECODER]
    if subproblem.coupled:
        return [Pricing.PENALTIES]
    if params["time_of_use"] and not (params["makespan"] or params["max_tardiness"] or params["early"]):
        return [Pricing.TABLES]
    if few_jobs and idle_time_pays(subproblem) and not arrays.machines["always_open"].all():
        return [Pricing.DECODER]
    return [Pricing.PENALTIES if params["time_of_use"] else Pricing.QUEUES]


def stage_for(subproblem: Subproblem, pricing: Pricing, solution: PriorityList) -> StageContext:
    """A stage with this pricing. Its scales of time and cost are taken from a feasible solution."""
    arrays = subproblem.arrays
    stage = StageContext(arrays, subproblem.movable, neighbourhood(arrays))
    if subproblem.params["makespan"] or subproblem.params["max_tardiness"]:
        stage = stage._replace(spread=min(_MAX_SPREAD, _SPREAD_PER_JOB * stage.mean_queue_length))
    if pricing is Pricing.QUEUES:
        return stage
    if pricing is Pricing.DECODER:
        dispatch_share = _DISPATCH_SHARE if _tools_are_busy(subproblem) else 0
        return stage._replace(use_decoder=True, use_tabu=suits_critical_path(subproblem), dispatch_share=dispatch_share)
    subproblem.cost(solution)  # leaves its times in the decoder state
    if pricing is Pricing.TABLES and (grids := PowerGrids.of(arrays, _horizon(subproblem))):
        return stage._replace(grids=grids, moves=timed_neighbourhood(arrays))
    return stage._replace(scales=_penalty_scales(subproblem))


@cache
def warm_up_pricing(pricing: Pricing) -> None:
    """Compile, or load, the kernels of a pricing."""
    if INTERPRETED:
        return
    subproblem, initial = Subproblem.resumed(warmup_instance(coupled=False, routed=False, waits=False))
    search = stage_for(subproblem, pricing, initial).new_search(initial, 0)
    search.set_progress(0)
    search.anneal(1)
    search.load(search.best())
    search.completed()
    nominate_jobs(search, subproblem.movable, worst=True)


def _tools_are_busy(subproblem: Subproblem) -> bool:
    """Whether a mean job's tool has about as much to do as a mean machine."""
    arrays = subproblem.arrays
    jobs = arrays.jobs[subproblem.open_jobs]
    seconds = arrays.tasks["seconds"][jobs["first_task"]].astype(float)
    has_tool = jobs["tool"] != NONE
    loads = np.bincount(jobs["tool"][has_tool], seconds[has_tool], len(arrays.tools))
    return bool((loads**2 / arrays.tools["copies"]).sum() > _BUSY_TOOLS * seconds.sum() ** 2 / len(arrays.machines))


def _horizon(subproblem: Subproblem) -> int:
    """The seconds from now in which it can pay to run a job, given the solution that was decoded last."""
    arrays = subproblem.arrays
    jobs = arrays.jobs[subproblem.open_jobs]
    last_end = subproblem.decoder.placed["end"][subproblem.open_jobs].max()
    last_date = np.minimum(jobs["due"], jobs["deadline"]).max()
    last_price = arrays.tariff["since"][-1] + arrays.tasks["seconds"].max()
    seconds = _HORIZON_MARGIN * (max(last_end, min(last_date, last_price)) - subproblem.now)
    return max(1, int(min(seconds, max(last_end, jobs["deadline"].max()) - subproblem.now)))


def _penalty_scales(subproblem: Subproblem) -> PenaltyScales:
    """The scales of the solution that was decoded last."""
    placed = subproblem.decoder.placed[subproblem.open_jobs]
    setups = placed["setup_end"] - placed["setup_start"]
    job_seconds = float(np.median(setups + placed["end"] - placed["start"])) + 1
    setup_seconds = float(np.median(setups[placed["crew"] > 0])) if placed["crew"].any() else job_seconds
    mean_cost = abs(float(subproblem.decoder.machine_states["cost"].sum())) / len(placed)
    delay_rate = subproblem.minute_rate / 60 or (mean_cost or 1) / job_seconds
    return PenaltyScales(setup_seconds, job_seconds, delay_rate, _horizon(subproblem))
