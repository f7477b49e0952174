"""Conversion between written times and the internal form: whole seconds of UTC since 1970."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from numbers import Real
from zoneinfo import ZoneInfo

from .. import limits
from ..errors import InputError

Moment = int | float | str
"""An ISO 8601 timestamp or date, or a number of minutes after the problem's start."""

OR_MINUTES = ", or as a number of minutes without quotes"  # ends the error for a time that cannot be parsed
_DATE_ONLY = re.compile(r"\d{4}-?(\d\d-?\d\d|W\d\d-?\d)")
_WEEK_ONLY = re.compile(r"\d{4}-?W\d\d")
_YEARS = range(1971, 2200)
DAY_MINUTES = 24 * 60
_TIME_OF_DAY = r"(\d\d?):([0-5]\d)"
_HOURS = re.compile(rf"{_TIME_OF_DAY}\s*[-\u2013]\s*{_TIME_OF_DAY}")


def seconds(minutes: float) -> int:
    return round(minutes * 60)


def require_instant(name: str, value: object, or_later: bool = False) -> None:
    """Raise InputError unless this is a time in seconds since 1970. With `or_later`, it may lie in any future year."""
    first, last = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (_YEARS.start, _YEARS.stop))
    if not isinstance(value, Real) or not first <= float(value) < (math.inf if or_later else last):
        raise InputError(f"{name} must be in seconds since 1970, as `problem.times.at` gives them, not {value!r}")


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as 'Europe/Madrid'") from None


def parse_time_of_day(text: str) -> int:
    """The minutes after midnight of a time such as `06:00`, or ValueError."""
    match = re.fullmatch(_TIME_OF_DAY, text.strip())
    if not match or int(match[1]) > 23:
        raise ValueError(f"{text[:60]!r} is not a time of day from 00:00 to 23:59; write it as 06:00")
    return int(match[1]) * 60 + int(match[2])


def time_of_day(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"


def parse_hours(text: str) -> tuple[int, int]:
    """The ends of `22:00-06:00`, in minutes after the midnight before its beginning. Raises ValueError."""
    if not (match := _HOURS.fullmatch(text.strip())):
        raise ValueError(f"cannot read the hours {text[:60]!r}; write them as '06:00-14:00'")
    opens, closes = (int(match[group]) * 60 + int(match[group + 1]) for group in (1, 3))
    if opens >= DAY_MINUTES or closes > DAY_MINUTES:
        raise ValueError("its hours must lie between 00:00 and 24:00")
    return opens, closes if closes > opens else closes + DAY_MINUTES


def wall_time(zone: ZoneInfo, day: date, minute: int = 0) -> int:
    """The instant of a local time. One that a clock change skips or repeats takes the offset before the change."""
    return int((datetime.combine(day, time(), zone) + timedelta(minutes=minute)).timestamp())


@dataclass(frozen=True)
class TimeBase:
    """A problem's start and time zone, which give every written time its meaning."""

    start: int
    zone: ZoneInfo

    def at(self, moment: Moment, rounding: Callable[[float], int] = round) -> int:
        """Read a time; a date alone is the beginning of that day. Raises ValueError with the reason."""
        if isinstance(moment, str):
            return rounding(self._parse_timestamp(moment.strip()))
        return self.start + rounding(round(moment * 60, 6))

    def not_before(self, moment: Moment) -> int:
        """Read a release: a fraction of a second rounds up."""
        return self.at(moment, math.ceil)

    def by(self, moment: Moment) -> int:
        """Read a due date or a deadline: a date alone is the end of that day."""
        at = self.at(moment, math.floor)
        if isinstance(moment, str) and _DATE_ONLY.fullmatch(moment.strip()):
            return wall_time(self.zone, self.local(at).date() + timedelta(days=1))
        return at

    def local(self, at: int) -> datetime:
        return datetime.fromtimestamp(at, self.zone)

    def text(self, at: int) -> str:
        """The timestamp with its offset, as every output gives it."""
        return self.local(at).isoformat()

    @property
    def horizon(self) -> int:
        return self.start + limits.HORIZON_MINUTES * 60

    def _parse_timestamp(self, text: str) -> float:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError(f"{text[:60]!r} is not a time; write it as 2027-03-22T06:00{OR_MINUTES}") from None
        if _WEEK_ONLY.fullmatch(text):
            raise ValueError(f"{text!r} is a whole week; name its day, as in {text[:4]}-W{text[-2:]}-5")
        if moment.year not in _YEARS:
            raise ValueError(f"{text!r} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
        if moment.tzinfo:
            return moment.timestamp()
        first, second = (moment.replace(tzinfo=self.zone, fold=fold).timestamp() for fold in (0, 1))
        if first != second and not _DATE_ONLY.fullmatch(text):
            verb = "repeats" if first < second else "skips"
            raise ValueError(f"the clock change in {self.zone.key} {verb} {text}; add the offset that is meant")
        return first
