"""Learned standards: each mould's real cycle and scrap, each kind of setup's real length, and a problem timed by them.

They are known by `cycle/MOULD`, `scrap/MOULD` and `setup/KIND`. Among a problem's factors, `cavities/MOULD` is the
number of cavities in use.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from ...shop import limits
from ...shop.model.problem import Job, Problem, Processing, Setups
from .observations import JobCard
from .press import SPEED_LIMIT, Run

MOULD_CHANGE = "mould change"
SAME_MOULD = "same mould"
FIRST_SETUP = "first setup"
SETUP_KEYS = tuple(f"setup/{kind}" for kind in (MOULD_CHANGE, SAME_MOULD, FIRST_SETUP))

MIN_SAMPLES = 3  # before a plan follows what was learned: fewer would follow one odd run
_MEMORY = 0.9  # the weight that old samples keep at each new one: more is steadier, and slower to see a change
_MAX_KEYS = 10_000


class Observed(NamedTuple):
    """What was measured of one kind of work, against its standard. Older samples count for less."""

    samples: int = 0
    actual: float = 0.0  # seconds, or parts of scrap
    standard: float = 0.0  # seconds, or parts moulded
    units: float = 0.0  # the cycles or setups in those seconds

    @property
    def ratio(self) -> float:
        return self.actual / self.standard if self.standard else 1.0


def mould_of(job: Job) -> str:
    """What a job's cycle is learned under."""
    return job.tool or job.item or job.setup_family


def setup_kind(before: Job | JobCard | None, job: Job | JobCard) -> str:
    if before is None:
        return FIRST_SETUP
    return SAME_MOULD if job.tool and job.tool == before.tool else MOULD_CHANGE


def samples_of(before: Run | None, run: Run) -> Iterator[tuple[str, Observed]]:
    """What a run shows of its setup and, once it is over, of its mould."""
    card, output = run.card, run.output
    is_measured = run.origin != "clock" and run.start is not None and card.setup > 0
    if is_measured and 1 / SPEED_LIMIT <= run.setup_seconds / card.setup <= SPEED_LIMIT:
        key = f"setup/{setup_kind(before and before.card, card)}"
        yield key, Observed(1, run.setup_seconds, card.setup / card.factors.get(key, 1), 1)
    if run.is_open or not card.quantity:
        return
    if run.pace is not None:
        key = f"cycle/{card.mould}"
        cycles = output.standard_seconds / run.standard_part_seconds / run.in_use
        standard = output.standard_seconds / card.factors.get(key, 1)
        yield key, Observed(1, output.seconds, standard, output.shots or cycles)
    if (share := run.scrap_share) is not None and output.good > 0:
        yield f"scrap/{card.mould}", Observed(1, share * output.good, output.good)


def with_samples(learned: Mapping[str, Observed], samples: Iterable[tuple[str, Observed]]) -> dict[str, Observed]:
    """The table with these samples, which come oldest first."""
    table = dict(learned)
    for key, new in samples:
        old = table.pop(key, Observed())
        sums = (_MEMORY * was + value for was, value in zip(old[1:], new[1:], strict=True))
        table[key] = Observed(old.samples + 1, *sums)
    return dict(list(table.items())[-_MAX_KEYS:])


def learned_factors(learned: Mapping[str, Observed]) -> dict[str, float]:
    """Real time over standard time, where there are enough samples."""
    times = {key: each for key, each in learned.items() if not key.startswith("scrap/")}
    return {key: round(each.ratio, 3) for key, each in times.items() if each.samples >= MIN_SAMPLES}


def cavity_factors(factors: Mapping[str, float]) -> dict[str, float]:
    return {key: number for key, number in factors.items() if key.startswith("cavities/")}


def cavity_factor(job: Job, factors: Mapping[str, float]) -> float:
    """By how much blocked cavities lengthen a job in its mode."""
    return max(1, job.cavities / factors.get(f"cavities/{mould_of(job)}", job.cavities)) if job.quantity else 1


def with_factors(problem: Problem, factors: Mapping[str, float], exponent: int = 1) -> Problem:
    """The problem with its run and setup times multiplied by these factors, or with -1 divided.

    Only a job with a quantity is changed: for any other, a new time would read as a new size of the order.
    """
    problem = problem.replace(jobs=tuple(timed_job(job, factors, exponent) for job in problem.jobs))
    setups = {key: factors[key] ** exponent for key in SETUP_KEYS if key in factors}
    if not setups:
        return problem
    models = {job.setup_family: job for job in problem.variants}
    return problem.replace(setups=tuple(_scaled_block(block, models, setups) for block in problem.setups))


def without_factors(job: Job, factors: Mapping[str, float]) -> Job:
    """A job of a problem that is timed by these factors, with its standard times again."""
    return timed_job(job, factors, -1)


def timed_job(job: Job, factors: Mapping[str, float], exponent: int = 1) -> Job:
    """The job as these factors time it. Each mode has those of its own mould."""

    def factor(variant: Job) -> float:
        return (factors.get(f"cycle/{mould_of(variant)}", 1) * cavity_factor(variant, factors)) ** exponent

    def scaled_runs(variant: Job) -> dict[str, Processing]:
        minutes = {name: _scaled(run.minutes, factor(variant)) for name, run in variant.on.items()}
        return {name: run.model_copy(update={"minutes": minutes[name]}) for name, run in variant.on.items()}

    is_same = not (factors and job.quantity) or all(factor(variant) == 1 for variant in job.variants.values())
    return job if is_same else job.with_runs(scaled_runs)


def _scaled(minutes: float, factor: float) -> float:
    return min(round(minutes * factor, 3), limits.HORIZON_MINUTES)


def _scaled_block(block: Setups, models: Mapping[str, Job], factors: Mapping[str, float]) -> Setups:
    """`models` has a job of each family, which gives its mould. One time for any change is that of a mould change."""

    def factor(before: str, after: str) -> float:
        is_known = before in models and after in models
        return factors.get(f"setup/{setup_kind(models[before], models[after]) if is_known else MOULD_CHANGE}", 1)

    families = block.families or ()
    if isinstance(block.minutes, tuple):
        minutes = tuple(
            tuple(_scaled(cell, factor(before, after)) for after, cell in zip(families, row, strict=True))
            for before, row in zip(families, block.minutes, strict=True)
        )
    else:
        minutes = _scaled(block.minutes, factors.get(f"setup/{MOULD_CHANGE}", 1))
    first = factors.get(f"setup/{FIRST_SETUP}", 1)
    if isinstance(block.initial, tuple):
        initial = tuple(_scaled(cell, first) for cell in block.initial)
    else:
        initial = _scaled(block.initial, first)
    return block.model_copy(update={"minutes": minutes, "initial": initial})
