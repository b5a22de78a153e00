import os
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of reference images, which is not part of the project."""
    folder = os.environ.get("UPSCALE_DATA")
    if not folder:
        pytest.skip("set UPSCALE_DATA to the folder of reference images")
    return Path(folder)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. While it is open, its driver's event loop occupies the main thread."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    playwright.expect.set_options(timeout=120_000)  # A first enlargement may have to compile.
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-quic"])
