"""A real browser, and a small plant whose ids would do harm if they were ever taken for anything but text."""

import json
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from greenshift.shop import Schedule, parse_plan, parse_problem

from .programs import find, need

SCRIPT, FORMULA, PRESS = "</script><img src=x onerror=alert(1)>", "=1+1", "<b>A/1 & #2?"


def awkward():
    """On PRESS: SCRIPT runs 07:00-09:00, an hour late, and FORMULA is held up by a failure. B closes at 10:00."""
    on = {PRESS: {"minutes": 120, "kwh": 20}, "B": {"minutes": 120, "kwh": 40}}
    problem = {
        "start": "2027-03-22T06:00:00+01:00",
        "timezone": "Europe/Madrid",
        "machines": [{"id": PRESS, "idle_kw": 2}, {"id": "B", "shifts": ["Mon-Fri 06:00-10:00"]}],
        "jobs": [
            {"id": SCRIPT, "on": on, "due": 120, "family": "{{ 7*7 }}", "tool": "@mould"},
            {"id": FORMULA, "on": on, "due": 600},
            {"id": "007", "on": on, "due": 600},
        ],
        "setups": [{"minutes": 60, "initial": 60}],
        "tariff": [{"from": 0, "price": 0.1}, {"from": 180, "price": 0.3}],
        "objective": {"rates": {"tardiness": 1, "energy_cost": 1}},
    }
    plan = {
        "machines": {
            PRESS: [entry(SCRIPT, 0, 60, 60, 180), entry(FORMULA, 180, 240, 240, 390)],
            "B": [entry("007", 0, 60, 60, 180)],
        },
        "failures": [{"machine": PRESS, "from": 300, "to": 330}],
    }
    return problem, plan


def entry(job, *times):
    return {"job": job} | dict(zip(("setup_start", "setup_end", "start", "end"), times, strict=True))


def bound(problem, plan):
    return Schedule.from_plan(parse_problem(problem), parse_plan(plan))


def saved(folder, problem, plan):
    paths = folder / "plant.json", folder / "plan.json"
    for path, value in zip(paths, (problem, plan), strict=True):
        path.write_text(json.dumps(value))
    return paths


@contextmanager
def chromium():
    path = find("chromium-browser") or find("google-chrome") or need("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def tab(browser):
    """A page in a time zone that is not the plant's. A script's error or a dialog fails the test."""
    page, trouble = browser.new_page(viewport={"width": 1280, "height": 900}, timezone_id="Asia/Tokyo"), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog))
    yield page
    page.close()
    assert trouble == []
