"""Looks up the table, the column or the change that a written name stands for."""

import re
from functools import cache

from .cells.sheet import normalise_name
from .schema import CHANGES, TABLES, ColumnSpec, TableSpec


def name_and_aliases(name: str, spec: TableSpec | ColumnSpec) -> list[str]:
    """The canonical name of a table or a column, followed by its aliases."""
    return [name, *spec.aliases]


TABLE_NAMES = [name for table, spec in TABLES.items() for name in name_and_aliases(table, spec)]  # aliases included


_CHANGE_WORDS = {word: change for change, others in CHANGES.items() for word in (change, *others)}
_ANY_CHANGE = f"(?:(?:{'|'.join(_CHANGE_WORDS)})s?)?"
_CHANGEOVER_SHEET = re.compile(f"{_ANY_CHANGE}(changeovers?(matrix|grid|times)?|setupmatrix){_ANY_CHANGE}")


def table_named(name: str) -> str | None:
    """The table that a sheet name stands for, also as in `prices-2027` and `colour changeovers`."""
    key = normalise_name(name)
    for table, spec in TABLES.items():
        known = tuple(map(normalise_name, name_and_aliases(table, spec)))
        if key in known or (table == "tariff" and key.startswith(known)):
            return table
    return "changeovers" if _CHANGEOVER_SHEET.fullmatch(key) else None


def change_named(word: str) -> str | None:
    """The key of CHANGES that a word stands for."""
    return _CHANGE_WORDS.get(normalise_name(word).removesuffix("s"))


@cache
def columns_by_header(table: str) -> dict[str, str]:
    """The column that each normalised header stands for, the most usual headers first."""
    return {
        normalise_name(header): name
        for name, column in TABLES[table].columns.items()
        for header in name_and_aliases(name, column)
    }
