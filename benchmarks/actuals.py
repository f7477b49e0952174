"""The time to read a day's and a year's actuals from a journal.

One synthetic day of a press, with a count each minute, goes through the ledger. Its history is then repeated over the
days and the presses. The last three days are open observations, as in a daemon's journal.
"""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from greenshift.daemon.floor.reducer import seal
from greenshift.daemon.floor.state import Floor
from greenshift.daemon.journal.history import stored_history
from greenshift.daemon.journal.journal import open_journal
from greenshift.daemon.ledger.history import HistoryRecord, unsealed
from greenshift.shop.actuals.totals import actuals
from greenshift.shop.model.production_day import ProductionDays
from tests.support.moulding import Moulding, moulded

from .support.results import arguments, publish

DAY = 24 * 3600


def counting_press(days: int) -> Floor:
    """It stands for ten minutes in each two hours."""
    hall = Moulding(moulded("J1", "M1", 100_000, 4))
    good = 0
    for minute in range(days * 24 * 60):
        if minute % 120 in (0, 10):
            hall.hear(minute, state="running" if minute % 120 else "idle")
        good += 16 * (minute % 120 > 10)
        hall.hear(minute, good=good, scrap=minute // 30, kwh=minute / 4)
    return seal(hall.floor, 999)[0]  # as the daemon's housekeeping leaves it


def repeated(records: list[HistoryRecord], presses: list[str], days: int) -> Iterator[HistoryRecord]:
    """A day's records on each of so many days before it, with an order for each day and press."""
    for back in range(days, 0, -1):
        for press in presses:
            for record in records:
                job = record.job and f"{press}-{back}"
                yield HistoryRecord(
                    press, record.kind, job, record.since - back * DAY, record.until - back * DAY, record.facts
                )


def seconds_to_read(state: Path, days: int) -> float:
    began = time.perf_counter()
    with stored_history(state) as stored:
        since = stored.now - days * DAY
        actuals(stored.between(since), ProductionDays(stored.problem), ["day", "shift", "press"], since)
    return time.perf_counter() - began


def main() -> None:
    parser = arguments(__doc__, data=False)
    parser.add_argument("--presses", type=int, nargs="+", default=[20, 200])
    parser.add_argument("--days", type=int, default=365)
    given = parser.parse_args()
    day = [record for record in unsealed(counting_press(1).view()) if record.press == "P1"]
    floor = counting_press(3)
    rows = []
    for count in given.presses:
        presses = [f"P{number}" for number in range(1, count + 1)]
        ledger = floor.ledger.with_logs(dict.fromkeys(presses, floor.ledger.logs["P1"]))
        with tempfile.TemporaryDirectory() as folder:
            with open_journal(Path(folder)) as journal:
                journal.commit(replace(floor, ledger=ledger), history=repeated(day, presses, given.days - 3))
            rows.append([count, *(f"{seconds_to_read(Path(folder), days):.2f}" for days in (1, given.days))])
    publish("actuals", ("presses", "the last day, s", f"{given.days} days, s"), rows, given.publish)


if __name__ == "__main__":
    main()
