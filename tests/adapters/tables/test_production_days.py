"""The settings `day start` and `shift names`, and the day start that a night shift implies."""

from datetime import time

import pytest

from greenshift.adapters.tables.write.files import write_workbook
from greenshift.adapters.tables.write.problem import problem_to_tables
from greenshift.shop import parse_problem
from support.tables import as_folder, as_workbook, faults_in, problem_in, sample_tables, with_column, with_settings


@pytest.mark.parametrize(
    ("shifts", "settings", "day_start"),
    [
        (("Mon-Fri 22:00-06:00", None), {}, "06:00"),
        (("Mon-Fri 16:00-24:00", "Mon-Fri 16:00-00:00"), {}, "00:00"),
        (("Mon-Fri 07:00-07:00", None), {}, "07:00"),
        (("Mon-Fri 18:00-02:30", "Mon-Fri 06:00-22:00; Mon-Fri 22:00-06:00"), {}, "06:00"),
        ((None, None), {"shift names": "day 7-19; night 19-7"}, "07:00"),
        (("Mon-Fri 22:00-06:00", None), {"day start": "00:00"}, "00:00"),
        ((None, None), {"day start": time(5, 30)}, "05:30"),
        ((None, None), {"Day_Start": 6}, "06:00"),
    ],
)
def test_the_day_begins_as_the_night_shift_ends_unless_a_setting_says(shifts, settings, day_start, tmp_path):
    tables = with_settings(with_column(sample_tables(), "presses", "shifts", *shifts), **settings)
    assert problem_in(as_workbook(tables, tmp_path / "plant.xlsx")).day_start == day_start


def test_the_night_shift_of_a_team_counts_too(tmp_path):
    teams = [["team", "people", "shifts"], ["Night", 1, "Mon-Fri 21:00-05:00"]]
    assert problem_in(as_folder(sample_tables(teams=teams), tmp_path)).day_start == "05:00"


@pytest.mark.parametrize(
    "value",
    [
        '"1 06:00-14:00; late: 14:00-22:00"',
        '"1=06:00-14:00, late = 14-22"',
        '{1 = "06:00-14:00", late = "14:00-22:00"}',
    ],
)
def test_shift_names_as_they_are_typed(value, tmp_path):
    as_folder(sample_tables(), tmp_path, mapping=f"[settings]\nshift_names = {value}")
    assert problem_in(tmp_path).shift_names == {"1": "06:00-14:00", "late": "14:00-22:00"}


@pytest.mark.parametrize(
    ("setting", "value", "fault"),
    [
        ("day start", "morning", "'morning' is no time of day"),
        ("shift names", "early; late", "cannot read 'early'"),
        ("shift names", "A 06:00-14:00; A 14:00-22:00", "two shifts are named 'A'"),
        ("shift names", "A 06:00-25:00", "must lie between 00:00 and 24:00"),
    ],
)
def test_a_bad_setting_is_refused_at_its_cell(setting, value, fault, tmp_path):
    (found,) = faults_in(as_folder(with_settings(sample_tables(), **{setting: value}), tmp_path))
    assert found.startswith("settings.csv, row 4") and fault in found


@pytest.mark.parametrize("name", [None, "a;b", "a:", "x ", " x", "=1", "a\nb", "x 06:00-07:00, y", '"a"', "a = "])
def test_converted_tables_keep_midnight_and_any_name(name, tmp_path):
    keys = {"shift_names": {name: "22:00-06:00", "2": "6:00 - 22:00"}} if name else {}
    problem = parse_problem({"machines": [{"id": "P", "shifts": ["Mon 22:00-06:00"]}], "jobs": []} | keys)
    write_workbook(problem_to_tables(problem), tmp_path / "plant.xlsx")
    assert problem_in(tmp_path / "plant.xlsx") == problem
