"""What the hall's rules bring and cost: planning by the tariff, the papers' just-in-time example, and speed."""

from collections.abc import Iterator
from statistics import mean

from greenshift import planner
from greenshift.shop import check_plan, parse_plan, parse_problem

from .formats import plant
from .plants import Json
from .results import arguments, publish
from .runs import checked_cost, moves_a_second, planned


def blind(problem: Json) -> Json:
    """The same plant with one price for every hour: the mean of its tariff's steps."""
    flat = problem["tariff"][0] | {"price": mean(step["price"] for step in problem["tariff"])}
    return problem | {"tariff": [flat]}


def by_the_tariff(real: Json, seconds: float) -> Iterator[list[str]]:
    """Both plans are priced by the real tariff."""
    for name, seen in (("by the tariff", real), ("blind to it", blind(real))):
        machines = planned(parse_problem(seen), seconds).to_plan().to_json()["machines"]
        verdict = check_plan(parse_problem(real), parse_plan({"machines": machines}))
        assert not verdict.faults, verdict.faults
        figures = [verdict.terms[term] for term in ("energy_cost", "tardiness", "setup")]
        yield [name, *(f"{figure:,.0f}" for figure in (*figures, verdict.cost))]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    given = parser.parse_args()
    planner.warm_up()
    ruled = plant(given.data, "presses-250x20-rules")
    header = ["plan", "energy cost", "tardiness", "setup minutes", "cost"]
    publish("tariff", header, by_the_tariff(ruled, given.seconds), given.publish)
    example = parse_problem(plant(given.data, "small/just-in-time"))
    published = checked_cost(example, parse_plan(plant(given.data, "small/just-in-time.plan")))
    plain = parse_problem(plant(given.data, "presses-250x20"))
    rows = [
        ["just in time: the published plan", f"{published:g}"],
        ["just in time: green, 1 s", f"{planned(example, 1).cost:g}"],
        [
            "250 x 20, no rules: million moves a second",
            f"{moves_a_second(plain) / 1e6:.1f}",
        ],
        ["250 x 20, with shifts and a tariff: the same", f"{moves_a_second(parse_problem(ruled)) / 1e6:.1f}"],
    ]
    publish("rules", ["what", "measured"], rows, given.publish)


if __name__ == "__main__":
    main()
