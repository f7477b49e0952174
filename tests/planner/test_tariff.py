"""Work in the cheap hours, and the saving that is stated for it."""

import json

import openpyxl
import pytest

from greenshift.shop.analysis.tariff_saving import tariff_saving
from support.programs import greenshift, in_process
from support.small_instances import job, planned, plant, runs

TARIFF = [{"from": 0, "price": 0.3, "co2": 0.2}, {"from": 120, "price": 0.1, "co2": 0.4}, {"from": 180, "price": 0.5}]
RATES = {"energy_cost": 1, "tardiness": 1}
SENTENCE = (
    "Timing by the tariff saves 20 on the energy bill (66.7%), and adds 20 kg of CO2 (100.0%), at equal lateness, "
    "against the same queues timed blind to it."
)


def one_job(**keys):
    return plant(job("a", 60, 100, due=240), **{"rates": RATES, "tariff": TARIFF} | keys)


def test_the_job_that_draws_most_gets_the_cheapest_hour():
    jobs = (job(name, 60, kwh, deadline=240) for name, kwh in (("large", 100), ("small", 10), ("middle", 50)))
    schedule = planned(plant(*jobs, rates=RATES, tariff=TARIFF))
    assert (runs(schedule)[-1], schedule.cost) == (("large", 120, 180), pytest.approx(10 + 0.3 * 60))


def test_the_saving_is_against_the_same_queues_at_their_earliest():
    saving = tariff_saving(planned(one_job()))
    assert [saving.saved(term) for term in ("energy_cost", "co2", "tardiness")] == pytest.approx([20, -20, 0])
    assert str(saving) == SENTENCE


def test_lateness_that_buys_a_saving_is_stated():
    problem = plant(job("a", 60, 100, due=170), rates={"energy_cost": 1, "tardiness": 0.01}, tariff=TARIFF)
    assert "with 10 weighted minutes more lateness" in str(tariff_saving(planned(problem)))


@pytest.mark.parametrize("keys", [{"tariff": TARIFF[:1]}, {"rates": {"tardiness": 1}}])
def test_no_saving_is_stated_where_the_hour_has_no_price(keys):
    assert tariff_saving(planned(one_job(**keys))) is None


def estimated(*keys, since):
    return [step | {"estimated": list(keys)} if step["from"] >= since else step for step in TARIFF]


def test_work_that_waits_for_an_estimated_price_saves_nothing():
    saving = tariff_saving(planned(one_job(tariff=estimated("price", since=120))))
    assert [saving.saved(term) for term in ("energy_cost", "co2")] == pytest.approx([0, -20])
    assert str(saving).startswith("Timing by the tariff saves nothing")
    assert str(saving).endswith("only the known hours; the tariff's estimates begin on Mon 22 Mar 08:00.")


def test_only_the_energy_of_the_known_hours_counts():
    tariff = [{"from": 0, "price": 0.4}, {"from": 60, "price": 0.2}, {"from": 120, "price": 0, "estimated": ["price"]}]
    schedule = planned(plant(job("a", 120, 200, deadline=180), rates=RATES, tariff=tariff))
    assert runs(schedule) == [("a", 60, 180)]
    assert tariff_saving(schedule).saved("energy_cost") == pytest.approx(100 * (0.3 - 0.2))


def test_estimates_that_no_timing_reaches_change_nothing():
    assert str(tariff_saving(planned(one_job(tariff=estimated("price", "co2", since=180))))) == SENTENCE


def test_every_output_says_from_when_prices_are_estimated(tmp_path):
    problem, plan, page, book = (tmp_path / name for name in ("problem.json", "plan.json", "page.html", "book.xlsx"))
    problem.write_text(json.dumps(one_job(tariff=estimated("price", since=120)).to_json()))
    printed = " ".join(greenshift("plan", problem, "--iterations", 5, "-o", plan).stderr.split())
    assert [in_process("report", problem, plan, "-o", path).returncode for path in (page, book)] == [0, 0]
    sheets = openpyxl.load_workbook(book)
    for text in (printed, page.read_text(encoding="utf-8"), sheets["Notes"]["A5"].value):
        assert "the tariff has no prices from 2027-03-22 08:00 on" in text
    assert {name: value for name, value, *_ in sheets["Summary"].values}[
        "energy cost saved by timing, in the known hours"
    ] == 0


def test_the_summary_the_report_and_the_workbook_state_the_saving(tmp_path):
    problem, plan, page, book = (tmp_path / name for name in ("problem.json", "plan.json", "page.html", "book.xlsx"))
    problem.write_text(json.dumps(one_job().to_json()))
    assert SENTENCE in " ".join(in_process("plan", problem, "--iterations", 5, "-o", plan).stderr.split())
    assert in_process("report", problem, plan, "-o", page).returncode == 0
    assert SENTENCE in page.read_text(encoding="utf-8")
    assert in_process("report", problem, plan, "-o", book).returncode == 0
    summary = {name: value for name, value, *_ in openpyxl.load_workbook(book)["Summary"].values}
    assert summary["energy cost saved by timing"] == pytest.approx(20)
