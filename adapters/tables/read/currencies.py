"""Brings a tariff's prices into the plant's currency, or refuses them."""

import re
from statistics import median

from ..cells.units import CURRENCY, Measure
from ..sheets.rows import TableRow
from ..sheets.table_set import TableSet

_DOLLARS = "USD CAD AUD NZD SGD HKD MXN BRL ARS CLP COP TWD"
_CROWNS = "DKK NOK SEK ISK"
_WORDS = {  # the currencies that a sign or a word can mean; the whole units come before their hundredths
    r"€|euros?|euro?c(ts?|ents?)?": "EUR",
    r"£|pounds?|sterling": "GBP",
    r"r\$": "BRL",
    r"\$|dollars?": _DOLLARS,
    r"¥|yen|yuan|rmb": "JPY CNY",
    r"kr|kron(e|er|a|or)|dkr|nkr|skr": _CROWNS,
    r"fr|sfr|francs?|franken": "CHF",
    r"zł|z[lł]oty": "PLN",
    r"kč": "CZK",
    r"ft": "HUF",
    r"lei": "RON",
    **{"₹": "INR", "₺": "TRY", "₩": "KRW", "₫": "VND", "฿": "THB"},
    r"øre|öre": _CROWNS,
    r"rp": "CHF",
    r"p|pence": "GBP",
    r"¢|c|ct|cents?": f"EUR CHF ZAR {_DOLLARS}",
}
_NOT_CURRENCY = re.compile(r"price|(per)?[km]whe?|(?<=[a-z]) [cp]\b(?! ?/)", re.IGNORECASE)
_NOT_CODES = ("VAT", "NET", "TTC", "MWH", "KWH", "AVG", "DAM", "SYS", "CET", "UTC")
_LARGE_UNITS = frozenset(("EUR", "GBP", "CHF", "USD", "DKK"))  # in which no kWh costs `_MAX_USUAL_PRICE` for long
_MAX_USUAL_PRICE = 10


def convert_prices(sheets: list[list[TableRow]], tables: TableSet) -> None:
    """Apply the setting `exchange rate` to prices in another currency. Without it, those are a fault."""
    by_currency: dict[str | None, list[TableRow]] = {}
    for rows in filter(None, sheets):
        stated = _sheet_currency(rows[0])
        for row in (row for row in rows if "price" in row):
            in_row = _currency_in(row.get("price_as_written", "")) or row.get("currency")
            by_currency.setdefault(in_row or stated, []).append(row)
    own = tables.settings.currency
    for currency, rows in by_currency.items():
        _require_per_kwh(rows, currency or (None if "exchange_rate" in tables.setting_rows else own))
    foreign = [each for each in by_currency if each and not (own and _meanings(each) & _meanings(own))]
    setting = tables.setting_rows.get("exchange_rate")
    if other := next((each for each in foreign if not _meanings(each) & _meanings(foreign[0])), None):
        first = by_currency[foreign[0]][0]
        _refuse(by_currency[other][0], f"is in {other}, and {first.place()} is in {foreign[0]}; use one currency")
    elif setting:
        _exchange([row for each in foreign or [None] for row in by_currency.get(each, ())], setting)
    elif own and foreign:
        is_hundredth = Measure("price", "per kWh").factor(foreign[0])
        advice = f"give the setting `exchange rate`: what {100 if is_hundredth else 1} {foreign[0]} is worth in {own}"
        _refuse(by_currency[foreign[0]][0], f"is in {foreign[0]}, and the plant's currency is {own}; {advice}")


def _exchange(rows: list[TableRow], setting: TableRow) -> None:
    rate = setting.get("value", 1)
    if rate <= 0:
        setting.add_fault("value", f"the exchange rate must be above 0, not {rate:g}")
    elif not rows:
        setting.warn("value", "the exchange rate is not used, as no price is in another currency")
    for row in rows:
        row["price"] = round(row["price"] * rate, 10)


def _require_per_kwh(rows: list[TableRow], currency: str | None) -> None:
    usual = median(row["price"] for row in rows)
    if currency and _meanings(currency) & _LARGE_UNITS and usual > _MAX_USUAL_PRICE and not rows[0].sheet.is_converted:
        advice = f"give the unit in the header, such as ({currency}/MWh) or (ct/kWh)"
        _refuse(rows[0], f"would be read as about {usual:g} a kWh, which is not plausible; {advice}")


def _refuse(row: TableRow, cause: str) -> None:
    row.sheet.add_fault(_price_column(row), cause)


def _price_column(row: TableRow) -> str:
    return "price_per_mwh" if "price_per_mwh" in row or "price" not in row.sheet.headers else "price"


def _sheet_currency(row: TableRow) -> str | None:
    """The currency that the mapping or the header gives to the prices of this row's sheet."""
    column = _price_column(row)
    _, header = row.sheet.headers.get(column, (0, ""))
    return _currency_in(row.sheet.source.units.get(column, "")) or _currency_in(header)


def _currency_in(text: str) -> str | None:
    """The code, sign or word for a currency in a header or a cell, as it is written."""
    words = re.findall(r"R\$|[€$£¥¢₹₺₩₫฿]|[^\W\d_]+", _NOT_CURRENCY.sub(" ", text)) if text else []
    codes = (word.upper() for word in words if len(word) == 3 and re.fullmatch(CURRENCY, word.casefold()))
    others = (word for pattern in _WORDS for word in words if re.fullmatch(pattern, word.casefold()))
    unusual = re.findall(r"\b[A-Z]{3}(?=/[kM]Wh)|(?<=Price \()[A-Z]{3}(?=\))", text)  # any other code
    return next(codes, None) or next(others, None) or next((code for code in unusual if code not in _NOT_CODES), None)


def _meanings(written: str) -> frozenset[str]:
    """The codes of the currencies that this can stand for."""
    word = _currency_in(written) or written.strip()
    codes = next((codes for pattern, codes in _WORDS.items() if re.fullmatch(pattern, word.casefold())), word)
    return frozenset(codes.upper().split())
