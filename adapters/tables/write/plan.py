"""Writes a plan as a workbook: a summary, every entry, the late jobs, and a sheet to print for each press."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, NamedStyle, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties
from openpyxl.worksheet.worksheet import Worksheet

from ....shop.analysis.kpis import late_jobs, machine_loads, time_span
from ....shop.analysis.tariff_saving import tariff_saving
from ....shop.core.slots import Slot
from ....shop.formatting import UNITS, clock, counted
from ....shop.schedule import Schedule
from ..cells.escaping import write_text
from .files import HEADER_FILL, HEADER_FONT, workbook_bytes
from .problem import OutputCell

_HEADER_ROW = 4  # below the title and the note
_MAX_NAME_LENGTH = 31  # Excel's limit for a sheet's name
_MAX_COLUMN_WIDTH = 44
_FORBIDDEN_IN_NAMES = re.compile(r"[\[\]:*?/\\\x00-\x1f\ud800-\udfff\ufffe-\U0010ffff]|^'|'$")
_NUMBER_FORMATS = {"text": "@", "time": "ddd d mmm yyyy hh:mm", "hours": "#,##0.0", "share": "0%", "number": "General"}


class _StyledColumn(NamedTuple):
    """A column of a sheet of the plan."""

    heading: str
    style: str  # a key of _NUMBER_FORMATS


def _columns(**styles: str) -> list[_StyledColumn]:
    return [_StyledColumn(name.replace("_", " ").capitalize(), style) for name, style in styles.items()]


_SLOT_COLUMNS = _columns(
    job="text",
    family="text",
    mould="text",
    setup_start="time",
    setup_end="time",
    start="time",
    end="time",
    share="share",
    due="time",
    hours_late="hours",
)


def plan_workbook(schedule: Schedule, title: str, faults: Sequence[str] = (), notes: Sequence[str] = ()) -> bytes:
    """The .xlsx file, in the plant's local time. `faults` are the rules that the plan breaks, listed first."""
    workbook = _PrintableWorkbook()
    times = schedule.problem.times
    since, until = time_span(schedule)
    period = f"{clock(times.local(since))} to {clock(times.local(until))}, {schedule.problem.timezone} time"
    late = late_jobs(schedule)
    loads = machine_loads(schedule)
    if faults:
        workbook.add(
            "Broken rules", "This plan breaks the rules", period, _columns(rule="text"), ([fault] for fault in faults)
        )
    if notes:
        workbook.add("Notes", "Notes", period, _columns(note="text"), ([note] for note in notes))
    totals = [("jobs", len(schedule.ends()), ""), ("late jobs", len(late), ""), ("cost", schedule.cost, "")]
    totals += [(term.replace("_", " "), value, UNITS.get(term, "")) for term, value in schedule.terms.items()]
    if saving := None if faults else tariff_saving(schedule):
        totals += [("energy cost saved by timing", saving.saved("energy_cost"), "")]
        totals += [("co2 saved by timing", saving.saved("co2"), UNITS["co2"])]
    totals = [(name, round(value, 2), unit) for name, value, unit in totals]
    workbook.add("Summary", title, period, _columns(figure="text", value="number", unit="text"), totals)
    slot_rows = ([slot.machine, *_slot_cells(schedule, slot)] for slot in schedule.slots())
    workbook.add("Plan", "Plan", period, _columns(press="text") + _SLOT_COLUMNS, slot_rows)
    workbook.add(
        "Late",
        "Late jobs",
        period,
        _columns(job="text", press="text", due="time", end="time", hours_late="hours", weight="number"),
        ([j.job, j.machine, times.local(j.due), times.local(j.end), j.seconds / 3600, j.weight] for j in late),
    )
    workbook.add(
        "Load",
        "Load by press",
        period,
        _columns(press="text", jobs="number", run_hours="hours", setup_hours="hours", hours_down="hours", busy="share"),
        ([m.machine, m.jobs, m.running / 3600, m.setup / 3600, m.down / 3600, m.busy] for m in loads),
    )
    for load in loads:
        rows = ([*_slot_cells(schedule, slot), None] for slot in schedule.slots(load.machine))
        note = f"{counted(load.jobs, 'job')}; the plan runs {period}"
        workbook.add(load.machine, load.machine, note, _SLOT_COLUMNS + _columns(done="text"), rows)
    return workbook.to_bytes()


def _slot_cells(schedule: Schedule, slot: Slot) -> list[OutputCell]:
    times = schedule.problem.times
    number = schedule.instance.jobs[slot.job]
    job = schedule.problem.jobs[number]
    due = None if job.due is None else times.by(job.due)
    end = int(schedule.outcomes["end"][number])
    setup = (slot.setup_start, slot.setup_end) if slot.setup_end > slot.setup_start else (None, None)
    return [
        *(slot.job, job.family, job.tool),
        *(None if moment is None else times.local(moment) for moment in (*setup, slot.start, slot.end)),
        slot.share,
        None if due is None else times.local(due),
        (end - due) / 3600 if due is not None and end > due else None,
    ]


class _PrintableWorkbook:
    """A workbook with one table a sheet, all styled alike and set up to print one page wide."""

    def __init__(self) -> None:
        self._workbook = Workbook()
        self._workbook.remove(self._workbook.worksheets[0])
        self._used_names = {"history"}  # Excel keeps that name for itself
        font = Font(name="Calibri", size=11)
        border = Border(bottom=Side("thin", color="D0D6D7"))
        for name, number_format in _NUMBER_FORMATS.items():
            alignment = Alignment("left" if name in ("text", "time") else "right", "center", indent=1)
            self._workbook.add_named_style(
                NamedStyle(name, font, border=border, alignment=alignment, number_format=number_format)
            )
            self._workbook.add_named_style(NamedStyle(f"{name} heading", HEADER_FONT, HEADER_FILL, border, alignment))

    def add(
        self, name: str, title: str, note: str, columns: list[_StyledColumn], rows: Iterable[Sequence[OutputCell]]
    ) -> None:
        sheet: Worksheet = self._workbook.create_sheet(self._unique_sheet_name(name))
        for row, text, font in ((1, title, Font(size=18, bold=True)), (2, note, Font(size=10, color="5D6A71"))):
            write_text(sheet.cell(row, 1), text)
            sheet.cell(row, 1).font = font
        table = [[column.heading for column in columns], *rows]
        for row, values in enumerate(table, _HEADER_ROW):
            sheet.row_dimensions[row].height = 20
            for index, (column, value) in enumerate(zip(columns, values, strict=True), 1):
                cell = sheet.cell(row, index)
                cell.style = f"{column.style} heading" if row == _HEADER_ROW else column.style
                if isinstance(value, str):
                    write_text(cell, value)
                else:
                    sheet.cell(row, index, value.replace(tzinfo=None) if isinstance(value, datetime) else value)
        for index, values in enumerate(zip(*table, strict=True), 1):
            widest = max(map(_display_width, values))
            sheet.column_dimensions[get_column_letter(index)].width = min(_MAX_COLUMN_WIDTH, widest + 5)
        sheet.auto_filter.ref = f"A{_HEADER_ROW}:{get_column_letter(len(columns))}{sheet.max_row}"
        _set_up_page(sheet)

    def to_bytes(self) -> bytes:
        return workbook_bytes(self._workbook)

    def _unique_sheet_name(self, wanted: str) -> str:
        """The nearest unused name that Excel allows. The sheet's title still shows the press's exact id."""
        name = stem = _FORBIDDEN_IN_NAMES.sub("_", wanted[:_MAX_NAME_LENGTH])
        count = 1
        while name.casefold() in self._used_names:
            count += 1
            name = f"{stem[: _MAX_NAME_LENGTH - 6]} ({count})"
        self._used_names.add(name.casefold())
        return name


def _display_width(value: OutputCell) -> int:
    if isinstance(value, str):
        return len(value)
    return 19 if isinstance(value, datetime) else 7


def _set_up_page(sheet: Worksheet) -> None:
    sheet.freeze_panes = f"A{_HEADER_ROW + 1}"
    sheet.print_title_rows = f"1:{_HEADER_ROW}"
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.page_margins.left = sheet.page_margins.right = 0.4
    if sheet.oddFooter is not None:
        sheet.oddFooter.right.text = "Page &P of &N"
