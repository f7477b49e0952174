"""One wheel, one installation and one compilation for each test run, shared by all of pytest-xdist's workers.

With INSTALLED_PREFIX set to a virtual environment that has Greenshift, the tests use that one instead.
"""

import fcntl
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from support.pages import chromium, tab
from support.wheel import Environment, build_wheel, copy_checkout, install_wheel

expect.set_options(timeout=30_000)


@pytest.fixture(scope="session")
def once(tmp_path_factory):
    """A function that has the first worker to ask for a folder fill it, and returns that folder to all."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def filled(name, fill):
        folder = shared / name
        marker = shared / f"{name}.done"
        with (shared / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not marker.exists():
                shutil.rmtree(folder, ignore_errors=True)
                fill(folder)
                marker.touch()
        return folder

    return filled


@pytest.fixture(scope="session")
def source(once):
    return once("source", copy_checkout)


@pytest.fixture(scope="session")
def wheel(once, source):
    [path] = once("wheel", lambda folder: build_wheel(source, folder)).glob("*.whl")
    return path


@pytest.fixture(scope="session")
def environment(once, request):
    if prefix := os.environ.get("INSTALLED_PREFIX"):
        return Environment(Path(prefix).resolve())
    wheel = request.getfixturevalue("wheel")
    return Environment(once("environment", lambda folder: install_wheel(wheel, folder)))


@pytest.fixture(scope="session")
def installed(once, environment):
    """The environment with its kernels compiled. A wheel of this checkout starts from the checkout's machine code."""

    def compile_kernels(folder):
        folder.mkdir()
        if "INSTALLED_PREFIX" not in os.environ:
            environment.copy_compiled_kernels()
        code = "from greenshift import planner, repair; planner.warm_up(); repair.warm_up()"
        environment.run([environment.python, "-c", code], folder)

    once("compiled", compile_kernels)
    return environment


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with tab(browser) as page:
        yield page
