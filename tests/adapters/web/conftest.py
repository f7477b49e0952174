"""A headless browser for the pages."""

import pytest
from playwright.sync_api import expect

from support.pages import chromium, firefox, tab

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser(request):
    """Chromium, unless a test asks for another by name."""
    with {"chromium": chromium, "firefox": firefox}[getattr(request, "param", "chromium")]() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with tab(browser) as page:
        yield page
