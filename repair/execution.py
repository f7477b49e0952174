"""A plan carried out under drawn times and failures with its queues kept: propagation, compiled as one pass.

The shared decoder times every job. Work begins as soon as it can, as it does when the floor reports an early end, but
never before a time that the plan chose to wait for.
"""

from typing import NamedTuple

import numpy as np

from ..shop.kernels.clock import carve, open_until, retreat, span_at
from ..shop.kernels.costs import setup_cell
from ..shop.kernels.decoder import clear_desk, try_task
from ..shop.kernels.freezing import thaw
from ..shop.kernels.jit import kernel, routine
from ..shop.kernels.measuring import OUTCOME, TOTALS, measure
from ..shop.kernels.records import NONE, RUN_FROM, SETUP_FROM, SPAN, Array, Desk, Draft, Hall, copied
from ..shop.schedule import Schedule
from ..shop.situation import RESTLESS, Situation
from .uncertainty import Scenarios

_LONGEST = 2**31 - 1  # seconds in a table


class Results(NamedTuple):
    """For each run: its terms, each job's outcome, and the most people that its setups took."""

    totals: Array
    outcomes: Array
    peaks: Array

    @staticmethod
    def of(runs: int, jobs: int) -> "Results":
        return Results(np.zeros(runs, TOTALS), np.zeros((runs, jobs), OUTCOME), np.zeros(runs))


class _Course(NamedTuple):
    """What every run starts from, and room for the rows that it comes to."""

    whole: Hall  # for measuring: its jobs have all their work, and its machines and spans are the run's
    opened: Array
    rows: Array
    result: Array


class Execution:
    """What remains of a schedule at one moment, ready to be carried out many times."""

    def __init__(self, schedule: Schedule, now: int) -> None:
        situation, self._draft = Situation.resumed(schedule, now, RESTLESS)
        self._base, self._hall = situation.base, situation.hall._replace(setups=situation.hall.setups.copy())
        spans, machines = self._hall.spans, self._hall.machines
        owners = np.repeat(np.arange(len(machines)), machines["last_span"] - machines["first_span"] + 1)
        self._opened = np.stack([owners, spans["since"][: len(owners)], spans["until"][: len(owners)]], axis=1)
        machines["plain"] = True  # the decoder need not price the hours: the rows are measured
        _loosen(self._hall, situation.desk, self._draft)

    def results(self, scenarios: Scenarios) -> Results:
        """Drawn failures stop only the work that has not begun."""
        return self._run(scenarios)[0]

    def schedule(self, setups: Array, runs: Array) -> Schedule:
        """The schedule that these factors on each job's times make of it, if nothing fails."""
        alone = Scenarios(setups[None], runs[None], np.empty((0, 3), np.int64), np.zeros(2, np.int64))
        return self._base.with_rows(self._run(alone)[1])

    def _run(self, scenarios: Scenarios) -> tuple[Results, Array]:
        hall, rows, holes = self._hall, self._base.rows, int(np.diff(scenarios.edges).max())
        if holes:
            spans, loads = (
                np.empty(len(hall.spans) + holes, SPAN),
                np.append(hall.loads, hall.loads[:1].repeat(2 * holes)),
            )
            hall = hall._replace(machines=copied(hall.machines), spans=spans, loads=loads)
        whole = self._base.hall._replace(machines=hall.machines, spans=hall.spans)
        course, results = _Course(whole, self._opened, rows, copied(rows)), Results.of(*scenarios.runs.shape)
        return results, course.result[: _carry_out(hall, Desk.of(hall), self._draft, course, scenarios, results)]


@kernel
def _loosen(hall: Hall, desk: Desk, draft: Draft) -> None:
    """Of a draft that is held to its times, keep only the holds that those times need.

    Every setup gets one, since the decoder would otherwise start it early enough for a delay that nobody has seen.
    """
    clear_desk(hall, desk, draft.crew[0])
    for index in draft.order:
        task = hall.tasks[index]
        holds, placed, machine = draft.holds[task.job], desk.placed[task.job], hall.machines[task.machine]
        try_task(hall, desk, index, holds[SETUP_FROM], holds[RUN_FROM], False)
        setup_start, start, span = placed.setup_start, placed.start, span_at(hall.spans, machine, task.release)
        setup = open_until(hall.spans, machine.span, placed.setup_end) - open_until(
            hall.spans, machine.span, setup_start
        )
        in_time = retreat(hall.spans, span, max(task.release, hall.spans[span].since), setup, hall.rules[0].now)
        for setup_from, run_from in ((in_time, 0), (setup_start, 0), (in_time, start), (setup_start, start)):
            try_task(hall, desk, index, setup_from, run_from, False)
            holds[SETUP_FROM], holds[RUN_FROM] = setup_from, run_from
            if placed.start == start and placed.setup_start == setup_start:
                break
        try_task(hall, desk, index, holds[SETUP_FROM], holds[RUN_FROM], True)


@routine
def _place(hall: Hall, desk: Desk, draft: Draft, index: int, setup_factor: float, run_factor: float) -> None:
    """Decode one task with its times stretched in the hall's own tables, and put those back."""
    task, setups = hall.tasks[index], hall.setups
    machine, press = hall.machines[task.machine], desk.presses[task.machine]
    before = machine.family if press.count == 0 else hall.tasks[press.task].family
    change, initial = setup_cell(hall, machine, before, task.family), setup_cell(hall, machine, NONE, task.family)
    planned = setups[change], setups[initial], task.seconds
    setups[change] = min(_LONGEST, round(planned[0] * setup_factor))
    setups[initial] = min(_LONGEST, round(planned[1] * setup_factor))
    task.seconds = min(_LONGEST, round(planned[2] * run_factor))
    try_task(hall, desk, index, draft.holds[task.job, SETUP_FROM], draft.holds[task.job, RUN_FROM], True)
    setups[change], setups[initial], task.seconds = planned


@kernel
def _carry_out(hall: Hall, desk: Desk, draft: Draft, course: _Course, scenarios: Scenarios, results: Results) -> int:
    """Returns how many rows the last run has."""
    count = 0
    for run in range(len(scenarios.runs)):
        if len(scenarios.stops):
            stops = scenarios.stops[scenarios.edges[run] : scenarios.edges[run + 1]]
            carve(course.opened, stops, hall.machines, hall.spans)
            for machine in hall.machines:
                machine.span = span_at(hall.spans, machine, machine.ready)
        clear_desk(hall, desk, draft.crew[0])
        for index in draft.order:
            job = hall.tasks[index].job
            _place(hall, desk, draft, index, scenarios.setups[run, job], scenarios.runs[run, job])
        results.peaks[run] = desk.tally[0].peak
        count = thaw(hall, desk, draft.order, course.rows, course.result)
        measure(course.whole, course.result[:count], results.outcomes[run], results.totals[run : run + 1])
    return count
