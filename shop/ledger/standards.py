"""Learned standards: each mould's real cycle and each kind of setup's real length, and a problem timed by them."""

from collections.abc import Mapping
from dataclasses import replace

from .. import limits
from ..model.problem import Job, Problem, Processing, Setups
from .entries import Ledger, Observed, Run

MOULD_CHANGE = "mould change"
SAME_MOULD = "same mould"
FIRST_SETUP = "first setup"

MIN_SAMPLES = 3  # before a plan follows what was learned: fewer would follow one odd run
_MEMORY = 0.9  # the weight that old samples keep at each new one: more is steadier, and slower to see a change
_MAX_MOULDS = 5000
_SETUP_LIMITS = (0.2, 5.0)  # of the standard; a setup outside them was something else


def mould_of(job: Job) -> str:
    """What a job's cycle is learned under."""
    return job.tool or job.item or job.setup_family


def setup_kind(before: Job | None, job: Job) -> str:
    if before is None:
        return FIRST_SETUP
    return SAME_MOULD if job.tool and job.tool == before.tool else MOULD_CHANGE


def with_cycle_sample(ledger: Ledger, job: Job, run: Run) -> Ledger:
    """The ledger with a run's measured pace among the cycle times, if it has one."""
    if run.pace is None or not job.quantity:
        return ledger
    mould = mould_of(job)
    standard = run.pace_share * run.standard / ledger.factors.get(f"cycle/{mould}", 1)
    cycles = run.cycles or run.pace_share * job.quantity / job.cavities
    times = dict(ledger.cycle_times)
    times[mould] = _with_sample(times.pop(mould, Observed()), run.pace_seconds, standard, cycles)
    if len(times) > _MAX_MOULDS:
        del times[next(iter(times))]
    return replace(ledger, cycle_times=times)


def with_setup_sample(ledger: Ledger, before: Job | None, job: Job, run: Run) -> Ledger:
    """The ledger with the setup that a run has just finished among the setup times."""
    shortest, longest = _SETUP_LIMITS
    if not run.setup_standard or not shortest <= run.setup_seconds / run.setup_standard <= longest:
        return ledger
    kind = setup_kind(before, job)
    standard = run.setup_standard / ledger.factors.get(f"setup/{kind}", 1)
    observed = _with_sample(ledger.setup_times.get(kind, Observed()), run.setup_seconds, standard, 1)
    return replace(ledger, setup_times={**ledger.setup_times, kind: observed})


def _with_sample(old: Observed, seconds: float, standard: float, units: float) -> Observed:
    return Observed(
        old.samples + 1,
        _MEMORY * old.seconds + seconds,
        _MEMORY * old.standard_seconds + standard,
        _MEMORY * old.units + units,
    )


def learned_factors(ledger: Ledger) -> dict[str, float]:
    """Real time over standard time, by `cycle/MOULD` and `setup/KIND`, where there are enough samples."""
    tables = {"cycle": ledger.cycle_times, "setup": ledger.setup_times}
    return {
        f"{prefix}/{name}": round(observed.ratio, 3)
        for prefix, table in tables.items()
        for name, observed in table.items()
        if observed.samples >= MIN_SAMPLES
    }


def with_factors(problem: Problem, factors: Mapping[str, float]) -> Problem:
    """The problem with its run and setup times multiplied by learned factors.

    Only a job with a quantity is changed: for any other, a new time would read as a new size of the order.
    """
    jobs = tuple(_scaled_job(job, factors, 1) for job in problem.jobs)
    models = {job.setup_family: job for job in problem.variants}
    return problem.replace(jobs=jobs, setups=tuple(_scaled_block(block, models, factors) for block in problem.setups))


def without_factors(job: Job, factors: Mapping[str, float]) -> Job:
    """A job of a problem that is timed by these factors, with its standard times again."""
    return _scaled_job(job, factors, -1)


def _scaled(minutes: float, factor: float) -> float:
    return min(round(minutes * factor, 3), limits.HORIZON_MINUTES)


def _scaled_job(job: Job, factors: Mapping[str, float], exponent: int) -> Job:
    """Each mode has the factor of its own mould."""

    def factor(variant: Job) -> float:
        return factors.get(f"cycle/{mould_of(variant)}", 1) ** exponent

    def scaled_runs(variant: Job) -> dict[str, Processing]:
        minutes = {name: _scaled(run.minutes, factor(variant)) for name, run in variant.on.items()}
        return {name: run.model_copy(update={"minutes": minutes[name]}) for name, run in variant.on.items()}

    is_same = not job.quantity or all(factor(variant) == 1 for variant in job.variants.values())
    return job if is_same else job.with_runs(scaled_runs)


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
