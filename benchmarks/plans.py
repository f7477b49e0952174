"""Green against the best known costs and against its rivals, with the same seconds. The checker prices every plan."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import mean

from greenshift.shop import Plan, Problem

from . import baseline, rivals
from .formats import Instance, sets
from .results import FIGURES, arguments, publish
from .runs import above, checked_cost, planned

SECONDS = {
    "plants": 10,
    "cicirello": 3,
    "pessoa": 2,
    "vallada-small": 1,
    "vallada-large": 10,
    "fjsp": 10,
    "common-due-date": 2,
}
SOLVERS: dict[str, Callable[[Problem, float], Plan | None]] = {
    "green": lambda problem, seconds: planned(problem, seconds).to_plan(),
    "CP-SAT": rivals.solve,
    "annealer": baseline.solve,
}
CURVE_PLANT, CURVE_SECONDS = "presses-250x20", (0.3, 1, 3, 10)
_MOST_FILES = 40  # of a larger set, every third is taken
_ROUNDING = 2e-5  # the plants' references have one decimal
Costs = dict[Instance, float | None]


def solved(solver: str, instances: Sequence[Instance], seconds: float) -> Costs:
    costs: Costs = {}
    for instance in instances:
        plan = SOLVERS[solver](problem := instance.problem(), seconds)
        costs[instance] = checked_cost(problem, plan) if plan else None
    return costs


def summary(costs: Costs) -> list[str]:
    """The mean gap leaves out the files whose best cost is 0; the total keeps them."""
    found = {instance: cost for instance, cost in costs.items() if cost is not None}
    if not found:
        return [f"0 of {len(costs)}", "", "", ""]
    return [
        f"{len(found)} of {len(costs)}",
        above(mean([cost / instance.best for instance, cost in found.items() if instance.best] or [1]), 1),
        above(sum(found.values()), sum(instance.best for instance in found)),
        str(sum(cost <= instance.best * (1 + _ROUNDING) for instance, cost in found.items())),
    ]


def compared(
    name: str, instances: Sequence[Instance], seconds: float, every: int, to_docs: bool
) -> Iterator[list[str]]:
    """Green runs on every file. The rivals run on a sample, on which green is shown again."""
    sample = instances if name == "plants" else instances[::every]
    costs = {solver: solved(solver, instances if solver == "green" else sample, seconds) for solver in SOLVERS}
    files = [[each.name, f"{each.best:,.1f}", *(_gap(costs[by], each) for by in SOLVERS)] for each in instances]
    publish(f"plans-{name}", ["file", "reference", *SOLVERS], files, to_docs and name == "plants")
    if len(sample) < len(instances):
        yield [name, f"{seconds:g}", "green, all files", *summary(costs["green"])]
    for solver in SOLVERS:
        yield [name, f"{seconds:g}", solver, *summary({each: costs[solver][each] for each in sample})]


def _gap(costs: Costs, instance: Instance) -> str:
    if (cost := costs.get(instance)) is None:
        return "no plan" if instance in costs else ""
    return above(cost, instance.best) if instance.best else f"{cost:g}"


def curve(instance: Instance, target: Path) -> None:
    """Each point is a run of its own, since a search paces itself by its budget."""
    from matplotlib.figure import Figure

    problem, figure = instance.problem(), Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    agents = {"agents": lambda problem, seconds: planned(problem, seconds, method="agents").to_plan()}
    for name, solve in (SOLVERS | agents).items():
        plans = {seconds: plan for seconds in CURVE_SECONDS if (plan := solve(problem, seconds))}
        gaps = [100 * (checked_cost(problem, plan) / instance.best - 1) for plan in plans.values()]
        axes.plot(list(plans), gaps, "o-", label=name)
    axes.set(xscale="log", xlabel="seconds", ylabel="cost above the reference, %", title=instance.name)
    axes.set_yscale("symlog", linthresh=2)
    axes.set_xticks(CURVE_SECONDS, map(str, CURVE_SECONDS))
    axes.set_yticks(ticks := [0, 1, 2, 5, 10, 20, 50, 100, 200], map(str, ticks))
    axes.set_ylim(bottom=-0.5)
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(target, dpi=110)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--only", choices=SECONDS, help="one set, and no plot")
    parser.add_argument("--rivals-every", type=int, default=4, metavar="N", help="the rivals take every Nth file")
    parser.add_argument("--quick", action="store_true", help="the first file of each set, for a tenth of the time")
    given = parser.parse_args()
    rows, every_set = [], sets(given.data)
    for name, instances in every_set.items():
        if given.only in (None, name):
            chosen = instances[:1] if given.quick else instances[:: 1 + 2 * (len(instances) > _MOST_FILES)]
            seconds = SECONDS[name] / (10 if given.quick else 1)
            rows += compared(name, chosen, seconds, given.rivals_every, given.publish)
    header = ["set", "seconds", "solver", "files with a plan", "mean gap", "gap of the total", "at or under the best"]
    publish("plans", header, rows, given.publish and not given.only)
    if not (given.only or given.quick):
        folder = FIGURES.parent if given.publish else Path()
        curve(next(each for each in every_set["plants"] if each.name == CURVE_PLANT), folder / "cost-against-time.png")


if __name__ == "__main__":
    main()
