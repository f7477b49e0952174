"""The report: a self-contained HTML page about one plan."""

from bisect import bisect_right
from collections.abc import Sequence

from ...shop.analysis.bottleneck import bottleneck
from ...shop.analysis.kpis import late_jobs, machine_loads, power_curve, time_span
from ...shop.analysis.tariff_saving import tariff_saving
from ...shop.bounds.lower_bound import close_bound
from ...shop.formatting import UNITS
from ...shop.schedule import Schedule
from .chart import chart_data
from .render import render


def report_page(schedule: Schedule, title: str, faults: Sequence[str] = (), notes: Sequence[str] = ()) -> str:
    """`faults` are the rules that the plan breaks; the page says so above all else. `notes` follow them."""
    steps = [(time, round(kw, 2)) for time, kw in power_curve(schedule)]
    return render(
        "report.html",
        title=title,
        schedule=schedule,
        local=schedule.problem.times.local,
        time_span=time_span(schedule),
        faults=faults,
        notes=notes,
        late=late_jobs(schedule),
        machine_loads=machine_loads(schedule),
        bound=None if faults else close_bound(schedule),
        bottleneck=bottleneck(schedule),
        saving=None if faults else tariff_saving(schedule),
        units=UNITS,
        chart=chart_data(schedule),
        power_curve={"kw": steps, **_tariff_steps(schedule)},
    )


def _tariff_steps(schedule: Schedule) -> dict[str, list[tuple[int, float]]]:
    """The steps of price and of CO2 within the plan's time span. A series that is always 0 is left out."""
    steps = schedule.arrays.tariff
    since, until = time_span(schedule)
    first = max(0, bisect_right(steps["since"], since) - 1)
    steps = steps[first : max(first + 1, bisect_right(steps["since"], until))]
    times = [since, *steps["since"][1:].tolist()]
    return {key: list(zip(times, steps[key].tolist(), strict=True)) for key in ("price", "co2") if steps[key].any()}
