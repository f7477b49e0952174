"""The stage that goes with each way of pricing a move, and its warm-up."""

from functools import cache

from ...shop.core.subproblem import Subproblem
from ...shop.kernels.jit.decorators import INTERPRETED
from ...shop.kernels.states import PriorityList
from ...shop.search.neighbourhood import neighbourhood, timed_neighbourhood
from ...shop.search.pricing import (
    Pricing,
    crew_is_busy,
    penalty_scales,
    search_horizon,
    tools_are_busy,
    with_stretched_setups,
)
from ...shop.search.timed_search import PowerGrids
from ...shop.search.warmup import warmup_instance
from ..literature.green_agents import nominate_jobs
from .critical_path_tabu import suits_critical_path
from .rounds import StageContext

_DISPATCH_SHARE = 0.7  # of the decodings, where tools are busy
# The longer the queues, the more a makespan is a matter of total work, and the more the surrogate counts that.
_SPREAD_PER_JOB = 0.015
_MAX_SPREAD = 0.25


def stage_for(subproblem: Subproblem, pricing: Pricing, solution: PriorityList) -> StageContext:
    """A stage with this pricing. Its scales of time and cost are taken from a feasible solution."""
    arrays = subproblem.arrays
    if pricing is Pricing.QUEUES and subproblem.coupled and crew_is_busy(subproblem, solution):
        arrays = with_stretched_setups(arrays)
    stage = StageContext(arrays, subproblem.movable, neighbourhood(arrays))
    if subproblem.params["makespan"] or subproblem.params["max_tardiness"]:
        stage = stage._replace(spread=min(_MAX_SPREAD, _SPREAD_PER_JOB * stage.mean_queue_length))
    if pricing is Pricing.QUEUES:
        return stage
    if pricing is Pricing.DECODER:
        dispatch_share = _DISPATCH_SHARE if tools_are_busy(subproblem) else 0
        return stage._replace(use_decoder=True, use_tabu=suits_critical_path(subproblem), dispatch_share=dispatch_share)
    if pricing is Pricing.TABLES and (grids := PowerGrids.of(arrays, search_horizon(subproblem, solution))):
        return stage._replace(grids=grids, moves=timed_neighbourhood(arrays))
    return stage._replace(scales=penalty_scales(subproblem, solution))


@cache
def warm_up_pricing(pricing: Pricing) -> None:
    """Compile, or load, the kernels of a pricing."""
    if INTERPRETED:
        return
    subproblem, initial = Subproblem.resumed(
        warmup_instance(coupled=pricing is Pricing.PENALTIES, routed=False, waits=False)
    )
    search = stage_for(subproblem, pricing, initial).new_search(initial, 0)
    search.set_progress(0)
    search.anneal(1)
    search.load(search.best())
    search.completed()
    nominate_jobs(search, subproblem.movable, worst=True)
