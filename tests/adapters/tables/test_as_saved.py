"""Files as people save them give the same problem as clean ones, or a reason."""

from datetime import date, datetime
from zipfile import ZIP_DEFLATED, ZipFile

import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from greenshift.shop import limits
from support.tables import (
    as_folder,
    as_workbook,
    faults_in,
    problem_in,
    sample_tables,
    warnings_in,
    with_column,
    with_settings,
)


def rewritten(path, change):
    """A workbook with its parts changed as bytes, as another program would have written them."""
    with ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, change(content))
    return path


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_separators(encoding, delimiter, clean, tmp_path):
    assert problem_in(as_folder(sample_tables(), tmp_path, encoding, delimiter)) == clean


def test_excels_own_separator_line_and_protected_zeros(clean, tmp_path):
    orders = as_folder(sample_tables(), tmp_path, delimiter=";") / "orders.csv"
    orders.write_bytes(b"sep=;\r\n" + orders.read_bytes().replace(b"007", b'="007"'))
    assert problem_in(tmp_path) == clean


def test_another_code_page_is_named_in_the_mapping(tmp_path):
    tables = with_column(sample_tables(), "orders", "order", "Łódź", "b", "c")
    as_folder(tables, tmp_path, "cp1250", mapping='[orders]\nencoding = "cp1250"')
    assert problem_in(tmp_path).jobs[0].id == "Łódź"


def test_another_script_is_not_taken_for_windows_1252(tmp_path):
    (fault,) = faults_in(
        as_folder(with_column(sample_tables(), "orders", "order", "Крышка", "b", "c"), tmp_path, "cp1251")
    )
    assert fault.startswith("orders.csv, row 2: is not UTF-8") and "`encoding`" in fault


def test_a_header_matches_however_its_accents_are_stored(clean, tmp_path):
    tables = sample_tables()
    tables["orders"][0][2] = "Stu\u0308ck"
    assert problem_in(as_folder(tables, tmp_path, mapping='orders.columns.quantity = "Stück"')) == clean


@pytest.mark.parametrize(
    "cells", [("$0.25", "-$0.50"), ("0,25 €", "-0,50 €"), ("£0.25", "(£0.50)"), ("0,25", "0,50-"), ("€ 0.25", "€-0.5")]
)
def test_prices_as_accounts_show_them(cells, tmp_path):
    tariff = [["from", "price"], *zip(("2027-03-22", "2027-03-23"), cells, strict=True)]
    assert [step.price for step in problem_in(as_folder(sample_tables(tariff=tariff), tmp_path)).tariff] == [0.25, -0.5]


def test_a_failed_export_and_old_prices_are_remarked_on(tmp_path):
    tariff = [["from", "price"], ["2023-03-01", 0.1], ["2023-03-02", 0.2]]
    assert warnings_in(as_folder(sample_tables(changeovers=[], tariff=tariff), tmp_path)) == [
        "changeovers.csv: is empty",
        "no table `changeovers` gives their times, so a change of mould takes no time",
        "the tariff ends before the start, so its step of 2023-03-02 00:00 holds throughout",
        "the plan ignores the tariff's prices, as the objective has no term energy_cost",
    ]


@pytest.mark.parametrize("save", [as_folder, as_workbook])
def test_titles_stray_spaces_empty_rows_and_extra_columns(save, clean, tmp_path):
    def untidy(rows):
        header = ["Notes", None, *(f" {name.upper()}\u00a0" for name in rows[0])]
        body = [["see, me", None, *(f" {c} " if isinstance(c, str) else c for c in row)] for row in rows[1:]]
        return [["Plant 2, week 12; draft"], [], header, [], body[0], [None, " "], *body[1:], []]

    path = save({name: untidy(rows) for name, rows in sample_tables().items()}, tmp_path / "plant.xlsx")
    assert problem_in(path) == clean
    assert sum("row 1: above the header" in remark for remark in warnings_in(path)) == len(sample_tables())


@pytest.mark.parametrize(
    ("cells", "decimal"),
    [
        (["12,000", "801.0", "500"], None),
        (["12.000", "801,0", "500"], None),
        (["12.000,00", "801", "500"], None),
        (["12 000", "801", "5E2"], None),
        (["12'000", "+801", "500"], None),
        (["12\u202f000", "801", "500"], None),
        (["\uff11\uff12\uff10\uff10\uff10", "801\0\0", "500"], None),
        (["12,000", "801", "500"], "point"),
        (["12.000", "801", "500,000"], "Comma"),
    ],
)
def test_decimal_and_thousands_marks(cells, decimal, clean, tmp_path):
    tables = with_column(sample_tables(), "orders", "quantity", *cells)
    if decimal == "Comma":
        tables = with_column(with_column(tables, "presses", "kw", 6, "10,5"), "moulds", "cycle seconds", 12, "37,5")
    assert problem_in(as_folder(with_settings(tables, decimal=decimal), tmp_path, delimiter=";")) == clean


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        (["23/03/2027", "03/04/2027", "25/03/2027"], None),
        (["3/23/27", "4/3/27", "3/25/27"], None),
        (["23.03.2027", "3.4.2027", "2027/03/25"], None),
        (["23 March 2027", "Apr 3rd, 2027", "Thu, 25-Mar-27"], None),
        (["23. März 2027", "3 de abril de 2027", "25mar2027"], None),
        (["2027-03-23", "03/04/2027", "2027-03-25"], "day first"),
        (["2027-03-23", "04/03/2027", "2027-03-25"], "month-first"),
        (["27-03-23", "27-04-03", "27-03-25"], "year-first"),
        (["46469", "2027-04-03", "46471"], None),
        (["46469", "46480", "46471"], "excel"),
    ],
)
def test_dates(cells, dates, clean, tmp_path):
    tables = with_settings(with_column(sample_tables(), "orders", "due", *cells), dates=dates)
    assert problem_in(as_folder(tables, tmp_path)) == clean


def test_times_of_day(tmp_path):
    cells = ["3/23/2027 2:05 PM", "23 Mar 2027 24:00", "2027-03-23 12:05:09 +01:00"]
    jobs = problem_in(as_folder(with_column(sample_tables(), "orders", "due", *cells), tmp_path)).jobs
    assert [job.due for job in jobs] == ["2027-03-23T14:05", "2027-03-24T00:00", "2027-03-23T12:05:09+01:00"]


@pytest.mark.parametrize(
    ("header", "cells", "reason"),
    [
        ("weight", ["1,375", "801", "500"], "'1,375' is ambiguous: it may be 1.375 or 1375"),
        ("priority", ["1,375", "8,5", "5.5"], "its column has both '8,5' and '5.5'"),
        ("quantity", ["1,37,5", "8", "5"], "is not a number"),
        ("due", ["03/04/2027", "", ""], "it may be 2027-03-04 or 2027-04-03, and its column does not say which"),
        ("due", ["03/04/2027", "23/03/2027", "03/23/2027"], "has both day-first and month-first"),
        ("due", ["46469", "", ""], "minutes after the start or Excel's number for 2027-03-23"),
        ("due", ["31/02/2027", "", ""], "is not a date"),
        ("due", ["3 jui 2027", "", ""], "is not a date"),
        ("due", ["2027-03-28 02:30", "", ""], "the clock change in Europe/Madrid skips"),
        ("due", ["#N/A", "", ""], "holds the error #N/A"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_reason(header, cells, reason, tmp_path):
    (fault,) = faults_in(as_folder(with_column(sample_tables(), "orders", header, *cells), tmp_path))
    assert fault.startswith("orders.csv, row 2, column ")
    assert f"({header}): " in fault
    assert reason in fault


@pytest.mark.parametrize("mac", [False, True])
def test_excel_dates_and_numbers_shown_with_zeros(mac, clean, tmp_path):
    tables = with_column(sample_tables(), "orders", "due", date(2027, 3, 23), date(2027, 4, 3), date(2027, 3, 25))
    tables["orders"][1][0] = 7
    tables["settings"][1][1] = datetime(2027, 3, 22, 5, 59, 59, 999_000)

    def touch(book):
        book["Orders"]["A2"].number_format = "000"
        book.epoch = MAC_EPOCH if mac else book.epoch

    assert problem_in(as_workbook(tables, tmp_path / "plant.xlsx", touch)) == clean


def test_a_formula_counts_by_its_saved_result(clean, tmp_path):
    tables = with_column(sample_tables(), "orders", "quantity", "=12*1000", 801, 500)
    path = as_workbook(with_column(tables, "orders", "notes", "=A1", None, None), tmp_path / "plant.xlsx")
    (fault,) = faults_in(path)
    assert fault.startswith("sheet Orders, row 2, column C (quantity): holds a formula with no saved result")
    assert problem_in(rewritten(path, lambda xml: xml.replace(b"1000</f><v />", b"1000</f><v>12000</v>"))) == clean


def test_a_merged_cell_holds_for_each_of_its_rows_and_a_hidden_row_counts(tmp_path):
    def touch(book):
        book["Orders"].merge_cells("D2:D3")
        book["Orders"].row_dimensions[4].hidden = True

    jobs = problem_in(as_workbook(sample_tables(), tmp_path / "plant.xlsx", touch)).jobs
    assert [job.due for job in jobs] == ["2027-03-23", "2027-03-23", "2027-03-25"]


def test_faults_of_cells_references_and_the_whole_come_together(tmp_path):
    tables = with_column(sample_tables(), "orders", "weight", -1, "heavy", None)
    tables = with_column(tables, "presses", "shifts", "Mon-Fry 06:00-22:00", None)
    tables["orders"] += [["A3", "tray", 5], ["A5", "trey", 5], [None, None, 13301]]
    assert [fault.split(": ")[0] for fault in faults_in(as_workbook(tables, tmp_path / "plant.xlsx"))] == [
        "sheet Orders, row 2, column E (weight)",
        "sheet Orders, row 3, column E (weight)",
        "sheet Orders, row 5, column A (order)",
        "sheet Orders, row 6, column B (item)",
        "sheet Orders, row 7, column A (order)",
        "sheet Presses, row 2, column D (shifts)",
    ]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("A4,tray,1,5,2027-03-25", "row 5: has more cells than the header"),
        ('"A4,tray,1,2027-03-25\nA5,tray,1,', "row 5: a quotation mark opens a cell"),
        ('"A4,tray,1,\nA5",tray,1,', "row 5, column A (order): holds a line break"),
        ("Total,,13301,", "row 5, column A (order): 'Total' is a row of totals"),
    ],
)
def test_a_row_is_never_dropped_in_silence(row, reason, tmp_path):
    with (as_folder(sample_tables(), tmp_path) / "orders.csv").open("a") as file:
        file.write(row)
    assert any(reason in fault for fault in faults_in(tmp_path))


def test_what_is_not_read_is_remarked_on(tmp_path):
    tables = with_column(sample_tables(holidys=[["date"]]), "orders", "dedline", "", "", "")
    assert warnings_in(as_folder(tables, tmp_path)) == [
        "orders.csv: columns that are not read: 'dedline' (did you mean 'deadline'?)",
        "holidys.csv: is not read (did you mean 'holidays'?)",
    ]


def test_an_export_that_left_an_empty_file_is_no_empty_order_book(tmp_path):
    assert faults_in(as_folder(sample_tables(orders=[]), tmp_path)) == [
        "orders.csv: is empty; it needs its header at least"
    ]
    assert warnings_in(as_folder(sample_tables(orders=[["order"]]), tmp_path)) == [
        "orders.csv: has no orders below its header"
    ]


def test_too_many_orders_are_refused_by_the_limit(tmp_path):
    orders = [["order"], *([number] for number in range(limits.JOBS + 100))]
    assert faults_in(as_folder(sample_tables(orders=orders), tmp_path)) == [
        "orders.csv: has more than the limit of 20,000 rows"
    ]


def test_a_workbook_past_the_size_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    path = as_workbook(sample_tables(), tmp_path / "plant.xlsx")
    with ZipFile(path, "a", ZIP_DEFLATED, compresslevel=1) as archive, archive.open("xl/media/big", "w") as part:
        for _ in range(limits.PROBLEM_BYTES // 2**20):
            part.write(bytes(2**20))
    monkeypatch.setattr(ZipFile, "open", lambda *_: pytest.fail("a part was unpacked"))
    assert faults_in(path) == ["is larger unpacked than the limit of 256 MiB"]
