"""Guesses which table each sheet is, and which column each of its headers."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ..cells.sheet import HEADER_SEARCH_ROWS, RawRow, Sheet, normalise_name
from ..cells.units import header_unit, is_unit, qualifiers
from ..names import name_and_aliases, table_named
from ..schema import SCALED_COLUMNS, TABLES
from ..sheets.headers import Header, column_matcher, find_header, has_values, row_texts
from ..sheets.publishers import recognise_download

USUAL_COLUMNS = {  # of the tables that are matched by their headers; the first is the table's key
    "jobs": ("job", "item", "quantity", "due", "release", "resin", "colour"),
    "items": ("item", "tools"),
    "tools": ("tool", "cavities", "cycle_seconds", "tonnage"),
    "machines": ("machine", "tonnage", "kw"),
    "tariff": ("from", "price", "co2_grams"),
}
# The labels and field names of manufacturing orders, the preferred first. Odoo's deadline is a due date.
_ERP_HEADERS = {
    "Odoo": {
        "job": ("Reference", "name"),
        "item": ("Product/Internal Reference", "Product", "product_id", "Product/Name"),
        "quantity": ("Quantity To Produce", "product_qty", "Quantity", "Total Quantity"),
        "made": ("Quantity Produced", "qty_produced"),
        "due": ("Deadline", "date_deadline"),
    },
    "ERPNext": {
        "job": ("ID", "name", "Work Order"),
        "item": ("Item To Manufacture", "production_item"),
        "quantity": ("Qty To Manufacture", "qty", "Qty To Produce"),
        "made": ("Manufactured Qty", "produced_qty"),
        "due": ("Expected Delivery Date",),
    },
}
_EXTRA_ALIASES = {
    "due": ("eta", "delivery", "promised"),
    "release": ("received",),
    "quantity": ("amount",),
    "item": ("product",),
}
# With one of these words, a header that only resembles a column means something else.
_OTHER_MEANINGS = {"produced", "made", "done", "producing", "scrap", "scrapped", "rejected", "shipped", "delivered"}
_OTHER_MEANINGS |= {"remaining", "open", "left", "stock", "actual", "old", "previous", "original", "max", "min", "per"}
_OTHER_MEANINGS |= {"weight", "resin", "material", "masterbatch", "pallet", "box", "boxes", "idle", "type", "group"}


class SheetMatch(NamedTuple):
    """A candidate assignment of a sheet to a table."""

    score: float
    table: str
    sheet: Sheet
    header: Header
    body: list[RawRow]
    columns: dict[str, list[int]]  # column -> the index of its header, or of several that tie
    origin: str | None = None  # the ERP or the publisher whose layout it has


def match_tables(sheet: Sheet, rows: list[RawRow]) -> Iterator[SheetMatch]:
    """The tables that the sheet may be, each with a score."""
    if download := recognise_download(rows):
        yield SheetMatch(100, "tariff", sheet, Header(0, 0, {}), [], {}, download.publisher.name)
        return
    for table, usual in USUAL_COLUMNS.items() if rows else ():
        header = _likely_header(table, rows)
        body = rows[header.last + 1 :]
        origin, columns = _erp_columns(header) if table == "jobs" else (None, {})
        columns = _match_columns(table, header, body, columns)
        names = name_and_aliases(table, TABLES[table])
        name_similarity = max(_similarity(name.rstrip("es"), sheet.name.replace("_", " ")) for name in names)
        is_named = table_named(sheet.name) == table
        has_key = usual[0] in columns
        if is_named or (has_key and len(columns) > 1) or name_similarity:
            coverage = len(columns.keys() & usual) / len(usual)
            is_certain = is_named or bool(origin)  # which outweighs all else
            yield SheetMatch(
                10 * is_certain + name_similarity + has_key + coverage, table, sheet, header, body, columns, origin
            )


def _likely_header(table: str, rows: list[RawRow]) -> Header:
    """The header as a read would find it, or else the row with the most words."""
    match = column_matcher(table, {})
    header = find_header(rows, match)
    if sum(bool(match(text)) for text in header.texts.values()) > 1:
        return header
    counts = [sum(text[0].isalpha() for text in row_texts(row).values() if text) for row in rows[:HEADER_SEARCH_ROWS]]
    at = counts.index(max(counts))
    return Header(at, at, row_texts(rows[at]))


def _erp_columns(header: Header) -> tuple[str | None, dict[str, list[int]]]:
    indices = {normalise_name(text): index for index, text in reversed(header.texts.items())}
    for erp, headers in _ERP_HEADERS.items():
        found = {
            name: [indices[key] for key in map(normalise_name, own) if key in indices] for name, own in headers.items()
        }
        if found["job"] and found["item"] and found["quantity"]:
            return erp, {name: own[:1] for name, own in found.items() if own}
    return None, {}


def _match_columns(table: str, header: Header, body: list[RawRow], known: dict[str, list[int]]) -> dict[str, list[int]]:
    """The headers that are most like each column, assigned best first. `known` are settled already."""
    by_score: dict[tuple[float, str], list[int]] = defaultdict(list)
    match = column_matcher(table, {})
    for index, text in header.texts.items():
        if found := match(text):
            by_score[4 - found.rank, found.column].append(index)
            continue
        for name in USUAL_COLUMNS[table]:
            if score := _resemblance(table, name, text):
                by_score[score, name].append(index)
    columns = dict(known)
    for (_, name), indices in sorted(by_score.items(), key=lambda entry: -entry[0][0]):
        free = [index for index in indices if [index] not in columns.values()]
        if free and name not in columns:
            columns[name] = [index for index in free if has_values(index, body)] or free
    if table == "tools" and "tonnage" in columns and _has_lists(body, columns["tonnage"][0]):
        columns["tonnages"] = columns.pop("tonnage")
    for name, scaled in SCALED_COLUMNS.items():
        if name in columns and _is_in_unit_of(scaled, header.texts[columns[name][0]]):
            columns.setdefault(scaled, columns.pop(name))
    return columns


def _resemblance(table: str, name: str, header: str) -> float:
    """How much of a header is a name of the column, from 0 to 1; 0 if its unit or a word rules the column out."""
    column = TABLES[table].columns[name]
    try:
        if column.measure:
            header_unit(header, column.measure)
    except ValueError:
        return 0
    stem = next((each.stem for each in qualifiers(header) if each.is_bracketed and is_unit(each.text)), header)
    names = (*name_and_aliases(name, column), *_EXTRA_ALIASES.get(name, ()))
    if _words(stem).intersection(_OTHER_MEANINGS).difference(*map(_words, names)):
        return 0
    return max(_similarity(known, stem) for known in names if known != "id")


def _is_in_unit_of(name: str, header: str) -> bool:
    measure = TABLES["tariff"].columns[name].measure
    return bool(measure) and any(measure.factor(each.text) == 1 for each in qualifiers(header))


def _similarity(known: str, written: str) -> float:
    """The share of the written words that the known name covers, or 0 unless all of its words are there."""
    known_words = _words(known)
    words = _words(written)
    return len(known_words) / len(words) if known_words and known_words <= words else 0


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def _has_lists(rows: list[RawRow], column: int) -> bool:
    return any(re.search(r"\d ?[/;] ?\d", str(cells.get(column))) for _, cells in rows)
