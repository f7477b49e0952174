"""Selects the sheets of each table, and joins the files of a series into one source."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ..cells.sheet import Sheet
from ..file_names import fitting_files, newest, without_dates, without_numbers
from ..schema import ITEM_DETAILS
from ..sheets.row_filters import status_columns
from .matching import SheetMatch, words_in

_ARCHIVE_WORDS = {"old", "archive", "archives", "archived", "backup", "backups", "bak", "copy", "obsolete"}
_ARCHIVE_WORDS |= {"alt", "archiv", "kopie", "sicherung", "copia", "copie"}
_TABLES_OF_TIMES = ("tariff", "holidays", "downtime", "tool_downtime", "absences", "extra_shifts", "records")


class DraftSource(NamedTuple):
    """One section of a draft."""

    match: SheetMatch  # of a series, that of its newest file
    file: str  # a path or a pattern from the folder; "" for the workbook itself
    is_series: bool = False
    newest: bool = False


def select_matches(matches: Iterable[SheetMatch], root: Path) -> list[SheetMatch]:
    """Assign sheets to tables, best first."""

    def rank(match: SheetMatch) -> tuple[object, ...]:
        file = file_of(match.sheet, root)
        written = match.sheet.path.stat().st_mtime if file and match.sheet.path else 0
        tie_breaks = (match.table != "tools", _depth(match, root), not match.sheet.is_csv, -written)
        return _is_archived(file), -match.score, *tie_breaks

    ranked = sorted(matches, key=rank)
    chosen: dict[Sheet, SheetMatch] = {}
    for match in ranked:
        earlier = [other for other in chosen.values() if other.table == match.table]
        if match.sheet not in chosen and (not earlier or _adds_to(earlier, match, root)):
            chosen[match.sheet] = match
    selected = _with_moulds_for_items(list(chosen.values()), ranked)
    return selected + _item_details(selected, ranked, root)


def _item_details(selected: list[SheetMatch], ranked: list[SheetMatch], root: Path) -> list[SheetMatch]:
    """A further sheet with a row for each item, that gives what no other does, such as resins and colours."""
    given = {name for match in selected if match.table in ("jobs", "items") for name in match.columns}
    taken = {match.sheet for match in selected}
    for match in (match for match in ranked if match.table == "items" and match.sheet not in taken):
        is_list = "item" in match.columns and not match.is_complete and len(match.keys) == len(match.body)
        adds = (match.columns.keys() - given).intersection(ITEM_DETAILS)
        if is_list and adds and not _is_archived(file_of(match.sheet, root)):
            return [match]
    return []


def _is_archived(file: str) -> bool:
    return not _ARCHIVE_WORDS.isdisjoint(words_in(file))


def _adds_to(earlier: list[SheetMatch], match: SheetMatch, root: Path) -> bool:
    """Whether a sheet is a further part of a table: a file of the same series, or other rows under the same header."""
    if _is_archived(file_of(match.sheet, root)) > _is_archived(file_of(earlier[0].sheet, root)):
        return False
    if match.table == "tariff" or not match.header.texts:
        return True
    if match.is_complete and _series_of(match, root) in (_series_of(each, root) for each in earlier):
        return True
    first = earlier[0]
    is_lesser = match.score < first.score or _depth(match, root) > _depth(first, root)
    has_nothing_new = bool(match.keys) and match.keys <= frozenset().union(*(each.keys for each in earlier))
    is_copy = has_nothing_new or (is_lesser and _are_copies(match, first))
    return match.header.texts == first.header.texts and not is_copy


def _are_copies(first: SheetMatch, second: SheetMatch) -> bool:
    """Whether at least half the rows of the smaller sheet are in the other too."""
    return 2 * len(first.keys & second.keys) >= max(1, min(len(first.keys), len(second.keys)))


def _with_moulds_for_items(chosen: list[SheetMatch], ranked: list[SheetMatch]) -> list[SheetMatch]:
    """Where no sheet of items has moulds, the sheet of moulds may name its items, or the orders their moulds."""
    if any(match.table == "items" and match.is_complete for match in chosen):
        return chosen
    others = [match for match in chosen if match.table != "items"]
    moulds = [match.sheet for match in others if match.table == "tools"]
    if items := [match for match in ranked if match.table == "items" and match.is_complete and match.sheet in moulds]:
        return others + items
    return others if any(match.table == "jobs" and "tool" in match.columns for match in others) else chosen


def draft_sources(chosen: list[SheetMatch], root: Path) -> list[DraftSource]:
    """A source for each series that a pattern can name, and for each other sheet."""
    series: dict[object, list[SheetMatch]] = defaultdict(list)
    for match in sorted(chosen, key=lambda match: file_of(match.sheet, root)):
        series[match.table, _series_of(match, root)].append(match)
    return [source for members in series.values() for source in _sources_of(members, root)]


def _sources_of(members: list[SheetMatch], root: Path) -> list[DraftSource]:
    by_path = {match.sheet.path or root: match for match in members}
    newest_first = [by_path.pop(newest(list(by_path))) for _ in range(len(by_path))]
    latest = newest_first[0]
    is_snapshot = _is_snapshot(newest_first)
    if pattern := _pattern_of(members, root):
        return [DraftSource(latest, pattern, True, is_snapshot)]
    return [DraftSource(match, file_of(match.sheet, root)) for match in ([latest] if is_snapshot else members)]


def _is_snapshot(newest_first: list[SheetMatch]) -> bool:
    """Whether each file of a series has the whole table, as opposed to the rows that are new.

    With one file to go by, orders that show no progress are taken as new. If they are not, their ids repeat, which is a
    fault; the other mistake would lose orders.
    """
    latest = newest_first[0]
    if latest.table in _TABLES_OF_TIMES:
        return False
    if len(filled := [match for match in newest_first if match.keys]) > 1:
        return all(_are_copies(*neighbours) for neighbours in pairwise(filled))
    shows_progress = bool(
        latest.origin or status_columns(latest.header) or latest.columns.keys() & {"made", "remaining"}
    )
    return latest.table != "jobs" or shows_progress


def _pattern_of(members: list[SheetMatch], root: Path) -> str | None:
    """The most general pattern that fits these files and no others."""
    files = [file_of(match.sheet, root) for match in members]
    file = max(files, key=len)
    patterns = [without_dates(file)]
    if len(files) > 1:
        patterns.append(without_numbers(file))
    elif patterns == [file]:
        return None
    paths = sorted(root / each for each in files)
    patterns.append(re.sub(r"(?<!\d)(20)(?=\d\d)|\d", lambda digit: digit[1] or "?", file))  # as in 20??-??.csv
    return next((each for each in patterns if not each.startswith("*.") and fitting_files(root, each) == paths), None)


def _series_of(match: SheetMatch, root: Path) -> tuple[str, str | None]:
    """What the sheets of one series share. Beside a date, another number is taken for a hall's or a line's."""
    file = file_of(match.sheet, root).casefold()
    worksheet = match.sheet.worksheet
    if (undated := without_dates(file, "")) != file:
        return undated, worksheet and without_dates(worksheet)
    return without_numbers(file), worksheet


def _depth(match: SheetMatch, root: Path) -> int:
    return file_of(match.sheet, root).count("/")


def file_of(sheet: Sheet, root: Path) -> str:
    """The path of a sheet's file from the folder; "" for a sheet of the workbook itself."""
    return sheet.path.relative_to(root).as_posix() if sheet.path and sheet.path != root else ""
