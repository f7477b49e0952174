"""The board's data on production: each press's status, its current job, and the figures from the ledger."""

from typing import NamedTuple

from ...daemon.figures import LearnedTime, MachineFigures, Totals, against_standard, machine_figures
from ...daemon.floor.state import Floor
from ...daemon.ledger.ledger import LedgerView
from .status import JobProgress, PressStatus, job_progress, press_status, published_list, remaining_entries

# These bound the size of the board's JSON.
_MAX_ORDERS = 20  # of one press, that are unconfirmed or have a surplus
_MAX_MOULDS = 50


class Unconfirmed(NamedTuple):
    """A job that is taken as finished, though nothing has confirmed it."""

    progress: JobProgress
    ended: int


class Attention(NamedTuple):
    """What a press's list has for a person to look at."""

    unconfirmed: list[Unconfirmed]
    unconfirmed_count: int
    surplus: list[tuple[str, int]]  # by job, the good parts beyond its quantity
    unassigned: int  # parts that were counted with no job to credit
    counter_stuck: bool


class Measured(NamedTuple):
    """The production figures of a press, or of the hall."""

    availability: float | None
    adherence: float | None
    runs_in_time: int
    runs_overrun: int
    measured_kwh: float
    planned_kwh: float

    @staticmethod
    def of(totals: Totals) -> "Measured":
        return Measured._make(getattr(totals, name) for name in Measured._fields)


class PressSummary(NamedTuple):
    """A press as the hall's page shows it."""

    status: PressStatus
    current: JobProgress | None  # the first job on its list
    attention: Attention
    measured: Measured


class Production(NamedTuple):
    """What a count or the clock can change with no new plan. The presses stand in the order of the chart's machines."""

    presses: list[PressSummary]
    hall: Measured
    cycles: list[LearnedTime]
    setups: list[LearnedTime]


def production_data(floor: Floor, view: LedgerView) -> Production:
    machines = machine_figures(floor)
    return Production(
        presses=[_summary(floor, view, machine, figures) for machine, figures in machines.items()],
        hall=Measured.of(Totals.of(figures.totals for figures in machines.values())),
        cycles=against_standard(floor.ledger.standards, "cycle")[:_MAX_MOULDS],
        setups=against_standard(floor.ledger.standards, "setup"),
    )


def attention(floor: Floor, view: LedgerView, machine: str) -> Attention:
    published = published_list(floor, machine)
    press = view.press(machine)
    ends = {run.job: run.end or 0 for run in press.runs if run.job in view.schedule.instance.jobs}
    jobs = [job for job in published.unconfirmed if job in ends]
    return Attention(
        unconfirmed=[Unconfirmed(job_progress(view, machine, job), ends[job]) for job in jobs[:_MAX_ORDERS]],
        unconfirmed_count=len(jobs),
        surplus=list(published.surplus.items())[-_MAX_ORDERS:],
        unassigned=round(press.unassigned),
        counter_stuck=published.is_stuck,
    )


def _summary(floor: Floor, view: LedgerView, machine: str, figures: MachineFigures) -> PressSummary:
    entries = remaining_entries(floor, view, machine)
    return PressSummary(
        status=press_status(floor, view, machine),
        current=job_progress(view, machine, entries[0].slot.job) if entries else None,
        attention=attention(floor, view, machine),
        measured=Measured.of(figures.totals),
    )
