"""A tiny hall in a moulder's terms, small enough to check by hand, and ways to save it."""

import copy
import csv
from io import StringIO

from openpyxl import Workbook

from greenshift.adapters.tables.read.problem import read_tables
from greenshift.shop import InputError
from greenshift.shop.model.setup_lookup import SetupLookup

_TABLES = {
    "orders": [
        ["order", "item", "quantity", "due"],
        ["007", "cap-white", 12000, "2027-03-23"],
        ["Café", "cap-black", 801, "2027-04-03"],
        ["A3", "tray", 500, "2027-03-25"],
    ],
    "items": [
        ["item", "moulds", "resin", "colour"],
        ["cap-white", "CAP", "PP", "white"],
        ["cap-black", "CAP", "PP", "black"],
        ["tray", "TRAY", "ABS", "black"],
    ],
    "moulds": [["mould", "cavities", "cycle seconds", "tonnage"], ["CAP", 8, 12, 50], ["TRAY", 1, 37.5, 120]],
    "presses": [["press", "tonnage", "kw"], ["P1", 80, 6], ["P2", 150, 10.5]],
    "changeovers": [["change", "minutes"], ["mould", 60], ["resin", 20], ["colour", 5]],
    "settings": [["setting", "value"], ["start", "2027-03-22 06:00"], ["timezone", "Europe/Madrid"]],
}


def sample_tables(**tables):
    """The tables, with these in place of their own; None leaves one out."""
    return {name: rows for name, rows in (copy.deepcopy(_TABLES) | tables).items() if rows is not None}


def resource_tables():
    """The tables with teams, an extra shift, a mould in the toolroom, a service interval and a power cap."""
    tables = with_settings(sample_tables(), **{"power cap": 15, "power window": 30})
    tables["moulds"].append(["SPARE", 4, 12, 50])
    tables = with_column(tables, "moulds", "service cycles", 250_000, None, None)
    return with_column(tables, "moulds", "cycles done", 249_000, None, None) | {
        "teams": [
            ["team", "people", "shifts"],
            ["Early", 2, "Mon-Fri 06:00-14:00"],
            ["Ana", 1, "Mon-Thu 14:00-22:00; Fri 14:00-18:00"],
        ],
        "absences": [["team", "from", "to"], ["Ana", "2027-03-23", "2027-03-23"]],
        "extra shifts": [
            ["presses", "teams", "from", "to"],
            ["P1; P2", "Early", "2027-03-27 06:00", "2027-03-27 14:00"],
        ],
        "mould downtime": [["mould", "from", "to"], ["SPARE", "2027-03-24 08:00", "2027-03-25 12:00"]],
        "objective": [["term", "rate"], ["tardiness", 0.1], ["Peak kW", 12]],
    }


def with_column(tables, table, header, *cells):
    """The same tables with a column replaced or added."""
    rows = tables[table]
    at = rows[0].index(header) if header in rows[0] else len(rows[0])
    changed = [[*row[:at], cell, *row[at + 1 :]] for row, cell in zip(rows, (header, *cells), strict=True)]
    return tables | {table: changed}


def with_header(tables, table, old, new):
    header, *rows = tables[table]
    return tables | {table: [[new if name == old else name for name in header], *rows]}


def with_settings(tables, **settings):
    return tables | {"settings": [*tables["settings"], *map(list, settings.items())]}


def setup_minutes(problem, before, after, press="P2"):
    return SetupLookup(problem).requirement(press, before, after).seconds / 60


def csv_text(rows, delimiter=","):
    csv.writer(text := StringIO(), delimiter=delimiter).writerows(rows)
    return text.getvalue()


def as_folder(tables, path, encoding="utf-8", delimiter=",", mapping=None):
    path.mkdir(exist_ok=True)
    for name, rows in tables.items():
        (path / f"{name}.csv").write_bytes(csv_text(rows, delimiter).encode(encoding))
    if mapping is not None:
        (path / "mapping.toml").write_text(mapping, encoding="utf-8")
    return path


def as_workbook(tables, path, touch=lambda book: None):
    book = Workbook()
    book.remove(book.active)
    for name, rows in tables.items():
        sheet = book.create_sheet(name.capitalize())
        for row in rows:
            sheet.append(row)
    touch(book)
    book.save(path)
    return path


def problem_in(path):
    return read_tables(path, None)[0]


def warnings_in(path):
    return read_tables(path, None)[1]


def faults_in(path):
    try:
        read_tables(path, None)
    except InputError as error:
        return [str(fault) for fault in error.faults]
    return []
