"""Writes the text of a drafted mapping. What ties or is doubtful is commented out, for its user to settle."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from ....shop import InputError
from ...disk import reading
from ..cells.sheet import Sheet, cell_text, normalise_name
from ..cells.units import header_unit
from ..cells.zones import header_zone
from ..mapping import TableMapping
from ..names import table_named
from ..schema import TABLES
from ..sheets.finder import SheetFinder
from ..sheets.row_filters import is_closed_status, status_columns
from ..sheets.rows import Diagnostics
from .matching import USUAL_COLUMNS, SheetMatch, match_tables

# A draft names tables and columns in a moulder's terms.
_SECTION_NAMES = {"jobs": "orders", "items": "items", "tools": "moulds", "machines": "presses", "tariff": "tariff"}
_COLUMN_KEYS = {"job": "order", "tool": "mould", "tools": "moulds", "machine": "press", "machines": "presses"}
_COLUMN_KEYS |= {"weight": "priority"}
_CLOSED_STATUSES = ("Done", "Completed", "Closed", "Cancelled")  # tomorrow's export may have one that today's lacks
_MAX_STATUSES = 20
_PREFACE = """\
# Drafted from the headers. Check each line, and fill in those that are commented out.
format = 1

[settings]
# start = "2027-03-22 06:00"  # now, unless given
# timezone = "Europe/Madrid"  # UTC, unless given
# mould_choice = "any"  # the plan picks among an item's moulds; else each order takes the fastest
# decimal = "comma"  # or "point"
# dates = "day-first"  # or "month-first"
"""
_CHANGEOVERS = """\
# Without changeover times, setups take none.
# [changeovers]
# rows = [
#   { change = "mould", minutes = 60 },
#   { change = "resin", minutes = 20 },
#   { change = "colour", minutes = 10 },
# ]
"""


def draft_mapping(path: Path) -> str:
    """The TOML text of a draft."""
    with reading(path):
        sheets = SheetFinder(path, TableMapping(), Diagnostics()).main_sheets
        if not sheets:
            raise InputError("holds no CSV files and no workbooks")
    recognised = {
        sheet.place: table for sheet in sheets if (table := table_named(sheet.name)) and table not in _SECTION_NAMES
    }
    chosen = _choose(match for sheet in sheets if sheet.place not in recognised for match in _matches(path, sheet))
    parts = [_PREFACE]
    for table, name in _SECTION_NAMES.items():
        matches = [match for match in chosen if match.table == table]
        heading = f"[[{name}]]" if len(matches) > 1 or table == "tariff" else f"[{name}]"
        parts += ["\n".join([heading, *_section_lines(match, path), ""]) for match in matches]
    if not {"changeovers", "setups"} & set(recognised.values()):
        parts.append(_CHANGEOVERS)
    used = {*recognised, *(match.sheet.place for match in chosen)}
    parts += [f"# Not recognised: {_toml_string(sheet.place)}\n" for sheet in sheets if sheet.place not in used]
    return "\n".join(parts)


def _matches(path: Path, sheet: Sheet) -> Iterator[SheetMatch]:
    with reading(f"{path}, {sheet.place}"):
        return match_tables(sheet, sheet.load(TABLES["runs"].max_rows))


def _choose(matches: Iterable[SheetMatch]) -> list[SheetMatch]:
    """Assign sheets to tables, best score first. A table takes a further sheet if that has the same header."""
    chosen: list[SheetMatch] = []
    for match in sorted(matches, key=lambda match: -match.score):
        rivals = [other for other in chosen if other.table == match.table != "tariff"]
        is_taken = any(match.sheet is other.sheet for other in chosen)
        if not is_taken and all(other.header.texts == match.header.texts for other in rivals):
            chosen.append(match)
    return chosen


def _section_lines(match: SheetMatch, path: Path) -> Iterator[str]:
    sheet = match.sheet
    if sheet.path and sheet.path != path:
        yield f"file = {_toml_string(sheet.path.name)}"
    if sheet.worksheet:
        yield f"sheet = {_toml_string(sheet.worksheet)}"
    if match.origin:
        yield f"# In the layout of {match.origin}."
    for column in TABLES[match.table].columns:
        yield from _column_lines(match, column)
    if match.table == "machines" and "kw" not in match.columns:
        yield "# assume.kw = 10"
    if "from" in match.columns and not header_zone(match.header.texts[match.columns["from"][0]]):
        yield '# timezone = "UTC"  # that of the plant, unless given'
    statuses = status_columns(match.header)[:1] if match.table == "jobs" else []
    for index in statuses:
        yield from _filter_lines(match, index)
    used = {*statuses, *(index for indices in match.columns.values() for index in indices)}
    if others := [text for index, text in match.header.texts.items() if index not in used]:
        yield f"# Other headers: {_toml_strings(others)}"


def _column_lines(match: SheetMatch, column: str) -> Iterator[str]:
    key = f"columns.{_COLUMN_KEYS.get(column, column)}"
    headers = [match.header.texts[index] for index in match.columns.get(column, ())]
    if column == "weight" and headers and (match.origin or normalise_name(headers[0]) == "weight"):
        yield f'{key} = ""  # or {_toml_string(headers[0])}, if a larger number there means a more urgent order'
    elif column == "line" and headers and not _is_numbered(match, match.columns[column][0]):
        yield f'{key} = ""  # or {_toml_string(headers[0])}, if that is the line of the order'
    elif len(headers) == 1:
        yield f"{key} = {_toml_string(headers[0])}{_unit_remark(match.table, column, headers[0])}"
    elif headers:
        yield "# These tie, so choose one:"
        yield from (f"# {key} = {_toml_string(text)}" for text in headers)
    elif column in USUAL_COLUMNS[match.table] and f"{column}s" not in match.columns and match.table != "tariff":
        yield f'# {key} = ""'


def _is_numbered(match: SheetMatch, index: int) -> bool:
    return all(cell_text(cells[index]).isdigit() for _, cells in match.body if index in cells)


def _unit_remark(table: str, column: str, header: str) -> str:
    measure = TABLES[table].columns[column].measure
    unit = measure and header_unit(header, measure)
    return f"  # converted from {_toml_string(unit)}" if measure and unit and measure.factor(unit) != 1 else ""


def _filter_lines(match: SheetMatch, index: int) -> Iterator[str]:
    values = sorted({cell_text(cells[index]) for _, cells in match.body if index in cells})
    closed = [value for value in values if is_closed_status(value)]
    skipped = {value.casefold(): value for value in (*_CLOSED_STATUSES, *closed)}.values()
    line = f"skip.{_toml_string(match.header.texts[index])} = [{_toml_strings(skipped)}]"
    yield line if closed or match.origin else f"# {line}"
    if others := [value for value in values if value not in closed][:_MAX_STATUSES]:
        yield f"# Orders with these statuses are planned: {_toml_strings(others)}"


def _toml_strings(texts: Iterable[str]) -> str:
    return ", ".join(map(_toml_string, texts))


def _toml_string(text: str) -> str:
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", "\\u007f")
