"""The vocabulary and its arithmetic: problems, plans, their cost, and the checker."""

from .errors import InputError
from .plan import Plan, parse_plan
from .problem import Problem
from .validation import parse_problem

__all__ = ["InputError", "Plan", "Problem", "parse_plan", "parse_problem"]
