"""The production figures as Prometheus gauges. No label names a job or a mould."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client.core import Metric

from ...daemon.figures import MachineFigures, machine_figures
from ...daemon.floor.state import Floor
from ...daemon.ledger.observations import Basis
from .metric_families import gauge, labelled


def production_metrics(floor: Floor) -> Iterator[Metric]:
    machines = machine_figures(floor)
    yield from _current_jobs(machines)
    yield from _unconfirmed_orders(machines)
    yield from _totals(machines)


def _current_jobs(machines: Mapping[str, MachineFigures]) -> Iterator[Metric]:
    jobs = [(machine, figures.current) for machine, figures in machines.items() if figures.current]
    made = ((machine, job.made) for machine, job in jobs)
    yield labelled("job_made_parts", "Good parts made of the machine's current job.", ["machine"], made)
    ordered = ((machine, job.quantity) for machine, job in jobs)
    yield labelled("job_ordered_parts", "The quantity of the machine's current job.", ["machine"], ordered)
    bases = ((machine, basis, job.basis == basis) for machine, job in jobs for basis in get_args(Basis))
    yield labelled("job_basis", "1 for what the current job's amount rests on.", ["machine", "basis"], bases)
    paces = ((machine, job.pace) for machine, job in jobs)
    yield labelled("job_pace_ratio", "The measured time of a part over the standard one.", ["machine"], paces)


def _unconfirmed_orders(machines: Mapping[str, MachineFigures]) -> Iterator[Metric]:
    counts = ((machine, len(figures.unconfirmed)) for machine, figures in machines.items())
    yield labelled("orders_unconfirmed", "Jobs taken as finished, which nothing has confirmed.", ["machine"], counts)
    oldest = min((order.ended for figures in machines.values() for order in figures.unconfirmed), default=0)
    yield gauge("oldest_unconfirmed_timestamp_seconds", "When the oldest unconfirmed job ended; 0 with none.", oldest)


def _totals(machines: Mapping[str, MachineFigures]) -> Iterator[Metric]:
    seconds = ((machine, *spent) for machine, figures in machines.items() for spent in figures.state_seconds.items())
    yield labelled("machine_state_seconds", "Time within shifts in each state.", ["machine", "state"], seconds)
    runs = []
    energy = []
    for machine, figures in machines.items():
        totals = figures.totals
        runs += [(machine, "in_time", totals.runs_in_time), (machine, "overrun", totals.runs_overrun)]
        if totals.measured_kwh or totals.planned_kwh:
            energy += [(machine, "measured", totals.measured_kwh), (machine, "planned", totals.planned_kwh)]
    yield labelled("runs", "Observed runs, by whether they kept their planned time.", ["machine", "outcome"], runs)
    yield labelled("energy_kwh", "The energy of the metered runs.", ["machine", "source"], energy)
