"""Warnings about a valid problem that its author may not have meant, and about a plan made at other rates."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import timedelta
from itertools import islice
from typing import TypeVar

from ..formatting import counted, duration
from .base import Term
from .calendar import parse_shift
from .plan import Plan
from .problem import Problem, TariffKey
from .setup_lookup import SetupLookup
from .times import DAY_MINUTES, TimeBase, parse_time_of_day

K = TypeVar("K")
_MAX_WARNINGS_PER_CHECK = 5
_MAX_EXAMPLES = 3  # changes of family that one warning names
_TARIFF_WORDS: dict[TariffKey, str] = {"price": "prices", "co2": "carbon values"}
_MAX_GAPS = 5  # of a tariff, that one note names


def lint_problem(problem: Problem) -> list[str]:
    checks = (_misspelt_families, _misspelt_tools, _unpriced_terms, _conflicting_entries, _cut_shifts)
    warnings = [warning for check in checks for warning in islice(check(problem), _MAX_WARNINGS_PER_CHECK)]
    return uncovered_changes(problem) + warnings


def uncovered_changes(problem: Problem) -> list[str]:
    """Warnings that name changes of family which take no time because no setup block covers them."""
    if not problem.setups:
        return []
    families: dict[str, dict[str, None]] = defaultdict(dict)  # an ordered set for each machine
    for job in problem.variants:
        for name in job.on:
            families[name][job.setup_family] = None
    lookup = SetupLookup(problem)
    warnings = []
    omitted = 0
    for machine in problem.machines:
        gaps = lookup.uncovered(machine.id, families[machine.id], machine.mounted)
        if len(warnings) == _MAX_WARNINGS_PER_CHECK:
            omitted += any(gaps)
        elif found := list(gaps):
            warnings.append(_describe_gaps(machine.id, found))
    if omitted:
        warnings.append(f"{omitted} more of the machines have changes of family that no setup block covers")
    return warnings


def _describe_gaps(machine: str, gaps: list[tuple[str, set[str]]]) -> str:
    count = sum(len(targets) - (before in targets) for before, targets in gaps)
    changes = (f"{before!r} to {after!r}" for before, targets in gaps for after in sorted(targets) if after != before)
    more = f" and {count - _MAX_EXAMPLES:,} more" if count > _MAX_EXAMPLES else ""
    examples = ", ".join(islice(changes, _MAX_EXAMPLES))
    return f"on {machine!r} no setup block covers these changes of family, so they take no time: {examples}{more}"


def estimate_notes(problem: Problem, times: TimeBase) -> list[str]:
    """Notes that say where the tariff's values are estimates: before the first, in gaps, and after the last."""

    def when(at: int) -> str:
        return f"{times.local(at):%Y-%m-%d %H:%M}"

    notes = []
    for key, values in _TARIFF_WORDS.items():
        spans = problem.estimated_spans(key, times)
        gaps = [(since, until) for since, until in spans if since and until]
        gaps.sort(key=lambda gap: gap[1] <= times.start)  # those that the plan can meet come first
        places = [f"before {when(until)}" for since, until in spans if until and not since]
        places += [f"in a gap of {duration(b - a)} from {when(a)} to {when(b)}" for a, b in gaps[:_MAX_GAPS]]
        if len(gaps) > _MAX_GAPS:
            places.append(f"in {counted(len(gaps) - _MAX_GAPS, 'more gap')}")
        places += [f"from {when(since or times.start)} on" for since, until in spans if not until]
        if places:
            listed = ", ".join(places[:-1]) + " and " * (len(places) > 1) + places[-1]
            effect = "they are estimated by the profile of the known hours, and no saving is claimed for them"
            notes.append(f"the tariff has no {values} {listed}; {effect}")
    return notes


def rates_note(problem: Problem, plan: Plan, own_rates: bool = False) -> list[str]:
    """A note that says whose rates price the plan, if it was made for another objective. Otherwise no note.

    A problem's `rates` or `order` price a plan, unless `own_rates` keeps the plan's. Under weights the plan's count.
    """
    objective = problem.objective
    if not plan.rates or _matches_objective(plan, problem):
        return []
    made = f"the plan was made at other rates ({_format_rates(plan.rates)}) than the problem's objective gives"
    if objective.order:
        return [f"{made}; its cost here is the problem's first term, {objective.order[0]}"]
    if objective.rates and not own_rates:
        return [f"{made}; it is priced here at the problem's ({_format_rates(objective.rates)})"]
    return [f"{made}; it is priced here at its own"]


def _matches_objective(plan: Plan, problem: Problem) -> bool:
    objective = problem.objective
    expected = dict(objective.rates or dict.fromkeys((objective.order or ())[:1], 1.0))
    for term, share in objective.shares.items():
        known = (bounds[term] for bounds in (objective.bounds, plan.bounds) if term in bounds)
        width = next((worst - best for best, worst in known if worst > best), None)
        expected[term] = share / width if width else plan.rates.get(term, share)
    terms = expected | plan.rates
    return all(math.isclose(expected.get(term, 0), plan.rates.get(term, 0), rel_tol=1e-6) for term in terms)


def _format_rates(rates: Mapping[Term, float]) -> str:
    return ", ".join(f"{term} {rate:.4g}" for term, rate in rates.items())


def _misspelt_families(problem: Problem) -> Iterator[str]:
    named = [job.family for job in problem.variants] + [machine.mounted for machine in problem.machines]
    first: dict[str, str] = {}
    for family in dict.fromkeys(filter(None, named)) if problem.setups else ():
        if (other := first.setdefault(family.strip().casefold(), family)) != family:
            yield f"{other!r} and {family!r} count as different families, though only case or spaces tell them apart"


def _misspelt_tools(problem: Problem) -> Iterator[str]:
    """An unused tool is normal, unless a job uses an unlisted tool of nearly the same name."""
    needed = dict.fromkeys(job.tool for job in problem.variants if job.tool)
    uncounted = {_normalise_name(tool): tool for tool in needed if tool not in problem.tools}
    for tool in problem.tools:
        if tool not in needed and (meant := uncounted.get(_normalise_name(tool))):
            yield f"no job uses the tool {tool!r}, so its copies do not count; did you mean {meant!r}?"


def _normalise_name(name: str) -> str:
    """Without case, punctuation or the zeros that pad a number."""
    return re.sub(r"(?<!\d)0+(?=\d)|[\W_]", "", name.casefold())


def _unpriced_terms(problem: Problem) -> Iterator[str]:
    objective = problem.objective
    prices = objective.rates or objective.shares
    terms = objective.order or [term for term, price in prices.items() if price]
    if not terms:
        yield "every term of the objective counts 0, so any plan is as good as another"
    for term, key in (("energy_cost", "price"), ("co2", "co2")):
        if term in terms and not any(getattr(step, key) for step in problem.tariff):
            yield f"the objective counts {term}, which is always 0: no step of `tariff` has a {key}"
    if "earliness" in terms and not any(job.earliness_weight and job.due is not None for job in problem.jobs):
        yield "the objective counts earliness, which is always 0: no job has both `due` and `earliness_weight`"
    if "peak_kw" in terms and not any(run.kwh for job in problem.variants for run in job.on.values()):
        yield "the objective counts peak_kw, and no job has `kwh`"
    for term in objective.bounds:
        if term not in prices:
            yield f"the bounds of {term} are not used: it has no weight"


def _cut_shifts(problem: Problem) -> Iterator[str]:
    """The shifts that are under way as a holiday begins or ends."""
    day_start = parse_time_of_day(problem.day_start)
    today = problem.times.local(problem.times.start).date()
    holidays = [day for day in sorted(problem.holidays) if day >= today - timedelta(days=1)]
    for text in dict.fromkeys(text for owner in (*problem.machines, *problem.teams) for text in owner.shifts or ()):
        weekdays, opens, closes = parse_shift(text)
        if 0 < (day_start - opens) % DAY_MINUTES < closes - opens:
            cut_days = {(weekday + (day_start < opens) - back) % 7 for weekday in weekdays for back in (0, 1)}
            if holiday := next((day for day in holidays if day.weekday() in cut_days), None):
                advice = "`day_start` says when a holiday begins"
                yield f"the holiday {holiday} cuts the shift {text!r} at {problem.day_start}; {advice}"


def _conflicting_entries(problem: Problem) -> Iterator[str]:
    for source, target in _conflicting_keys(((leg.source, leg.target), leg.minutes) for leg in problem.transport):
        yield f"`transport` has different times from {source!r} to {target!r}; the last one counts"
    for at in _conflicting_keys((problem.times.at(step.since), (step.price, step.co2)) for step in problem.tariff):
        yield f"`tariff` has different steps from {problem.times.text(at)}; the last one counts"


def _conflicting_keys(pairs: Iterable[tuple[K, object]]) -> list[K]:
    """The keys that are given more than one distinct value."""
    return [key for key, count in Counter(key for key, _ in dict.fromkeys(pairs)).items() if count > 1]
