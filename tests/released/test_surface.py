"""The commands, flags and Python names that each release's docs show still work, unless the changelog retires them."""

import sys

import pytest

from support import release
from support.release import lost_names, retired_names
from support.wheel import run_checked


@pytest.fixture(scope="module")
def surface():
    return release.surface()


@pytest.mark.parametrize("kind", ["flags", "python"])
def test_no_documented_name_is_lost(expected, surface, kind):
    assert lost_names(expected["surface"][kind], surface[kind]) == {}


def test_no_command_requires_more(expected, surface):
    for command, required in expected["surface"]["required"].items():
        assert set(surface["required"].get(command, ())) <= set(required), command


def test_a_program_of_that_release_runs(samples):
    assert run_checked([sys.executable, "program.py"], cwd=samples) == "done\n"


@pytest.mark.parametrize("command", release.ANSWERS)
def test_no_key_of_a_command_s_output_is_lost(samples, expected, command):
    assert set(expected["answers"][command]) <= set(release.answer_keys(release.ANSWERS[command], samples))


def test_only_a_change_that_says_so_retires_a_name():
    changelog = """
| the setting `old_way` and `--other` are gone | use `new_way` |
| `--rule` has another default | give `--rule bam`, or the old plan is gone |
"""
    assert retired_names(changelog) == {"old_way", "--old-way", "--other"}
