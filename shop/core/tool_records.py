"""The records of a problem's tools and their downtime, for the kernels."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..kernels import records
from ..kernels.records import Array
from ..model.calendar import Interval
from ..model.problem import Problem


def tool_records(problem: Problem, numbers: Mapping[str, int]) -> tuple[Array, Array]:
    """The tools with these numbers, and their services. A tool gets no more copies than can be taken at once."""
    away: dict[str, list[Interval]] = defaultdict(list)
    for span in problem.tool_downtime:
        if span.tool in numbers:
            away[span.tool].append((problem.times.at(span.since), problem.times.at(span.until)))
    counts = np.array([len(away.get(name, ())) for name in numbers], np.int64)
    tools = np.zeros(len(numbers), records.TOOL)
    tools["copies"] = np.minimum([problem.tools.get(name, 1) for name in numbers], len(problem.machines) + counts)
    tools["first_copy"] = np.cumsum(tools["copies"]) - tools["copies"]
    tools["end_service"] = np.cumsum(counts)
    tools["first_service"] = tools["end_service"] - counts
    services = [
        service
        for name in sorted(away, key=numbers.__getitem__)
        for service in _on_copies(sorted(away[name]), tools[numbers[name]])
    ]
    return tools, np.array(services, records.SERVICE)


def _on_copies(periods: list[Interval], tool: Array) -> list[tuple[int, int, int]]:
    """Each period with the last copy that is back by then."""
    back_at = [0] * int(tool["copies"])
    services = []
    for since, until in periods:
        copy = max(range(len(back_at)), key=lambda copy: (back_at[copy] <= since, copy))
        back_at[copy] = until
        services.append((since, until, int(tool["first_copy"]) + copy))
    return services
