"""Parsing of dates and times as people write them.

An ambiguous cell such as `03/04/2027` is resolved by the rest of its column, by the sheet's other dates or by the
`dates` setting, never guessed. Dates with dots are day-first wherever they are written.
"""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo

from ....shop.model.times import Moment
from .numbers import NumberParser, number_candidates
from .sheet import Cell, UnreadableCell
from .xlsx import serial_date
from .zones import in_zone, split_zone

SERIAL_DAYS = range(36_526, 73_051)
"""Excel's serial numbers for the years 2000 to 2099, which is what a date cell shows once it has lost its format."""

MONTHS = (  # English, German, French, Spanish, Italian, Portuguese, Dutch
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(T.+)?|(19|2[01])\d{6}(T.+)?|\d{4}-?W\d\d-?\d(T.+)?")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d\d")
_MINUTES = re.compile(r"(.+?) ?min")
_TIME_OF_DAY = re.compile(
    r"(?:[\s,t:]|\bat )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<offset>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|er)\b|\b(de|of|at)\b")
_MAX_LENGTH = 80


def format_iso(moment: date) -> str:
    """ISO 8601 text, without seconds if they are zero and there is no offset."""
    if not isinstance(moment, datetime):
        return moment.isoformat()
    return moment.isoformat(timespec="auto" if moment.second or moment.microsecond or moment.tzinfo else "minutes")


def shown_order(cells: Collection[Cell]) -> str | None:
    """The one order of day and month that fits all these dates, if there is just one."""
    texts = {cell for cell in cells if isinstance(cell, str) and not _ISO.fullmatch(cell) and not _DOTTED.match(cell)}
    orders = set(_ORDERS).intersection(*filter(None, (_date_candidates(text, None) for text in texts)))
    return orders.pop() if len(orders) == 1 else None


class TimeParser:
    """Parses the time cells of one column into ISO 8601 text or minutes after the start.

    The order of day and month is inferred from the whole column, as is whether a bare number is minutes or an Excel
    serial date. Beside dates it is minutes only if the column `may_mix` them. A call raises ValueError for a bad or
    ambiguous cell. `sheet_order` settles the order where the column does not.
    """

    def __init__(
        self,
        cells: Collection[Cell],
        dates: str | None,
        decimal: str | None,
        may_mix: bool = False,
        sheet_order: str | None = None,
    ) -> None:
        self._sheet_order = sheet_order
        self._zoned: dict[Cell, tuple[str, tzinfo | None]] = {
            cell: parts for cell in cells if isinstance(cell, str) and (parts := split_zone(cell))[1]
        }
        cells = [self._zoned[cell][0] if cell in self._zoned else cell for cell in cells]
        texts = {cell for cell in cells if isinstance(cell, str) and not _ISO.fullmatch(cell)}
        self._minute_texts = {text: match[1] for text in texts if (match := _MINUTES.fullmatch(text))}
        self._parse_number = NumberParser([self._minute_texts.get(text, text) for text in texts], decimal)
        self._candidates = {
            text: candidates
            for text in texts
            if not number_candidates(text) and (candidates := _date_candidates(text, dates))
        }
        self._dates_setting = dates
        self._orders = set(_ORDERS).intersection(*self._candidates.values())  # those that fit every date
        if dates in _ORDERS:
            self._orders = {dates}
        numbers = [number for cell in cells if (number := self._bare_number(cell)) is not None]
        self._refuses_minutes = not may_mix and any(map(self._is_date, cells))
        self._numbers_are_minutes = not self._refuses_minutes and (
            bool(self._minute_texts) or not all(map(_may_be_serial, numbers))
        )
        self._numbers_are_serials = dates == "excel" or (not self._numbers_are_minutes and len(numbers) < len(cells))
        self.bare_minutes = [
            number
            for number in numbers
            if self._numbers_are_minutes and not (self._numbers_are_serials and _may_be_serial(number))
        ]

    def __call__(self, cell: Cell) -> Moment:
        if isinstance(cell, str) and (zone := self._zoned.get(cell, (cell, None))[1]):
            return in_zone(self(self._zoned[cell][0]), zone)
        if isinstance(cell, timedelta):
            raise ValueError(f"holds the time of day {cell} with no date")
        if isinstance(cell, date):
            return format_iso(cell)
        if isinstance(cell, str):
            if cell in self._candidates:
                return self._resolve(cell)
            if cell in self._minute_texts:
                return self._parse_number(self._minute_texts[cell])
            if _ISO.fullmatch(cell):
                return cell
            if not number_candidates(cell):
                raise ValueError(f"{cell[:60]!r} is not a date; write it as 2027-03-22 or 2027-03-22 14:00")
        number = self._parse_number(cell)
        if _is_compact_date(number):
            return str(int(number))
        if self._numbers_are_serials and _may_be_serial(number):
            return self(serial_date(number, with_time=False))
        if self._numbers_are_minutes:
            return number
        if self._refuses_minutes:
            advice = f"write it as 2027-03-22, or as '{number:g} min' for minutes after the start"
            raise ValueError(f"{number:g} is a bare number in a column of dates; {advice}")
        raise ValueError(
            f"{number:g} is ambiguous: it may be minutes after the start or Excel's number for "
            f"{serial_date(number, with_time=False)}; write '{number:g} min', or set `dates` to excel in the settings"
        )

    def _is_date(self, cell: Cell) -> bool:
        if isinstance(cell, str):
            return cell in self._candidates or bool(_ISO.fullmatch(cell))
        return isinstance(cell, date) or (isinstance(cell, int | float) and _is_compact_date(cell))

    def _bare_number(self, cell: Cell) -> float | None:
        with suppress(ValueError):
            if not isinstance(cell, date | UnreadableCell) and not _is_compact_date(number := self._parse_number(cell)):
                return number
        return None

    def _resolve(self, text: str) -> str:
        """The one date that the text can mean in this column, or ValueError."""
        candidates = self._candidates[text]
        moments = sorted({moment for order, moment in candidates.items() if order in self._orders})
        if len(moments) == 1:
            return moments[0]
        likely = "day-first" if _DOTTED.match(text) else self._sheet_order
        if likely in self._orders and likely in candidates:
            return candidates[likely]
        if self._dates_setting in _ORDERS:
            raise ValueError(f"{text!r} is not a {self._dates_setting} date, as `dates` has it")
        if not moments and len(moments := sorted(set(candidates.values()))) == 1:
            return moments[0]
        reason = "does not say which" if self._orders else "has both day-first and month-first dates"
        raise ValueError(
            f"{text!r} is ambiguous: it may be {' or '.join(moments)}, and its column {reason}; "
            "set `dates` to day-first or month-first in the settings"
        )


def _may_be_serial(number: float) -> bool:
    return SERIAL_DAYS.start <= number < SERIAL_DAYS.stop


def _is_compact_date(number: float) -> bool:
    """Whether the number is a date such as 20270322, which as minutes would be far past the horizon."""
    return 19_000_000 < number < 22_000_000 and number % 1 == 0


def _date_candidates(text: str, setting: str | None) -> dict[str, str]:
    """The ISO 8601 text under each order of day, month and year that gives a date."""
    if len(text) > _MAX_LENGTH:
        return {}
    text = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    clock = _TIME_OF_DAY.search(text)
    text = _FILLER.sub(" ", text[: clock.start()] if clock else text)
    parts = re.findall(r"[0-9]+|[a-z]+|[^\s,./-]", text)
    if len(parts) != 3:
        return {}
    if len(parts[0]) == 4 and parts[0].isdigit():
        fixed_order = "ymd"
    elif all(part.isdigit() for part in parts):
        fixed_order = None
    elif parts[0].isalpha():
        fixed_order = "mdy"
    else:
        fixed_order = "ymd" if setting == "year-first" and len(parts[2]) <= 2 else "dmy"
    candidates = {}
    for name, order in _ORDERS.items():
        if (
            fixed_order or order != "ymd" or setting == name or "-" in text
        ):  # 22/03/27 has its year last; 22-03-27 may not
            with suppress(ValueError, OverflowError):
                day = _parse_date(*(parts[(fixed_order or order).index(letter)] for letter in "ymd"))
                candidates[name] = format_iso(_with_time_of_day(day, clock) if clock else day)
    return candidates


def month_named(word: str) -> int:
    """The number of the only month whose name begins with these lower-case letters, or 0."""
    word = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    numbers = [index for index, names in enumerate(MONTHS, 1) if len(word) > 2 and f" {word}" in f" {names}"]
    return numbers[0] if len(numbers) == 1 else 0


def _parse_date(year: str, month: str, day: str) -> date:
    number = month_named(month) if month.isalpha() else int(month)
    if len(year) not in (2, 4):
        raise ValueError(year)
    return date(int(year) + (2000 if len(year) == 2 else 0), number, int(day))


def _with_time_of_day(day: date, clock: re.Match[str]) -> datetime:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    if (hour, minute, second) == (24, 0, 0):
        day += timedelta(days=1)
        hour = 0
    offset = "Z" if (clock["offset"] or "").isalpha() else clock["offset"] or ""
    return datetime.combine(day, time.fromisoformat(f"{hour:02}:{minute:02}:{second:02}.{clock['part'] or 0}{offset}"))
