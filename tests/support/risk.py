"""Plans of synthetic plants for the tests of risk and bounds."""

from greenshift import planner
from greenshift.shop import parse_problem

from .plants import random_problem


def planned(data, iterations=5):
    return planner.plan(parse_problem(data), planner.Budget(iterations=iterations), workers=1)


def random_plan(seed, **options):
    return planned(random_problem(seed, **options))


def hall(jobs, machines="A", **more):
    """A problem of these jobs, by id, in which a minute of lateness costs 1."""
    listed = [
        {"id": name} | job | {"on": {machine: {"minutes": minutes} for machine, minutes in job["on"].items()}}
        for name, job in jobs.items()
    ]
    problem = {"start": "2027-03-22T06:00:00+00:00", "machines": [{"id": name} for name in machines], "jobs": listed}
    return problem | {"objective": {"rates": {"tardiness": 1}}} | more
