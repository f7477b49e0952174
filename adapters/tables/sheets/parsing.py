"""Parses a sheet into the rows of a table: finds the header, picks the rows of data, and converts each column."""

import re
from collections import defaultdict

from ....shop.errors import Fault, InputError
from ..cells.dates import shown_order
from ..cells.numbers import format_number, shown_decimal
from ..cells.quantities import number_text
from ..cells.sheet import Cell, RawRow, Sheet, cell_text, normalise_name
from ..mapping import CellNotation, TableSettings
from ..schema import REQUIRED_TABLES, TABLES, TABLES_WITH_IDS, ColumnSpec
from .changeover_grid import grid_rows
from .columns import parse_column
from .groups import note_groups, split_groups, with_status_column
from .headers import (
    NO_VALUE,
    Header,
    Matcher,
    assign_columns,
    column_matcher,
    find_header,
    has_needed_columns,
    row_texts,
)
from .publishers import with_publishers_layout
from .row_filters import check_totals, data_rows, status_columns, with_status_filter
from .rows import SheetContext, TableRow, row_numbers
from .scrap_columns import parse_scrap_columns
from .statuses import is_down, is_out_of_service, is_own_status

_MAX_UNFILTERED_ROWS = 500_000  # an export may hold years of finished orders
_DATE_LIKE = re.compile(r"\d{1,4}[-./]\d\d?[-./]\d\d")
_NOTHING = ("", "0", "0.0", *NO_VALUE)
_MATRIX_ENTRY = ColumnSpec("number")


def parse_sheet(table: str, sheet: Sheet, context: SheetContext, settings: TableSettings) -> list[TableRow] | None:
    """The rows of the sheet, or None if it is unusable as a whole. Faults go to the context's diagnostics."""
    try:
        return _parse_rows(table, sheet, context, settings)
    except InputError as error:
        if len(context.diagnostics.faults) >= context.diagnostics.max_faults:
            raise
        faults = error.faults
    except OSError as error:
        faults = [Fault("", f"cannot be read: {error.strerror or error}")]
    for fault in faults:
        place = ", ".join(filter(None, (sheet.place, fault.place)))
        context.diagnostics.add_fault(place, fault.cause, (sheet.place, 0))
    return None


def _parse_rows(table: str, sheet: Sheet, context: SheetContext, settings: TableSettings) -> list[TableRow]:
    statuses = settings.skip_status if table == "jobs" else None
    has_status = table == "jobs" and any(
        is_own_status(text) for row in sheet.head() for text in row_texts(row).values()
    )
    is_filtered = has_status or statuses or context.source.keep or context.source.skip
    raw_rows = sheet.load(max(TABLES[table].max_rows, _MAX_UNFILTERED_ROWS if is_filtered else 0))
    if not raw_rows:
        if table in REQUIRED_TABLES:
            raise InputError("is empty; it needs its header at least")
        if context.source.rows is None:
            context.warn(None, "is empty")
        return []
    context.separator = sheet.separator()
    if table == "tariff":
        context.source = with_publishers_layout(raw_rows, context, settings)
    source = context.source
    notation = CellNotation(decimal=source.decimal or settings.decimal, dates=source.dates or settings.dates)
    match = column_matcher(table, source.columns)
    may_have_groups = table in TABLES_WITH_IDS and not context.is_converted
    raw_rows, groups = split_groups(raw_rows) if may_have_groups else (raw_rows, [])
    header = find_header(raw_rows, match)
    if groups:
        note_groups(groups, context)
        if table == "jobs" and not any(map(is_own_status, header.texts.values())):
            header, raw_rows = with_status_column(groups, header, raw_rows)
    if TABLES[table].may_be_unrelated and not source.model_fields_set and _is_unrelated(header, raw_rows, match):
        context.warn(None, "is not read, as it has none of this table's columns")
        return []
    if table == "records" and not source.model_fields_set and not has_needed_columns(table, raw_rows):
        context.warn(None, "is not read, as it lacks the columns press, order, good, and either from or date")
        return []
    if table == "changeovers" and (rows := grid_rows(sheet, raw_rows, header, match, context, notation)) is not None:
        return rows
    context.source = with_status_filter(source, header, statuses)
    assign_columns(table, header, raw_rows, match, context)
    if table == "jobs" and header.last + 1 == len(raw_rows):
        context.warn(None, "has no orders below its header")
    body = data_rows(table, header, raw_rows, context, settings)
    if table == "records":
        body = _without_standstills(body, context)
    rows = [TableRow(context, number) for number, _ in body]
    for row, (_, cells) in zip(rows, body, strict=True):
        if sheet.is_csv and max(cells) > max(header.texts):
            row.add_fault(None, "has more cells than the header; a cell that holds the separator needs quotation marks")
    _parse_columns(table, context, body, rows, notation)
    if table in ("machines", "tools"):
        _mark_out_of_service(header, body, rows)
    if table == "records":
        parse_scrap_columns(header, body, rows, context, notation)
    return rows


def _without_standstills(body: list[RawRow], context: SheetContext) -> list[RawRow]:
    """Shift records often have a row for a press that stood."""
    columns = [context.headers[name][0] for name in ("job", "good", "shots", "scrap") if name in context.headers]
    empty = {number for number, cells in body if all(cell_text(cells.get(at, "")) in _NOTHING for at in columns)}
    if empty:
        context.diagnostics.warn(f"{context.place}, {row_numbers(sorted(empty))}: no order and no parts, so not read")
    return [row for row in body if row[0] not in empty]


def _is_unrelated(header: Header, rows: list[RawRow], match: Matcher) -> bool:
    """Whether a sheet has nothing of a table but its name: no header, and no period. Any list of people has `name`."""
    if any(sum(bool(_DATE_LIKE.match(str(cell))) for cell in cells.values()) > 1 for _, cells in rows):
        return False
    return not any(match(text) for text in header.texts.values() if normalise_name(text) != "name")


def _mark_out_of_service(header: Header, body: list[RawRow], rows: list[TableRow]) -> None:
    """Give the presses or moulds that are gone their status, under `out_of_service`. Note those that are down."""
    for index in status_columns(header):
        for row, (_, cells) in zip(rows, body, strict=True):
            if is_out_of_service(status := cell_text(cells.get(index, ""))):
                row["out_of_service"] = status
            elif is_down(status):
                row.warn(None, f"has the status {status[:40]!r}, and is planned unless its downtime says until when")


def _parse_columns(
    table: str, context: SheetContext, body: list[RawRow], rows: list[TableRow], notation: CellNotation
) -> None:
    """Fill the rows from their cells, then from the mapping's defaults, and check the required columns."""
    cells_by_index: dict[int, list[tuple[TableRow, Cell]]] = {index: [] for index, _ in context.headers.values()}
    for row, (_, cells) in zip(rows, body, strict=True):
        for index, cell in cells.items():
            if index in cells_by_index and not (table == "tariff" and str(cell).casefold() in NO_VALUE):
                cells_by_index[index].append((row, cell))
    for name in context.headers.keys() & {"price", "price_per_mwh"}:
        for row, cell in cells_by_index[context.headers[name][0]]:
            row["price_as_written"] = str(cell)  # which may name its currency
    columns = TABLES[table].columns
    specs = {name: columns.get(name, _MATRIX_ENTRY) for name in context.headers}
    texts: dict[str, set[str]] = defaultdict(set)  # by the kind of column
    for name, (index, _) in context.headers.items():
        texts[specs[name].kind].update(cell for _, cell in cells_by_index[index] if isinstance(cell, str))
    context.decimal = shown_decimal(map(number_text, texts["number"]))
    context.date_order = shown_order(texts["time"] | (texts["period"] if table == "records" else set()))
    for name, (index, _) in context.headers.items():
        parse_column(name, specs[name], cells_by_index[index], notation)
    check_totals(table, rows)
    for name, default in context.source.assume.items():
        empty = [row for row in rows if name not in row and name not in row.faulty_columns]
        cells = [(row, cell) for row in empty if (cell := _default_cell(row, name, default)) != ""]
        parse_column(name, columns[name], cells, notation)
    for name, column in columns.items():
        for row in rows if column.required and column.kind != "any" else ():
            if name not in row and context.headers.keys().isdisjoint(column.alternatives):
                row.add_fault(name, "is empty")


def _default_cell(row: TableRow, name: str, default: Cell | dict[str, dict[str, Cell]]) -> Cell:
    """The mapping's default for an empty cell, which may depend on another column; "" if there is none."""
    if not isinstance(default, dict):
        return default
    ((key_column, cases),) = default.items()
    value = row.get(key_column, "")
    case = format_number(value) if isinstance(value, int | float) else str(value)
    if case not in cases and key_column not in row.faulty_columns:
        row.add_fault(key_column, f"the mapping assumes no {name} for {case!r}")
    return cases.get(case, "")
