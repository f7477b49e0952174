"""Each test runs for every release that has a folder of samples here. See record.py."""

import shutil

import pytest

from support.release import RELEASED, read_json, releases_with


@pytest.fixture(scope="module", params=releases_with("expected"))
def samples(request, tmp_path_factory):
    """A copy of one release's folder."""
    return shutil.copytree(RELEASED / request.param, tmp_path_factory.mktemp("release") / request.param)


@pytest.fixture(scope="module")
def expected(samples):
    """What the release observed of itself, by the name of the observation."""
    return {path.stem: read_json(path) for path in (samples / "expected").glob("*.json")}
