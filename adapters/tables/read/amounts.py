"""Converts an order's quantity, and what is made or remains of it, from its unit to pieces."""

import math
from collections import defaultdict

from ..cells.numbers import number_candidates
from ..cells.quantities import Amount
from ..cells.units import Measure, is_pack, pieces_in
from ..sheets.rows import TableRow, split_references
from ..sheets.table_set import TableSet
from .items import item_name
from .weights import LazyCells

_COLUMNS = ("quantity", "remaining", "made")
_GRAMS = Measure("mass", "g")
_DECIMALS = 6  # of a piece, so that rounding up adds none for an error of arithmetic
_SET_DECIMAL = "set `decimal` to point or comma in the settings"
_THOUSANDS_MARKS = {",": ",", ";": "."}  # by the separator of a CSV file


class AmountConverter:
    """Replaces each Amount in the rows of orders by a number of pieces, or by a fault."""

    def __init__(self, tables: TableSet) -> None:
        self._tables = tables
        self._items: dict[str, list[TableRow]] = defaultdict(list)
        for row in tables["items"]:
            self._items[row.get("item", "")].append(row)
        self._moulds = {row["tool"]: row for row in tables["tools"] if "tool" in row}
        self._cells = LazyCells(tables)

    def convert_all(self) -> None:
        by_sheet = defaultdict(list)
        for row in self._tables["jobs"]:
            by_sheet[row.sheet].append(row)
        for rows in by_sheet.values():
            _check_three_zeros(rows)
        for row in self._tables["jobs"]:
            self._convert(row)

    def _convert(self, row: TableRow) -> None:
        """An amount with no unit of its own has that of the row."""
        amounts: dict[str, Amount] = {name: row.pop(name) for name in _COLUMNS if name in row}
        if not amounts:
            return
        main = next(iter(amounts))
        try:
            if "unit" in row.faulty_columns:
                row.faulty_columns |= amounts.keys()
                return
            row_unit = self._row_unit(row, main, amounts[main])
        except ValueError as error:
            row.add_fault(main, str(error))
            return
        for name, amount in amounts.items():
            try:
                row[name] = self._pieces(row, name, amount, amount.unit or row_unit)
            except ValueError as error:
                row.add_fault(name, str(error))
                row.faulty_columns |= amounts.keys()  # one mistake gives one message

    def _row_unit(self, row: TableRow, name: str, amount: Amount) -> str:
        own, listed = amount.unit, row.get("unit")
        if own and listed and name not in row.sheet.source.units and _meaning(own) != _meaning(listed):
            place = row.sheet.column_place("unit")
            raise ValueError(
                f"is in {own}, and {place} says {listed[:40]!r}; `units.{name}` in a mapping can say which"
            )
        return own or listed or "pieces"

    def _pieces(self, order: TableRow, name: str, amount: Amount, unit: str) -> float:
        if pieces_in(unit) == 1:
            return int(amount) if amount.is_integer() else float(amount)
        if text := amount.guessed_from:
            least, most = sorted(number_candidates(text).values())
            raise ValueError(f"{text!r} is ambiguous: it may be {least:.10g} or {most:.10g} {unit}; {_SET_DECIMAL}")
        pieces = round(amount * self._pieces_in(order, unit), _DECIMALS)
        if not math.isfinite(pieces):
            raise ValueError(f"{amount:g} {unit} is too many pieces")
        return math.floor(pieces) if name == "made" else math.ceil(pieces)

    def _pieces_in(self, order: TableRow, unit: str) -> float:
        """How many pieces of the order's item one of the unit is. Raises ValueError if the tables do not say."""
        if size := pieces_in(unit):
            return size
        if grams := _GRAMS.factor(unit):
            advice = "give its item or its mould a `part weight (g)`"
            return grams / self._look_up(order, "part_weight", f"is in {unit}, and {{}} what a part weighs; {advice}")
        if is_pack(unit):
            advice = "give its item a `pack size`"
            return self._look_up(order, "pack_size", f"is in {unit}, and {{}} how many pieces that is; {advice}")
        advice = 'give it in pieces, or set `units.quantity = "pcs"` in a mapping if it is'
        raise ValueError(f"is in {unit[:40]!r}, which is no known unit; {advice}")

    def _look_up(self, order: TableRow, column: str, complaint: str) -> float:
        """The value in the order's own row, in those of its item, or else in those of its moulds."""
        items = self._items.get(item_name(order.get("item", ""), self._items) or "?", [])
        names = [order["tool"]] if "tool" in order else []
        names = names or [name for row in items for name in split_references(row, "tools", self._moulds)]
        for rows in ([order], items, [self._moulds[name] for name in names if name in self._moulds]):
            values = {self._parse(row, column) for row in rows if column in row}
            if len(values) > 1:
                raise ValueError(complaint.format("the tables disagree on"))
            if values:
                return values.pop()
        raise ValueError(complaint.format("no table says"))

    def _parse(self, row: TableRow, column: str) -> float:
        try:
            return self._cells.parse(row, column)
        except ValueError as error:
            raise ValueError(f"needs {row.place(column)}: {error}") from None


def _meaning(unit: str) -> tuple[object, ...]:
    return pieces_in(unit), _GRAMS.factor(unit), is_pack(unit)


def _check_three_zeros(rows: list[TableRow]) -> None:
    """A column whose amounts all look like `600,000` may have three decimals, as SAP and ERPNext write them.

    It has none where the mark is the one that groups thousands in files with this separator, or in another amount.
    """
    sheet = rows[0].sheet
    texts = {name: {row[name].guessed_from for row in rows if row.get(name)} for name in _COLUMNS}
    grouping = {text[-4] for own in texts.values() for text in own if text and not text.endswith("000")}
    grouping.add(_THOUSANDS_MARKS.get(sheet.separator))
    for name, own in texts.items():
        if own and all(text and text[-4] not in grouping for text in own):
            cause = f"{min(own)!r} is ambiguous: its zeros may be decimals, and no other number says"
            sheet.add_fault(name, f"{cause}; {_SET_DECIMAL}")
            return
