"""Completes the rows of orders from an export: its id, its amounts in pieces, what is made, and its weight."""

from collections import defaultdict

from ..sheets.priorities import PRIORITY_WEIGHTS
from ..sheets.rows import TableRow, resolve_references, row_numbers, split_references
from ..sheets.table_set import TableSet
from .amounts import AmountConverter

_WIDE_PRIORITY_RATIO = 50
_LEAST_RANKING = 4  # orders
_MOST_SURPLUS = 10  # times the quantity


class Orders:
    """The orders to plan, by id."""

    def __init__(self, tables: TableSet) -> None:
        self._lines: dict[str, list[str]] = defaultdict(list)  # order -> the ids of its lines
        self._left_out = set(tables.left_out)
        self._held = tables.held
        for row in tables["jobs"]:
            if "job" in row and "line" in row:
                order, row["job"] = row["job"], f"{row['job']}/{row['line']}"
                self._lines[order].append(row["job"])
        self.rows = tables.index_by("jobs", "job")
        AmountConverter(tables).convert_all()
        finished = [row for row in self.rows.values() if not _settle_remaining(row)]
        for sheet in dict.fromkeys(row.sheet for row in finished):
            numbers = row_numbers([row.number for row in finished if row.sheet is sheet])
            tables.diagnostics.warn(f"{sheet.place}, {numbers}: nothing remains, so not planned")
        for row in finished:
            self._left_out.add(self.rows.pop(row["job"])["job"])
        self._known = self.rows.keys() | self._lines.keys() | self._left_out | self._held
        _settle_priorities(list(self.rows.values()), tables)
        for row in self.rows.values() if not tables.is_converted else ():
            if row.get("made", 0) > _MOST_SURPLUS * row.get("quantity", 0) > 0:
                cause = f"{row['made']:,.10g} is over {_MOST_SURPLUS} times the quantity of {row['quantity']:,.10g}"
                row.add_fault("made", f"{cause}; check its unit, and `decimal` in the settings")

    def is_left_out(self, name: str | None) -> bool:
        return (name in self._left_out or name in self._held) and name not in self.rows

    def predecessors(self, row: TableRow, must_exist: bool) -> list[str]:
        """The ids in `after`. An order stands for all its lines, and one that is closed needs no waiting for."""
        known = self._known
        names = resolve_references(row, "after", known, "job") if must_exist else split_references(row, "after", known)
        if held := next((name for name in names if name in self._held and name not in self.rows), None):
            row.add_fault("after", f"waits for {held!r}, which is on hold; put this order on hold too")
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
    differs = abs(min(row.get("made", made), row["quantity"]) - made) > 1  # a converted unit may round by a piece
    if differs and not remaining:
        row.warn("made", "is less than the quantity, and nothing remains, so the order counts as closed short")
    elif differs:
        cause = f"is {row['made']:,.10g}, and the quantity less what remains gives {made:,.10g}"
        row.add_fault("made", f'{cause}; leave one unread, as with `columns.remaining = ""` in a mapping')
    row["made"] = made
    return True


def _settle_priorities(orders: list[TableRow], tables: TableSet) -> None:
    """Turn each priority into a weight. Whole numbers under `priority` need a setting to say which way they run."""
    numbered = [row for row in orders if isinstance(row.get("weight"), int | float)]
    ranked = [row for row in numbered if "weight" not in row.sheet.headers.get("weight", (0, "weight"))[1].casefold()]
    values = {row["weight"] for row in ranked}
    has_gaps = any("weight" not in {*row, *row.faulty_columns} for row in orders)
    direction = tables.settings.priority_order
    if not direction and ("format" in tables.setting_rows or any(value % 1 for value in values)):
        direction = "largest-first"  # `init` and `convert` write that setting, and no rank is a fraction
    if ranked and not direction and len(values | ({1} if has_gaps else set())) > 1:
        cause = f"holds numbers such as {max(values):g}, of which the smallest or the largest may be the most urgent"
        advice = "set `priority order` to smallest first or largest first in the settings"
        ranked[0].sheet.add_fault("weight", f"{cause}; {advice}")
    if direction == "smallest-first":
        weights = _weights_of_ranks(values, has_gaps)
    elif "format" in tables.setting_rows or min(values, default=1) > 0:
        weights = {value: value for value in values}
    elif values <= {0, 1}:  # a mark for urgent orders, as Odoo's
        weights = {0: PRIORITY_WEIGHTS["normal"], 1: PRIORITY_WEIGHTS["urgent"]}
    else:  # the least urgent order is still to be on time
        weights = {value: value + 1 - min(values) for value in values}
    if not tables.is_converted:
        _note_weights(numbered if not ranked else [])
    for row in ranked:
        row["weight"] = weights[row["weight"]]
    for row in orders:
        if isinstance(row.get("weight"), str):
            row["weight"] = PRIORITY_WEIGHTS[row["weight"]]


def _weights_of_ranks(ranks: set[float], has_gaps: bool) -> dict[float, float]:
    """Weights that rise by 1 from the last rank, or in smaller steps up to that of `urgent`. No rank is below all."""
    first = int(has_gaps)
    steps = first + len(ranks) - 1
    step = min(1, (PRIORITY_WEIGHTS["urgent"] - 1) / max(steps, 1))
    return {rank: round(1 + level * step, 6) for level, rank in enumerate(sorted(ranks, reverse=True), first)}


def _note_weights(rows: list[TableRow]) -> None:
    """Note a column `weight` that looks like something else: the weights of parts, or ranks."""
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
        sheet.warn("weight", f"{meaning}; if it is meant so, head it 'priority', with `priority order`")
