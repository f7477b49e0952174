"""The table of the reasons for scrap, standing idle and being down."""

import pytest

from greenshift.shop import InputError, parse_problem
from support.tables import as_folder, as_workbook, faults_in, problem_in, sample_tables, warnings_in

HEADER = ["Kind", "Reason", "Planned"]


def test_reasons_keep_their_order_and_their_words(tmp_path):
    rows = [["Down", "Avería", None], ["scrap ", 12, None], ["down", "Wartung", "x"], ["scrap", "=Grat", "no"]]
    rows += [["down", "Avería", None], ["idle", None, None]]
    reasons = problem_in(as_folder(sample_tables(reasons=[HEADER, *rows]), tmp_path)).reasons
    assert dict(reasons) == {
        "scrap": ("12", "=Grat"),
        "idle": (),
        "down": ("Avería", "Wartung"),
        "planned": ("Wartung",),
    }


@pytest.mark.parametrize(
    ("row", "column", "cause"),
    [
        (["scarp", "Flash", None], "Kind", "must be one of scrap, idle, down"),
        ([None, "Flash", None], "Kind", "must be one of scrap, idle, down"),
        (["idle", "Break", "yes"], "Planned", "only a reason for down"),
        (["idle", "x" * 300, None], "Reason", "256"),
    ],
)
def test_a_bad_reason_is_named_with_its_cell(row, column, cause, tmp_path):
    (fault,) = faults_in(as_workbook(sample_tables(reasons=[HEADER, row]), tmp_path / "plant.xlsx"))
    assert "row 2" in fault and column in fault and cause in fault


def test_a_sheet_of_other_reasons_is_passed_over_with_a_note(tmp_path):
    as_folder(sample_tables(reasons=[["code", "reason"], [1, "Customer return"]]), tmp_path)
    assert "reasons" not in problem_in(tmp_path).to_json()
    assert any("reasons.csv" in warning for warning in warnings_in(tmp_path))


def test_a_planned_stop_is_one_of_the_reasons_for_down():
    with pytest.raises(InputError, match=r"reasons\.planned: 'Servise' is not among the reasons for down.*Service"):
        parse_problem({"machines": [{"id": "A"}], "jobs": [], "reasons": {"down": ["Service"], "planned": ["Servise"]}})
