"""The operator's page and what each role is offered, in a browser on a real daemon."""

import pytest
from playwright.sync_api import expect

from support.board import MARKUP, TABLET, LiveHall, confirm, lift, press
from support.daemon import Served, plan_message
from support.pages import tab


@pytest.fixture
def hall(broker, tmp_path):
    return LiveHall(broker, tmp_path / "state")


@pytest.fixture
def tablet(browser):
    with tab(browser, **TABLET) as page:
        yield page


def test_a_press_is_worked_from_a_tablet_alone(hall, tablet):
    hall.open(tablet, "ole", "/press?id=A")
    band, current = tablet.locator(".band b"), tablet.locator("#now .job")
    press(tablet, "Parts made")
    tablet.get_by_label("Good parts").fill("250")
    confirm(tablet, "Save")
    expect(tablet.locator("#now .amount")).to_contain_text("25")
    for name in ("a1", "a2"):
        expect(current).to_have_text(name)
        press(tablet, "Job finished")
        confirm(tablet, "Yes, finished")
        expect(current).not_to_have_text(name)
        for state in ("Setup", "Running", "Idle", "Running"):
            press(tablet, state)
            expect(tablet.get_by_role("button", pressed=True)).to_have_text(state)
        expect(band).to_have_text("Running")
    hall.await_queues(A=[MARKUP])
    assert hall.dispatch("A")["unconfirmed"] == []
    expect(tablet.locator("#answer")).to_be_hidden()
    assert tablet.evaluate("document.documentElement.scrollWidth") <= 1024
    assert tablet.get_by_role("button", name="Setup").bounding_box()["height"] >= 64


def test_mistaken_taps_are_taken_back_in_turn_even_after_a_reload(hall, tablet):
    hall.open(tablet, "ole", "/press?id=A")
    press(tablet, "Setup")
    expect(tablet.get_by_role("dialog")).to_contain_text("That ends the run of a1.")
    confirm(tablet, "Cancel")
    press(tablet, "Idle")
    press(tablet, "Job finished")
    confirm(tablet, "Yes, finished")
    press(tablet, "Down")
    tablet.get_by_label("Maintenance").check()
    tablet.get_by_label("15 min").check()
    confirm(tablet, "Report down")
    expect(tablet.get_by_role("button", name="Take back: Down")).to_be_enabled()
    tablet.reload()
    expect(tablet.locator(".band b")).to_have_text("Maintenance: Maintenance")
    press(tablet, "Take back: Down")
    press(tablet, "Take back: a1 finished")
    expect(tablet.get_by_role("button", name="Take back: Idle")).to_be_enabled()
    expect(tablet.locator("#now .job")).to_have_text("a1")
    expect(tablet.locator("#answer")).to_be_hidden()


def test_an_operator_settles_an_unconfirmed_order(broker, tmp_path, tablet):
    LiveHall(broker, tmp_path / "state", minutes=70).open(tablet, "ole", "/press?id=A")
    press(tablet.locator("#unconfirmed"), "a1")
    confirm(tablet, "Yes, finished")
    expect(tablet.locator("#unconfirmed")).to_be_hidden()


def test_each_role_is_neither_offered_nor_allowed_more_than_its_own(hall, page):
    send = """async command => {
      const { post } = await import("./static/session.js");
      return post("commands", command).then(() => "done", refusal => refusal.message);
    }"""
    for user, refusal in ((None, "logged out"), ("ole", "only a planner")):
        hall.open(page, user)
        lift(page, "a2", before="b2")
        page.mouse.up()
        expect(page.locator("#tools:visible, #panel:visible, dialog, .lifted")).to_have_count(0)
        assert refusal in page.evaluate(send, {"move": "a2", "to": "B"})
        hall.open(page, target="/press?id=B")
        expect(page.locator("#account")).to_contain_text(user or "Log in")
        expect(page.locator("#controls")).to_be_hidden()
        assert page.evaluate(send, {"machine": "B", "state": "down"}) != "done"
    assert [each.json["event"] for each in hall.client.heard("changes")] == ["adopted"]
    hall.open(page, target="/press?id=A")
    expect(page.locator("#controls")).to_be_visible()
    press(page, "Log out")
    expect(page.get_by_role("link", name="Log in")).to_be_visible()
    expect(page.locator("#controls")).to_be_hidden()


def test_with_no_users_there_is_no_login(broker, client, tmp_path, page):
    client.publish("plan", plan_message(), retain=True)
    page.goto(f"http://127.0.0.1:{Served(broker, tmp_path / 'state').ready().port}")
    expect(page.locator(".press")).to_have_count(2)
    expect(page.locator("#account")).to_have_attribute("hidden", "")
    expect(page.locator("#tools")).to_be_hidden()
