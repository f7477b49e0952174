"""A daemon goes on from the state folder of a release that has followed presses, taken commands and let users in."""

import shutil

import pytest

from support import release
from support.release import RELEASED, differences, read_json, releases_with


@pytest.fixture(scope="module", params=releases_with("hall"))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def expected(name):
    return read_json(RELEASED / name / "expected/hall.json")


@pytest.fixture(scope="module")
def resumed(name, tmp_path_factory):
    return release.resumed_hall(shutil.copytree(RELEASED / name / "hall", tmp_path_factory.mktemp(name) / "hall"))


def test_the_lists_have_their_jobs_amounts_holds_and_unconfirmed_orders(expected, resumed):
    assert resumed["view"] == expected["view"]


def test_counts_and_commands_that_were_applied_are_not_applied_again(expected, resumed):
    assert resumed["repeats"] == expected["repeats"]
    assert resumed["view after repeats"] == expected["view"]


def test_commands_can_be_undone_once_and_counters_go_on_from_their_last_readings(expected, resumed):
    assert list(differences(expected["probes"], resumed["probes"])) == []


def test_the_users_log_in_with_their_passwords_and_roles(expected, resumed):
    assert resumed["users"] == expected["users"]
    assert resumed["wrong password"] == expected["wrong password"]


def test_the_journal_has_its_old_events_before_the_new_ones(expected, resumed):
    assert list(differences(expected["events"], resumed["events"])) == []
