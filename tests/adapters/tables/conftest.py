"""What the tests of tables share."""

import pytest

from support.tables import as_folder, problem_in, sample_tables


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The problem in the sample tables as they are."""
    return problem_in(as_folder(sample_tables(), tmp_path_factory.mktemp("clean")))
