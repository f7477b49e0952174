"""Reads changeover times that are laid out as a grid: a row for each value before, a column for each value after."""

import re

from ..cells.sheet import HEADER_SEARCH_ROWS, Cell, RawRow, Sheet, cell_text
from ..mapping import CellNotation
from ..names import change_named
from ..schema import TABLES
from .columns import parse_column
from .headers import NO_VALUE, Header, Matcher
from .rows import SheetContext, TableRow

_COLUMNS = TABLES["changeovers"].columns
_DIRECTIONS = {"from": False, "von": False, "de": False, "to": True, "nach": True}  # whether rows are the value after


def grid_rows(
    sheet: Sheet, raw_rows: list[RawRow], header: Header, match: Matcher, context: SheetContext, notation: CellNotation
) -> list[TableRow] | None:
    """A row of changeovers for each cell of the grid, or None if the sheet is no grid.

    The rows have no `change` unless the sheet's name, its title or its corner says what changes.
    """
    named = {found.column for text in header.texts.values() if (found := match(text))}
    if "minutes" in named and len(named) > 1:
        return None
    top = max(range(min(len(raw_rows), HEADER_SEARCH_ROWS)), key=lambda at: _values_named(raw_rows, at))
    if not _values_named(raw_rows, top):
        return None
    headings, body = raw_rows[top][1], raw_rows[top + 1 :]
    left = min(min(cells) for _, cells in body)
    corner = cell_text(headings.get(left, ""))
    title = " ".join(cell_text(cell) for _, cells in raw_rows[:top] for cell in cells.values())
    words = re.findall(r"[^\W_]+", f"{corner} {title} {sheet.name}".casefold())
    change = context.source.assume.get("change") or next(filter(None, map(change_named, words)), None)
    is_transposed = next((_DIRECTIONS[word] for word in words if word in _DIRECTIONS), None)
    if is_transposed is None:
        context.warn(None, "is read as a grid from each row to each column; write from/to or to/from in its corner")
    down, across = ("to", "from") if is_transposed else ("from", "to")
    context.headers = {down: (left, corner), "minutes": (left, f"{title} {corner}")}  # where its unit may stand
    entries: list[tuple[TableRow, dict[str, Cell | None]]] = []  # each row of changeovers, with its cells by column
    for index in sorted({index for _, cells in body for index in cells} - {left}):
        headers = context.headers | dict.fromkeys((across, "minutes"), (index, cell_text(headings.get(index, ""))))
        column = SheetContext(context.place, context.source, context.diagnostics, headers=headers)
        entries += [
            (TableRow(column, number), {down: cells.get(left), across: headings.get(index), "minutes": cells[index]})
            for number, cells in body
            if str(cells.get(index, "-")).casefold() not in (*NO_VALUE, "x")
        ]
    for name in ("from", "to", "minutes"):  # all times are parsed together, so that they share a decimal mark
        filled = [(row, cell) for row, cells in entries if (cell := cells[name]) is not None]
        parse_column(name, _COLUMNS[name], filled, notation, context)
    for row, cells in entries:
        if None in cells.values():
            row.add_fault("minutes", "has no name at the head of its row or its column")
        if change:
            row["change"] = str(change)
    return [row for row, _ in entries]


def _values_named(raw_rows: list[RawRow], at: int) -> int:
    """How many cells of a row also begin a row below it, as those of a grid's top row do."""
    beginnings = {cell_text(cells[min(cells)]).casefold() for _, cells in raw_rows[at + 1 :]}
    cells = raw_rows[at][1]
    return sum(cell_text(cell).casefold() in beginnings for cell in cells.values()) if len(cells) > 1 else 0
