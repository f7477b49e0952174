"""The guard on the files that a command writes. Each that writes one calls it before it does any work."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ...adapters.disk import require_writable
from ...adapters.files.problem_plan import require_suffix
from ...shop import InputError

JSON = (".json",)
JSON_LINES = (".jsonl", ".ndjson")
HTML = (".html", ".htm")
WORKBOOK = (".xlsx",)
CSV = (".csv",)
SQLITE = (".sqlite", ".sqlite3", ".db")


class OutputFile(NamedTuple):
    """A file that a command is asked to write."""

    path: Path | None  # None if the option was not given
    endings: tuple[str, ...] = JSON  # of the formats that the command can write there


def require_outputs(outputs: Iterable[OutputFile], inputs: Iterable[Path | str | None]) -> None:
    """Raise InputError for an output that is an input or another output, has a wrong ending, or is unwritable."""
    sources = [Path(path) for path in inputs if path]
    seen: list[Path] = []
    for path, endings in outputs:
        if path is None:
            continue
        require_not_input(path, sources)
        require_suffix(path, endings)
        require_writable(path)
        if any(_is_same_file(path, other) for other in seen):
            raise InputError("is named for two outputs; give each a name of its own", str(path))
        seen.append(path)


def require_not_input(output: Path, inputs: Iterable[Path]) -> None:
    if any(_is_same_file(output, source) for source in inputs):
        raise InputError("would replace what it is made from; give it another name", str(output))


def require_new(path: Path) -> None:
    if path.exists():
        raise InputError("exists already, and is left as it is", str(path))


def _is_same_file(one: Path, other: Path) -> bool:
    """Compares through links, and also before the file exists. False for a terminal or a pipe: it has no content."""
    try:
        if one.exists() and other.exists():
            return one.samefile(other) and (one.is_file() or one.is_dir())
        return one.resolve() == other.resolve()
    except (OSError, RuntimeError):  # a name that is too long, or a loop of links: writing to it is refused
        return False
