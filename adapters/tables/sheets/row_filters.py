"""Separates a sheet's data from its other rows: those that a filter leaves out, repeated headers, and totals."""

import math
import re
from collections import Counter

from ....shop.errors import Fault, InputError, suggestion
from ....shop.formatting import counted
from ..cells.escaping import split_list
from ..cells.sheet import RawRow, cell_text, normalise_name
from ..mapping import TableSource
from ..schema import TABLES, TABLES_WITH_IDS
from .headers import Header, row_texts
from .rows import SheetContext, TableRow, column_label, row_numbers

_STATUS_HEADER = re.compile(r"(?<![a-z])(status|state|statut|estado|stato|zustand)$")
_CLOSED_STATUS = re.compile(
    r"done|to[ _]close|completed?|finished|closed|cancel(l?ed)?|stopped|void|deleted|shipped|delivered|teco"
    r"|erledigt|fertig|abgeschlossen|storniert|abgebrochen|hecho|terminado|cancelado|cerrado|terminé|annulé"
)
_TOTAL_WORD = r"(grand |sub-? ?)?totals?|sum|average|summe|zwischensumme|gesamt(summe|ergebnis)?|totaa?le?|totaux|suma"
_TOTAL_LABEL = re.compile(rf"({_TOTAL_WORD})( (general|général|orders|presses|machines|moulds|items|\(\d+\)))? ?:?")
_UNIT_HEADERS = ("unit", "uom", "stockuom", "unitofmeasure", "productunitofmeasure", "einheit")
_MAX_VALUES_NAMED = 8


def status_columns(header: Header) -> list[int]:
    """The indices of the columns that hold a status, the one with the shortest header first."""
    words = {index: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold() for index, text in header.texts.items()}
    return sorted((index for index in words if _STATUS_HEADER.search(words[index])), key=lambda at: len(words[at]))


def is_closed_status(status: str) -> bool:
    """Whether an order of this status needs no more work."""
    return bool(_CLOSED_STATUS.fullmatch(status.casefold()))


def with_status_filter(source: TableSource, header: Header, statuses: str | None) -> TableSource:
    """The source of orders, with the setting `skip status` as a filter unless it has one of its own."""
    if not statuses or source.keep or source.skip or not (columns := status_columns(header)):
        return source
    return source.model_copy(update={"skip": {header.texts[columns[0]]: tuple(split_list(statuses))}})


def data_rows(table: str, header: Header, rows: list[RawRow], context: SheetContext) -> list[RawRow]:
    """The rows below the header that are to be parsed. Every other row gets a note. Raises InputError."""
    read = {index for index, _ in context.headers.values()}
    header_rows = [cells for _, cells in rows[header.first : header.last + 1]]
    skipped: dict[str, list[int]] = {"the header again": [], "no value in any column that is read": []}
    repeats, blanks = skipped.values()
    body = []
    for number, cells in rows[header.last + 1 :]:
        if cells in header_rows and not context.is_converted:
            repeats.append(number)
        elif read.isdisjoint(cells):
            blanks.append(number)
        else:
            body.append((number, cells))
    for reason, numbers in skipped.items():
        if numbers:
            context.diagnostics.warn(f"{context.place}, {row_numbers(numbers)}: {reason}, so not read")
    source = context.source
    for filters, keeps in ((source.keep, True), (source.skip, False)):
        for wanted, values in filters.items():
            index = _filtered_column(wanted, header, rows[header.first][0])
            body = _filter(body, index, header.texts[index], {cell_text(value) for value in values}, keeps, context)
    if table in TABLES_WITH_IDS and not (source.keep or source.skip):
        _note_status(table, header, body, context)
    if table == "jobs":
        _note_other_units(header, body, context)
    return body


def _filtered_column(wanted: str, header: Header, number: int) -> int:
    for index, text in header.texts.items():
        if normalise_name(text) == normalise_name(wanted):
            return index
    hint = suggestion(wanted, header.texts.values())
    raise InputError([Fault(f"row {number}", f"has no column {wanted!r} to filter by{hint}")])


def _filter(
    body: list[RawRow], index: int, header: str, values: set[str], keeps: bool, context: SheetContext
) -> list[RawRow]:
    listed = {value.casefold() for value in values}
    kept = []
    left_out: Counter[str] = Counter()
    for row in body:
        value = cell_text(row[1].get(index, ""))
        if (value.casefold() in listed) == keeps:
            kept.append(row)
            continue
        left_out[value] += 1
        texts = row_texts(row)
        names = [texts.get(context.headers[name][0], "") for name in ("job", "line") if name in context.headers]
        context.left_out.update(names[:1], ["/".join(names)])
    if left_out:
        summary = f"leaves out {counted(left_out.total(), 'row')}: {_tally(left_out)}"
        context.diagnostics.warn(f"{context.place}, {column_label(index, header)}: {summary}")
    return kept


def _note_status(table: str, header: Header, body: list[RawRow], context: SheetContext) -> None:
    for index in status_columns(header)[:1]:
        if values := Counter(cell_text(cells[index]) for _, cells in body if index in cells):
            advice = "the setting `skip status`" if table == "jobs" else "`skip` in a mapping"
            warning = f"is not read, so every row counts: {_tally(values)}; {advice} leaves some out"
            context.diagnostics.warn(f"{context.place}, {column_label(index, header.texts[index])}: {warning}")


def _note_other_units(header: Header, body: list[RawRow], context: SheetContext) -> None:
    """An export gives each order's unit in a column of its own, and a quantity is always read as pieces."""
    pieces = TABLES["jobs"].columns["quantity"].measure
    for index in (index for index, text in header.texts.items() if normalise_name(text) in _UNIT_HEADERS):
        units = (cell_text(cells[index]) for _, cells in body if index in cells)
        if others := Counter(unit for unit in units if pieces and not pieces.factor(unit)):
            warning = f"is not read, so these quantities count as pieces: {_tally(others)}"
            context.diagnostics.warn(f"{context.place}, {column_label(index, header.texts[index])}: {warning}")


def _tally(values: Counter[str]) -> str:
    ordered = sorted(values, key=lambda value: (not is_closed_status(value), -values[value], value))
    named = [f"{values[value]:,} {repr(value[:40]) if value else 'empty'}" for value in ordered[:_MAX_VALUES_NAMED]]
    return ", ".join(named) + (", and others" if len(values) > _MAX_VALUES_NAMED else "")


def check_totals(table: str, rows: list[TableRow]) -> None:
    """A row that is labelled as a total is a fault. A last row that only looks like one gets a note."""
    if table not in TABLES_WITH_IDS or not rows or rows[0].sheet.is_converted:
        return
    key, *others = TABLES[table].columns
    for row in rows:
        if _TOTAL_LABEL.fullmatch(row.get(key, "").casefold()):
            row.add_fault(key, f"{row[key]!r} is a row of totals; delete it, or leave it out with `skip` in a mapping")
            row.faulty_columns |= {None, *others}  # one mistake gives one message
    *above, last = rows
    numbers = {name: value for name, value in last.items() if isinstance(value, int | float) and value}
    is_sum = all(math.isclose(sum(row.get(name, 0) for row in above), value) for name, value in numbers.items())
    if len(above) > 1 and len(numbers) > 1 and is_sum and not last.faulty_columns:
        last.warn(key, "its numbers are the sums of those above; if it is a row of totals, delete it")
