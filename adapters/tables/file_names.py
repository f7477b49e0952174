"""Series of files whose names differ only by a date: their pattern, the files that fit one, and the newest of them."""

import os
import re
from fnmatch import fnmatchcase
from pathlib import Path

from .cells.dates import MONTHS

_MONTH_NUMBERS = {
    spelling: f"{number:02}"
    for number, names in enumerate(MONTHS, 1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_MONTH_NAME = rf"(?<![a-z])(?:{'|'.join(_MONTH_NUMBERS)})(?![a-z])"
_NUMBERS = re.compile(
    rf"(?:\d+|{_MONTH_NAME})(?:(?:[-_. t]|[-_ ]?k?w)?(?:\d+|{_MONTH_NAME}))*",  # as in 2027-03-22T06.00 or 2027-W12
    re.IGNORECASE | re.ASCII,
)
_COPY_NUMBER = re.compile(r" ?\(\d+\)(?=\.\w+$)")  # that a browser gives to a second download
_MONTH, _DAY, _TIME = r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>0[1-9]|[12]\d|3[01])", r"(?P<rest>(\d{4}|\d{6})?)"
_YEAR, _SHORT_YEAR = r"20(?P<year>\d\d)", r"(?P<year>\d\d)"
_DATE_FORMS = [  # of the digits alone
    re.compile("".join(parts))
    for parts in (
        (_YEAR, r"(?P<rest>([0-5]\d+)?)"),
        (_DAY, _MONTH, _YEAR, _TIME),
        (_MONTH, _DAY, _YEAR, _TIME),
        (r"(?P<month>[0-5]\d)", _YEAR),  # or a week
        (_SHORT_YEAR, _MONTH, _DAY, _TIME),
        (_DAY, _MONTH, _SHORT_YEAR, _TIME),
        (_MONTH, _DAY, _SHORT_YEAR, _TIME),
    )
]


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


def without_dates(name: str, wildcard: str = "*") -> str:
    """The name with a wildcard for each date, and for the number of a copy."""

    def replace(numbers: re.Match[str]) -> str:
        date = _date_in(numbers[0])
        return numbers[0].removesuffix(date) + wildcard if date else numbers[0]

    return _COPY_NUMBER.sub(wildcard, _NUMBERS.sub(replace, name))


def without_numbers(name: str) -> str:
    """The name with a wildcard for each number and month, which in a series may be a date with no year."""
    return _NUMBERS.sub("*", name)


def fitting_files(folder: Path, pattern: str) -> list[Path]:
    """The files whose paths from the folder fit the pattern in any case, but for hidden files and lock files."""
    paths = [folder]
    for part in Path(pattern).parts:
        if is_pattern(part):
            paths = [inner for path in paths if path.is_dir() for inner in path.iterdir() if _fits(inner.name, part)]
        else:
            paths = [path / part for path in paths]
    return sorted(path for path in paths if path.exists())


def newest(paths: list[Path]) -> Path:
    """The file with the latest date in its name. Where the names leave that open, it is the one last written."""
    common = os.path.commonpath(paths)
    digits = {path: _last_date(os.path.relpath(path, common)) for path in paths}
    candidates = set()
    for form in _DATE_FORMS:
        dates = {path: _sort_key(found) for path in paths if (found := form.fullmatch(digits[path]))}
        if len(dates) == len(paths):
            latest = max(dates.values())
            candidates |= {path for path in paths if dates[path] == latest}
    return max(candidates or paths, key=lambda path: (path.stat().st_mtime, path))


def _fits(name: str, pattern: str) -> bool:
    return not name.startswith((".", "~$")) and fnmatchcase(name.casefold(), pattern.casefold().replace("[", "[[]"))


def _digits(numbers: str) -> str:
    parts = re.findall(rf"\d+|{_MONTH_NAME}", numbers.casefold())
    return "".join(part.zfill(2) if part.isdigit() else _MONTH_NUMBERS[part] for part in parts)


def _date_in(numbers: str) -> str:
    """All of the numbers if they are a date, or else those from a year on; "" if there is none."""
    if any(form.fullmatch(_digits(numbers)) for form in _DATE_FORMS):
        return numbers
    from_year = re.search(r"(?<!\d)20\d\d.*", numbers)
    return from_year[0] if from_year else ""


def _last_date(name: str) -> str:
    dates = [date for date in map(_date_in, _NUMBERS.findall(name)) if date]
    return _digits(dates[-1]) if dates else ""


def _sort_key(date: re.Match[str]) -> str:
    return "".join(date.groupdict().get(part, "") for part in ("year", "month", "day", "rest"))
