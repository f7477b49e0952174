"""A plant's own production records, and the pace of each mould that they show."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .job import Job
from .production_day import NamedShift

_LEAST_RECORDS = 3  # of a mould: fewer would follow one odd shift


class Record(NamedTuple):
    """One stretch of one order on one press. Times are seconds since 1970, and None is not known."""

    since: int
    until: int
    press: str
    order: str
    good: float
    item: str | None = None
    mould: str | None = None
    shots: float | None = None
    cavities: float | None = None
    scrap: float | None = None
    reasons: tuple[tuple[str, float], ...] = ()  # the part of the scrap that has a reason
    shift: NamedShift | None = None  # given in place of times, which are then its share of that shift

    @property
    def seconds(self) -> int:
        return self.until - self.since


def by_press(records: Iterable[Record]) -> dict[str, list[Record]]:
    """Each press's records in time order."""
    grouped = defaultdict(list)
    for record in sorted(records, key=lambda record: (record.since, record.until)):
        grouped[record.press].append(record)
    return dict(grouped)


def with_job_details(records: Iterable[Record], jobs: Iterable[Job]) -> list[Record]:
    """The records with their order's item, and its mould if it has just one, where they name none."""
    by_id = {job.id: job for job in jobs}
    completed = []
    for record in records:
        if job := by_id.get(record.order):
            moulds = {variant.tool for variant in job.variants.values()}
            mould = record.mould or (moulds.pop() if len(moulds) == 1 else None)
            record = record._replace(item=record.item or job.item, mould=mould)
        completed.append(record)
    return completed


def mould_changes(records: Iterable[Record], mounted: Mapping[str, str | None] | None = None) -> list[Record]:
    """The records for which a press got another mould than it last had, or than is `mounted` at first.

    A press's first mould is no change, unless `mounted` names another.
    """
    in_press = dict(mounted or {})
    changes = []
    for record in sorted(records, key=lambda record: (record.since, record.until)):
        if record.mould:
            if in_press.get(record.press) not in (None, record.mould):
                changes.append(record)
            in_press[record.press] = record.mould
    return changes


def pace_factors(records: Iterable[Record], jobs: Iterable[Job]) -> dict[str, float]:
    """By mould, the real time for a good part over the standard one. Scrap and short stops are part of it."""
    by_id = {job.id: job for job in jobs}
    samples: dict[str, list[tuple[float, float]]] = defaultdict(list)  # real and standard seconds
    for record in (record for own in by_press(records).values() for record in _steady(own)):
        job = by_id.get(record.order)
        if not (job and job.quantity and record.good):
            continue
        variants = [each for each in job.variants.values() if record.mould in (None, each.tool)]
        if len(variants) == 1 and (mould := variants[0].tool) and (run := variants[0].on.get(record.press)):
            samples[mould].append((record.seconds, run.minutes * 60 * record.good / job.quantity))
    factors = {}
    for mould, pairs in samples.items():
        real, standard = map(sum, zip(*pairs, strict=True))
        if len(pairs) >= _LEAST_RECORDS and standard:
            factors[mould] = round(real / standard, 3)
    return factors


def _steady(records: Sequence[Record]) -> Iterable[Record]:
    """One press's records, but for a run's first and last shift, which may hold a changeover or a wait."""
    orders = [None, *(record.order for record in records), None]
    for before, record, after in zip(orders, records, orders[2:], strict=False):
        if not record.shift or before == record.order == after:
            yield record
