"""The report: a self-contained HTML page about one plan."""

from collections.abc import Sequence

from ...shop.analysis.bottleneck import bottleneck
from ...shop.analysis.kpis import late_jobs, machine_loads, time_span
from ...shop.analysis.material import material_needs
from ...shop.analysis.tariff_saving import tariff_saving
from ...shop.analysis.wear import services_due
from ...shop.bounds.lower_bound import close_bound
from ...shop.formatting import UNITS
from ...shop.model.lint import estimate_notes
from ...shop.schedule import Schedule
from .chart import chart_data
from .render import render
from .resources import power_data


def report_page(schedule: Schedule, title: str, faults: Sequence[str] = (), notes: Sequence[str] = ()) -> str:
    """`faults` are the rules that the plan breaks; the page says so above all else. `notes` follow them."""
    return render(
        "report.html",
        title=title,
        schedule=schedule,
        local=schedule.problem.times.local,
        time_span=time_span(schedule),
        faults=faults,
        notes=[*notes, *estimate_notes(schedule.problem, schedule.problem.times)],
        late=late_jobs(schedule),
        machine_loads=machine_loads(schedule),
        bound=None if faults else close_bound(schedule),
        bottleneck=bottleneck(schedule),
        saving=None if faults else tariff_saving(schedule),
        material=material_needs(schedule),
        units=UNITS,
        chart=chart_data(schedule, services_due(schedule)),
        power=power_data(schedule),
    )
