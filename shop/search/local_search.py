"""The Python face of the search kernels, and some operations on priority lists that their callers need."""

import numpy as np

from ..kernels.records import FOREVER, INFEASIBLE, NONE, Array, SubproblemArrays, copied
from ..kernels.search import anneal_coupled, anneal_independent, insertion
from ..kernels.search.list_merge import ListBuffers
from ..kernels.search.queue_diff import mark_changed_queues
from ..kernels.states import DecoderState, PriorityList, SearchState
from .neighbourhood import BASIC_NEIGHBOURHOOD, Neighbourhood

_SEED_MULTIPLIER = 0x9E3779B97F4A7C15  # 2**64 over the golden ratio: it spreads consecutive seeds apart


class LocalSearch:
    """One thread's local search of a subproblem. It keeps a current solution, and the best one seen.

    Moves start from the jobs in `focus`. With `use_decoder` the decoder judges each move. Without it, queues are
    evaluated alone, which is exact where machines share nothing and a quick relaxation elsewhere. By default the
    decoder is used only where machines are coupled.
    """

    def __init__(
        self,
        arrays: SubproblemArrays,
        solution: PriorityList,
        focus: Array,
        seed: int = 0,
        use_decoder: bool | None = None,
        moves: Neighbourhood | None = None,
    ) -> None:
        self.arrays = arrays
        self.state = SearchState.of(arrays, focus, *(moves or BASIC_NEIGHBOURHOOD))
        self.use_decoder = bool(arrays.params[0]["coupled"]) if use_decoder is None else use_decoder
        self.annealing = self.state.annealing[0]
        self.annealing["rng_state"] = (seed * _SEED_MULTIPLIER + 1) % 2**64
        self._decoder = DecoderState.of(arrays) if self.use_decoder else None
        self.load(solution)

    def load(self, solution: PriorityList) -> None:
        """Start again from this solution, and forget the best."""
        self._initial = solution
        if self._decoder is None:
            anneal_independent.load_queues(self.arrays, self.state, solution.order)
        else:
            self._buffers = ListBuffers.of(solution)
            anneal_coupled.load_list(self.arrays, self.state, self._decoder, self._buffers)

    def cap_setups(self, seconds: float) -> None:
        """Count no setup as longer than this, and forget the best. The decoder ignores the cap."""
        params = copied(self.arrays.params)
        params["setup_cap"] = min(seconds, FOREVER)
        self.arrays = self.arrays._replace(params=params)
        self.load(self.current())

    def set_progress(self, progress: float) -> None:
        """Say how far an annealing has come, from 0 to 1, to a search whose costs depend on that."""

    def set_focus(self, focus: Array) -> None:
        self.state = self.state._replace(focus=focus)

    def confine(self, jobs: Array, machines: Array) -> None:
        """Move only those of these jobs that are on the machines of this mask, and only among those machines."""
        self.state.queues["excluded"] = ~machines
        self.set_focus(jobs[machines[self.state.locations["machine"][jobs]]])

    @property
    def best_cost(self) -> float:
        return float(self.annealing["best_cost"])

    @property
    def guide(self) -> float:
        """The current guide cost plus the cost of its targets, so that searches with different targets compare."""
        params = self.arrays.params[0]
        targets_cost = params["makespan"] * (self.annealing["end_target"] - params["now"])
        targets_cost += params["max_tardiness"] * self.annealing["late_target"]
        return float(targets_cost + (self.annealing["guide"] if self.use_decoder else self.state.queues["guide"].sum()))

    @property
    def feasible(self) -> bool:
        return self.best_cost < INFEASIBLE

    def anneal(self, work: int) -> None:
        """Anneal with the settings in `annealing`. A unit of work is one move that its lower bound rules out."""
        if len(self.state.focus):
            self._anneal(work)
        else:
            self.annealing["work_done"] += work

    def _anneal(self, work: int) -> None:
        if self._decoder is None:
            anneal_independent.anneal_queues(self.arrays, self.state, work)
        else:
            anneal_coupled.anneal_list(self.arrays, self.state, self._decoder, self._buffers, work)

    def cool(self, first: float, last: float, work: float, stages: int = 4) -> None:
        """Anneal with geometric cooling from the first temperature to the last, and then for one stage at zero."""
        self.annealing["adaptation_rate"] = 0
        temperatures = [first * (last / first) ** (stage / (stages - 1)) if first else 0 for stage in range(stages)]
        for temperature in (*temperatures, 0):
            self.annealing["temperature"] = temperature
            self.anneal(int(work / (stages + 1)) + 1)

    def relocate(self, jobs: Array, may_stay: bool = False) -> None:
        """Move each job in turn to its best available machine, at the best position, where that is cheaper."""
        if self._decoder is None:
            insertion.relocate_independent(self.arrays, self.state, jobs, may_stay)
        else:
            insertion.relocate_coupled(self.arrays, self.state, self._decoder, self._buffers, jobs, may_stay)

    def best(self) -> PriorityList:
        return self._buffers.best.copy() if self.use_decoder else self._list_from_queues(best=True)

    def current(self) -> PriorityList:
        return self._buffers.current.copy() if self.use_decoder else self._list_from_queues(best=False)

    def completed(self) -> PriorityList:
        """The solution that was just loaded, ready for the decoder: listed by start, and with any holds it needs."""
        if self.use_decoder:
            return self.best()
        solution = self._initial
        nodes = self.state.locations["node"][self.arrays.tasks["job"][solution.order]]
        starts = self.state.nodes["end"][nodes] - self.arrays.tasks["seconds"][solution.order]
        return PriorityList(solution.order[np.lexsort((nodes, starts))], solution.holds.copy(), solution.limits)

    def _list_from_queues(self, best: bool) -> PriorityList:
        """The queues as a priority list. Those that have changed lose their holds."""
        order = np.empty_like(self._initial.order)
        anneal_independent.concatenate_queues(self.state, order, best)
        holds = self._initial.holds.copy()
        if holds.any():
            tasks = self.arrays.tasks
            changed = changed_queues(self.arrays, self._initial.order, order)
            holds[tasks["job"][order[changed[tasks["machine"][order]]]]] = 0
        return PriorityList(order, holds, self._initial.limits)


def changed_queues(arrays: SubproblemArrays, one: Array, other: Array) -> Array:
    """For each machine, whether two orders of tasks give it different queues."""
    changed = np.zeros(len(arrays.machines), bool)
    scratch = np.empty(len(arrays.tasks), np.int64), np.empty((2, len(changed)), np.int64)
    mark_changed_queues(arrays.tasks, one, other, *scratch, changed)
    return changed


def locked_first(arrays: SubproblemArrays, order: Array) -> Array:
    """The order with the jobs that may not leave their places at its head."""
    if not arrays.machines["locked"].any():
        return order
    lock_order = arrays.jobs["lock_order"][arrays.tasks["job"][order]]
    return order[np.argsort(np.where(lock_order == NONE, len(order), lock_order), kind="stable")]


def sorted_by_start(arrays: SubproblemArrays, solution: PriorityList) -> PriorityList:
    """The same queues, listed in the order in which their jobs would start if machines shared nothing."""
    return LocalSearch(arrays, solution, solution.order, use_decoder=False).completed()
