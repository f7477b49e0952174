"""The checker's test of what machines share: the setup crew, the copies of each tool, and the power cap.

A failure can leave begun work in a tool's downtime or over the cap. That is a missed rule, and no fault, where the
plan's `violations` admit it or the work is history.
"""

from collections import defaultdict
from itertools import groupby

from ..formatting import figure
from ..model.base import Term
from ..model.plan import Plan, Violation
from ..model.problem import Problem
from .accounting import DemandMeter, ResourceUse, usage_levels
from .calendar import CheckerCalendar, Interval, difference

_CAP_TOLERANCE = 1e-6  # relative


class ResourceChecker:
    """The uses of shared resources that a pass over the queues collects. `run` fills in the first three fields."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.faults: list[str] = []
        self.missed: list[Violation] = []
        self.terms: dict[Term, float] = {"peak_crew": 0.0, "peak_kw": 0.0}

        self.crew_uses: list[ResourceUse] = []
        self.tool_uses: dict[str, list[ResourceUse]] = defaultdict(list)
        self._power_uses: list[ResourceUse] = []
        self._meter = DemandMeter(problem.power.window)
        self._problem = problem
        self._text = problem.times.text
        self._violations = plan.violations

    def add_power(self, intervals: list[Interval], kw: float, user: ResourceUse) -> None:
        if intervals and kw:
            self._meter.add(intervals, kw)
            self._power_uses.append(user._replace(since=intervals[0][0], until=intervals[-1][1]))

    def run(self, calendar: CheckerCalendar) -> None:
        self._check_crew(calendar)
        for tool, uses in self.tool_uses.items():
            away = [calendar.interval(span) for span in self._problem.tool_downtime if span.tool == tool]
            self._check_copies(tool, uses)
            self._check_downtime(tool, uses, away)
        self._check_power()

    def _check_crew(self, calendar: CheckerCalendar) -> None:
        """A team that is off shift counts as busy."""
        size = self._problem.crew_size
        self.terms["peak_crew"] = float(max((people for _, people in usage_levels(self.crew_uses)), default=0))
        if size is None:
            return
        last_end = max((use.until for use in self.crew_uses), default=0)
        absences = [
            ResourceUse(*interval, team.people, "", "", exempt=True)
            for team in self._problem.teams
            for interval in difference([(0, last_end)], calendar.open_intervals(team))
        ]
        reported = set()
        for use, busy in usage_levels(self.crew_uses + absences):
            if busy <= size or (use.job and use.exempt):
                continue
            time = use.since
            away = sum(each.amount for each in absences if each.since <= time < each.until)
            users = [use] if use.job else [each for each in self.crew_uses if each.since < time < each.until]
            have = f"{size - away} are on shift" if absences else f"the crew is {size}"
            for user in users:
                if not user.exempt and user not in reported:
                    reported.add(user)
                    cause = f"at {self._text(time)} setups need {busy - away} people at once, and {have}"
                    self.faults.append(f"{user.label}: {cause}")

    def _check_copies(self, tool: str, uses: list[ResourceUse]) -> None:
        """Where history has a tool in more machines than it has copies, the problem is wrong until that ends."""
        copies = self._problem.tools.get(tool, 1)
        history = [use._replace(exempt=True) for use in uses if use.is_history]
        times = [use.since for use, held in usage_levels(history) if held > copies]
        wrong_until = max((use.until for use in history for time in times if use.since <= time < use.until), default=0)
        self.faults += [
            f"{use.label}: at {self._text(use.since)} the tool {tool} is in {held} machines, and there is only {copies}"
            for use, held in usage_levels(uses)
            if held > copies and not use.exempt and use.since >= wrong_until
        ]

    def _check_downtime(self, tool: str, uses: list[ResourceUse], away: list[Interval]) -> None:
        copies = self._problem.tools.get(tool, 1)
        for use in uses if away else ():
            for time in sorted(
                max(since, use.since) for since, until in away if since < use.until and use.since < until
            ):
                holders = [each for each in uses if each.since <= time < each.until]
                if use in holders and len(holders) + sum(since <= time < until for since, until in away) > copies:
                    self._report([use], f"holds the tool {tool} at {self._text(time)}, in its downtime")
                    break

    def _check_power(self) -> None:
        """Each stretch of windows over the cap is reported once."""
        levels = self._meter.levels()
        self.terms["peak_kw"] = max((mean for _, mean in levels), default=0.0)
        cap = self._problem.power.cap_kw
        if cap is None:
            return
        for is_over, stretch in groupby(levels, lambda level: level[1] > cap * (1 + _CAP_TOLERANCE)):
            if is_over:
                time, mean = next(stretch)
                users = [use for use in self._power_uses if use.since < time + self._meter.window and use.until > time]
                users.sort(key=lambda use: use.since, reverse=True)
                cause = f"the hall draws {figure(mean)} kW from {self._text(time)}, over the cap of {figure(cap)} kW"
                self._report(users, cause)

    def _report(self, users: list[ResourceUse], cause: str) -> None:
        """Report a rule that these break together."""
        jobs = [use.job for use in users]
        admitted = [
            each.job for each in self._violations if each.cause == cause and (len(jobs) > 1 or each.job in jobs)
        ]
        admitted += [each.job for each in self._violations if each.job in jobs]
        planned = [use for use in users if not use.is_history]
        if planned and not admitted:
            self.faults.append(f"{planned[0].label}: {cause}")
        else:
            self.missed.append(Violation(job=(admitted or jobs)[0], cause=cause))
