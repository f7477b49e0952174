"""Plans of the plants with rules, the papers' just-in-time example, and what shifts and a tariff cost in speed."""

from collections.abc import Iterator
from pathlib import Path

from greenshift import planner
from greenshift.shop import parse_plan, parse_problem

from .datasets import RULES_PLANTS, has_plant, plant
from .instances.public import Instance
from .support.references import plant_instances
from .support.results import arguments, mean_and_spread, publish
from .support.runs import above, checked_cost, moves_a_second, planned


def over_seeds(instance: Instance, seconds: float, seeds: int) -> list[str]:
    problem = instance.problem()
    costs = [planned(problem, seconds, seed=seed).cost for seed in range(seeds)]
    gaps = mean_and_spread([cost / instance.best - 1 for cost in costs], "+.2%")
    return [instance.name, f"{instance.best:,.1f}", mean_and_spread(costs, ",.0f"), gaps, above(max(costs), min(costs))]


def just_in_time(data: Path | None) -> Iterator[list[str]]:
    """The rows of the paper's worked example, where the data folder has it."""
    if has_plant(data, "small/just-in-time"):
        example = parse_problem(plant(data, "small/just-in-time"))
        published = checked_cost(example, parse_plan(plant(data, "small/just-in-time.plan")))
        yield ["just in time: the published plan", f"{published:g}"]
        yield ["just in time: green, 1 s", f"{planned(example, 1).cost:g}"]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, nargs="+", default=[10], help="a row for each")
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    planner.warm_up()
    plants = plant_instances(given.data, RULES_PLANTS[:-1])
    header = ["seconds", "plant", "reference", f"cost, {given.seeds} seeds", "gap", "dearest against cheapest"]
    gaps = ([f"{seconds:g}", *over_seeds(each, seconds, given.seeds)] for each in plants for seconds in given.seconds)
    publish("plans-rules", header, gaps, given.publish)
    ruled = plant(given.data, "presses-250x20-rules")
    plain = parse_problem(plant(given.data, "presses-250x20"))
    rows = [
        *just_in_time(given.data),
        [
            "250 x 20, no rules: million moves a second",
            f"{moves_a_second(plain) / 1e6:.1f}",
        ],
        ["250 x 20, with shifts and a tariff: the same", f"{moves_a_second(parse_problem(ruled)) / 1e6:.1f}"],
    ]
    publish("rules", ["what", "measured"], rows, given.publish)


if __name__ == "__main__":
    main()
