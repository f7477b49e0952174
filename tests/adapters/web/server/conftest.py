from contextlib import contextmanager

import pytest

from support.broker import Broker
from support.daemon import Served, plan_message
from support.users import add_user


@contextmanager
def daemon_with_users(folder, *flags, **options):
    """A runs a1 and then a2, and B runs b1. Pia is a planner, Ana the operator of A, and Bo that of B."""
    with Broker(folder) as broker:
        for name, *machines in (["pia"], ["ana", "A"], ["bo", "B"]):
            add_user(folder / "state", name, *machines)
        client = broker.client()
        client.publish("plan", plan_message(), retain=True)
        daemon = Served(broker, folder / "state", *flags, **options).ready()
        daemon.client = client
        yield daemon


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """Shared by a file's tests, which leave its plan and its three users as they are."""
    with daemon_with_users(tmp_path_factory.mktemp("daemon")) as served:
        yield served


@pytest.fixture
def own_daemon(tmp_path):
    return lambda *flags, **options: daemon_with_users(tmp_path, *flags, **options)
