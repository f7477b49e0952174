"""The checkout against the releases kept in ../shared/released: their program, files, flags, journal and metrics."""

import re
import shutil
import sys
from datetime import UTC, datetime

import pytest

from support import release
from support.broker import Broker, fetch
from support.release import differences, lost_names, output_of, read_json
from support.wheel import ROOT, run_checked

RELEASES = sorted(path.parent for path in ROOT.parent.glob("shared/released/*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def samples(request, tmp_path):
    """A writable copy of one release's folder."""
    for path in request.param.iterdir():
        if path.is_file():
            shutil.copyfile(path, tmp_path / path.name)
    return tmp_path


@pytest.fixture
def surface(samples):
    return read_json(samples / "surface.json")


def test_the_program_runs(samples):
    run_checked([sys.executable, "program.py"], cwd=samples)
    assert read_json(samples / "repaired.json")["machines"]


def test_the_files_open(samples):
    [verdict] = output_of("check problem.json plan.json --json", samples)
    assert verdict["cost"] == pytest.approx(read_json(samples / "plan.json")["cost"])
    [workbook] = output_of("convert plant.xlsx", samples)
    assert len(workbook["jobs"]) == 24
    [picked] = output_of("pick front.json 1", samples)
    assert list(differences(read_json(samples / "front.json")["plans"][0], picked)) == []


def test_no_flag_is_lost(surface):
    lost = lost_names(surface["flags"] | surface.get("subcommand_flags", {}), release.surface()["flags"])
    assert lost in ({}, {"command replan": ["--wait"]})  # no flag of that command: its help names `replan --wait`


def test_the_journal_has_its_events(samples, surface):
    assert len(output_of("export --state journal.sqlite", samples)) == surface["events"]


def test_the_daemon_goes_on_from_the_journal_with_every_metric(samples, surface):
    (samples / "state").mkdir()
    shutil.copy(samples / "journal.sqlite", samples / "state")
    now = datetime.now(UTC)
    with Broker(samples / "broker") as broker:
        client = broker.client()
        _, port = release.start_daemon(broker, samples / "state")
        lists = release.dispatch_lists(client, surface["lists"])
        exposed = re.findall(r"^# TYPE (\S+)", fetch(port, "/metrics")[1], re.MULTILINE)

    assert lost_names({"metrics": surface["metrics"]}, {"metrics": exposed}) == {}
    for machine, sent in surface["lists"].items():
        unfinished = [entry for entry in sent["jobs"] if datetime.fromisoformat(entry["end"]) > now]
        assert lists[machine]["revision"] >= sent["revision"]
        assert list(differences({"down": sent["down"], "jobs": unfinished}, lists[machine])) == []
