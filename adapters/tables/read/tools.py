"""Reads what a problem says of its moulds: their copies, their downtime and their service intervals."""

from collections.abc import Collection

from ....shop.model.base import Json
from ..sheets.rows import TableRow, check_reference
from ..sheets.table_set import TableSet
from .calendars import period_rows
from .runs import values_in
from .source_map import SourceMap


def tool_keys(
    tables: TableSet, source_map: SourceMap, moulds: dict[str, TableRow], known: Collection[str], jobs: list[Json]
) -> Json:
    """The problem's `tools`, `tool_downtime` and `service_cycles`. `known` are the moulds that any table defines.

    A mould with downtime or a service interval is listed in `tools`, so that it stays known when no order uses it.
    """
    downtime = _downtime(tables, source_map, known)
    intervals = _service_intervals(source_map, moulds)
    serviced = [*(period["tool"] for period in downtime), *intervals]
    if serviced and tables.is_converted:
        used = values_in(jobs, "tool")
        serviced = [name for name in serviced if name not in used]
    for name, row in moulds.items():
        source_map.add(("tools", name), row, "copies" if "copies" in row else "tool")
    copies = dict.fromkeys(serviced, 1) | {name: row["copies"] for name, row in moulds.items() if "copies" in row}
    return {"tools": copies, "tool_downtime": downtime, "service_cycles": intervals}


def _downtime(tables: TableSet, source_map: SourceMap, known: Collection[str]) -> list[Json]:
    for row in tables["tool_downtime"]:
        check_reference(row, "tool", known, "mould")
    rows = period_rows(tables, "tool_downtime")
    for index, row in enumerate(rows):
        source_map.add(("tool_downtime", index), row, "to", str)
    return [row.pick("tool", "from", "to") for row in rows]


def _service_intervals(source_map: SourceMap, moulds: dict[str, TableRow]) -> Json:
    columns = {"every": "service_cycles", "done": "cycles_done"}
    intervals = {}
    for name, row in moulds.items():
        if "service_cycles" in row:
            intervals[name] = row.pick(**columns)
            source_map.add(("service_cycles", name), row, "tool", columns.__getitem__)
        elif "cycles_done" in row and "service_cycles" not in row.faulty_columns:
            row.warn("cycles_done", "is not read, as the mould has no service cycles")
    return intervals
