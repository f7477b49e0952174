"""The parsed rows of all the tables of a workbook or a folder, and its settings."""

from collections.abc import Iterable
from pathlib import Path

from ....shop.errors import InputError
from ....shop.model.base import parse
from ..cells.sheet import normalise_name
from ..file_names import is_pattern
from ..mapping import TableMapping, TableSettings, TableSource
from ..schema import EFFICIENCY, POWER_CAP, POWER_WINDOW, SCRAP, TABLES, ColumnSpec
from .columns import parse_column
from .finder import SheetFinder
from .parsing import parse_sheet
from .rows import Diagnostics, SheetContext, TableRow

_PARSED_SETTINGS = {  # those that are read as a cell of a column is
    "start": ColumnSpec("time"),
    "as_of": ColumnSpec("time"),
    "shift_names": ColumnSpec("list"),
    "crew": ColumnSpec("number"),
    "exchange_rate": ColumnSpec("number", ("rate of exchange",)),
    "scrap": SCRAP,
    "efficiency": EFFICIENCY,
    "power_cap": POWER_CAP,
    "power_window": POWER_WINDOW,
}
_SETTING_NAMES = {normalise_name(name): name for name in TableSettings.model_fields} | {"moldchoice": "mould_choice"}
_SETTING_NAMES |= {normalise_name(alias): name for name, spec in _PARSED_SETTINGS.items() for alias in spec.aliases}


class TableSet:
    """The parsed rows of every table, and the settings.

    Faults in cells are collected in `diagnostics`. A missing or unreadable table raises InputError once all have been
    tried, as it would cause false faults in the others. With `only`, no other table is read.
    """

    def __init__(
        self,
        path: Path,
        mapping: TableMapping,
        diagnostics: Diagnostics,
        only: str | None = None,
        scrap_reasons: Iterable[str] = (),
    ) -> None:
        self.diagnostics = diagnostics
        self.mapping = mapping
        self._finder = SheetFinder(path, mapping, diagnostics, only)
        self._complete = not diagnostics.faults
        self.is_converted = all(self._finder.found[table] for table in ("runs", "setups", "families", "transport"))
        self.settings = TableSettings()
        self.setting_rows: dict[str, TableRow] = {}
        self.left_out: set[str] = set()  # the ids of the orders that a filter has left out
        self.held: set[str] = set()  # and of those that it has left out as they are on hold
        self._scrap_reasons = set(map(normalise_name, scrap_reasons))
        self._read_settings()
        for table in (table for table in TABLES if table != "settings"):
            self._tables[table] = self._read_table(table)
            if table == "reasons":
                self._scrap_reasons |= {normalise_name(row["reason"]) for row in self[table] if "reason" in row}
        if not only:
            self._finder.note_unread()
        if not self._complete:
            self.diagnostics.raise_if_faults()

    def __getitem__(self, table: str) -> list[TableRow]:
        return self._tables[table]

    def setting(self, name: str, default: float) -> float:
        return self.setting_rows.get(name, {}).get("value", default)

    def index_by(self, table: str, column: str) -> dict[str, TableRow]:
        """The rows by the id in a column. A repeated id is a fault."""
        rows: dict[str, TableRow] = {}
        for row in self[table]:
            if column in row and (first := rows.setdefault(row[column], row)) is not row:
                is_series = first.sheet is not row.sheet and is_pattern(row.sheet.source.file or "")
                advice = "; if each file has the whole table, set `newest = true` in the mapping" if is_series else ""
                row.add_fault(column, f"duplicate: {row[column]!r} is also in {first.place()}{advice}")
        return rows

    def _read_table(self, table: str) -> list[TableRow]:
        rows = []
        for sheet, source in self._finder.found[table]:
            context = SheetContext(sheet.place, source, self.diagnostics, self.is_converted)
            context.scrap_reasons = self._scrap_reasons
            parsed = parse_sheet(table, sheet, context, self.settings)
            self._complete &= parsed is not None
            self.left_out |= context.left_out
            self.held |= context.held
            rows += parsed or ()
        return rows

    def _read_settings(self) -> None:
        """Set `settings` and `setting_rows`. The mapping file overrides the settings table."""
        rows = self.setting_rows
        self._tables = {"settings": [row for row in self._read_table("settings") if "setting" in row]}
        for row in self["settings"]:
            name = normalise_name(row["setting"])
            row["setting"] = _SETTING_NAMES.get(name, name)
        rows |= {name: row for name, row in self.index_by("settings", "setting").items() if "value" in row}
        for name, value in self.mapping.settings.items():
            context = SheetContext(f"{self.mapping.name}, settings.{name}", TableSource(), self.diagnostics)
            rows[name] = TableRow(context, 0)
            rows[name]["value"] = value
        values = {name: row["value"] for name, row in rows.items()}
        try:
            self.settings = parse(TableSettings, values)
        except InputError as error:
            for fault in error.faults:
                name = str(fault.path[0])
                values.pop(name, None)
                rows[name].add_fault("value" if name in TableSettings.model_fields else "setting", fault.cause)
            self.settings = parse(TableSettings, values)
        for name, spec in _PARSED_SETTINGS.items():
            if name in rows:
                parse_column("value", spec, [(rows[name], rows[name].pop("value"))], self.settings)
