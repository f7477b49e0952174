"""The starter workbook of `greenshift init`: a small synthetic plant for the user to type over."""

from collections.abc import Iterable
from datetime import date, timedelta

from ....shop.model.base import TERMS
from ....shop.model.problem import REASON_KINDS
from ..mapping import TableSettings
from ..schema import CHANGES
from .files import DROP_DOWN_ROWS, ColumnHelp
from .problem import OutputTable

_ITEMS: OutputTable = [
    ["Cap 28 white", "M-CAP28; M-CAP28B", "PP", "white"],
    ["Cap 28 black", "M-CAP28; M-CAP28B", "PP", "black"],
    ["Lid 90 white", "M-LID90", "PP", "white"],
    ["Lid 90 red", "M-LID90", "PP", "red"],
    ["Clip grey", "M-CLIP", "POM", "grey"],
    ["Housing black", "M-HOUSING", "ABS", "black"],
    ["Housing white", "M-HOUSING", "ABS", "white"],
    ["Tray blue", "M-TRAY", "PP", "blue"],
]
_REASONS: OutputTable = [
    *(["scrap", reason, None] for reason in ("Start-up", "Short shot", "Flash", "Sink marks", "Burn marks", "Colour")),
    *(["idle", reason, None] for reason in ("No order", "No material", "No operator", "Waiting for setter", "Break")),
    *(["down", reason, None] for reason in ("Machine fault", "Mould", "Material", "Quality", "No operator")),
    ["down", "Maintenance", "yes"],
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
            ["mould", "cavities", "cycle seconds", "tonnage", "service cycles", "cycles done"],
            ["M-CAP28", 16, 12, 100, 250_000, 180_000],
            ["M-CAP28B", 8, 12, 50, 250_000, 40_000],
            ["M-LID90", 4, 9, 100, None, None],
            ["M-CLIP", 8, 14, 50, None, None],
            ["M-HOUSING", 2, 32, 150, None, None],
            ["M-TRAY", 1, 28, 250, None, None],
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
        "mould downtime": [["mould", "from", "to"]],
        "teams": [["team", "people", "shifts"]],
        "absences": [["team", "from", "to"]],
        "extra shifts": [["presses", "teams", "from", "to"]],
        "holidays": [["date"]],
        "reasons": [["kind", "reason", "planned"], *_REASONS],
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
            [
                "day start",
                None,
                "When a production day begins, such as 06:00. Empty is as a night shift ends, or 00:00.",
            ],
            ["shift names", None, "For reports, such as early 06:00-14:00; late 14:00-22:00. Empty is 1, 2 and 3."],
            ["crew", None, "How many people can do changeovers at once. Empty is no limit, or the sheet Teams."],
            ["mould choice", "any", "any: the plan picks among an item's moulds. fastest: always that one."],
            ["power cap", None, "The most kW that the presses may draw together. Empty is no cap."],
            ["power window", None, "The minutes over which the meter takes its mean. Empty is 15."],
            ["priority order", "largest first", "Which priority is the most urgent. With smallest first it is 1."],
            ["skip status", None, "If Orders has a status column: more statuses not to plan, such as On hold."],
        ],
    }


def _first_column(sheet: str) -> str:
    return f"{sheet}!$A$2:$A${DROP_DOWN_ROWS}"


def _one_of(words: Iterable[str]) -> str:
    return f'"{",".join(words)}"'


_ANY_END = "Empty means any. A row that names its ends counts over one that does not."
_WHOLE_DAY = "A date with no time takes in that whole day."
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
            "The moulds that can make it, with semicolons between them. The plan picks one for each order.",
            _first_column("Moulds"),
            False,
        ),
        "resin": ColumnHelp("Its resin. Between items of different resins, a press needs a resin change."),
        "colour": ColumnHelp("Its colour. Between items of different colours, a press needs a colour change."),
    },
    "moulds": {
        "mould": ColumnHelp("The mould's id. It is in one press at a time."),
        "cavities": ColumnHelp("The pieces that one shot makes."),
        "cycle seconds": ColumnHelp("The seconds from one shot to the next."),
        "tonnage": ColumnHelp("The smallest press that it fits, in tonnes of clamping force."),
        "service cycles": ColumnHelp("The shots between two services. A plan warns of the job in which one falls due."),
        "cycles done": ColumnHelp("The shots since its last service. Empty is 0."),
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
        "to": ColumnHelp(f"When the stop ends. {_WHOLE_DAY}"),
    },
    "mould downtime": {
        "mould": ColumnHelp("The mould that is in the toolroom. That counts as a service.", _first_column("Moulds")),
        "from": ColumnHelp("When it leaves, such as 2027-03-23 06:00."),
        "to": ColumnHelp(f"Until when it is away. {_WHOLE_DAY}"),
    },
    "teams": {
        "team": ColumnHelp(
            "A team of setters, such as Early, or one setter. With rows here, a changeover is planned only while enough"
            " people are on shift."
        ),
        "people": ColumnHelp("How many it has, such as 2. Teams that are on shift together add up."),
        "shifts": ColumnHelp("When it works, such as Mon-Fri 06:00-14:00; Sat 06:00-12:00. Empty is around the clock."),
    },
    "absences": {
        "team": ColumnHelp(
            "The team that is away, all of it. Give a setter who is away alone a row in Teams.", _first_column("Teams")
        ),
        "from": ColumnHelp("When it leaves, such as 2027-03-23 06:00."),
        "to": ColumnHelp(f"Until when it is away. {_WHOLE_DAY}"),
    },
    "extra shifts": {
        "presses": ColumnHelp(
            "The presses that work outside their shifts or on a holiday, such as P1; P2.",
            _first_column("Presses"),
            False,
        ),
        "teams": ColumnHelp("The teams that do, with semicolons between them.", _first_column("Teams"), False),
        "from": ColumnHelp("When the extra shift begins, such as 2027-03-27 06:00."),
        "to": ColumnHelp(f"When it ends, such as 2027-03-27 14:00. {_WHOLE_DAY}"),
    },
    "holidays": {
        "date": ColumnHelp("A day on which every press is closed and every team is off, from the setting day start.")
    },
    "reasons": {
        "kind": ColumnHelp("What it is a reason for: scrap, standing idle, or being down.", _one_of(REASON_KINDS)),
        "reason": ColumnHelp("A button on the operators' tablets, in their own language. They keep this order."),
        "planned": ColumnHelp(
            "For down: yes if it is a planned stop, which counts as no breakdown. Empty is no.", _one_of(("yes", "no"))
        ),
    },
    "objective": {
        "term": ColumnHelp(
            "What the plan keeps low. energy_cost and co2 need a sheet named Tariff. peak_kw is the highest mean power"
            " of a metering window, so its rate is the demand charge for each kW.",
            _one_of(TERMS),
        ),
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
