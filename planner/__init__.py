"""Problem in, plan out: the GA with its agents, the annealer, and one file for each other method."""

from .budget import Budget
from .fronts import front
from .planning import METHODS, plan, warm_up
from .run import Tactics

__all__ = ["METHODS", "Budget", "Tactics", "front", "plan", "warm_up"]
