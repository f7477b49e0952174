from contextlib import ExitStack
from itertools import count

import pytest

from support.broker import Broker


@pytest.fixture
def start_broker(tmp_path):
    """Starts brokers with the options of `Broker`. Each is closed after the test, with its clients and services."""
    numbers = count()
    with ExitStack() as stack:
        yield lambda *config, **options: stack.enter_context(
            Broker(tmp_path / f"broker-{next(numbers)}", *config, **options)
        )


@pytest.fixture
def broker(start_broker):
    return start_broker()


@pytest.fixture
def client(broker):
    return broker.client()
