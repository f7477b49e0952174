"""Plans and repairs under teams, modes, mould service and a power cap."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import mean

from greenshift import planner, repair
from greenshift.adapters.tables.read.problem import read_tables
from greenshift.shop import Problem, parse_problem

from .datasets import FULL_PLANTS, failure_streams, plant
from .instances.public import public_sets
from .repairs import COLUMNS, Row, compared, drawn
from .support.results import arguments, mean_and_spread, publish
from .support.runs import planned

_MAPPING = Path(__file__).parents[1] / "examples" / "moulding-orders.toml"
_POWER_SECONDS = 2
_FRONT_ROWS = 8


def public_power(data: Path | None, seeds: int) -> Iterator[Row]:
    if instances := public_sets(data).get("power"):
        gaps = [
            [planned(each.problem(), _POWER_SECONDS, seed=seed).cost / each.best - 1 for each in instances]
            for seed in range(seeds)
        ]
        means = mean_and_spread([mean(each) for each in gaps], "+.2%")
        yield [len(instances), means, f"{min(map(min, gaps)):+.2%}", f"{max(map(max, gaps)):+.2%}"]


def short_against_long(data: Path | None, seconds: tuple[float, float], seeds: tuple[int, int]) -> Iterator[Row]:
    for name in FULL_PLANTS:
        problem = parse_problem(plant(data, name))
        short, long = (_costs(problem, *budget) for budget in zip(seconds, seeds, strict=True))
        gaps = mean_and_spread([cost / mean(long) - 1 for cost in short], "+.2%")
        yield [name, mean_and_spread(short, ",.0f"), mean_and_spread(long, ",.0f"), gaps]


def _costs(problem: Problem, seconds: float, seeds: int) -> list[float]:
    return [planned(problem, seconds, seed=seed).cost for seed in range(seeds)]


def repairs(data: Path | None, seconds: float, seeds: int) -> Iterator[Row]:
    """The largest plant also meets the recorded failures of its plain twin, which has the same presses."""
    for name in FULL_PLANTS:
        schedule = planned(parse_problem(plant(data, name)), seconds)
        streams = {"drawn": drawn(schedule, 32, seeds)}
        streams |= {"recorded": failure_streams(data)} if name == FULL_PLANTS[-1] else {}
        yield from ([name, kind, *row] for kind, events in streams.items() for row in compared(schedule, events))


def choice_of_moulds(data: Path | None, seconds: float, seeds: int) -> Iterator[Row]:
    """Without modes, each order has its item's fastest mould."""
    if data is None or not (folder := data / "public" / "moulding-orders").is_dir():
        return
    with_modes = read_tables(folder, None, _MAPPING)[0]
    fastest = with_modes.replace(jobs=tuple(job.in_mode(None) for job in with_modes.jobs))
    plans = {
        name: [planned(problem, seconds, seed=seed) for seed in range(seeds)]
        for name, problem in (("the fastest", fastest), ("any", with_modes))
    }
    baseline = mean(each.cost for each in plans["the fastest"])
    for name, schedules in plans.items():
        choices = sum(bool(job.modes) for job in schedules[0].problem.jobs)
        figures = [[each.cost for each in schedules]]
        figures += [[each.terms[term] for each in schedules] for term in ("tardiness", "setup")]
        saved = mean_and_spread([1 - each.cost / baseline for each in schedules], "+.1%")
        yield [
            name,
            f"{choices} of {len(with_modes.jobs)}",
            *(mean_and_spread(each, ",.0f") for each in figures),
            saved,
        ]


def peak_front(data: Path | None, seconds: float) -> Iterator[Row]:
    """With no cap. Of the front's plans, the least late under each of some evenly spaced peaks."""
    problem = parse_problem({key: value for key, value in plant(data, FULL_PLANTS[0]).items() if key != "power"})
    plans = planner.front(problem, ("peak_kw", "tardiness"), planner.Budget(seconds, clock=time.monotonic))
    points = [(each.terms["peak_kw"], each.terms["tardiness"]) for each in plans]
    lowest, highest = points[0][0], points[-1][0]
    limits = [highest - (highest - lowest) * step / _FRONT_ROWS for step in range(_FRONT_ROWS)]
    for peak, tardiness in dict.fromkeys(max(each for each in points if each[0] <= limit) for limit in limits):
        yield [f"{peak:.1f}", f"{peak / highest - 1:+.0%}", f"{tardiness:,.0f}"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each plan of a plant")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--long-seconds", type=float, default=300)
    parser.add_argument("--long-seeds", type=int, default=2)
    parser.add_argument("--only", choices=("power", "plans", "repairs", "modes", "front"))
    given = parser.parse_args()
    data, seconds, seeds = given.data, given.seconds, given.seeds
    budgets = [f"{seconds:g} s, {seeds} seeds", f"{given.long_seconds:g} s, {given.long_seeds} seeds"]
    tables = {
        "power": (["files", f"mean gap, {seeds} seeds", "smallest gap", "largest gap"], public_power(data, seeds)),
        "plans": (
            ["plant", *budgets, "gap"],
            short_against_long(data, (seconds, given.long_seconds), (seeds, given.long_seeds)),
        ),
        "repairs": (["plant", "failures", *COLUMNS], repairs(data, seconds, seeds)),
        "modes": (
            ["an order's mould", "orders with a choice", "cost", "weighted minutes late", "setup minutes", "saved"],
            choice_of_moulds(data, seconds, seeds),
        ),
        "front": (["peak, kW", "against the highest", "weighted minutes late"], peak_front(data, seconds)),
    }
    planner.warm_up()
    repair.warm_up()
    for name, (header, rows) in tables.items():
        if given.only in (None, name):
            publish(f"resources-{name}", header, rows, given.publish)


if __name__ == "__main__":
    main()
