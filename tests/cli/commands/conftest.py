import json

import pytest


@pytest.fixture
def ask(capsys):
    """A question's answer as JSON, and as text."""

    def ask(command, *arguments, **options):
        command(*arguments, **options, as_json=True)
        answer = json.loads(capsys.readouterr().out)
        command(*arguments, **options)
        return answer, capsys.readouterr().out

    return ask
