"""Tariffs as they are downloaded or contracted. The values are synthetic, under each publisher's headers."""

from datetime import time

import pytest

from support.tables import as_folder, as_workbook, faults_in, problem_in, sample_tables, warnings_in, with_settings

# Each has the hours that begin at 23:00, 00:00 and 01:00 UTC in the night of 31 October 2027, when 02:00 comes twice.
AUTUMN = {
    "ENTSO-E, older": """"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|BE"
"31.10.2027 01:00 - 31.10.2027 02:00","10.00","EUR"
"31.10.2027 02:00 - 31.10.2027 03:00","20.00","EUR"
"31.10.2027 02:00 - 31.10.2027 03:00","-30.00","EUR"
"31.10.2027 03:00 - 31.10.2027 04:00","n/e","EUR"
""",
    "ENTSO-E": """\
MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),Intraday Price (EUR/MWh)
31/10/2027 01:00:00 - 31/10/2027 02:00:00 (CEST),BZN|DE-LU,Sequence 1,10,,
31/10/2027 01:00:00 - 31/10/2027 02:00:00 (CEST),BZN|DE-LU,Sequence 2,11,,
31/10/2027 02:00:00 (CEST) - 31/10/2027 02:00:00 (CET),BZN|DE-LU,Sequence 1,20,,
31/10/2027 02:00:00 (CET) - 31/10/2027 03:00:00,BZN|DE-LU,Sequence 1,-30,,
""",
    "ENTSO-E, UTC": """MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh)
30/10/2027 23:00:00 - 31/10/2027 00:00:00,BZN|ES,Without Sequence,10
31/10/2027 00:00:00 - 31/10/2027 01:00:00,BZN|ES,Without Sequence,20
31/10/2027 01:00:00 - 31/10/2027 02:00:00,BZN|ES,Without Sequence,-30
""",
    "SMARD": """\
Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;DE/AT/LU [€/MWh] Originalauflösungen
31.10.2027 01:00;31.10.2027 02:00;10,00;-
31.10.2027 02:00;31.10.2027 03:00;20,00;-
31.10.2027 02:00;31.10.2027 03:00;-30,00;-
""",
    "SMARD, older": """Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen
31.10.2027;01:00;02:00;10,00
31.10.2027;02:00;03:00;20,00
31.10.2027;02:00;03:00;-30,00
""",
    "SMARD, English": """Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions
Oct 31, 2027 1:00 AM;Oct 31, 2027 2:00 AM;10.00
Oct 31, 2027 2:00 AM;Oct 31, 2027 3:00 AM;20.00
Oct 31, 2027 2:00 AM;Oct 31, 2027 3:00 AM;-30.00
""",
    "Nord Pool": """Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)
31.10.2027 01:00:00;31.10.2027 02:00:00;10.00
31.10.2027 02:00:00;31.10.2027 02:00:00;20.00
31.10.2027 02:00:00;31.10.2027 03:00:00;-30.00
""",
    "Energinet": """HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR
2027-10-31 01:00;2027-10-31 02:00;DK1;-225,000000;-30,000000
2027-10-31 00:00;2027-10-31 02:00;DK1;150,000000;20,000000
2027-10-30 23:00;2027-10-31 01:00;DK1;75,000000;10,000000
""",
    "newest first": """Time (Europe/Oslo),Spot (ct/kWh)
2027-10-31 03:00,
2027-10-31 02:00,-3
2027-10-31 02:00,2
2027-10-31 01:00,1
""",
}
LISBON = [["setting", "value"], ["start", "2027-10-30 06:00"], ["timezone", "Europe/Lisbon"]]
MIDNIGHT = 1_824_940_800  # 31 October 2027, UTC


def plant(folder, name, text, **settings):
    as_folder(with_settings(sample_tables(settings=LISBON), **settings), folder)
    (folder / name).write_text(text, encoding="utf-8-sig")
    return folder


def hours(path, key="price"):
    problem = problem_in(path)
    return [((problem.times.at(step.since) - MIDNIGHT) / 3600, getattr(step, key)) for step in problem.tariff]


@pytest.mark.parametrize("layout", AUTUMN)
def test_a_download_is_read_as_it_comes_through_the_clock_change(layout, tmp_path):
    name = "prices.csv" if layout == "newest first" else "download (1).csv"
    assert hours(plant(tmp_path, name, AUTUMN[layout])) == [(-1, 0.01), (0, 0.02), (1, -0.03)]


def test_the_hour_that_spring_skips_may_have_an_empty_row(tmp_path):
    text = "MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n" + "".join(
        f"26.03.2028 0{hour}:00 - 26.03.2028 0{hour + 1}:00,{price}\n" for hour, price in ((1, 5), (2, ""), (3, 7))
    )
    (first, _), (second, _) = hours(plant(tmp_path, "a.csv", text))
    assert second - first == 1


def test_carbon_is_of_the_life_cycle_and_says_so(tmp_path):
    text = (
        "Datetime (UTC),Country,Zone id,Carbon intensity gCO₂eq/kWh (direct),Carbon intensity gCO₂eq/kWh (Life cycle)\n"
    )
    plant(tmp_path, "PT_2027_hourly.csv", text + "2027-10-31 01:00:00,Portugal,PT,100,125\n")
    assert hours(tmp_path, "co2") == [(1, 0.125)]
    assert "(Life cycle)' is read; a mapping can name another" in warnings_in(tmp_path)[0]


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("Delivery Start (CET);DK1 Price (DKK);DK2 Price (DKK)\n31.10.2027 03:00:00;1;750\n", "dk2"),
        ("Datum von;Belgien [€/MWh] x;Deutschland/Luxemburg [€/MWh] x\n31.10.2027 03:00;1;750\n", "Deutschland"),
        (
            "TimeUTC;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK\n"
            "2027-10-31 02:00;DK1;1;7\n2027-10-31 02:00;DK2;100;750\n",
            "DK2",
        ),
    ],
)
def test_one_of_several_areas_is_chosen_in_the_settings(text, area, tmp_path):
    (fault,) = faults_in(plant(tmp_path, "a.csv", text))
    assert "has several areas" in fault and "`price area`" in fault
    assert "has no price area 'FI', only" in faults_in(plant(tmp_path, "a.csv", text, price_area="FI"))[0]
    assert hours(plant(tmp_path, "a.csv", text, price_area=area, currency="DKK")) == [(2, 0.75)]


@pytest.mark.parametrize("dash", [" - 31.10.2027 ", "-", "\u2013"])
def test_an_interval_counts_from_its_start(dash, tmp_path):
    text = f"time,price per MWh\n31.10.2027 06:00{dash}07:00,80\n31.10.2027 07:00{dash}08:00,90\n"
    assert hours(plant(tmp_path, "prices.csv", text)) == [(6, 0.08), (7, 0.09)]


def price_at(problem, moment):
    return [step.price for step in problem.tariff if problem.times.at(step.since) <= problem.times.at(moment)][-1]


@pytest.mark.parametrize(
    "rows",
    [
        [["days", "from", "to", "price"], ["Mon-Fri", "06:00", "22:00", 0.25], [None, None, None, 0.12]],
        [
            ["days", "hours", "price"],
            ["weekdays", "06:00-22:00", 0.25],
            ["weekdays", "22-06", 0.12],
            ["weekend", None, 0.12],
        ],
        [["from", "days", "price (ct/kWh)"], [time(6), None, 25], [time(22), None, 12], [time(0), "Sat, Sun", 12]],
        [["weekday", "hour", "price"], ["Mon-Fri", 6, "25 ct"], ["Mon-Fri", 22, "0.12 EUR"]],
    ],
)
def test_a_contract_by_weekday_and_time_of_day(rows, tmp_path):
    problem = problem_in(as_workbook(sample_tables(tariff=rows), tmp_path / "plant.xlsx"))
    expected = {
        "03-22T06:00": 0.25,
        "03-22T22:00": 0.12,
        "03-27T12:00": 0.12,
        "03-29T05:59": 0.12,  # after the clocks have changed
        "03-29T06:00": 0.25,
        "09-01T12:00": 0.25,
    }
    assert {moment: price_at(problem, f"2027-{moment}") for moment in expected} == expected


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ([["Mon-Fri", "00:00-24:00", 1]], "no row covers Sat 00:00"),
        ([["daily", "00:00-13:00", 1], ["daily", "12:00-24:00", 2]], "its hours overlap those of tariff.csv, row 2"),
        ([["Mon-Fry", "06:00", 1]], "'fry' is not one of Mon"),
        ([[None, "06:00", 1], [None, "2027-03-22", 2]], "is no time of day, as the other rows have"),
    ],
)
def test_a_contract_that_is_unclear_is_refused(rows, fault, tmp_path):
    (found,) = faults_in(as_folder(sample_tables(tariff=[["days", "hours", "price"], *rows]), tmp_path))
    assert fault in found
