"""What planning by the hour's price and carbon saves, against a plan made blind to them."""

import csv
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from statistics import mean

from greenshift.shop import check_plan, parse_plan, parse_problem

from .instances.copies import Json
from .instances.presses import moulding_plant
from .support.results import arguments, mean_and_spread, publish
from .support.runs import planned

LOAD = 0.6
# Lateness is so dear that neither plan trades it for anything. Carbon is priced by the kilogram.
RATES = {"tardiness": 2, "setup": 0.5, "energy_cost": 1, "co2": 0.1}
TERMS = ("energy_cost", "co2", "tardiness", "setup")
_DAYS = 19  # the clocks change on the twentieth


def _series(path: Path, time_format: str) -> dict[int, float]:
    """A file's values from its first Monday at 06:00, by the minutes since then."""
    rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1:]
    values = {datetime.strptime(time, time_format): float(value) for time, value in rows if value}
    start = min(time for time in values if (time.weekday(), time.hour) == (0, 6))
    minutes = {(time - start) // timedelta(minutes=1): value for time, value in values.items()}
    return {minute: value for minute, value in minutes.items() if 0 <= minute < _DAYS * 24 * 60}


def grid_tariff(folder: Path) -> list[Json]:
    """Belgian day-ahead prices, with German carbon intensity from the same days of the week."""
    prices = _series(folder / "prices-belgium.csv", "%d%b%Y %H:%M:%S")
    carbon = _series(folder / "carbon-germany.csv", "%Y-%m-%d %H:%M:%S")
    return [
        {"from": minute, "price": prices[minute // 60 * 60], "co2": grams / 1000} for minute, grams in carbon.items()
    ]


def hall(jobs: int, machines: int, rules: bool, tariff: list[Json] | None) -> Json:
    """A synthetic hall whose runs fill 60% of its open time. Without a tariff it keeps the generator's."""
    with_rules = moulding_plant(jobs, machines, 0, rules=True, load=LOAD)
    plant = with_rules if rules else moulding_plant(jobs, machines, 0, load=LOAD)
    return plant | {"tariff": tariff or with_rules["tariff"], "objective": {"rates": RATES}}


def blind(problem: Json) -> Json:
    """The same plant with one price and one intensity for every hour: the means of its tariff's steps."""
    means = {key: mean(step[key] for step in problem["tariff"]) for key in ("price", "co2")}
    return problem | {"tariff": [problem["tariff"][0] | means]}


def real_terms(real: Json, seen: Json, seconds: float, seed: int) -> list[float]:
    """The terms in the real plant of a plan made for the one seen."""
    machines = planned(parse_problem(seen), seconds, seed=seed).to_plan().to_json()["machines"]
    verdict = check_plan(parse_problem(real), parse_plan({"machines": machines}))
    assert not verdict.faults, verdict.faults
    return [verdict.terms[term] for term in TERMS]


def compared(name: str, real: Json, seconds: float, seeds: int) -> Iterator[list[str]]:
    """A row for the blind plans, and one for those made by the tariff, with what they save."""
    blind_runs, runs = (
        list(zip(*(real_terms(real, seen, seconds, seed) for seed in range(seeds)), strict=True))
        for seen in (blind(real), real)
    )
    savings = [f"{1 - mean(ours) / mean(theirs):.1%}" for ours, theirs in zip(runs[:2], blind_runs[:2], strict=True)]
    yield [name, "blind", *(mean_and_spread(term, ",.0f") for term in blind_runs), "", ""]
    yield [name, "by the tariff", *(mean_and_spread(term, ",.0f") for term in runs), *savings]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--seeds", type=int, default=3, help="plans of each kind")
    parser.add_argument("--quick", action="store_true", help="a hall of 30 jobs on 4 presses")
    given = parser.parse_args()
    folder = given.data / "public" / "grid" if given.data else None
    tariff = grid_tariff(folder) if folder and folder.is_dir() else None
    size = (30, 4) if given.quick else (250, 20)
    rows = [
        row
        for name, rules in (("always open", False), ("shifts, moulds, crew", True))
        for row in compared(name, hall(*size, rules, tariff), given.seconds, given.seeds)
    ]
    what = f"hall, {'real' if tariff else 'synthetic'} tariff"
    header = [what, "plan", "bill", "kg of CO2", "weighted minutes late", "setup minutes", "bill saved", "CO2 saved"]
    publish("tariff", header, rows, given.publish and bool(tariff))


if __name__ == "__main__":
    main()
