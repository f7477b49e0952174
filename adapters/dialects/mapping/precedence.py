"""Combines the interpretations of several dialects that read one message."""

from ....daemon.protocol.events import READINGS, CountReport, Rejected, Status
from .mapper import Interpretation, Outcome


def combine(by_dialect: list[list[Interpretation]]) -> list[Outcome]:
    """The outcomes of all, with one dialect's state for each press, and no rejection of what another understood."""
    readers = _readers(by_dialect)
    by_dialect = [_without_shadowed(by_dialect, index) for index in range(len(by_dialect))]
    owners = _state_owners(by_dialect)
    counters: dict[tuple[str, str], int] = {}  # (machine, reading) -> the dialect that gives it
    counts: list[Outcome] = []
    statuses: list[Outcome] = []
    cavities: list[Outcome] = []
    remarks: dict[str, Rejected | str] = {}
    for index, interpretations in enumerate(by_dialect):
        for each in interpretations:
            counts += [count for count in each.counts if _claim_readings(count, counters, index)]
            cavities += [count for count in each.cavities if _claim_readings(count, counters, index)]
            if owners.get(each.machine, index) == index:
                statuses += each.statuses
            if each.kind != "foreign" or readers.get(each.name, set()) <= {index}:
                remarks |= {str(remark): remark for remark in each.remarks}
    return [*counts, *statuses, *cavities, *remarks.values()]


def _readers(by_dialect: list[list[Interpretation]]) -> dict[str | None, set[int]]:
    """The dialects that understand each name on the wire, and under None those that understand any."""
    readers: dict[str | None, set[int]] = {}
    for index, interpretations in enumerate(by_dialect):
        for each in interpretations:
            if each.kind in ("read", "routine"):
                readers.setdefault(each.name, set()).add(index)
                readers.setdefault(None, set()).add(index)
    return readers


def _without_shadowed(by_dialect: list[list[Interpretation]], index: int) -> list[Interpretation]:
    """A dialect's interpretations, less those that read again what an earlier one has read.

    That is the same path of the same press, or of a name that only the earlier dialect knows how to rename.
    """
    taken = {
        (press, path)
        for earlier in by_dialect[:index]
        for each in earlier
        if _gives_state(each)
        for press in (each.machine, each.name)
        for path in each.paths
    }
    renamed = {each.name for earlier in by_dialect[:index] for each in earlier if each.machine not in (None, each.name)}
    kept = []
    for each in by_dialect[index]:
        if not any((each.machine, path) in taken for path in each.paths):
            kept.append(each)
        elif each.machine not in renamed:
            kept.append(each._replace(statuses=(), paths=()))
    return kept


def _state_owners(by_dialect: list[list[Interpretation]]) -> dict[str | None, int]:
    """For each press, the first dialect that leaves it down, or else the first that gives it a status or a note."""
    ranks: dict[str | None, dict[int, int]] = {}
    for index, interpretations in enumerate(by_dialect):
        for each in filter(_gives_state, interpretations):
            by_index = ranks.setdefault(each.machine, {})
            if isinstance(last := each.statuses[-1], Status):
                by_index[index] = 0 if last.state == "down" else 1
            else:
                by_index.setdefault(index, 2)
    return {machine: min(by_index, key=by_index.__getitem__) for machine, by_index in ranks.items()}


def _gives_state(interpretation: Interpretation) -> bool:
    return bool(interpretation.statuses) and not isinstance(interpretation.statuses[-1], Rejected)


def _claim_readings(outcome: Outcome, counters: dict[tuple[str, str], int], index: int) -> bool:
    """Record a count's readings as this dialect's. False if an earlier dialect has given one of them."""
    if not isinstance(outcome, CountReport):
        return True
    keys = [(outcome.machine, key) for key in (*READINGS, "cavities") if getattr(outcome, key) is not None]
    return all(counters.setdefault(key, index) == index for key in keys)
