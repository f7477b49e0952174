"""The headings of a grouped list, such as Odoo exports: `Confirmed (2)`, with sums beside it."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ....shop.errors import Fault, InputError
from ....shop.formatting import counted
from ..cells.sheet import Cell, RawRow
from .headers import Header
from .rows import SheetContext, row_numbers
from .statuses import is_closed_status

_HEADING = re.compile(r"(.+)\s\((\d{1,7})\)")
_WORD = re.compile(r"[^\W\d_]{2}")


class Group(NamedTuple):
    """A heading, and the rows that it counts."""

    number: int  # of the heading's row
    label: str
    size: int
    start: int  # the position of its first row, among those that are no headings


def split_groups(rows: list[RawRow]) -> tuple[list[RawRow], list[Group]]:
    """The rows that are no headings, and the groups, which may be nested.

    Headings have no other text, fill fewer columns than any row below them, and count those rows.
    Raises InputError where only some counts are right, as orders may then be missing.
    """
    others: list[RawRow] = []
    groups = []
    heading_columns: set[int] = set()
    for number, cells in rows:
        if others and (heading := _heading_in(cells.values())):
            heading_columns |= cells.keys()
            groups.append(Group(number, heading[1], int(heading[2]), len(others)))
        else:
            others.append((number, cells))
    ends = {len(others), *(group.start for group in groups)}
    miscounted = [group for group in groups if group.start + group.size not in ends]
    if len(miscounted) == len(groups) or any(cells.keys() <= heading_columns for _, cells in others[groups[0].start :]):
        return rows, []
    if miscounted:
        raise InputError([Fault(f"row {group.number}", _miscount(group)) for group in miscounted])
    return others, groups


def note_groups(groups: list[Group], context: SheetContext) -> None:
    numbers = row_numbers([group.number for group in groups])
    context.diagnostics.warn(f"{context.place}, {numbers}: the heading of a group, and no row of the table")


def with_status_column(groups: list[Group], header: Header, rows: list[RawRow]) -> tuple[Header, list[RawRow]]:
    """A list that is grouped by status may show that in its headings alone. A closed one goes into a new column."""
    index = max(header.texts) + 1
    rows = list(rows)
    for group in (group for group in groups if is_closed_status(group.label)):
        for position in range(group.start, group.start + group.size):
            number, cells = rows[position]
            rows[position] = number, {index: group.label} | cells
    return header._replace(texts=header.texts | {index: "status"}), rows


def _heading_in(cells: Iterable[Cell]) -> re.Match[str] | None:
    texts = [cell.strip() for cell in cells if isinstance(cell, str)]
    for text in texts:
        if text.endswith(")") and (heading := _HEADING.fullmatch(text)):
            return None if any(_WORD.search(other) for other in texts if other != text) else heading
    return None


def _miscount(group: Group) -> str:
    counts = f"is the heading of a group of {counted(group.size, 'row')}, and that many do not follow"
    return f"{counts}; unfold the group before you copy it, or delete its heading"
