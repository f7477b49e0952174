"""Completes the rows of orders from an export: the id from order and line, and what is made from what remains."""

from collections import defaultdict

from ..sheets.rows import TableRow, resolve_references, row_numbers, split_references
from ..sheets.table_set import TableSet

_WIDE_PRIORITY_RATIO = 50
_LEAST_RANKING = 4  # orders


class Orders:
    """The orders to plan, by id."""

    def __init__(self, tables: TableSet) -> None:
        self._lines: dict[str, list[str]] = defaultdict(list)  # order -> the ids of its lines
        self._left_out = set(tables.left_out)
        for row in tables["jobs"]:
            if "job" in row and "line" in row:
                order, row["job"] = row["job"], f"{row['job']}/{row['line']}"
                self._lines[order].append(row["job"])
        self.rows = tables.index_by("jobs", "job")
        finished = [row for row in self.rows.values() if not _settle_remaining(row)]
        for sheet in dict.fromkeys(row.sheet for row in finished):
            numbers = row_numbers([row.number for row in finished if row.sheet is sheet])
            tables.diagnostics.warn(f"{sheet.place}, {numbers}: nothing remains, so not planned")
        for row in finished:
            self._left_out.add(self.rows.pop(row["job"])["job"])
        self._known = self.rows.keys() | self._lines.keys() | self._left_out
        if not tables.is_converted:
            _note_priorities([row for row in self.rows.values() if "weight" in row])

    def is_left_out(self, name: str | None) -> bool:
        return name in self._left_out and name not in self.rows

    def predecessors(self, row: TableRow, must_exist: bool) -> list[str]:
        """The ids in `after`. An order stands for all its lines, and one that is left out needs no waiting for."""
        known = self._known
        names = resolve_references(row, "after", known, "job") if must_exist else split_references(row, "after", known)
        ids = (each for name in names for each in ([name] if name in self.rows else self._lines.get(name, [name])))
        return [name for name in ids if not self.is_left_out(name)]


def _settle_remaining(row: TableRow) -> bool:
    """Turn `remaining` into `quantity` and `made`. False if the row says no more than that nothing remains."""
    if "remaining" not in row or row.faulty_columns:
        return True
    remaining = max(0, row["remaining"])  # it is negative where more was made than ordered
    if "quantity" not in row:
        row["quantity"] = remaining + row.setdefault("made", 0)
        return row["quantity"] > 0
    if remaining > row["quantity"]:
        row.add_fault("remaining", f"is more than the quantity of {row['quantity']:,.10g}")
        return True
    made = row["quantity"] - remaining
    if min(row.get("made", made), row["quantity"]) != made:
        row.warn("made", f"is not read, as the quantity less what remains gives {made:,.10g}")
    row["made"] = made
    return True


def _note_priorities(rows: list[TableRow]) -> None:
    """Note priorities that look like something else: the weights of parts, or ranks with 1 for the most urgent."""
    if not rows:
        return
    sheet = rows[0].sheet
    values = sorted(row["weight"] for row in rows)
    least = next((value for value in values if value > 0), 0)
    meaning = "is read as the priority, by which lateness is multiplied"
    if least and values[-1] >= _WIDE_PRIORITY_RATIO * least:
        sheet.warn("weight", f"{meaning}, and runs from {least:g} to {values[-1]:g}; check that it is no part's weight")
    elif len(values) >= _LEAST_RANKING and values == list(range(1, len(values) + 1)):
        sheet.warn("weight", f"{meaning}, so {len(values)} is the most urgent, and not 1")
    elif 0 in values:
        sheet.warn("weight", f"{meaning}, so an order with 0 may be as late as it likes")
    elif "weight" in sheet.headers.get("weight", (0, ""))[1].casefold() and "weight" not in sheet.source.columns:
        sheet.warn("weight", f"{meaning}; head it 'priority' if that is meant")
