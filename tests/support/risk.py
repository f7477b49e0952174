"""Plans of synthetic plants and a watched budget, for the tests of methods, risk and bounds."""

import time

from greenshift import planner
from greenshift.shop import parse_problem

from .plants import random_problem


class Watch:
    """A budget in seconds that counts how often its clock is read once they are over. Load does not raise that."""

    def __init__(self, seconds):
        self.budget, self.late_looks, self._end = planner.Budget(seconds, clock=self._read), 0, None

    def _read(self):
        now = time.monotonic()
        self._end = self._end or now + self.budget.seconds
        self.late_looks += now >= self._end
        return now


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
