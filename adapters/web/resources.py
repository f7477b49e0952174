"""The chart's data on what presses share: the setup crew, the moulds' downtime, and power with its tariff."""

from bisect import bisect_right
from typing import Any

import numpy as np

from ...shop.analysis.kpis import power_curve, time_span
from ...shop.core.breaches import power_breaches
from ...shop.formatting import figure
from ...shop.kernels.records import Array
from ...shop.model.calendar import open_time
from ...shop.model.problem import Problem
from ...shop.schedule import Schedule

Steps = list[tuple[int, float]]  # each value holds from its time until the next


def team_shifts(problem: Problem, until: int) -> list[dict[str, Any]]:
    """Each team with the shifts that it begins before this time."""
    return [
        {
            "name": team.name or f"Team {number}",
            "people": team.people,
            "shifts": [shift for shift in open_time(problem, team) if shift[0] < until],
        }
        for number, team in enumerate(problem.teams, 1)
    ]


def busy_crew(schedule: Schedule) -> Steps:
    """The people who are at setups."""
    return _steps(*schedule.crew_profile)


def tool_downtime(problem: Problem) -> list[dict[str, Any]]:
    """The periods in which a mould is away, the earliest first."""
    at = problem.times.at
    periods = sorted((at(span.since), at(span.until), span.tool) for span in problem.tool_downtime)
    return [{"tool": tool, "since": since, "until": until} for since, until, tool in periods]


def power_data(schedule: Schedule) -> dict[str, Any]:
    """What `power.js` reads. The load is the metered one where there is a cap, or the peak is in the objective."""
    if schedule.problem.power.cap_kw or "peak_kw" in schedule.cost_function.terms:
        return _metered_load(schedule) | _tariff_steps(schedule)
    return {"kw": [(time, round(kw, 2)) for time, kw in power_curve(schedule)], **_tariff_steps(schedule)}


def _metered_load(schedule: Schedule) -> dict[str, Any]:
    """The mean of each window, the first of the highest windows, and the stretches over the cap."""
    origin, window, kw = profile = schedule.load_profile
    cap = schedule.problem.power.cap_kw
    times = origin + window * np.arange(len(kw))
    return {
        "kw": _steps(times, kw.round(2).clip(min=0)) if profile.peak_kw else [],
        "window": window,
        "peak": {
            "since": int(times[kw.round(6).argmax()]),
            "kw": profile.peak_kw,
            "label": f"Peak {figure(profile.peak_kw)} kW",
        },
        "cap": cap,
        "over": [(each.since, each.until) for each in power_breaches(profile, schedule.rows, cap)] if cap else [],
    }


def _tariff_steps(schedule: Schedule) -> dict[str, Any]:
    """The steps of price and of CO2 within the plan's time span, and where they are estimates.

    A series that is always 0 is left out.
    """
    steps = schedule.arrays.tariff
    since, until = time_span(schedule)
    first = max(0, bisect_right(steps["since"], since) - 1)
    steps = steps[first : max(first + 1, bisect_right(steps["since"], until))]
    times = [since, *steps["since"][1:].tolist()]
    data: dict[str, Any] = {}
    for key in ("price", "co2"):
        if steps[key].any():
            data[key] = list(zip(times, steps[key].tolist(), strict=True))
            spans = schedule.problem.estimated_spans(key, schedule.problem.times)
            clipped = ((max(since, opens or since), min(until, closes or until)) for opens, closes in spans)
            data[f"{key}_estimated"] = [(opens, closes) for opens, closes in clipped if opens < closes]
    return data


def _steps(times: Array, values: Array) -> Steps:
    """A series without the values that repeat the one before."""
    changed = np.diff(values, prepend=-1) != 0
    return list(zip(times[changed].tolist(), values[changed].tolist(), strict=True))
