"""The choice of how a search prices its moves, and the scales of time and cost that those ways need."""

from enum import Enum, auto

import numpy as np

from ..core.subproblem import Subproblem
from ..kernels.records import NONE, SubproblemArrays
from ..kernels.states import PriorityList
from .idle_insertion import idle_time_pays
from .neighbourhood import dates_matter
from .penalised_search import PenaltyScales

_FEW_JOBS = 40  # so few that decoding every move is quick enough
_BUSY_TOOLS = 0.7  # where tools are at least so busy, against the machines, they set the pace as much as those do
_BUSY_CREW = 0.6  # the share of its time from which a crew sets the pace
_MACHINES_PER_PERSON = 2.5  # that one can serve with little waiting
_LONGEST_SETUP = 2**29  # seconds
_HORIZON_MARGIN = 1.25


class Pricing(Enum):
    """A way to price a move, from the quickest to the slowest."""

    QUEUES = auto()  # each queue alone, at its earliest times
    TABLES = auto()  # each queue alone, with its best idle time under the tariff
    PENALTIES = auto()  # each queue at times of the search's choosing, with a penalty on the shared resources
    DECODER = auto()  # the whole schedule


def choose_pricings(subproblem: Subproblem) -> list[Pricing]:
    """The pricings that suit a subproblem, in the order in which its stages use them.

    Coupled queues are first planned alone, which finds short setups far sooner than a search that also times them.
    """
    params = subproblem.params
    arrays = subproblem.arrays
    few_jobs = has_few_jobs(subproblem)
    if params["routed"] or (tools_are_busy(subproblem) and not arrays.setups.any()):
        return [Pricing.DECODER]
    if subproblem.coupled and params["makespan"] and not dates_matter(arrays):
        return [Pricing.QUEUES, Pricing.DECODER]
    if subproblem.coupled and few_jobs:
        return [Pricing.DECODER]
    if params["peak_crew"]:
        return [Pricing.PENALTIES, Pricing.DECODER]
    if subproblem.coupled:
        return [Pricing.QUEUES, Pricing.PENALTIES]
    if params["time_of_use"] and not (params["makespan"] or params["max_tardiness"] or params["early"]):
        return [Pricing.TABLES]
    if few_jobs and idle_time_pays(subproblem) and not arrays.machines["always_open"].all():
        return [Pricing.DECODER]
    return [Pricing.PENALTIES if params["time_of_use"] else Pricing.QUEUES]


def has_few_jobs(subproblem: Subproblem) -> bool:
    return len(subproblem.movable) <= _FEW_JOBS


def crew_is_busy(subproblem: Subproblem, solution: PriorityList) -> bool:
    """Whether the crew sets the pace of a feasible solution."""
    subproblem.cost(solution)  # leaves its times in the decoder state
    placed = subproblem.decoder.placed[subproblem.open_jobs]
    person_seconds = float((placed["crew"] * (placed["setup_end"] - placed["setup_start"])).sum())
    span = float(placed["end"].max() - subproblem.now)
    return person_seconds > _BUSY_CREW * float(subproblem.params["crew"]) * span


def with_stretched_setups(arrays: SubproblemArrays) -> SubproblemArrays:
    """A setup counts once for each person that it needs, and more where many machines share each of them."""
    scarcity = max(1, len(arrays.machines) / max(1, arrays.params[0]["crew"]) / _MACHINES_PER_PERSON)
    setups = np.minimum(scarcity * np.maximum(1, arrays.crews) * arrays.setups, _LONGEST_SETUP)
    return arrays._replace(setups=setups.astype(arrays.setups.dtype))


def tools_are_busy(subproblem: Subproblem) -> bool:
    """Whether a mean job's tool has about as much to do as a mean machine."""
    arrays = subproblem.arrays
    quickest = arrays.jobs["first_task"][subproblem.open_jobs]
    seconds = arrays.tasks["seconds"][quickest].astype(float)
    tools = arrays.tasks["tool"][quickest]
    has_tool = tools != NONE
    loads = np.bincount(tools[has_tool], seconds[has_tool], len(arrays.tools))
    return bool((loads**2 / arrays.tools["copies"]).sum() > _BUSY_TOOLS * seconds.sum() ** 2 / len(arrays.machines))


def search_horizon(subproblem: Subproblem, solution: PriorityList) -> int:
    """The seconds from now in which it can pay to run a job, given a feasible solution."""
    subproblem.cost(solution)  # leaves its times in the decoder state
    arrays = subproblem.arrays
    jobs = arrays.jobs[subproblem.open_jobs]
    last_end = subproblem.decoder.placed["end"][subproblem.open_jobs].max()
    last_date = np.minimum(jobs["due"], jobs["deadline"]).max()
    last_price = arrays.tariff["since"][-1] + arrays.tasks["seconds"].max()
    seconds = _HORIZON_MARGIN * (max(last_end, min(last_date, last_price)) - subproblem.now)
    return max(1, int(min(seconds, max(last_end, jobs["deadline"].max()) - subproblem.now)))


def penalty_scales(subproblem: Subproblem, solution: PriorityList) -> PenaltyScales:
    """The scales of a feasible solution."""
    horizon = search_horizon(subproblem, solution)  # decodes it
    placed = subproblem.decoder.placed[subproblem.open_jobs]
    setups = placed["setup_end"] - placed["setup_start"]
    job_seconds = float(np.median(setups + placed["end"] - placed["start"])) + 1
    setup_seconds = float(np.median(setups[placed["crew"] > 0])) if placed["crew"].any() else job_seconds
    mean_cost = abs(float(subproblem.decoder.machine_states["cost"].sum())) / len(placed)
    delay_rate = subproblem.minute_rate / 60 or (mean_cost or 1) / job_seconds
    kw = subproblem.arrays.tasks["kw"]
    most_kw = len(subproblem.arrays.machines) * float(kw.max()) + float(subproblem.params["idle_kw"])
    return PenaltyScales(
        setup_seconds, job_seconds, float(kw[solution.order].mean()) or 1, most_kw, delay_rate, horizon
    )
