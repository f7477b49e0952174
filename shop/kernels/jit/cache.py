"""The folder in which an entry point's machine code is cached.

numba notices edits to the entry point's own file alone, though the machine code holds all that it calls and the
constants that it reads. So the folder is named after a hash of that file and of every file that it imports, however
indirectly. Files of the product import each other relatively, which is how they are found.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_RELATIVE_IMPORT = re.compile(r"^\s*from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_FOLDER_VARIABLE = "NUMBA_CACHE_DIR"
_NEUTRAL_VARIABLES = (_FOLDER_VARIABLE, "NUMBA_DEBUG_CACHE")  # which change no machine code


@cache
def cache_folder(source_file: str, options: str) -> str:
    """The folder for a file's kernels under these compiler options, or "" where none can be written."""
    digest = hashlib.sha256(options.encode())
    for name, value in sorted(os.environ.items()):
        if name.startswith("NUMBA_") and name not in _NEUTRAL_VARIABLES:  # bounds checks, the optimisation level
            digest.update(os.fsencode(f"{name}={value}"))
    try:
        for path in sorted(source_closure(Path(source_file))):
            digest.update(_source(path).encode())
    except OSError:
        return ""
    base = _writable_base()
    return base and str(Path(base, digest.hexdigest()[:16]))


def source_closure(path: Path) -> set[Path]:
    """The file and all that it imports from the product."""
    found = {path}
    pending = [path]
    while pending:
        unseen = _imported_files(pending.pop()) - found
        found |= unseen
        pending += unseen
    return found


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8")


@cache
def _imported_files(path: Path) -> frozenset[Path]:
    return frozenset(_imports(path))


def _imports(path: Path) -> Iterator[Path]:
    for dots, dotted_name, names in _RELATIVE_IMPORT.findall(_source(path)):
        origin = path.parents[len(dots) - 1].joinpath(*dotted_name.split("."))
        if not origin.is_dir():
            yield origin.with_suffix(".py")
            continue
        for name in re.findall(r"(?:^\(?|,)\s*(\w+)", names):
            module = origin / f"{name}.py"
            yield module if module.is_file() else origin / "__init__.py"


@cache
def _writable_base() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - never raises
    for base in filter(None, (os.environ.get(_FOLDER_VARIABLE), home if Path(home).is_absolute() else None)):
        folder = Path(base, "greenshift")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return ""
