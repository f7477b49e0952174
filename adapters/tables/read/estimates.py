"""Estimates for the hours in which a series of prices or of carbon has no value: before it, in gaps, and after it.

An estimate is the mean of the nearest known days at that time of day, with working days, Saturdays and Sundays apart.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from itertools import chain, pairwise
from statistics import fmean
from typing import NamedTuple

from ....shop.limits import FOREVER
from ....shop.model.times import TimeBase, wall_time

_HOUR = 3600
_DAY = 24 * _HOUR
_SLOT = 900  # the profile's resolution
_PROFILE_SECONDS = 14 * _DAY  # of known time; on real day-ahead prices both one week and four predict worse
_SHORT_GAP = 2 * _HOUR  # up to this, the value before is the better estimate
_MARGIN = 28 * _DAY  # how far past the last date of an order the profile is repeated
_MAX_REPEATED = 180 * _DAY
_LONG_WEEKEND = 4 * _DAY
SUNDAY = 6


class Sample(NamedTuple):
    """A value of a series, and the time for which it is known."""

    since: int
    until: int
    value: float


class TariffCalendar(NamedTuple):
    """The plant's dates, as far as a tariff depends on them."""

    times: TimeBase  # with the problem's start, or the present where it has none
    last_date: int  # of any order, or the start if that is later
    holidays: frozenset[date]


def implied_ends(starts: Sequence[int], times: TimeBase) -> list[int] | None:
    """When each row ends, if the rows come at a regular pace. None for a list of changes, which hold until the next."""
    intervals = [later - earlier for earlier, later in pairwise(starts)]
    if len(intervals) < 2:
        return None
    usual, count = Counter(intervals).most_common(1)[0]
    longest = max(usual, _HOUR) if usual < _DAY / 2 and count >= max(3, 0.75 * len(intervals)) else _HOUR
    if sum(interval <= longest for interval in intervals) >= max(2, len(intervals) / 2):
        return _ends_on_grid(starts, intervals, longest)
    minutes = sorted({local.hour * 60 + local.minute for local in map(times.local, starts)})
    is_daily = sum(interval <= _DAY + _HOUR for interval in intervals) >= max(3, len(intervals) / 2)
    return _ends_by_time_of_day(starts, minutes, times) if is_daily and len(minutes) <= len(starts) / 2 else None


def _ends_on_grid(starts: Sequence[int], intervals: list[int], longest: int) -> list[int]:
    """A market's rows. Their length may change, as from hours to quarters; one longer interval is a gap."""
    length = next(interval for interval in intervals if interval <= longest)
    ends = []
    for start, (interval, following) in zip(starts, pairwise([*intervals, FOREVER, 0]), strict=True):
        if interval <= length or interval == following <= longest:
            length = interval
        ends.append(start + length)
    return ends


def _ends_by_time_of_day(starts: Sequence[int], minutes: list[int], times: TimeBase) -> list[int]:
    """Rows that recur each day, such as at 06:00 and 22:00. One may hold over a long weekend."""
    ends = []
    for start, following in pairwise([*starts, FOREVER]):
        if following - start > _LONG_WEEKEND:
            today = times.local(start).date()
            later = (wall_time(times.zone, day, at) for day in (today, today + timedelta(days=1)) for at in minutes)
            following = next(at for at in later if at > start)
        ends.append(following)
    return ends


def estimates(samples: Sequence[Sample], calendar: TariffCalendar) -> Iterator[tuple[int, float]]:
    """Steps, as times and values, for all the time that these ordered samples leave open."""
    start = calendar.times.start // _SLOT * _SLOT
    if samples[0].since > calendar.times.start:
        yield from _Profile(samples, 0, calendar).steps(start, samples[0].since)
    followers = [*(sample.since for sample in samples[1:]), FOREVER]
    for index, (sample, until) in enumerate(zip(samples, followers, strict=True)):
        if sample.until >= min(until, calendar.times.horizon):
            continue
        if sample.until < start or until - sample.until <= _SHORT_GAP:
            yield sample.until, sample.value
        if until > start and until - sample.until > _SHORT_GAP:
            yield from _Profile(samples, index + 1, calendar).steps(max(start, sample.until), until)


class _Profile:
    """The mean values by kind of day and time of day, of the known time before a sample, and then of that after it."""

    def __init__(self, samples: Sequence[Sample], index: int, calendar: TariffCalendar) -> None:
        self._calendar = calendar
        values = defaultdict(list)
        before = (samples[at] for at in range(index - 1, -1, -1))
        after = (samples[at] for at in range(index, len(samples)))
        seconds = 0
        for at, length, value in chain(_pieces(before, is_backward=True), _pieces(after, is_backward=False)):
            for key in self._keys(at):
                values[key].append(value)
            seconds += length
            if seconds >= _PROFILE_SECONDS:
                break
        self._means = {key: round(fmean(each), 8) for key, each in values.items()}

    def steps(self, since: int, until: int) -> Iterator[tuple[int, float]]:
        """The profile between two times. Past the reach of a plan, its mean, which gives no cause to wait."""
        calendar = self._calendar
        reach = min(max(since, calendar.last_date) + _MARGIN, since + _MAX_REPEATED, calendar.times.horizon)
        previous = None
        for at in (since, *range(since // _SLOT * _SLOT + _SLOT, min(until, reach), _SLOT)):
            value = next(self._means[key] for key in self._keys(at) if key in self._means)
            if value != previous:
                yield at, value
            previous = value
        if reach < until and previous != self._means[()]:
            yield reach, self._means[()]

    def _keys(self, at: int) -> tuple[tuple[int | str, ...], ...]:
        """The groups of hours that a time is in, from the most alike to all."""
        local = self._calendar.times.local(at)
        slot = (local.hour * _HOUR + local.minute * 60) // _SLOT
        weekday = SUNDAY if local.date() in self._calendar.holidays else local.weekday()
        kinds = ("working day",) if weekday < 5 else (weekday, "weekend")
        return *((kind, slot) for kind in kinds), (slot,), ()


def _pieces(samples: Iterable[Sample], is_backward: bool) -> Iterator[tuple[int, int, float]]:
    """The start, length and value of each part of the samples that is at most a slot long."""
    for since, until, value in samples:
        starts = range(since, until, _SLOT)
        for at in reversed(starts) if is_backward else starts:
            yield at, min(_SLOT, until - at), value
