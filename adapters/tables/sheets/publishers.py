"""The layouts in which power markets and grid data services publish prices and carbon intensity."""

import re
from typing import Literal, NamedTuple

from ....shop.errors import Fault, InputError
from ..cells.sheet import HEADER_SEARCH_ROWS, RawRow, normalise_name
from ..mapping import TableSettings, TableSource
from ..schema import SCALED_COLUMNS
from .headers import column_matcher, find_header, has_values, row_texts
from .rows import SheetContext


class PublisherLayout(NamedTuple):
    """A download's layout, which works as a mapping that is built in."""

    name: str
    time_columns: dict[str, str]  # column -> the pattern of its header
    value_column: str
    value_headers: tuple[str, ...]  # patterns, the preferred first; `{currency}` is that of the settings
    timezone: str | None = None  # if no header gives it
    decimal: Literal["point", "comma"] | None = None


_PRICE = "price_per_mwh"
_SMARD_PRICE = (r".*\[€/mwh\].*",)
_BERLIN = "Europe/Berlin"
_COPENHAGEN = "Europe/Copenhagen"
_ENERGINET_PRICE = tuple(f"(spot|dayahead)price{currency}" for currency in ("{currency}", "eur", "dkk"))
_PUBLISHERS = (
    PublisherLayout("ENTSO-E", {"from": r"mtu\b.*"}, _PRICE, ("day-ahead price.*",)),
    PublisherLayout("SMARD", {"from": "datum von"}, _PRICE, _SMARD_PRICE, _BERLIN, "comma"),
    PublisherLayout("SMARD", {"date": "datum", "from": "anfang|uhrzeit"}, _PRICE, _SMARD_PRICE, _BERLIN, "comma"),
    PublisherLayout("SMARD", {"from": "start date"}, _PRICE, _SMARD_PRICE, _BERLIN, "point"),
    PublisherLayout("SMARD", {"date": "date", "from": "start|time of day"}, _PRICE, _SMARD_PRICE, _BERLIN, "point"),
    PublisherLayout("Nord Pool", {"from": r"delivery start \(.*"}, _PRICE, (r".+ \({currency}\)", r".+ \([a-z]{3}\)")),
    PublisherLayout("Energinet", {"from": "(hour|time)utc"}, _PRICE, _ENERGINET_PRICE),
    PublisherLayout("Energinet", {"from": "(hour|time)dk"}, _PRICE, _ENERGINET_PRICE, _COPENHAGEN),
    PublisherLayout("Energinet", {"from": "minutes5utc"}, "co2_grams", ("co2emission",), "UTC"),
    PublisherLayout("Energinet", {"from": "minutes5dk"}, "co2_grams", ("co2emission",), _COPENHAGEN),
    PublisherLayout("Ember", {"from": r"datetime \(utc\)"}, _PRICE, (r"price \(eur/mwhe\)",)),
    PublisherLayout(
        "Electricity Maps",
        {"from": r"datetime \(utc\)"},
        "co2_grams",
        (r"carbon intensity.*\((life cycle|lca)\)", r"carbon intensity.*\(direct\)"),
    ),
)
# Germany and Austria have a second, smaller auction, which ENTSO-E lists for the same hours.
_SECOND_AUCTION = {"Sequence": ("Sequence 2", "Sequence Sequence 2", "2")}
_OF_POWER = re.compile(r"[km]wh|carbon.?intensity|day.?ahead|dam.?price", re.IGNORECASE)
_VALUE_COLUMNS = {*SCALED_COLUMNS, *SCALED_COLUMNS.values()}


class _Download(NamedTuple):
    """A sheet that is in a publisher's layout."""

    publisher: PublisherLayout
    position: int  # of the header among the rows
    columns: dict[str, str]  # of the times: column -> header
    values: dict[int, str]  # the headers that fit the most preferred pattern, by index
    has_choice: bool  # other headers fit a less preferred one


def recognise_download(rows: list[RawRow], currency: str | None = None) -> _Download | None:
    for position, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        texts = row_texts(row)
        for publisher in _PUBLISHERS:
            times = {name: _fitting(texts, pattern) for name, pattern in publisher.time_columns.items()}
            if not all(times.values()):
                continue
            others = {index: text for index, text in texts.items() if not text.casefold().startswith("delivery ")}
            code = re.escape((currency or "eur").casefold())
            values = [_fitting(others, pattern.replace("{currency}", code)) for pattern in publisher.value_headers]
            if best := next(filter(None, values), None):
                columns = {name: next(iter(found.values())) for name, found in times.items()}
                return _Download(publisher, position, columns, best, any(each and each != best for each in values))
    return None


def series_values(rows: list[RawRow], is_named: bool = False) -> set[str]:
    """Which of `price` and `co2` a sheet has by time. Unless it `is_named` as the tariff, its header must say so."""
    if download := recognise_download(rows):
        return {key for key, scaled in SCALED_COLUMNS.items() if scaled == download.publisher.value_column}
    match = column_matcher("tariff", {})
    texts = find_header(rows, match).texts.values() if rows else ()
    columns = {found.column: text for text in texts if (found := match(text))}
    if not is_named:
        has_times = columns.keys() & {"from", "date", "valid_from"}
        columns = {name: text for name, text in columns.items() if has_times and _OF_POWER.search(text)}
    return {key for key, scaled in SCALED_COLUMNS.items() if key in columns or scaled in columns}


def _fitting(texts: dict[int, str], pattern: str) -> dict[int, str]:
    return {index: text for index, text in texts.items() if re.fullmatch(pattern, text.casefold())}


def with_publishers_layout(rows: list[RawRow], context: SheetContext, settings: TableSettings) -> TableSource:
    """The sheet's source, completed by its publisher's layout if it has one. Raises InputError."""
    source = context.source
    if not (download := recognise_download(rows, settings.currency)):
        return source
    publisher = download.publisher
    columns = download.columns | source.columns
    if _VALUE_COLUMNS.isdisjoint(source.columns):
        columns |= dict.fromkeys(sorted(_VALUE_COLUMNS), "")
        columns[publisher.value_column] = chosen = _value_header(download, rows, settings.price_area)
        if download.has_choice:
            context.warn(None, f"of {publisher.name}'s columns, {chosen!r} is read; a mapping can name another")
    has_auctions = "Sequence" in row_texts(rows[download.position]).values() and not source.keep
    return source.model_copy(
        update={
            "columns": columns,
            "skip": source.skip or (_SECOND_AUCTION if has_auctions else {}),
            "timezone": source.timezone or publisher.timezone,
            "dates": source.dates or "day-first",
            "decimal": source.decimal or publisher.decimal,
        }
    )


def _value_header(download: _Download, rows: list[RawRow], area: str | None) -> str:
    """The header of the only area that has values, or of the one that the settings name."""
    body = rows[download.position + 1 :]
    filled = [text for index, text in download.values.items() if has_values(index, body)]
    headers = filled or list(download.values.values())[:1]
    areas = {text: re.split(r" ?[\[(]| price", text, maxsplit=1, flags=re.IGNORECASE)[0] for text in headers}
    named = [text for text in headers if area and is_area(area, areas[text])]
    if len(named or headers) == 1:
        return (named or headers)[0]
    raise InputError([Fault(f"row {rows[download.position][0]}", several_areas(list(areas.values()), area))])


def is_area(wanted: str, written: str) -> bool:
    """Whether a name such as `DE-LU` or `Germany` means the area written as `BZN|DE-LU` or `Germany/Luxembourg`."""
    return normalise_name(wanted) in map(normalise_name, (written, *re.split("[|/]", written)))


def several_areas(areas: list[str], wanted: str | None) -> str:
    """The cause of the fault for a download with several areas, of which the settings name none."""
    listed = ", ".join(repr(area[:40]) for area in areas[:20])
    if wanted:
        return f"has no price area {wanted!r}, only {listed}"
    return f"has several areas: {listed}; name one as `price area` in the settings"
