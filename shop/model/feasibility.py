"""Checks that a problem's shared resources leave room for its work: people for each setup, and power for each job.

They take a problem whose parts are valid by themselves.
"""

from collections.abc import Iterator

from ..errors import DocumentPath
from ..formatting import figure
from .calendar import Interval, open_time
from .problem import Job, Machine, Power, Problem, Setups
from .roster import longest_staffed_stretch, roster_of
from .times import seconds

Errors = Iterator[tuple[DocumentPath, str]]  # the place and the cause of each fault
CAP_TOLERANCE = 1e-9  # relative: a run of exactly the cap fits


def check_staffing(problem: Problem) -> Errors:
    """A setup does not pause for want of people, so each must fit into some stretch in which enough are on shift."""
    if not problem.teams:
        return
    roster = roster_of(problem)
    opened: dict[Machine, list[Interval]] = {}
    overridden: set[str] = set()  # machines for which a later block covers every family
    for index, block in reversed(list(enumerate(problem.setups))):
        names = {machine.id for machine in problem.machines} if block.machines is None else set(block.machines)
        machines = [machine for machine in problem.machines if machine.id in names and machine.id not in overridden]
        overridden |= names if block.families is None else set()
        for people, (minutes, key, change) in _longest_setups(block).items():
            for calendar, name in {_calendar_of(machine): machine.id for machine in machines[::-1]}.items():
                if calendar not in opened:
                    opened[calendar] = open_time(problem, calendar)
                longest = longest_staffed_stretch(roster, opened[calendar], people, seconds(minutes))
                if longest < seconds(minutes):
                    need = f"{change} takes {figure(minutes)} min and {people} of the crew"
                    have = f"so many are on shift for {figure(longest / 60)} min of its open time in a row at most"
                    yield ("setups", index, key), f"fits in no staffed stretch on {name!r}: {need}, and {have}"
                    break


def _calendar_of(machine: Machine) -> Machine:
    """The machine with nothing but its calendar, so that those which share one are equal."""
    return machine.model_copy(update={"id": "", "mounted": None, "idle_kw": 0})


def _longest_setups(block: Setups) -> dict[int, tuple[float, str, str]]:
    """For each number of people, the block's longest setup that takes them: its minutes, its key and a description."""
    longest: dict[int, tuple[float, str, str]] = {}
    has_matrix = isinstance(block.minutes, tuple) or isinstance(block.crew, tuple)
    families = block.families if has_matrix and block.families else ("", " ")
    for row, before in enumerate(families):
        for column, after in enumerate(families):
            minutes = (
                block.minutes[row][column] if isinstance(block.minutes, tuple) else block.minutes * (row != column)
            )
            people = block.crew[row][column] if isinstance(block.crew, tuple) else block.crew
            if people and minutes > longest.get(people, (0,))[0]:
                change = f"the change from {before!r} to {after!r}" if has_matrix else "a change"
                longest[people] = minutes, "minutes", change
    initial = max(block.initial, default=0) if isinstance(block.initial, tuple) else block.initial
    people = 1 if isinstance(block.crew, tuple) else block.crew
    if people and initial > longest.get(people, (0,))[0]:
        longest[people] = initial, "initial", "a first setup"
    return longest


def least_peak(job: Job, power: Power) -> tuple[float, str]:
    """The lowest peak, in kW, with which a job can run by itself, and the machine for that."""
    peaks = (
        (power.least_peak_kw(run, job.share_left), machine)
        for variant in job.variants.values()
        for machine, run in variant.on.items()
        if not job.pin or job.pin.machine == machine
    )
    return min(peaks, default=(0, ""))


def check_power(path: DocumentPath, job: Job, power: Power) -> Errors:
    """A job needs one way to run that keeps the cap by itself."""
    if power.cap_kw is None:
        return
    least, machine = least_peak(job, power)
    if least > power.cap_kw * (1 + CAP_TOLERANCE):
        where = f"on {machine!r}" + (", and no less elsewhere" if len(job.machines) > 1 and not job.pin else "")
        cause = f"alone it passes the power cap of {figure(power.cap_kw)} kW: it draws {figure(least)} kW {where}"
        yield (*path, "modes" if job.modes else "on"), cause


def check_spare_copies(problem: Problem) -> Errors:
    """No more copies of a tool are away than it has."""
    times = problem.times
    events = [
        (times.at(moment), change, index, span.tool)
        for index, span in enumerate(problem.tool_downtime)
        for moment, change in ((span.since, 1), (span.until, -1))
    ]
    away: dict[str, int] = {}
    for time, change, index, tool in sorted(events):
        away[tool] = away.get(tool, 0) + change
        if change > 0 and away[tool] > (copies := problem.tools.get(tool, 1)):
            cause = f"from {times.text(time)} {away[tool]} copies of {tool!r} would be away, and it has {copies}"
            yield ("tool_downtime", index), f"{cause}; join periods that overlap"
