"""The papers' just-in-time example, and what shifts and a tariff cost in speed."""

from collections.abc import Iterator
from pathlib import Path

from greenshift import planner
from greenshift.shop import parse_plan, parse_problem

from .datasets import has_plant, plant
from .support.results import arguments, publish
from .support.runs import checked_cost, moves_a_second, planned


def just_in_time(data: Path | None) -> Iterator[list[str]]:
    """The rows of the paper's worked example, where the data folder has it."""
    if has_plant(data, "small/just-in-time"):
        example = parse_problem(plant(data, "small/just-in-time"))
        published = checked_cost(example, parse_plan(plant(data, "small/just-in-time.plan")))
        yield ["just in time: the published plan", f"{published:g}"]
        yield ["just in time: green, 1 s", f"{planned(example, 1).cost:g}"]


def main() -> None:
    parser = arguments(__doc__)
    given = parser.parse_args()
    planner.warm_up()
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
