"""A planner's and an operator's main journeys, in a browser on the installed daemon."""

import pytest
from playwright.sync_api import expect

from support.board import MARKUP, TABLET, LiveHall, confirm, dialog, fact, lift, press
from support.pages import tab


@pytest.fixture
def hall(installed, broker, tmp_path):
    return LiveHall(broker, tmp_path / "state", command=installed.command, env=installed.variables)


def test_log_in_drag_preview_confirm_and_undo(hall, page, browser):
    with tab(browser) as screen:
        hall.open(screen, target="/press?id=B")
        hall.open(page, "pat")
        lift(page, MARKUP, before="b2")
        page.mouse.up()
        expect(dialog(page).locator("h2")).to_have_text(f"Move {MARKUP} to B, before b2")
        expect(fact(dialog(page), "Delays")).to_have_text("b2 by 1 h")
        expect(fact(dialog(page), "Become late")).to_have_text("none")
        hall.await_queues(A=["a1", "a2", MARKUP], B=["b1", "b2"])
        confirm(page)
        hall.await_queues(A=["a1", "a2"], B=["b1", MARKUP, "b2"])
        expect(screen.locator("#next tbody td:first-child")).to_have_text([MARKUP, "b2"])

    entry = page.locator("#changes ol > li", has_text=f"pat: {MARKUP} is moved to B, before b2").last
    press(entry, "Undo")
    expect(fact(dialog(page), "Moves")).to_have_text(f"{MARKUP} B → A")
    confirm(page, "Undo")
    hall.await_queues(A=["a1", "a2", MARKUP], B=["b1", "b2"])
    expect(entry).to_have_class("undone")
    assert page.locator("script:not([src], [type])").count() == 0


def test_an_operator_reports_a_failure_and_the_lists_change(hall, browser):
    with tab(browser, **TABLET) as tablet:
        hall.open(tablet, "ole", "/press?id=A")
        press(tablet, "Down")
        tablet.get_by_label("Mould").check()
        tablet.get_by_label("8 h").check()
        confirm(tablet, "Report down")
        expect(tablet.locator(".band")).to_contain_text("Down: Mould")
        notice = hall.client.next("incidents")
        assert (notice["machine"], notice["reason"], notice["estimated"]) == ("A", "Mould", False)
        hall.client.next("+/+/dispatch", lambda each: each["machine"] == "A" and each["down"])
        assert {"a2", MARKUP} <= set(notice["moved_jobs"])
        hall.daemon.program.until(lambda: MARKUP in [each["job"] for each in hall.dispatch("B")["jobs"]])
