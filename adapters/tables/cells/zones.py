"""Time zones, as headers and cells write them."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ....shop.model.times import Moment, zone_named
from .units import qualifiers

# In a header an abbreviation stands for the zone in summer and winter alike, as the power exchanges use it.
_HEADER_ZONES = {
    "utc|gmt": "UTC",
    "(cet|cest|mez|mesz)( ?/ ?(cest|mesz))?": "Europe/Brussels",
    "(eet|eest)( ?/ ?eest)?": "Europe/Athens",
    "wet( ?/ ?west)?": "Europe/Lisbon",
    "(gmt ?/ ?)?bst": "Europe/London",
}
# In a cell it is an offset, which tells the two readings of a repeated hour apart.
_CELL_OFFSETS = {"utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_CELL_OFFSETS |= {"eet": 2, "eest": 3}
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", re.IGNORECASE)
_LABELLED = re.compile(r"(.*\d:\d\d(?: ?[ap]m)?) [(\[]?([a-z]{3}[\w/+:-]*)[)\]]?", re.IGNORECASE)
_MAX_LENGTH = 120


def zone_called(label: str) -> tzinfo | None:
    """The zone that a header means by this label, if any."""
    name = next((name for pattern, name in _HEADER_ZONES.items() if re.fullmatch(pattern, label.casefold())), None)
    return ZoneInfo(name) if name else _offset_or_place(label)


def header_zone(header: str) -> tzinfo | None:
    return next(filter(None, (zone_called(each.text) for each in qualifiers(header))), None)


def split_zone(text: str) -> tuple[str, tzinfo | None]:
    """A cell's time without the zone that follows it, and that zone."""
    if len(text) <= _MAX_LENGTH and (match := _LABELLED.fullmatch(text)):
        hours = _CELL_OFFSETS.get(match[2].casefold())
        if zone := _offset_or_place(match[2]) if hours is None else timezone(timedelta(hours=hours)):
            return match[1], zone
    return text, None


def naive_time(moment: object) -> datetime | None:
    """The datetime, if the moment is ISO 8601 text with no offset."""
    try:
        naive = datetime.fromisoformat(moment) if isinstance(moment, str) else None
    except ValueError:
        return None
    return naive if naive and not naive.tzinfo and 1971 <= naive.year < 2200 else None


def in_zone(moment: Moment, zone: tzinfo) -> Moment:
    """A time of day with the offset of its zone; a date or a number stays. Raises ValueError at a clock change."""
    if not (naive := naive_time(moment)) or "T" not in str(moment):
        return moment
    first, second = (naive.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() != second.utcoffset():
        verb = "repeats" if first.timestamp() < second.timestamp() else "skips"
        raise ValueError(f"the clock change in {zone} {verb} {moment}; add the offset that is meant")
    return first.isoformat()


def _offset_or_place(label: str) -> tzinfo | None:
    if match := _OFFSET.fullmatch(label):
        return timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    try:
        return zone_named(label) if re.fullmatch(r"[A-Z][a-z]+(/\w+)+", label) else None
    except ValueError:
        return None
