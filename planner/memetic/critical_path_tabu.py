"""Tabu search on the critical path, for the makespan of routes on machines that are always open and share nothing else.

In the manner of M. Mastrolilli and L. M. Gambardella (2000), "Effective neighbourhood functions for the flexible job
shop problem", Journal of Scheduling 3(1), 3-20.

Only a job on a longest path can shorten the schedule. Each iteration estimates, from heads and tails, every insertion
on every machine for the jobs of one such path, and makes the best move that is not tabu.
"""

import numpy as np

from ...shop.core.subproblem import Subproblem
from ...shop.kernels.jit.decorators import inline, kernel, routine
from ...shop.kernels.records import NONE, Array, Record, Records, SubproblemArrays, record
from ...shop.kernels.rng import random_below
from ...shop.kernels.states import PriorityList
from ...shop.model.calendar import FOREVER
from .disjunctive_graph import (
    GRAPH_NODE,
    DisjunctiveGraph,
    insert_node,
    link_nodes,
    machine_tail,
    node_end,
    route_head,
    route_tail,
    setup_between,
    update_heads_and_tails,
)

_BEST_MOVE = record(
    rng_state="u8",
    task="i8",  # the job to move, on its new machine; NONE until a move is found
    before="i8",  # the jobs between which it goes
    after="i8",
    length="i8",  # of the longest path through it there
    ties="i8",  # how many moves of this length have been seen, so that each is equally likely
)
_MOVES_PER_JOB = 0.5  # for each job, an iteration takes as long as this many annealing moves
_MIN_TENURE = 3  # iterations; a longer tenure cycles less, and bars more good moves


def suits_critical_path(subproblem: Subproblem) -> bool:
    """Whether the subproblem is a plain flexible job shop whose first objective is the makespan."""
    arrays = subproblem.arrays
    cost_function = subproblem.partial.cost_function
    shares_resources = subproblem.params["counts_crew"] or subproblem.params["counts_power"] or len(arrays.tools)
    only_routes = subproblem.params["routed"] and not shares_resources and arrays.machines["always_open"].all()
    deadlines = arrays.tasks["deadline"][arrays.jobs["first_task"][subproblem.open_jobs]]
    unconstrained = len(subproblem.movable) == len(subproblem.open_jobs) and (deadlines == FOREVER).all()
    terms = cost_function.terms
    makespan_first = terms[:1] == ("makespan",) and (len(terms) == 1 or cost_function.order)
    return bool(only_routes and unconstrained and makespan_first)


def critical_path_search(arrays: SubproblemArrays, solution: PriorityList, seed: int, work: int) -> PriorityList:
    """The best solution of a tabu search from this one, which takes about as long as `work` annealing moves."""
    order = solution.order.copy()
    graph = DisjunctiveGraph(np.zeros(len(arrays.jobs), GRAPH_NODE), np.full(len(arrays.machines), NONE), order.copy())
    best_move = np.zeros(1, _BEST_MOVE)
    best_move["rng_state"] = seed
    _tabu_search(arrays, graph, best_move, order, int(work / (_MOVES_PER_JOB * len(order))) + 1)
    return solution._replace(order=order)


@inline
def _acyclic_window(arrays: SubproblemArrays, nodes: Records, job: Record) -> tuple[int, int]:
    """The latest start of a job's predecessors in the route, and the earliest end of its successors.

    It closes no cycle in front of a job that ends after the first, and behind one that starts before the second.
    """
    since, until = 0, FOREVER
    for link in range(job.pred_start, job.succ_end):
        if arrays.jobs[arrays.links[link]].share > 0:
            node = nodes[arrays.links[link]]
            if link < job.succ_start:
                since = max(since, node.head)
            else:
                until = min(until, node_end(node))
    return since, until


@inline
def _update_tails_without(arrays: SubproblemArrays, nodes: Records, removed: Record) -> None:
    """Set `tail_without` for the jobs in front of this node on its machine."""
    earlier, later = removed.before, removed.after
    while earlier != NONE:
        node = nodes[earlier]
        tail = machine_tail(arrays, nodes, node.task, later, earlier != removed.before)
        node.tail_without = node.seconds + max(node.route_tail, tail)
        earlier, later = node.before, earlier


@inline
def _evaluate_insertions(
    arrays: SubproblemArrays, graph: DisjunctiveGraph, move: Record, task_index: int, bound: int
) -> None:
    """Update the best move with each place for a task where the longest path through it is within the bound."""
    nodes = graph.nodes
    task = arrays.tasks[task_index]
    head = route_head(arrays, nodes, task)
    tail = route_tail(arrays, nodes, task)
    if task.forbidden or head + task.seconds + tail > min(move.length, bound):
        return
    moved = nodes[task.job]
    same_machine = task_index == moved.task
    if same_machine:
        _update_tails_without(arrays, nodes, moved)
    since, until = _acyclic_window(arrays, nodes, arrays.jobs[task.job])
    before, after = NONE, graph.first_jobs[task.machine]
    machine_free = arrays.machines[task.machine].ready
    past_old_place = False
    while True:
        if after == task.job:
            after = moved.after
            past_old_place = True
        elif after == NONE or (node_end(nodes[after]) > since and nodes[after].head != since):
            length = max(head, machine_free + setup_between(arrays, nodes, before, task_index)) + task.seconds
            length += max(tail, machine_tail(arrays, nodes, task_index, after, same_machine and not past_old_place))
            if length <= min(move.length, bound):
                move.ties = move.ties + 1 if length == move.length else 1
                if random_below(move, move.ties) == 0:
                    move.task = task_index
                    move.before, move.after = before, after
                    move.length = length
        if after == NONE or node_end(nodes[after]) == until or nodes[after].head >= until:
            return
        node = nodes[after]
        start = node.head
        if past_old_place:
            start = max(node.route_head, machine_free + setup_between(arrays, nodes, before, node.task))
        machine_free = start + node.seconds
        before, after = after, node.after


@routine
def _find_best_move(
    arrays: SubproblemArrays, graph: DisjunctiveGraph, move: Record, last_end: int, iteration: int
) -> int:
    """Walk a random critical path back from its end, evaluating each job's moves. Returns how many jobs it has."""
    nodes = graph.nodes
    move.task = NONE
    move.length = FOREVER
    current = NONE
    ties = path_jobs = 0
    for position in range(len(graph.topological_order)):
        if node_end(nodes[graph.topological_order[position]]) == last_end:
            ties += 1
            if random_below(move, ties) == 0:
                current = graph.topological_order[position]
    while current != NONE:
        job = arrays.jobs[current]
        node = nodes[current]
        path_jobs += 1
        for task in range(job.first_task, job.first_task + job.tasks):
            _evaluate_insertions(arrays, graph, move, task, 0 if node.tabu_until > iteration else FOREVER)
        current = NONE
        ties = 0
        for link in range(job.pred_start - 1, job.succ_start):  # the extra first turn is for the machine's arc
            on_machine = link < job.pred_start
            earlier = node.before if on_machine else arrays.links[link]
            if earlier == NONE or arrays.jobs[earlier].share == 0:
                continue
            ready = node.route_head
            if on_machine:
                ready = node_end(nodes[earlier]) + setup_between(arrays, nodes, earlier, node.task)
            if ready == node.head and nodes[earlier].head + nodes[earlier].tail == last_end:
                ties += 1
                if random_below(move, ties) == 0:
                    current = earlier
    return path_jobs


@kernel
def _tabu_search(
    arrays: SubproblemArrays, graph: DisjunctiveGraph, best_move: Records, order: Array, iterations: int
) -> None:
    """Build the graph of `order`, search from it, and write the best solution back into `order`."""
    nodes = graph.nodes
    move = best_move[0]
    best_end = FOREVER
    for position in range(len(order) - 1, -1, -1):
        insert_node(arrays, graph, order[position], NONE, graph.first_jobs[arrays.tasks[order[position]].machine])
    for iteration in range(iterations):
        last_end = update_heads_and_tails(arrays, graph)
        if last_end == NONE:  # only jobs that take no time can close a cycle
            return
        if last_end <= best_end:
            best_end = last_end
            for position in range(len(order)):
                order[position] = nodes[graph.topological_order[position]].task
        path_jobs = _find_best_move(arrays, graph, move, last_end, iteration)
        if move.task != NONE:
            node = nodes[arrays.tasks[move.task].job]
            link_nodes(graph, arrays.tasks[node.task].machine, node.before, node.after)
            insert_node(arrays, graph, move.task, move.before, move.after)
            node.tabu_until = iteration + _MIN_TENURE + random_below(move, path_jobs)
