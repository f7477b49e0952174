"""The sizes and times of a problem's files, by which the planner sees that they have changed."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ...daemon.planner_service.file_watch import FileStamp
from ...shop import InputError
from .problem_plan import problem_files


class ProblemStamps:
    """Reads the stamps of the files that hold a problem, and not of others in its folder, such as a report."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._of_folder: frozenset[FileStamp] | None = None
        self._of_problem = frozenset[FileStamp]()

    def read(self) -> frozenset[FileStamp]:
        """Tables are opened only when something in the folder has changed. An unreadable problem has no stamps."""
        try:
            of_folder = _stamps(problem_files(self._path, all_in_folder=True))
            if of_folder != self._of_folder:
                self._of_problem = _stamps(problem_files(self._path))
                self._of_folder = of_folder
        except InputError:
            return frozenset()
        return self._of_problem


def _stamps(paths: Iterable[Path]) -> frozenset[FileStamp]:
    stamps = set()
    for path in paths:
        with suppress(OSError):
            if path.is_file():
                status = path.stat()
                stamps.add(FileStamp(str(path), status.st_size, status.st_mtime))
    return frozenset(stamps)
