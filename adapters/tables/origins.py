"""The cell behind each value of a problem, so that the problem's own validation can point into the tables."""

from collections.abc import Callable
from typing import Any

from ...shop import InputError, Problem, parse_problem
from ...shop.errors import Path
from .rows import Findings, Row


class Origins:
    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._rows: dict[Path, tuple[Row, str | None, Callable[[Any], str]]] = {}

    def add(self, path: Path, row: Row, column: str | None = None, column_of: Callable[[Any], str] = str) -> None:
        """What lies under the path comes from that one column, or else from the column of its next key."""
        self._rows[path] = row, column, column_of

    def problem(self, document: dict[str, Any], default_start: int | None) -> Problem:
        """The problem, or InputError with the faults of the cells and of the whole together."""
        try:
            problem = parse_problem(document, default_start)
        except InputError as error:
            for fault in error.faults:
                self._blame(fault.path, fault.place, fault.cause)
            self._findings.settle()
            raise
        self._findings.settle()
        return problem

    def _blame(self, path: Path, place: str, cause: str) -> None:
        for length in range(len(path), 0, -1):
            if path[:length] in self._rows:
                row, column, column_of = self._rows[path[:length]]
                if not column and length < len(path):
                    column = column_of(path[length])
                if column or not row.blamed:
                    row.fault(column, cause)
                return
        self._findings.fault(place, cause)
