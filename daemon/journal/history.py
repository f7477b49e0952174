"""The past in a journal: the hall's history for actuals, and the recent notices for the board after a restart."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache
from pathlib import Path

import orjson

from ...shop.actuals.history import History, Output
from ...shop.actuals.periods import Periods
from ...shop.actuals.planned import planned_outputs
from ...shop.errors import InputError
from ...shop.limits import FOREVER
from ...shop.model.problem import Problem
from ...shop.model.production_day import ProductionDays
from ..floor.state import Floor
from ..floor.transaction import Notice
from ..ledger.actuals import REACH_SECONDS, hall_history, summed_by_period
from ..ledger.history import HistoryRecord, unsealed
from .export import stored_schedule
from .journal import stored_floor, stored_json
from .sqlite import has_table, readable

# These bound the time of a start. Each topic has its own share, so that a busy one does not hide the other.
_MAX_NOTICES = 1000
_MAX_BYTES = 2 * 2**20


class StoredHistory:
    """A journal's history as of one commit: what is sealed, and what the floor's logs still hold."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        floor = stored_floor(database)
        self.problem = _problem_of(floor)
        self._view = floor.view()
        self.now = floor.now

    def between(self, since: int = 0, until: int = FOREVER, problem: Problem | None = None) -> History:
        """All that touches this period, and some more. Reports are placed by the shifts of `problem`, or its own.

        Its outputs are exact only if it is cut at these two times, and where those shifts or days begin.
        """
        problem = problem or self.problem
        overlaps = "until >= ? AND since <= ?"
        first, last = since - REACH_SECONDS, until + REACH_SECONDS
        sealed = self._sealed(f"kind NOT IN ('run', 'state') AND {overlaps}", first, last)
        amounts = summed_by_period(sealed, Periods(ProductionDays(problem)), since, until)
        amounts += [each for each in self._open_between(first, last) if each.kind not in ("run", "state")]
        first = min([first, *(each.since for each in amounts)])  # an amount is spread over its states
        last = max([last, *(each.until for each in amounts)])
        runs = [*self._sealed("kind = 'run'"), *(each for each in self._open if each.kind == "run")]
        states = list(self._sealed(f"kind = 'state' AND {overlaps}", first, last))
        states += [each for each in self._open_between(first, last) if each.kind == "state"]
        return hall_history(amounts + runs + states, problem)

    def planned(self, since: int, until: int, days: ProductionDays) -> list[Output] | None:
        """What was to be made, by the plan in force as each day began. None if one of those is no longer kept.

        The first day of all goes by the first plan. What was made before that plan had none, which also gives None.
        """
        query = "SELECT at, floor FROM plans WHERE at <= ? OR number = 1 ORDER BY number DESC LIMIT 1"
        schedule_of = lru_cache(maxsize=1)(stored_schedule)
        outputs: list[Output] = []
        while since < until:
            begins, ends = days.span(days.day_at(since))
            found = self._database.execute(query, (begins,)).fetchone()
            if not found:
                return None
            adopted_at, floor = found
            schedule = schedule_of(floor)
            unplanned_until = min(adopted_at, schedule.problem.times.start, until, ends)
            if any(self._sealed("kind = 'output' AND until > ? AND until <= ?", since, unplanned_until)):
                return None
            outputs += planned_outputs(schedule, since, min(until, ends))
            since = ends
        return outputs

    @cached_property
    def _open(self) -> list[HistoryRecord]:
        return list(unsealed(self._view))

    def _open_between(self, since: int, until: int) -> Iterator[HistoryRecord]:
        return (each for each in self._open if each.until >= since and each.since <= until)

    def _sealed(self, condition: str, *values: int) -> Iterator[HistoryRecord]:
        if not has_table(self._database, "history"):
            return
        query = f"SELECT press, kind, job, since, until, body FROM history WHERE {condition}"
        rows = self._database.execute(query, values)
        try:
            for press, kind, job, since, until, body in rows:
                yield HistoryRecord(press, kind, job, since, until, orjson.loads(body))
        except orjson.JSONDecodeError:
            raise sqlite3.DatabaseError("an entry is not JSON") from None


@contextmanager
def stored_history(place: Path) -> Iterator[StoredHistory]:
    """The history in a state folder or a backup. A running daemon never waits for it. Raises InputError."""
    with readable(place) as database:
        yield StoredHistory(database)


def read_problem_of(place: Path) -> Problem:
    """The problem in force. Raises InputError."""
    with readable(place) as database:
        return _problem_of(stored_floor(database))


def _problem_of(floor: Floor) -> Problem:
    if floor.schedule is None:
        raise InputError("the daemon has had no plan yet, so nothing has been recorded")
    return floor.schedule.problem


def recent_notices(place: Path) -> list[Notice]:
    """The newest notices of each topic, the oldest first, as the release that stored them wrote them.

    Raises InputError.
    """
    query = "SELECT number, body FROM notices WHERE topic = ? ORDER BY number DESC LIMIT ?"
    found: dict[int, Notice] = {}
    with readable(place) as database:
        for topic in ("incidents", "changes"):
            size = 0
            for number, body in database.execute(query, (topic, _MAX_NOTICES)):
                found[number] = Notice(topic, stored_json(body))
                size += len(body)
                if size > _MAX_BYTES:
                    break
    return [found[number] for number in sorted(found)]
