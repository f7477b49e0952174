"""The roster: how many of the setup crew are on shift at each time, and the longest setup that they can see through."""

from collections import Counter
from itertools import accumulate, pairwise

from .calendar import FOREVER, Interval, open_time
from .problem import Problem

Roster = list[tuple[int, int]]  # steps of (since, people), the first at time 0


def roster_of(problem: Problem) -> Roster:
    """Before the problem's start and past its horizon everybody is on shift, so every setup fits somewhere."""
    size = problem.crew_size
    if not problem.teams:
        return [(0, FOREVER if size is None else size)]
    changes: Counter[int] = Counter()
    for team in problem.teams:
        for since, until in [(0, problem.times.start), *open_time(problem, team), (problem.times.horizon, FOREVER)]:
            changes[since] += team.people
            changes[until] -= team.people
    times = sorted(time for time, change in changes.items() if time == 0 or (change and time < FOREVER))
    return list(zip(times, accumulate(changes[time] for time in times), strict=True))


def longest_staffed_stretch(roster: Roster, opened: list[Interval], people: int, enough: int = FOREVER) -> int:
    """The most open seconds of a machine in a row with so many people on shift. It stops at the first of `enough`."""
    steps = pairwise([*roster, (FOREVER, 0)])
    (_, on_shift), (step_end, _) = next(steps)
    longest = stretch = 0
    for since, until in opened:
        while since < until:
            while step_end <= since:
                (_, on_shift), (step_end, _) = next(steps)
            end = min(until, step_end)
            stretch = stretch + end - since if on_shift >= people else 0
            longest = max(longest, stretch)
            if longest >= enough:
                return longest
            since = end
    return longest
