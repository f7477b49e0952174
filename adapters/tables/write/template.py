"""The starter workbook of `greenshift init`: a small synthetic plant for the user to type over."""

from collections.abc import Iterable
from datetime import date, timedelta

from ....shop.model.base import TERMS
from ..mapping import TableSettings
from ..schema import CHANGES
from .files import DROP_DOWN_ROWS, ColumnHelp
from .problem import OutputTable

_ITEMS: OutputTable = [
    ["Cap 28 white", "M-CAP28", "PP", "white"],
    ["Cap 28 black", "M-CAP28", "PP", "black"],
    ["Lid 90 white", "M-LID90", "PP", "white"],
    ["Lid 90 red", "M-LID90", "PP", "red"],
    ["Clip grey", "M-CLIP", "POM", "grey"],
    ["Housing black", "M-HOUSING", "ABS", "black"],
    ["Housing white", "M-HOUSING", "ABS", "white"],
    ["Tray blue", "M-TRAY", "PP", "blue"],
]
_BASE_QUANTITIES = (20_000, 16_000, 9_000, 6_000, 10_000, 1_200, 1_000, 500)


def starter_tables(today: date, timezone: str, currency: str) -> dict[str, OutputTable]:
    """The tables of the starter workbook. They set no start, so each plan begins when it is made."""
    orders: OutputTable = []
    for index in range(24):
        item = index * 3 % len(_ITEMS)
        quantity = _BASE_QUANTITIES[item] * (1 + index % 3)
        due = today + timedelta(days=1 + index // 5)
        priority = 3 if index % 7 == 0 else 1
        orders.append([f"A-{1001 + index}", _ITEMS[item][0], quantity, due, priority])
    return {
        "orders": [["order", "item", "quantity", "due", "priority"], *orders],
        "items": [["item", "moulds", "resin", "colour"], *_ITEMS],
        "moulds": [
            ["mould", "cavities", "cycle seconds", "tonnage"],
            ["M-CAP28", 16, 12, 100],
            ["M-LID90", 4, 9, 100],
            ["M-CLIP", 8, 14, 50],
            ["M-HOUSING", 2, 32, 150],
            ["M-TRAY", 1, 28, 250],
        ],
        "presses": [
            ["press", "tonnage", "kw", "idle kw", "shifts", "mounted", "resin", "colour"],
            ["P1", 80, 7, 1, None, "M-CLIP", "POM", "grey"],
            ["P2", 120, 9, 1.5, None, "M-CAP28", "PP", "white"],
            ["P3", 180, 16, 3, None, "M-HOUSING", "ABS", "black"],
            ["P4", 300, 27, 5, None, None, None, None],
        ],
        "changeovers": [
            ["change", "from", "to", "minutes"],
            ["mould", None, None, 45],
            ["resin", None, None, 20],
            ["colour", None, None, 10],
            ["colour", "black", "white", 35],
        ],
        "downtime": [["press", "from", "to"]],
        "holidays": [["date"]],
        "objective": [
            ["term", "rate", "note"],
            ["tardiness", 0.1, f"{currency} for each minute that an order of priority 1 is late"],
            ["energy", 0.2, f"{currency} for each kWh"],
            ["setup", 0.5, f"{currency} for each minute of a changeover"],
        ],
        "settings": [
            ["setting", "value", "note"],
            ["format", 1, "The version of these tables. Leave it as it is."],
            ["timezone", timezone, "All times in this workbook are in this zone."],
            ["currency", currency, "The money in which the objective's rates, and so a plan's cost, are given."],
            ["start", None, "When the plan begins, such as 2027-03-22 06:00. Empty is now."],
            ["crew", None, "How many people can do changeovers at once. Empty is no limit."],
            ["skip status", None, "If Orders has a status column: those not to plan, such as Done; Cancelled."],
        ],
    }


def _first_column(sheet: str) -> str:
    return f"{sheet}!$A$2:$A${DROP_DOWN_ROWS}"


def _one_of(words: Iterable[str]) -> str:
    return f'"{",".join(words)}"'


_ANY_END = "Empty means any. A row that names its ends counts over one that does not."
_FREE_NOTE = ColumnHelp("For people to read. Greenshift passes over it.")
STARTER_HELP = {
    "orders": {
        "order": ColumnHelp("The order's id. Each must be unique, and stay the same from day to day."),
        "item": ColumnHelp("What to make: an item from the sheet Items.", _first_column("Items")),
        "quantity": ColumnHelp("The good pieces wanted, as a whole number."),
        "due": ColumnHelp("When it should be finished. A date with no time means the end of that day."),
        "priority": ColumnHelp(
            "How much lateness matters: an hour late at 3 costs three times an hour at 1. Empty is 1."
        ),
    },
    "items": {
        "item": ColumnHelp("The item's name or code."),
        "moulds": ColumnHelp(
            "The moulds that can make it, with semicolons between them.", _first_column("Moulds"), False
        ),
        "resin": ColumnHelp("Its resin. Between items of different resins, a press needs a resin change."),
        "colour": ColumnHelp("Its colour. Between items of different colours, a press needs a colour change."),
    },
    "moulds": {
        "mould": ColumnHelp("The mould's id. It is in one press at a time."),
        "cavities": ColumnHelp("The pieces that one shot makes."),
        "cycle seconds": ColumnHelp("The seconds from one shot to the next."),
        "tonnage": ColumnHelp("The smallest press that it fits, in tonnes of clamping force."),
    },
    "presses": {
        "press": ColumnHelp("The press's id."),
        "tonnage": ColumnHelp("Its clamping force in tonnes."),
        "kw": ColumnHelp("The mean power that it draws while running. Give it for every press, or for none."),
        "idle kw": ColumnHelp("The power that it draws during a changeover or while it waits."),
        "shifts": ColumnHelp("When it works, such as Mon-Fri 06:00-22:00; Sat 06:00-14:00. Empty is around the clock."),
        "mounted": ColumnHelp("The mould that is in it when the plan begins. Empty is none.", _first_column("Moulds")),
        "resin": ColumnHelp("The resin that is in it when the plan begins."),
        "colour": ColumnHelp("The colour that is in it when the plan begins."),
    },
    "changeovers": {
        "change": ColumnHelp("What changes. A setup takes the sum of its changes.", _one_of(CHANGES)),
        "from": ColumnHelp(f"The mould, resin, colour or item before. {_ANY_END}"),
        "to": ColumnHelp(f"The mould, resin, colour or item after. {_ANY_END}"),
        "minutes": ColumnHelp("How long it takes: 45, 1:30 or 1.5 h."),
    },
    "downtime": {
        "press": ColumnHelp("The press that has a planned stop.", _first_column("Presses")),
        "from": ColumnHelp("When it stops, such as 2027-03-23 06:00."),
        "to": ColumnHelp("When it works again. For one whole day, give the same date in both columns."),
    },
    "holidays": {"date": ColumnHelp("A day on which every press is closed.")},
    "objective": {
        "term": ColumnHelp("What the plan keeps low. energy_cost and co2 need a sheet named Tariff.", _one_of(TERMS)),
        "rate": ColumnHelp("What one unit of the term costs, in the currency of the sheet Settings."),
        "note": _FREE_NOTE,
    },
    "settings": {
        "setting": ColumnHelp(
            "The setting's name.", _one_of(name.replace("_", " ") for name in TableSettings.model_fields)
        ),
        "value": ColumnHelp("Its value. Empty leaves the default."),
        "note": _FREE_NOTE,
    },
}
