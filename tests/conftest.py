from contextlib import ExitStack
from itertools import count

import pytest

from support.broker import Broker

_PROCESS_FIXTURES = {"start_broker", "browser", "source", "environment"}


def pytest_addoption(parser):
    parser.addoption("--no-processes", action="store_true", help="leave out the tests that start a process")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """Tests of services mostly wait, so there are three workers for two cores."""
    cores = yield
    return cores if config.getoption("--no-processes") else cores + cores // 2


def pytest_collection_modifyitems(config, items):
    if config.getoption("--no-processes"):
        left_out = [item for item in items if _PROCESS_FIXTURES.intersection(item.fixturenames)]
        config.hook.pytest_deselected(items=left_out)
        items[:] = [item for item in items if not _PROCESS_FIXTURES.intersection(item.fixturenames)]


@pytest.fixture(scope="session", autouse=True)
def _no_processes(pytestconfig):
    """With --no-processes, any other test is skipped as it starts one. So no test needs a mark."""
    with pytest.MonkeyPatch.context() as patch:
        if pytestconfig.getoption("--no-processes"):
            patch.setattr("subprocess.Popen.__init__", lambda *_, **__: pytest.skip("it starts a process"))
        yield


@pytest.fixture
def start_broker(tmp_path):
    """Starts brokers with the options of `Broker`. Each is closed after the test, with its clients and services."""
    numbers = count()
    with ExitStack() as stack:

        def start(*config, **options):
            broker = stack.enter_context(Broker(tmp_path / f"broker-{next(numbers)}", *config, **options))
            broker.forks_services = True
            return broker

        yield start


@pytest.fixture
def broker(start_broker):
    return start_broker()


@pytest.fixture
def client(broker):
    return broker.client()
