"""A seeded generator of teams, spare moulds, mould service and a power cap, for a synthetic plant with rules."""

import numpy as np

from .copies import Json

_DAY = 24 * 60
_SPARE_SHARE = 0.25  # of the jobs
_SPARE_PACE = 1.25
_SERVICES = 6
_SERVICE_MINUTES = 16 * 60
_CAP_SHARE = 0.8  # of what the hall draws when every press runs a mean job of its own


def with_resources(problem: Json, seed: int) -> Json:
    """A day team works Monday to Friday and the first Saturday, and one more setter is in whenever a press is open."""
    rng = np.random.default_rng([seed, 1])
    jobs = problem["jobs"]
    day_team = {"people": problem["crew"], "shifts": ["Mon-Fri 06:00-22:00"]}
    day_team["extra_shifts"] = [{"from": 5 * _DAY, "to": 5 * _DAY + 8 * 60}]
    serviced = rng.permutation(sorted({job["tool"] for job in jobs}))[:_SERVICES].tolist()
    powers = [
        [60 * job["on"][machine["id"]]["kwh"] / job["on"][machine["id"]]["minutes"] for job in able]
        for machine in problem["machines"]
        if (able := [job for job in jobs if machine["id"] in job["on"]])
    ]
    least_kw = max(map(max, powers)) + sum(machine["idle_kw"] for machine in problem["machines"])
    return problem | {
        "jobs": [_with_spare(job, jobs, rng) if rng.random() < _SPARE_SHARE else job for job in jobs],
        "crew": [day_team, {"people": 1, "shifts": ["Mon-Sat 06:00-06:00"]}],
        "tool_downtime": [
            {"tool": tool, "from": day * _DAY, "to": day * _DAY + _SERVICE_MINUTES} for day, tool in enumerate(serviced)
        ],
        "power": {"cap_kw": round(max(least_kw + 1, _CAP_SHARE * sum(map(np.mean, powers))))},
    }


def _with_spare(job: Json, jobs: list[Json], rng: np.random.Generator) -> Json:
    """The job can also be made, more slowly, with the mould of another that fits the same presses."""
    others = [other for other in jobs if other["on"].keys() == job["on"].keys() and other["tool"] != job["tool"]]
    if not others:
        return job
    other = others[rng.integers(len(others))]
    slower = {name: {key: round(_SPARE_PACE * value) for key, value in run.items()} for name, run in job["on"].items()}
    usual = {key: job[key] for key in ("on", "tool", "family")}
    spare = {"on": slower, "tool": other["tool"], "family": other["family"]}
    return {key: value for key, value in job.items() if key not in usual} | {"modes": {"usual": usual, "spare": spare}}
