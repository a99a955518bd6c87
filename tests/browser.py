"""Fixtures that give a test a page in the system's Chromium."""

import shutil

import pytest

from tests.programs import require

PATIENCE_MS = 120_000  # a first run compiles


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    require(chromium := shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    with browser.new_context() as context:
        opened, errors = context.new_page(), []
        opened.set_default_timeout(PATIENCE_MS)
        opened.on("pageerror", lambda error: errors.append(error))
        yield opened
    assert not errors
