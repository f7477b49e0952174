"""What the GA and the agents add, at equal time: the agents against the plain GA, and green with parts left out."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import mean
from typing import Any

from greenshift.planner import Tactics

from .formats import Instance, sets
from .results import arguments, publish
from .runs import above, planned

Variants = Mapping[str, Mapping[str, Any]]
AGENTS: Variants = {
    "genetic": {"method": "genetic"},
    "agents: WLJ, BAM": {"method": "agents"},
    "BLJ, BAM": {"method": "agents", "tactics": Tactics("blj")},
    "WLJ, WAM": {"method": "agents", "tactics": Tactics("wlj", "wam")},
}
PARTS: Variants = {
    "green": {},
    "without the agents": {"tactics": Tactics(agents=False)},
    "without the population": {"tactics": Tactics(population=False)},
    "local search alone": {"tactics": Tactics(agents=False, population=False)},
    "GA and agents alone": {"method": "agents"},
    "GA alone": {"method": "genetic"},
}


def gaps(instances: Sequence[Instance], variants: Variants, seconds: float, seeds: int) -> Iterator[list[str]]:
    for instance in instances:
        problem = instance.problem()
        costs = (
            mean(planned(problem, seconds, seed=seed, **options).cost for seed in range(seeds))
            for options in variants.values()
        )
        yield [instance.name.partition(".")[0], *(above(cost, instance.best) for cost in costs)]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=2)
    parser.add_argument("--only", choices=("agents", "ablation"))
    parser.add_argument("--quick", action="store_true", help="one seed, and a twentieth of the time")
    given = parser.parse_args()
    every_set, seconds = sets(given.data), given.seconds / (20 if given.quick else 1)
    presses = [instance for instance in every_set["plants"] if instance.name.startswith("presses")]
    others = [every_set["cicirello"][0], every_set["vallada-large"][4], every_set["fjsp"][-1]]
    for name, instances, variants, seeds in (
        ("agents", presses, AGENTS, 5),
        ("ablation", presses[2:] + others, PARTS, 3),
    ):
        if given.only in (None, name):
            rows = gaps(instances, variants, seconds, 1 if given.quick else seeds)
            publish(name, ["problem", *variants], rows, given.publish)


if __name__ == "__main__":
    main()
