"""Notes on a problem that is valid, and that its tables' author may still not have meant."""

from collections.abc import Iterator

from ....shop import Problem
from ....shop.formatting import counted
from ....shop.model.lint import estimate_notes
from ....shop.model.times import TimeBase

_TIME_FORMAT = "%Y-%m-%d %H:%M"
_DAY_SECONDS = 24 * 3600


def problem_notes(problem: Problem, times: TimeBase) -> list[str]:
    """`times` has the problem's start, or the present where it has none."""
    orders = [*_overdue_orders(problem, times), *_late_releases(problem, times)]
    return [*orders, *estimate_notes(problem, times), *_tariff_dates(problem, times), *_unused_tariff(problem)]


def _overdue_orders(problem: Problem, times: TimeBase) -> Iterator[str]:
    dues = {job.id: times.by(job.due) for job in problem.jobs if job.due is not None and job.share_left}
    if overdue := sorted((due, name) for name, due in dues.items() if due < times.start):
        due, name = overdue[0]
        count = f"{counted(len(overdue), 'order')} {'is' if len(overdue) == 1 else 'are'} overdue at the start"
        yield f"{count}; the oldest, {name!r}, was due on {times.local(due - 1):%Y-%m-%d}"


def _late_releases(problem: Problem, times: TimeBase) -> Iterator[str]:
    dated = ((job.id, job.release, job.due) for job in problem.jobs)
    late = [name for name, release, due in dated if release and due and times.at(release) > times.by(due)]
    if late:
        yield f"the release is after the due date in {counted(len(late), 'order')}, such as {min(late)!r}"


def _tariff_dates(problem: Problem, times: TimeBase) -> Iterator[str]:
    """A list of changes that misses the start. A series has estimates there, and a note on those."""
    starts = [times.at(step.since) for step in problem.tariff]
    if len(starts) > 1 and not any(step.estimated for step in problem.tariff):
        first, last = min(starts), max(starts)
        if last < times.start:
            since = times.local(last)
            yield f"the tariff ends before the start, so its step of {since:{_TIME_FORMAT}} holds throughout"
        elif first > times.start + _DAY_SECONDS:
            yield f"the tariff begins on {times.local(first):{_TIME_FORMAT}}, so its first step holds until then"


def _unused_tariff(problem: Problem) -> Iterator[str]:
    objective = problem.objective
    terms = objective.order or [term for term, rate in (objective.rates or objective.shares).items() if rate]
    for key, values, term in (("price", "prices", "energy_cost"), ("co2", "carbon", "co2")):
        if term not in terms and any(getattr(step, key) for step in problem.tariff):
            yield f"the plan ignores the tariff's {values}, as the objective has no term {term}"
