"""A program that reads a workbook from its standard input with python-calamine, and writes its sheets as a pickle.

Calamine keeps a sheet as a full rectangle, so a small file with one far cell can take all memory, and a failed
allocation ends the process. That is why it has a process of its own, whose memory the first argument limits.
"""

import pickle
import sys
from contextlib import suppress
from io import BytesIO

UNREADABLE = 3  # exit statuses
HAS_PASSWORD = 4


def main() -> int:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        limit = int(sys.argv[1])
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))  # pyright: ignore[reportAttributeAccessIssue]
    sheets = []
    try:
        workbook = CalamineWorkbook.from_filelike(BytesIO(sys.stdin.buffer.read()))
        for entry in (each for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet):
            sheet = workbook.get_sheet_by_name(entry.name)
            top, left = sheet.start or (0, 0)
            rows = [
                (number, cells)
                for number, row in enumerate(sheet.to_python(), top + 1)
                if (cells := {column: value for column, value in enumerate(row, left) if value != ""})
            ]
            sheets.append((entry.name, entry.visible != SheetVisibleEnum.Visible, rows, sheet.merged_cell_ranges or []))
    except PasswordError:
        return HAS_PASSWORD
    except CalamineError:
        return UNREADABLE
    pickle.dump(sheets, sys.stdout.buffer)
    return 0


if __name__ == "__main__":
    sys.exit(main())
