import errno
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from upscale.cli import main


@pytest.fixture(scope="session")
def data():
    """The folder of reference images, which is not part of the project."""
    folder = os.environ.get("UPSCALE_DATA")
    if not folder:
        pytest.skip("set UPSCALE_DATA to the folder of reference images")
    return Path(folder)


@pytest.fixture
def command(tmp_path):
    """Run the command on a file, or on an array saved as PNG.

    It gives the fields of the JSON record, the result's `pixels`, and the `messages`. `flags` are
    split at spaces, and further arguments are not.
    """

    def run(source, flags="", *arguments):
        if isinstance(source, np.ndarray):
            Image.fromarray(source).save(source := tmp_path / "input.png")
        output = tmp_path / "output.tif"
        line = [str(source), "-o", str(output), "--overwrite", "--json", *flags.split(), *arguments]
        result = CliRunner().invoke(main, line, catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        with Image.open(output) as image:
            pixels = np.asarray(image)
        return SimpleNamespace(**json.loads(result.stdout), pixels=pixels, messages=result.stderr)

    return run


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. While it is open, its driver's event loop occupies the main thread."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    playwright.expect.set_options(timeout=120_000)  # A first enlargement may have to compile.
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def open_files_stay(monkeypatch):
    """Windows' rule, on any system: a file cannot be deleted while `Path.open` has it open."""
    if os.name == "nt":
        return
    files, open_file, unlink = [], Path.open, Path.unlink

    def recording(path, *arguments, **options):
        files.append(file := open_file(path, *arguments, **options))
        return file

    def refusing(path, *arguments, **options):
        if any(file.name == str(path) and not file.closed for file in files):
            raise PermissionError(errno.EACCES, "the file is open", str(path))
        unlink(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", recording)
    monkeypatch.setattr(Path, "unlink", refusing)
