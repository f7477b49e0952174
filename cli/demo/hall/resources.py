"""The calendar of what the simulated presses share: the people on shift, and the moulds out of the toolroom."""

from bisect import bisect_right
from operator import itemgetter

from ....shop.model.calendar import FOREVER
from ....shop.model.problem import Problem
from ....shop.model.roster import roster_of


class ResourceCalendar:
    """How many setters, and how many copies of each mould, the hall has at each time."""

    def __init__(self, problem: Problem) -> None:
        at = problem.times.at
        self._roster = roster_of(problem)
        self._copies = problem.tools
        self._downtime = [(span.tool, at(span.since), at(span.until)) for span in problem.tool_downtime]
        self._changes = sorted({FOREVER, *map(itemgetter(0), self._roster), *map(itemgetter(2), self._downtime)})

    def people(self, now: int) -> int:
        return self._roster[bisect_right(self._roster, now, key=itemgetter(0)) - 1][1]

    def copies(self, tool: str, now: int) -> int:
        away = sum(name == tool and since <= now < until for name, since, until in self._downtime)
        return self._copies.get(tool, 1) - away

    def next_change(self, now: int) -> int:
        """When a team next comes or goes, or a mould comes back."""
        return self._changes[bisect_right(self._changes, now)]
