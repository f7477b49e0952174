"""An objective made definite: the price of each term, and how two plans compare."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from .model import Term
from .plant import Plant
from .problem import Objective

Bounds = dict[Term, tuple[float, float]]
MINUTE_TERMS: tuple[Term, ...] = ("tardiness", "earliness", "max_tardiness", "makespan", "flow", "setup")
_WIDEST_RATIO = 1e9  # between the first and the last term of an order: a float has room for no more


@dataclass(frozen=True)
class Goal:
    """Under an `order`, the cost is its first term, and the others break ties."""

    rates: dict[Term, float]
    bounds: Bounds = field(default_factory=dict)
    order: tuple[Term, ...] = ()

    @staticmethod
    def stated(objective: Objective) -> "Goal | None":
        """The goal of an objective by rates or by order. Weights need their bounds first."""
        if objective.order:
            return Goal({objective.order[0]: 1.0}, order=objective.order)
        return Goal(dict(objective.rates)) if objective.rates else None

    @staticmethod
    def weighted(weights: Mapping[Term, float], bounds: Bounds) -> "Goal":
        rates: dict[Term, float] = {term: weights[term] / (worst - best) for term, (best, worst) in bounds.items()}
        return Goal(rates, bounds)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.order or tuple(term for term, rate in self.rates.items() if rate)

    def cost(self, terms: Mapping[Term, float]) -> float:
        return sum((rate * terms[term] for term, rate in self.rates.items() if rate), 0.0)

    def fitness(self, cost: float) -> float:
        return cost - sum(self.rates.get(term, 0) * best for term, (best, _) in self.bounds.items())

    def rank(self, terms: Mapping[Term, float]) -> tuple[float, ...]:
        """What to compare, rounded to twelve digits so that the order of a sum cannot decide."""
        values = [terms[term] for term in self.order] or [self.cost(terms)]
        return tuple(float(f"{value:.12g}") for value in values)

    def guide(self, plant: Plant) -> dict[Term, float]:
        """The rates that searches follow. In an order, the least step of a term outweighs the range of the next."""
        if not self.order or not plant.scales:
            return self.rates
        rates: dict[Term, float] = {self.order[0]: 1.0}
        widest = _WIDEST_RATIO ** (1 / max(1, len(self.order) - 1))
        for higher, lower in pairwise(self.order):
            step, width = plant.scales[lower]
            rates[lower] = rates[higher] * plant.scales[higher][0] / min(width, step * widest)
        return rates
