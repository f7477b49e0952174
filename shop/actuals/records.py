"""A plant's own records as a history."""

from collections.abc import Sequence

from ..model.records import Record, mould_changes
from .history import History, MouldChange, Output, Work


def history_of(records: Sequence[Record]) -> History:
    """Records say what was made and not when a press stood, so the history has no states."""
    outputs = [
        Output(record.press, record.since, record.until, _work(record), record.good, _scrap(record), record.shots)
        for record in records
    ]
    changes = [MouldChange(record.press, record.since, _work(record)) for record in mould_changes(records)]
    return History(outputs, mould_changes=changes)


def _work(record: Record) -> Work:
    return Work(record.order, record.item, record.mould)


def _scrap(record: Record) -> dict[str, float] | None:
    if record.scrap is None:
        return None
    by_reason = dict(record.reasons)
    without_reason = record.scrap - sum(by_reason.values())
    return by_reason | {"": without_reason} if without_reason else by_reason
