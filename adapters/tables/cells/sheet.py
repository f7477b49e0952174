"""The types of cells and sheets, shared by workbooks, CSV files and the rows written in a mapping file."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime, timedelta
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ....shop.errors import Fault, InputError

CSV_SUFFIXES = (".csv", ".tsv")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
YES = ("yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai", "sí", "si", "sì", "sim", "✓", "✔")
NO = ("no", "n", "false", "0", "nein", "falsch", "non", "faux", "nee", "não")
HEADER_SEARCH_ROWS = 30
"""How many non-empty rows are searched for the header."""
_LEAST_MISSPELT = 5  # letters; shorter names that are alike, such as PP and PPS, are different things


class UnreadableCell(NamedTuple):
    """A cell with no usable value, such as a formula with no result. It is a fault only in a column that is read."""

    cause: str


class ZeroPaddedNumber(NamedTuple):
    """A number that is shown with leading zeros."""

    number: int
    text: str  # as displayed, such as 007


class Percentage(NamedTuple):
    """A number that is shown as a percentage."""

    fraction: float


# A timedelta is a time cell: a duration, or a time of day.
Cell = str | int | float | bool | date | timedelta | ZeroPaddedNumber | Percentage | UnreadableCell
RawRow = tuple[int, dict[int, Cell]]
"""A row's number, from 1, and its cells that are not empty, by column from 0."""
MergedRange = tuple[tuple[int, int], tuple[int, int]]
"""The row and the column, from 0, of the top left cell and of the bottom right one."""


class Sheet(NamedTuple):
    """A worksheet or a CSV file, read on demand."""

    name: str  # which says what table it is
    place: str  # how messages refer to it, such as "sheet Orders" or "orders.csv"
    stream: Callable[[], Iterator[RawRow]]  # yields the non-empty rows, or raises InputError
    path: Path | None = None
    worksheet: str | None = None  # its name in its workbook
    is_hidden: bool = False
    separator: Callable[[], str] = str  # of a CSV file, once it has been read

    @property
    def is_csv(self) -> bool:
        return self.path is not None and self.worksheet is None

    def load(self, max_rows: int) -> list[RawRow]:
        """All rows, or InputError if they exceed the limit. The header and titles are allowed on top of it."""
        rows = list(islice(self.stream(), max_rows + HEADER_SEARCH_ROWS + 1))
        if len(rows) > max_rows + HEADER_SEARCH_ROWS:
            raise InputError([Fault("", f"has more than the limit of {max_rows:,} rows")])
        return rows

    def head(self) -> list[RawRow]:
        """The rows in which a header may stand, as far as they can be read."""
        rows = []
        with suppress(InputError, OSError):
            for row in islice(self.stream(), HEADER_SEARCH_ROWS):
                rows.append(row)
        return rows


def table_paths(folder: Path, suffixes: tuple[str, ...] = CSV_SUFFIXES + WORKBOOK_SUFFIXES) -> list[Path]:
    """The files of a folder with these suffixes, without hidden files and the lock files of office programs."""
    paths = (path for path in folder.iterdir() if path.suffix.lower() in suffixes)
    return sorted(path for path in paths if not path.name.startswith((".", "~$")))


def fill_merged_cells(rows: list[RawRow], merged: list[MergedRange]) -> None:
    """Copy the value of each merged range down to the other rows that it covers."""
    positions = {number - 1: position for position, (number, _) in enumerate(rows)} if merged else {}
    for (top, column), (bottom, _) in merged:
        if top in positions and (value := rows[positions[top]][1].get(column)) is not None:
            for position in range(positions[top] + 1, len(rows)):
                number, cells = rows[position]
                if number - 1 > bottom or column in cells:
                    break
                cells[column] = value


def nearest_second(moment: datetime) -> datetime:
    with suppress(OverflowError):
        moment += timedelta(milliseconds=500)
    return moment.replace(microsecond=0)


def cell_text(cell: Cell) -> str:
    """A cell as it shows, on one line."""
    if isinstance(cell, ZeroPaddedNumber):
        return cell.text
    if isinstance(cell, Percentage):
        return f"{cell.fraction * 100:g}%"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())


def column_letters(column: int) -> str:
    """The spreadsheet name of a column counted from 0: A, B, ..., AA."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def spelling_hint(name: str, known: Iterable[str]) -> str:
    """A "did you mean" hint, or "". Stricter than `suggestion`, as most extra columns and sheets are intended."""
    nearest = get_close_matches(name.casefold(), list(known), n=1, cutoff=0.8)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""


def is_misspelling(written: str, known: str) -> bool:
    """Whether the two differ by one letter that is added or dropped, or by two neighbours that are swapped."""
    short, long = sorted(map(normalise_name, (written, known)), key=len)
    if not _LEAST_MISSPELT <= len(long) <= len(short) + 1 or short == long or short[0] != long[0]:
        return False
    at = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
    dropped = long[:at] + long[at + 1 :]
    swapped = long[:at] + long[at : at + 2][::-1] + long[at + 2 :]
    return short in (dropped, swapped) and long[at : at + 2].isalpha()


def normalise_name(name: object) -> str:
    """A header or a sheet's name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", str(name)).casefold()))
