"""Parses a sheet into the rows of a table: finds the header, picks the rows of data, and converts each column."""

from ....shop.errors import Fault, InputError
from ..cells.numbers import format_number
from ..cells.sheet import Cell, RawRow, Sheet
from ..mapping import CellNotation, TableSettings
from ..schema import REQUIRED_TABLES, TABLES, TABLES_WITH_IDS, ColumnSpec
from .changeover_grid import grid_rows
from .columns import parse_column
from .headers import NO_VALUE, assign_columns, column_matcher, find_header, lacking_columns
from .publishers import with_publishers_layout
from .row_filters import check_totals, data_rows, with_status_filter
from .rows import SheetContext, TableRow, row_numbers

_MAX_UNFILTERED_ROWS = 500_000  # an export may hold years of finished orders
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
    is_filtered = statuses or context.source.keep or context.source.skip
    raw_rows = sheet.load(max(TABLES[table].max_rows, _MAX_UNFILTERED_ROWS if is_filtered else 0))
    if not raw_rows:
        if table in REQUIRED_TABLES:
            raise InputError("is empty; it needs its header at least")
        if context.source.rows is None:
            context.warn(None, "is empty")
        return []
    if table == "tariff":
        context.source = with_publishers_layout(raw_rows, context, settings)
    source = context.source
    notation = CellNotation(decimal=source.decimal or settings.decimal, dates=source.dates or settings.dates)
    match = column_matcher(table, source.columns)
    header = find_header(raw_rows, match)
    if TABLES[table].may_be_unrelated and not source.model_fields_set:
        given = {found.column for text in header.texts.values() if (found := match(text))}
        if lacking := lacking_columns(table, given):
            context.warn(None, f"is not read, as it has no column {next(iter(lacking.values()))}")
            return []
    if table == "changeovers" and (rows := grid_rows(sheet, raw_rows, header, match, context, notation)) is not None:
        return rows
    context.source = with_status_filter(source, header, statuses)
    assign_columns(table, header, raw_rows, match, context)
    if table == "jobs" and header.last + 1 == len(raw_rows):
        context.warn(None, "has no orders below its header")
    body = data_rows(table, header, raw_rows, context)
    rows = [TableRow(context, number) for number, _ in body]
    for row, (_, cells) in zip(rows, body, strict=True):
        if sheet.is_csv and max(cells) > max(header.texts):
            row.add_fault(None, "has more cells than the header; a cell that holds the separator needs quotation marks")
    _parse_columns(table, context, body, rows, notation)
    if sheet.hides_errors:
        _note_hidden_errors(table, context, rows)
    return rows


def _parse_columns(
    table: str, context: SheetContext, body: list[RawRow], rows: list[TableRow], notation: CellNotation
) -> None:
    """Fill the rows from their cells, then from the mapping's defaults, and check the required columns."""
    cells_by_index: dict[int, list[tuple[TableRow, Cell]]] = {index: [] for index, _ in context.headers.values()}
    for row, (_, cells) in zip(rows, body, strict=True):
        for index, cell in cells.items():
            if index in cells_by_index and not (table == "tariff" and str(cell).casefold() in NO_VALUE):
                cells_by_index[index].append((row, cell))
    columns = TABLES[table].columns
    for name, (index, _) in context.headers.items():
        parse_column(name, columns.get(name, _MATRIX_ENTRY), cells_by_index[index], notation)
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


def _note_hidden_errors(table: str, context: SheetContext, rows: list[TableRow]) -> None:
    """Note the gaps in a column that is mostly filled, for a type of file in which an error reads as a gap."""
    for name in context.headers if table in TABLES_WITH_IDS else ():
        empty = [row.number for row in rows if name not in row and name not in row.faulty_columns]
        if 0 < len(empty) <= len(rows) / 2:
            doubt = "in this type of file an error or a merged cell can read so too, which it does not in .xlsx"
            context.warn(name, f"is empty in {row_numbers(empty)}; {doubt}")
