"""One thread's search of a hall, at whichever speed of evaluation the hall needs."""

import numpy as np

from .kernels import annealing, insertion, lists
from .kernels.records import FOREVER, INFEASIBLE, NONE, Array, Board, Desk, Draft, Hall, copied
from .neighbourhood import NEARBY, Neighbourhood


class Search:
    """It stands on one draft, and remembers the best that it has stood on.

    Moves start from the jobs in `focus`. With `listed` every move is decoded; without, queues are priced alone,
    which is exact where machines share nothing and a quick relaxation elsewhere.
    """

    def __init__(
        self,
        hall: Hall,
        draft: Draft,
        focus: Array,
        seed: int = 0,
        listed: bool | None = None,
        moves: Neighbourhood | None = None,
    ) -> None:
        self.hall, self.board = hall, Board.of(hall, focus, *(moves or NEARBY))
        self.listed = bool(hall.rules[0]["coupled"]) if listed is None else listed
        self.heat = self.board.heat[0]
        self.heat["luck"] = (seed * 0x9E3779B97F4A7C15 + 1) % 2**64
        self._desk = Desk.of(hall) if self.listed else None
        self.stand_on(draft)

    def stand_on(self, draft: Draft) -> None:
        """Start again from this draft, and forget the best."""
        self._start = draft
        if self._desk is None:
            annealing.load_queues(self.hall, self.board, draft.order)
        else:
            self._drafts = lists.Drafts.of(draft)
            lists.load_list(self.hall, self.board, self._desk, self._drafts)

    def cap_setups(self, seconds: float) -> None:
        """Count no setup as longer than this, and forget the best. Only queues can be priced so."""
        rules = copied(self.hall.rules)
        rules["setup_cap"], self.hall = min(seconds, FOREVER), self.hall._replace(rules=rules)
        self.stand_on(self.current())

    def look_at(self, focus: Array) -> None:
        self.board = self.board._replace(focus=focus)

    def confine(self, jobs: Array, machines: Array) -> None:
        """Move only those of these jobs that are on the marked machines, and only among those machines."""
        self.board.queues["closed"] = ~machines
        self.look_at(jobs[machines[self.board.seats["machine"][jobs]]])

    @property
    def best_cost(self) -> float:
        return float(self.heat["best"])

    @property
    def guide(self) -> float:
        """What the search follows, with its targets counted, so that two searches can be compared."""
        rules, heat = self.hall.rules[0], self.heat
        targets = rules["makespan"] * (heat["end_target"] - rules["now"]) + rules["max_tardiness"] * heat["late_target"]
        return float(targets + (heat["guide"] if self.listed else self.board.queues["guide"].sum()))

    @property
    def feasible(self) -> bool:
        return self.best_cost < INFEASIBLE

    def anneal(self, work: int) -> None:
        """Anneal as `heat` says, for as much work as pricing so many moves."""
        if not len(self.board.focus):
            self.heat["moves"] += work
        elif self._desk is None:
            annealing.anneal_queues(self.hall, self.board, work)
        else:
            lists.anneal_list(self.hall, self.board, self._desk, self._drafts, work)

    def cool(self, first: float, last: float, work: float, stages: int = 4) -> None:
        """Anneal from one temperature down to another, and then only downhill."""
        self.heat["gain"] = 0
        for stage in range(stages + 1):
            self.heat["temperature"] = (
                first * (last / first) ** (stage / (stages - 1)) if first and stage < stages else 0
            )
            self.anneal(int(work / (stages + 1)) + 1)

    def relocate(self, jobs: Array, may_stay: bool = False) -> None:
        """Move each job in turn to its best available machine, at the best position, where that is cheaper."""
        if self._desk is None:
            insertion.relocate_queued(self.hall, self.board, jobs, may_stay)
        else:
            insertion.relocate_listed(self.hall, self.board, self._desk, self._drafts, jobs, may_stay)

    def best(self) -> Draft:
        return self._drafts.best.copy() if self.listed else self._from_queues(best=True)

    def current(self) -> Draft:
        return self._drafts.current.copy() if self.listed else self._from_queues(best=False)

    def _from_queues(self, best: bool) -> Draft:
        """The queues as a draft. Those that have changed lose their holds."""
        start, order = self._start, np.empty_like(self._start.order)
        annealing.list_queues(self.board, order, best)
        holds = start.holds.copy()
        if holds.any():
            machine = self.hall.tasks["machine"]
            changed = changed_queues(self.hall, start.order, order)
            holds[self.hall.tasks["job"][order[changed[machine[order]]]]] = 0
        return Draft(order, holds, start.crew)


def changed_queues(hall: Hall, one: Array, other: Array) -> Array:
    """For each machine, whether two priority lists give it different queues."""
    machine = hall.tasks["machine"]
    follows = np.full((2, len(machine)), NONE - 1)
    for earlier, order in zip(follows, (one, other), strict=True):
        order = order[np.argsort(machine[order], kind="stable")]
        earlier[order[1:]] = np.where(machine[order[1:]] == machine[order[:-1]], order[:-1], NONE)
        earlier[order[:1]] = NONE
    return np.bincount(machine[follows[0] != follows[1]], minlength=len(hall.machines)) > 0


def locked_first(hall: Hall, order: Array) -> Array:
    """The list with the jobs that may not leave their places at its head."""
    if not hall.machines["locked"].any():
        return order
    rank = hall.jobs["rank"][hall.tasks["job"][order]]
    return order[np.argsort(np.where(rank == NONE, len(order), rank), kind="stable")]


def by_time(hall: Hall, draft: Draft) -> Draft:
    """The same queues, listed in the order in which their jobs would start if machines shared nothing."""
    board = Board.of(hall, draft.order)
    annealing.load_queues(hall, board, draft.order)
    slots = board.seats["slot"][hall.tasks["job"][draft.order]]
    starts = board.slots["end"][slots] - hall.tasks["seconds"][draft.order]
    return draft._replace(order=draft.order[np.lexsort((slots, starts))])
