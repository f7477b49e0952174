"""What the GA and the agents add, at equal time: the agents against the plain GA, and green with parts left out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from greenshift.planner import Tactics

from .datasets import MAIN_PLANT, PLAIN_PLANTS
from .instances.public import Instance, public_sets
from .support.references import plant_instances
from .support.results import arguments, mean_and_spread, publish
from .support.runs import planned

PUBLIC_INSTANCES = ("wt_sds_1", "I_100_10_S_1-99_1", "mk10")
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
WHOLE_OR_NOT: Variants = {name: PARTS[name] for name in ("green", "local search alone")}


def gaps(instances: Sequence[Instance], variants: Variants, seconds: float, seeds: int) -> Iterator[list[str]]:
    for instance in instances:
        problem = instance.problem()
        samples = (
            [planned(problem, seconds, seed=seed, **options).cost / instance.best - 1 for seed in range(seeds)]
            for options in variants.values()
        )
        yield [instance.name, *(mean_and_spread(sample, "+.2%") for sample in samples)]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seconds", type=float, default=2, help="of a run; five times that in the table `method`")
    parser.add_argument("--only", choices=("agents", "ablation", "method"))
    parser.add_argument("--quick", action="store_true", help="one seed, and a twentieth of the time")
    given = parser.parse_args()
    share = 0.05 if given.quick else 1
    seconds = share * given.seconds
    presses = plant_instances(given.data, [name for name in PLAIN_PLANTS if name.startswith("presses")], share)
    others = [each for files in public_sets(given.data).values() for each in files if each.name in PUBLIC_INSTANCES]
    largest = plant_instances(given.data, [MAIN_PLANT, f"{MAIN_PLANT}-rules"], share)
    for name, instances, variants, factor, seeds in (
        ("agents", presses, AGENTS, 1, 5),
        ("ablation", presses[2:] + others, PARTS, 1, 3),
        ("method", largest, WHOLE_OR_NOT, 5, 10),
    ):
        if given.only in (None, name):
            rows = gaps(instances, variants, factor * seconds, 1 if given.quick else seeds)
            publish(name, ["problem", *variants], rows, given.publish)


if __name__ == "__main__":
    main()
