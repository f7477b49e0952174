"""Opening a workbook of any type: .xlsx with the reader in `xlsx.py`, and .xls, .xlsb and .ods with python-calamine."""

import pickle
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from functools import partial
from io import BytesIO
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

from ....shop import InputError, limits
from ...disk import read_bytes
from . import calamine_process
from .escaping import error_or_text
from .overlays import Overlay, ods_overlays, xls_overlays, xlsb_overlays
from .sheet import Cell, MergedRange, RawRow, Sheet, fill_merged_cells, nearest_second
from .xlsx import DAMAGED, reporting_corruption, xlsx_sheets

_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"  # .xls, or any Excel workbook with a password
_MEMORY_BYTES = 4 * limits.PROBLEM_BYTES
_TIMEOUT_SECONDS = 120


def workbook_sheets(path: Path) -> list[Sheet]:
    """The worksheets of a file, whose type is told by its content, with the hidden ones last. Raises InputError."""
    sheets = (sheet._replace(path=path) for sheet in _read_sheets(read_bytes(path)))
    return sorted(sheets, key=lambda sheet: sheet.is_hidden)


def _read_sheets(raw: bytes) -> list[Sheet]:
    if raw.lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<"):
        raise InputError("is a web page or XML under a workbook's name; open it, and save it as .xlsx")
    with reporting_corruption():
        if raw.startswith(_COMPOUND_FILE):
            read_overlays = partial(xls_overlays, raw)
        elif "content.xml" in (archive := _checked_archive(raw)).namelist():
            read_overlays = partial(ods_overlays, archive)
        elif "xl/workbook.bin" in archive.namelist():
            read_overlays = partial(xlsb_overlays, archive)
        else:
            return xlsx_sheets(archive)
        sheets = _read_with_calamine(raw)
        overlays = read_overlays()
    return [
        Sheet(name, f"sheet {name}", partial(_stream, rows, merged, overlays.get(name, Overlay())), None, name, hidden)
        for name, hidden, rows, merged in sheets
    ]


def _checked_archive(raw: bytes) -> ZipFile:
    archive = ZipFile(BytesIO(raw))
    if sum(part.file_size for part in archive.infolist()) > limits.PROBLEM_BYTES:
        raise InputError(f"is larger unpacked than the limit of {limits.PROBLEM_BYTES >> 20} MiB")
    if any(part.compress_type not in (ZIP_STORED, ZIP_DEFLATED) for part in archive.infolist()):
        raise BadZipFile  # no spreadsheet writes these, and they cannot be unpacked a little at a time
    return archive


def _read_with_calamine(raw: bytes) -> list[tuple[str, bool, list[RawRow], list[MergedRange]]]:
    """Each sheet's name, whether it is hidden, its rows and its merged ranges."""
    command = [sys.executable, "-P", calamine_process.__file__, str(_MEMORY_BYTES)]
    try:
        done = subprocess.run(command, input=raw, capture_output=True, timeout=_TIMEOUT_SECONDS, check=False)
    except subprocess.TimeoutExpired:
        raise InputError(f"was not read within the limit of {_TIMEOUT_SECONDS} s") from None
    if done.returncode == calamine_process.HAS_PASSWORD:
        raise InputError("has a password; save it without one")
    if done.returncode < 0 or b"MemoryError" in done.stderr or b"memory allocation" in done.stderr:
        raise InputError(f"needs more memory than the limit of {_MEMORY_BYTES >> 20} MiB; delete any far-off cells")
    if done.returncode:
        raise InputError(DAMAGED)
    return pickle.loads(done.stdout)


def _stream(rows: list[RawRow], merged: list[MergedRange], overlay: Overlay) -> Iterator[RawRow]:
    by_number: dict[int, dict[int, Cell]] = defaultdict(dict)
    for number, cells in rows:
        by_number[number] = {column: cell for column, value in cells.items() if (cell := _to_cell(value)) != ""}
    for (row, column), cell in overlay.cells.items():
        by_number[row + 1][column] = cell
    filled = [(number, cells) for number, cells in sorted(by_number.items()) if cells]
    fill_merged_cells(filled, merged or overlay.merged)
    return iter(filled)


def _to_cell(value: Cell | time) -> Cell:
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, datetime):
        return nearest_second(value)
    return error_or_text(value.strip()) if isinstance(value, str) else value
