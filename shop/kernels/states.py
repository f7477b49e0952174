"""What the kernels write to: a solution, and the working states of the decoder and of a search.

A solution is a `PriorityList`, which fixes each job's machine and each machine's queue. The decoder times it in a
`DecoderState`. A `SearchState` holds the same queues, each evaluated on its own. Kernels allocate nothing, so each
state includes its scratch space, and each thread needs its own.
"""

from typing import NamedTuple

import numpy as np

from .. import limits
from .records import COPY, CREW_STEP, Array, Records, SubproblemArrays, record

SETUP_FROM = 0
RUN_FROM = 1
CREW_LIMIT = 0
WATT_LIMIT = 1


class PriorityList(NamedTuple):
    """A solution: tasks in the order in which the decoder places them.

    A *hold* is a time before which a job's setup or run may not begin, or 0. A hold on the run alone is inserted idle
    time. One on the setup too only keeps the times of the plan in force.
    """

    order: Array  # one task for each open job
    holds: Array  # [job, SETUP_FROM or RUN_FROM]
    limits: Array  # [CREW_LIMIT or WATT_LIMIT]: how much of the crew and of the power to use, within the problem's own

    def copy(self) -> "PriorityList":
        return PriorityList(self.order.copy(), self.holds.copy(), self.limits.copy())

    def with_limit(self, resource: int, limit: int) -> "PriorityList":
        changed = self.limits.copy()
        changed[resource] = limit
        return self._replace(limits=changed)


PLACED = record(  # a job as the decoder has timed it
    machine="i8",
    setup_start="i8",
    setup_end="i8",
    start="i8",
    end="i8",  # NONE until it is timed
    span="i8",  # the span that it ends in
    crew="i8",  # the people that its setup takes
    copy="i8",  # the copy of its tool that it uses
    remount="?",  # that copy is mounted anew
)
MACHINE_STATE = record(  # a machine after the jobs placed so far
    task="i8",  # the last one, or NONE
    end="i8",  # when it is free
    span="i8",  # the span that holds `end`
    tool="i8",  # the tool that is in it
    count="i8",  # how many jobs are placed on it
    late="i8",  # their maximum tardiness
    cost="f8",  # the sum of their costs
    closed_at="i8",  # the last step of `dispatch` that met its next job
    remaining="i8",  # how many jobs of the list are still to be placed on it; FOREVER if that is not known
    on_from="i8",  # its idle power is in `load` from this time on, or FOREVER while it is off
)
USAGE = record(  # of the crew and the power
    crew_steps="i8",  # how many steps of `crew_profile` are in use
    crew_limit="i8",  # how many people this decoding may use
    peak_crew="i8",  # the most people busy at once
    windows="i8",  # how many of `load` are in use
    kw_limit="f8",  # the power that this decoding may use
    tests_power="?",  # work waits until it fits under that
    peak_kw="f8",  # this and the next two are set when all is placed
    over_limit="?",
    excess="f8",  # the energy over the cap, in windows at the cap
)


class DecoderState(NamedTuple):
    """The decoder's working state: each job as placed, and what is taken of each machine and shared resource."""

    placed: Records  # [job]
    machine_states: Records  # [machine]
    copies: Records
    crew_profile: Records
    load: Array  # [window]: kW times seconds, from `params.first_window`; later windows have no limit
    usage: Records  # one USAGE

    @staticmethod
    def of(arrays: SubproblemArrays) -> "DecoderState":
        params = arrays.params[0]
        horizon = params["origin"] + 60 * limits.HORIZON_MINUTES
        windows = max(0, horizon - params["first_window"]) // params["window"] + 1 if params["counts_power"] else 0
        return DecoderState(
            np.zeros(len(arrays.jobs), PLACED),
            np.zeros(len(arrays.machines), MACHINE_STATE),
            np.zeros(len(arrays.copies), COPY),
            np.empty(len(arrays.crew_profile), CREW_STEP),
            np.empty(windows),
            np.zeros(1, USAGE),
        )


QUEUE_NODE = record(  # a position in a queue; its totals run from the queue's head up to and including it
    task="i8",  # NONE at the head
    end="i8",
    span="i8",  # the span that holds `end`
    cost="f8",  # total cost
    late="i8",  # maximum tardiness
    slope="f8",  # total cost of ending every job one second later
    idle="i8",  # total time spent neither in setups nor in runs
    best_task="i4",  # the task at this position in the best solution
    in_block="?",  # the setup before it is minor, so it continues the block of the node before
)
QUEUE = record(  # a machine's queue, which is nodes[head : last + 1]
    head="i8",  # a sentinel node, which stands for the machine when it is ready
    first_movable="i8",  # the first node that is not locked
    last="i8",  # `head` if the queue is empty
    cost="f8",
    guide="f8",  # its `guide_cost`
    coupling_cost="f8",  # how much higher that is when decoded, with the crew, tools and routes
    best_last="i8",  # `last` in the best solution
    changed="?",  # since the best solution was saved
    excluded="?",  # no move may touch it
)
JOB_LOCATION = record(
    node="i8",
    machine="i8",
    setup_start="i8",  # as decoded in the current list
    end="i8",  # as decoded in the current list
    target_time="i8",  # for a job that has moved: when `merge_queues` should list it; otherwise 0
    mark="i8",  # scratch for a traversal of the jobs
)
MOVE_TYPE = record(length="i8", other_length="i8", same_machine="?", placement="i8", whole_blocks="?")  # a `MoveType`
BREAKPOINT = record(  # of a piecewise linear function
    at="i8",
    slope="f8",  # how much the slope rises there
)
ANNEALING_STATE = record(
    rng_state="u8",
    temperature="f8",
    uphill_share="f8",  # the share of proposed moves that should be accepted uphill
    adaptation_rate="f8",  # how fast the temperature adapts to that; 0 holds it
    end_target="i8",  # `guide_cost` charges each machine for ending after this
    late_target="i8",  # and for tardiness above this
    end_cap="i8",  # an upper limit on `end_target`, which an earlier search has reached; 0 for no limits
    late_cap="i8",  # the same for `late_target`
    busy_weight="f8",  # the cost of any busy second, as a fraction of the makespan's rate
    dispatch_share="f8",  # of the decodings: those that shift a job in the list, and dispatch the jobs after it
    cost="f8",  # the sum of the queues' costs
    guide="f8",  # the guide cost of the current list, decoded
    peak_crew="i8",  # of that list
    peak_kw="f8",
    best_cost="f8",
    work_done="i8",  # in units of one move that its lower bound rules out
)
_NO_MOVE_TYPES = np.empty(0, MOVE_TYPE)
NO_CANDIDATES = np.empty((0, 0), np.int32)


class SearchState(NamedTuple):
    """A local search's working state: the queues, where each job is in them, and what moves are drawn from."""

    annealing: Records  # one ANNEALING_STATE
    queues: Records  # [machine]
    nodes: Records  # each queue has room for every job that its machine can run
    locations: Records  # [job]
    focus: Array  # the jobs that moves start from
    move_types: Records  # each repeated in proportion to how often it should be drawn
    candidates: Array  # [task]: jobs that need little setup after it, the best first
    staged: Array  # in four equal parts: the tasks that two splices insert, and then those that they remove
    breakpoints: Records  # the heap of `queue_earliness_cost`

    @staticmethod
    def of(
        arrays: SubproblemArrays, focus: Array, move_types: Records = _NO_MOVE_TYPES, candidates: Array = NO_CANDIDATES
    ) -> "SearchState":
        jobs = len(arrays.jobs)
        machines = len(arrays.machines)
        return SearchState(
            np.zeros(1, ANNEALING_STATE),
            np.zeros(machines, QUEUE),
            np.empty(len(arrays.tasks) + machines, QUEUE_NODE),
            np.zeros(jobs, JOB_LOCATION),
            focus,
            move_types,
            candidates,
            np.empty(4 * (jobs + 1), np.int64),
            np.empty(4 * (jobs + 1), BREAKPOINT),
        )
