"""Converts a problem to the rows of its tables, without loss."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Any

from ....shop import Problem
from ..cells.dates import SERIAL_DAYS, format_iso
from ..cells.escaping import join_list, quote_name
from ..cells.numbers import format_number
from ..schema import TABLES

Json = dict[str, Any]
OutputCell = str | float | date | None
OutputTable = list[list[OutputCell]]
"""A header and its rows."""

_INPUT_ONLY_COLUMNS = {  # the reader derives other values from these, so a problem does not hold them
    "jobs": {"line", "remaining"},
    "tools": set(TABLES["tools"].columns) - {"tool", "copies"},
    "machines": {"tonnage", "kw", "efficiency", "resin", "colour"},
    "tariff": set(TABLES["tariff"].columns) - {"from", "price", "co2"},
    "objective": {"note"},
    "settings": {"note"},
}


def problem_to_tables(problem: Problem) -> dict[str, OutputTable]:
    """Every table, the empty ones too: they show what can be filled in, and replace those of an earlier problem."""
    document = problem.to_json()
    jobs = document["jobs"]
    machines = document["machines"]
    blocks = document.get("setups", [])
    tables = {
        "jobs": [job | {"job": job["id"]} | _pin_columns(job.get("pin", {})) for job in jobs],
        "runs": [{"job": job["id"], "machine": name, **run} for job in jobs for name, run in job["on"].items()],
        "machines": [machine | {"machine": machine["id"]} for machine in machines],
        "tools": [{"tool": name, "copies": copies} for name, copies in problem.tools.items()],
        "setups": [_setup_row(number, block) for number, block in enumerate(blocks, 1)],
        "families": [row for number, block in enumerate(blocks, 1) for row in _family_rows(number, block)],
        "downtime": [
            {"machine": machine["id"], **stop} for machine in machines for stop in machine.get("downtime", ())
        ],
        "holidays": [{"date": day} for day in document.get("holidays", ())],
        "transport": document.get("transport", []),
        "tariff": _tariff_rows(document.get("tariff", [])),
        "objective": _objective_rows(document.get("objective", {})),
        "settings": [
            {"setting": name, "value": _to_cell(value, is_time=True) if name == "as_of" else value}
            for name, value in ({"format": problem.format} | document).items()
            if name in ("format", "start", "as_of", "timezone", "crew", "currency")
        ],
    }
    return {table: _lay_out(table, rows) for table, rows in tables.items()}


def _pin_columns(pin: Json) -> Json:
    return {"pin": pin.get("machine"), "pin_start": pin.get("start")}


def _setup_row(number: int, block: Json) -> Json:
    return {"block": number} | {
        key: value for key, value in block.items() if key == "machines" or not isinstance(value, list)
    }


def _family_rows(number: int, block: Json) -> Iterator[Json]:
    for index, family in enumerate(block.get("families", ())):
        row = {"block": number, "number": index + 1, "family": family}
        if isinstance(block.get("initial"), list):
            row["initial"] = block["initial"][index]
        for key, header in (("minutes", "to"), ("crew", "crew to")):
            if isinstance(block.get(key), list):
                row |= {f"{header} {to}": value for to, value in enumerate(block[key][index], 1)}
        yield row


def _tariff_rows(steps: list[Json]) -> list[Json]:
    """The steps with explicit zeros: a missing key means 0, but an empty cell would repeat the value above it."""
    zeros = {key: 0 for key in ("price", "co2") if any(key in step for step in steps)} or {"price": 0}
    return [zeros | step for step in steps]


def _objective_rows(objective: Json) -> list[Json]:
    rows: dict[str, Json] = {}
    for key, column in (("rates", "rate"), ("weights", "weight")):
        rows |= {term: {column: value} for term, value in objective.get(key, {}).items()}
    rows |= {term: {"rank": rank} for rank, term in enumerate(objective.get("order", ()), 1)}
    for term, (best, worst) in objective.get("bounds", {}).items():
        rows[term] = rows.get(term, {}) | {"best": best, "worst": worst}
    return [{"term": term, **row} for term, row in rows.items()]


def _lay_out(table: str, rows: list[Json]) -> OutputTable:
    """Arrange rows given by column name under the table's header."""
    kinds = {
        name: spec.kind
        for name, spec in TABLES[table].columns.items()
        if name not in _INPUT_ONLY_COLUMNS.get(table, ())
    }
    if table == "families":
        matrix_columns = dict.fromkeys(name for row in rows for name in row if name not in kinds)
        kinds |= dict.fromkeys(sorted(matrix_columns, key=lambda name: name.startswith("crew")), "number")
    cells = ([_to_cell(row.get(name), kind in ("time", "period")) for name, kind in kinds.items()] for row in rows)
    return [[name.replace("_", " ") for name in kinds], *cells]


def _to_cell(value: Any, is_time: bool) -> OutputCell:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return join_list(value)
    if isinstance(value, str):
        return _time_cell(value.strip()) if is_time else quote_name(value)
    if is_time and value is not None and SERIAL_DAYS.start <= value < SERIAL_DAYS.stop:
        return f"{format_number(value)} min"
    return value


def _time_cell(text: str) -> OutputCell:
    """A date cell, which a spreadsheet can sort, if it reads back as the same text; otherwise text."""
    moment = datetime.fromisoformat(text)
    if not moment.tzinfo and not moment.microsecond:
        for value in (moment, moment.date()):
            if format_iso(value) == text:
                return value
    return text if "T" in text or (text.isdigit() and len(text) == 8) else format_iso(moment)
