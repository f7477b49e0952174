"""The neighbourhood of a search: which types of move it draws and how often, and each task's candidate list.

The mix follows from the subproblem: whether jobs have a choice of machine, whether dates matter, and whether there are
setups. Types are drawn uniformly, so one that is listed twice is drawn twice as often.
"""

from typing import NamedTuple

import numpy as np

from ..kernels.records import FOREVER, NONE, Array, SubproblemArrays
from ..kernels.search.sampling import ANYWHERE, BEST_FIT, FROM_CANDIDATES, NEAR_IN_TIME, MoveType
from ..kernels.states import MOVE_TYPE, NO_CANDIDATES

_CANDIDATES_PER_TASK = 10  # more reach further, and dilute the good ones
_MAX_TASK_PAIRS = 20_000_000  # with more to compare, candidate lists take too much time and memory to build
_RANDOM = NONE  # the length of a segment: drawn with the type
_TAIL = 1_000_000  # the length of a segment: to the end of its queue


def _types(
    lengths: list[tuple[int, int]], placement: int, same_machine: bool = False, whole_blocks: bool = False
) -> list[MoveType]:
    """A move type for each pair of segment lengths."""
    return [MoveType(length, other, same_machine, placement, whole_blocks) for length, other in lengths]


_SINGLE = [(1, 0), (1, 1)]  # a shift and a swap
_SHORT = [(2, 0), (2, 1), (1, 2), (2, 2)]
_LONG = [(_RANDOM, 0), (_RANDOM, _RANDOM)]

_UNIFORM = _types(_SINGLE, ANYWHERE, same_machine=True) + _types(_SINGLE, ANYWHERE)
_NEAR_IN_QUEUE = _types([*_SINGLE, (2, 0)], NEAR_IN_TIME, same_machine=True)
_BY_DATE = _NEAR_IN_QUEUE + _types(2 * _SINGLE + _SHORT + _LONG, NEAR_IN_TIME)
_TAIL_EXCHANGES = _types(2 * [(_TAIL, _TAIL)], NEAR_IN_TIME)
_BY_DATE_IN_BLOCKS = [
    *_types(2 * _SINGLE + _SHORT[1:], NEAR_IN_TIME, whole_blocks=True),
    *_types(_SINGLE, FROM_CANDIDATES, whole_blocks=True),
    *_types(_SINGLE, ANYWHERE, same_machine=True, whole_blocks=True),
    *_types(_SINGLE, ANYWHERE, whole_blocks=True),
]
_BY_SETUP = [
    *_types([*_SINGLE, (2, 0)], BEST_FIT, same_machine=True),
    *_types(_SINGLE + _SHORT[:2], BEST_FIT),
    *_types(4 * _SINGLE + [(2, 0), (_RANDOM, 0)], FROM_CANDIDATES),
]
_FOR_THE_HOUR = _types(2 * _SINGLE + _SHORT[1:], ANYWHERE) + _types([(1, 1)], NEAR_IN_TIME, same_machine=True)
_ONE_QUEUE = _types(_SINGLE + _LONG, ANYWHERE, same_machine=True) + _NEAR_IN_QUEUE
_ONE_QUEUE_BY_SETUP = [
    *_types([(1, 0), (2, 0), (_RANDOM, 0)], BEST_FIT, same_machine=True),
    *_types(2 * [(1, 0), (2, 0), (3, 0), (_RANDOM, 0)], FROM_CANDIDATES),
]


class Neighbourhood(NamedTuple):
    """What a search draws its moves from: the fields of `SearchState` that have these names."""

    move_types: Array
    candidates: Array


def _without_candidates(move_types: list[MoveType]) -> Neighbourhood:
    usable = [each for each in move_types if each.placement != FROM_CANDIDATES]
    return Neighbourhood(np.array(usable, MOVE_TYPE), NO_CANDIDATES)


# These need no preparation.
BASIC_NEIGHBOURHOOD = _without_candidates(_UNIFORM + _BY_DATE)
REPAIR_NEIGHBOURHOOD = _without_candidates(_UNIFORM + _BY_DATE + _BY_DATE_IN_BLOCKS)


def neighbourhood(arrays: SubproblemArrays) -> Neighbourhood:
    """The neighbourhood that suits a subproblem."""
    if not (arrays.jobs["tasks"] > 1).any():
        move_types = _ONE_QUEUE
        for_setups = _ONE_QUEUE_BY_SETUP
    elif dates_matter(arrays):
        move_types = _UNIFORM + _BY_DATE + _TAIL_EXCHANGES
        for_setups = _BY_DATE_IN_BLOCKS
    else:
        move_types = _UNIFORM
        for_setups = _BY_SETUP
    if not arrays.setups.any():
        return _without_candidates(move_types)
    if not len(candidates := _candidate_lists(arrays)):
        return _without_candidates(move_types + for_setups)
    return Neighbourhood(np.array(move_types + for_setups, MOVE_TYPE), candidates)


def timed_neighbourhood(arrays: SubproblemArrays) -> Neighbourhood:
    """The neighbourhood of a timed search, in which a job may gain from any place in time.

    There a move takes time in proportion to the jobs that it stages, which only setups repay.
    """
    move_types, candidates = neighbourhood(arrays)
    if not arrays.setups.any():
        is_short = (move_types["length"] != _RANDOM) & (move_types["length"] != _TAIL)
        move_types = move_types[is_short & (~move_types["same_machine"] | (move_types["placement"] == NEAR_IN_TIME))]
    return Neighbourhood(np.concatenate([move_types, np.array(_FOR_THE_HOUR, MOVE_TYPE)]), candidates)


def dates_matter(arrays: SubproblemArrays) -> bool:
    """Whether it matters when in its queue a job runs, and not only which job it follows."""
    params = arrays.params[0]
    has_dates = (arrays.jobs["due"] < FOREVER).any() or (arrays.jobs["release"] > params["now"]).any()
    return bool(has_dates or params["routed"] or params["flow"])


def _candidate_lists(arrays: SubproblemArrays) -> Array:
    """For each task, the open jobs that would lose least time after it: in setup, and by running on its machine."""
    if (arrays.machines["tasks"] ** 2).sum() > _MAX_TASK_PAIRS:
        return NO_CANDIDATES
    tasks = arrays.tasks
    candidates = np.zeros((len(tasks), _CANDIDATES_PER_TASK), np.int32)
    rng = np.random.default_rng(0)
    extra_seconds = tasks["seconds"] - tasks["seconds"][arrays.jobs["first_task"]][tasks["job"]]
    open_tasks = np.flatnonzero((arrays.jobs["share"] > 0)[tasks["job"]])
    open_tasks = open_tasks[np.argsort(tasks["machine"][open_tasks], kind="stable")]
    for on_machine in np.split(open_tasks, np.flatnonzero(np.diff(tasks["machine"][open_tasks])) + 1):
        family, row, column, repeat = (tasks[key][on_machine] for key in ("family", "row", "column", "repeat_setup"))
        setups = np.where(family[:, None] == family, repeat, arrays.setups[row[:, None] + column])
        loss = setups + extra_seconds[on_machine] + rng.random(setups.shape)  # ties are broken at random
        np.fill_diagonal(loss, np.inf)
        ranks = np.arange(_CANDIDATES_PER_TASK) % max(1, len(on_machine) - 1)  # a short list repeats
        candidates[on_machine] = tasks["job"][on_machine][np.argsort(loss)[:, ranks]]
    return candidates
