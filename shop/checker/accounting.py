"""The checker's accounting: the usage of a shared resource over time, energy under a tariff, and metered power."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from ..model.base import Term
from ..model.problem import Problem
from .calendar import Interval, total_seconds

# The order of events at one instant.
_RELEASE, _ACQUIRE_EXEMPT, _ACQUIRE = range(3)


class ResourceUse(NamedTuple):
    """An amount of the crew or of a tool, taken for an interval."""

    since: int
    until: int
    amount: int
    job: str
    machine: str
    exempt: bool = False  # it may begin when no capacity is left, though it counts against others
    is_history: bool = False

    @property
    def label(self) -> str:
        return f"{self.job} on {self.machine}"


def usage_levels(uses: Iterable[ResourceUse]) -> Iterator[tuple[ResourceUse, int]]:
    """Each use as it begins, with the total that is then in use."""
    nonempty = [use for use in uses if use.until > use.since and use.amount]
    events = [(use.until, _RELEASE, -use.amount, use) for use in nonempty]
    events += [(use.since, _ACQUIRE_EXEMPT if use.exempt else _ACQUIRE, use.amount, use) for use in nonempty]
    level = 0
    for _, _, delta, use in sorted(events):
        level += delta
        if delta > 0:
            yield use, level


class _StepFunction:
    """A piecewise constant function of time. The first value also holds before the first step."""

    def __init__(self, steps: dict[int, float]) -> None:
        self._times = sorted(steps)
        self._values = [steps[time] for time in self._times]
        areas = (steps[since] * (until - since) for since, until in pairwise(self._times))
        self._prefix_sums = list(accumulate(areas, initial=0.0))

    def integral(self, since: int, until: int) -> float:
        first, last = (max(0, bisect_right(self._times, time) - 1) for time in (since, until))
        partial = self._values[last] * (until - self._times[last]) - self._values[first] * (since - self._times[first])
        return self._prefix_sums[last] - self._prefix_sums[first] + partial


class EnergyMeter:
    """An accumulator of energy, its cost and its CO2."""

    def __init__(self, problem: Problem) -> None:
        steps = {problem.times.at(step.since): step for step in problem.tariff}
        self._per_kwh: dict[Term, _StepFunction] = {}
        if steps:
            self._per_kwh["energy_cost"] = _StepFunction({time: step.price for time, step in steps.items()})
            self._per_kwh["co2"] = _StepFunction({time: step.co2 for time, step in steps.items()})
        self.totals: dict[Term, float] = {"energy": 0.0, "energy_cost": 0.0, "co2": 0.0}

    def add(self, intervals: list[Interval], kw: float) -> None:
        """Count a constant power through these intervals."""
        self.totals["energy"] += kw * total_seconds(intervals) / 3600
        for term, rate in self._per_kwh.items():
            self.totals[term] += kw * sum(rate.integral(*interval) for interval in intervals) / 3600


class DemandMeter:
    """The mean power in each metering window. Windows are numbered from 1970."""

    def __init__(self, window: int) -> None:
        self.window = window
        self._steps: dict[int, float] = defaultdict(float)  # by window: how much more it draws than the one before

    def add(self, intervals: list[Interval], kw: float) -> None:
        """Count a constant power through these intervals."""
        for since, until in intervals:
            for time, change in ((since, kw), (until, -kw)):
                number, into = divmod(time, self.window)
                self._steps[number] += change * (1 - into / self.window)
                self._steps[number + 1] += change * into / self.window

    def levels(self) -> list[tuple[int, float]]:
        """The start of each window whose mean differs from the one before, with that mean."""
        numbers = sorted(self._steps)
        means = accumulate(self._steps[number] for number in numbers)
        return [(number * self.window, mean) for number, mean in zip(numbers, means, strict=True)]
