"""A press's calendar. A new plan brings a new one, but the past stays under the calendar that it had."""

from typing import NamedTuple

from ...shop.core.availability import OpenTime
from ...shop.model.calendar import Interval, subtract_intervals, total_length


class PastCalendar(NamedTuple):
    """The intervals in which a press was off shift, up to the time at which the problem's calendar takes over."""

    until: int = 0
    closed: tuple[Interval, ...] = ()


class PressCalendar(NamedTuple):
    """When a press is on shift. One that has left the problem has no `present`, and is open from then on."""

    past: PastCalendar
    present: OpenTime | None

    @property
    def has_left(self) -> bool:
        return self.present is None

    def between(self, since: int, until: int) -> int:
        """The open seconds between two times; negative if they are the wrong way round."""
        if self.present and min(since, until) >= self.past.until:
            return self.present.between(since, until)
        return total_length(self.intervals(since, until)) if since <= until else -self.between(until, since)

    def after(self, time: int, seconds: int) -> int:
        """When so much work from this time on is done."""
        if seconds and time < self.past.until:
            for opens, closes in self.intervals(time, self.past.until):
                if opens + seconds <= closes:
                    return opens + seconds
                seconds -= closes - opens
            time = self.past.until
        return self.present.after(time, seconds) if self.present else time + seconds

    def intervals(self, since: int, until: int) -> list[Interval]:
        """The open intervals between two times."""
        change = min(max(since, self.past.until), until)
        earlier = subtract_intervals([(since, change)], self.past.closed)
        later = self.present.intervals(change, until) if self.present else subtract_intervals([(change, until)], ())
        if earlier and later and earlier[-1][1] == later[0][0]:
            return [*earlier[:-1], (earlier[-1][0], later[0][1]), *later[1:]]
        return earlier + later

    def closed(self, since: int, until: int) -> list[Interval]:
        """The other intervals between two times."""
        return subtract_intervals([(since, until)], self.intervals(since, until))
