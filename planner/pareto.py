"""Plans of which none is better than another in both of two terms."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..shop.goal import Goal
from ..shop.kernels.records import INFEASIBLE, Array, Draft
from ..shop.model import Term
from ..shop.schedule import Schedule
from ..shop.situation import Situation

_TRACE = 1e-30  # a rate that costs nothing, but makes the decoder keep count of its term


@dataclass
class Point:
    """A draft and its two terms, each with the same penalty for any deadline that it misses."""

    x: float
    y: float
    draft: Draft
    picks: int = 0


class Pareto:
    """`points` rise in the first term and fall in the second. `changed` is called after each gain."""

    def __init__(self, blank: Schedule, terms: tuple[Term, Term]) -> None:
        self.blank, self.terms = blank, terms
        self.points: list[Point] = []
        self.changed: Callable[[], None] = lambda: None
        self.judges = self.weighed(1, 0), self.weighed(0, 1)

    def weighed(self, first: float, second: float) -> Situation:
        """The problem with these rates for the two terms."""
        rates: dict[Term, float] = dict(zip(self.terms, (first or _TRACE, second or _TRACE), strict=True))
        return self.under(Goal(rates))

    def under(self, goal: Goal) -> Situation:
        return Situation(replace(self.blank, goal=goal), self.blank.problem.times.start)

    def spans(self) -> tuple[float, float]:
        """How far each term ranges; for a single point, its size."""
        left, right = self.points[0], self.points[-1]
        return right.x - left.x or abs(left.x) or 1, left.y - right.y or abs(left.y) or 1

    def admits(self, x: float, y: float) -> bool:
        at = bisect_right(self.points, x, key=lambda point: point.x)
        return x < INFEASIBLE and (at == 0 or y < self.points[at - 1].y)

    def add(self, draft: Draft) -> bool:
        """Keep the draft unless a point is as good in both terms, and drop those that it dominates."""
        x, y = (round(float(f"{judge.cost(draft):.11g}"), 12) for judge in self.judges)  # less the other's trace
        if not self.admits(x, y):
            return False
        first = past = bisect_left(self.points, x, key=lambda point: point.x)
        while past < len(self.points) and self.points[past].y >= y:
            past += 1
        self.points[first:past] = [Point(x, y, draft)]
        self.changed()
        return True


def undominated(values: Array) -> list[int]:
    """The rows of an array of two columns that no other row equals or beats in both, by rising first column."""
    kept, least = [], INFEASIBLE
    for x, y, index in sorted((x, y, index) for index, (x, y) in enumerate(values.tolist())):
        if y < least and x < INFEASIBLE:
            kept.append(index)
            least = y
    return kept
