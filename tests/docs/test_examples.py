"""The commands and code that the README and the manual show are run, page by page.

Every `sh`, `bash` and `python` block runs, in order, in one folder that starts with the files of
the `folder` fixture. A page's Python blocks share their variables, and `>>>` examples are checked
as doctests. `yaml` blocks must load. Lines that install or test are left to .ci/run. To exempt a
block, put `<!-- not run: the reason -->` on the line before it.
"""

import doctest
import importlib.util
import os
import re
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from PIL import Image
from scipy import special
from skimage import data as samples

from tests import videos
from upscale.batch.run import run_alone
from upscale.batch.tasks import OneFile, Settings, Task
from upscale.config import load_config, load_sensor
from upscale.core.geometry import Geometry
from upscale.files.formats import PNG
from upscale.files.read import read_header
from upscale.jobs import JOBS

ROOT = Path(__file__).resolve().parents[2]
PAGES = [
    "README.md",
    *(
        f"docs/{name}.md"
        for name in ("recipes", "library", "config", "sensors", "comparing", "stack", "video")
    ),
]
BLOCK = re.compile(r"^(<!-- not run: [^\n]+-->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SET_UP = re.compile(r"pip install|-m venv|git clone|pytest|/activate|\.ci/run|^cd upscale$")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    photo = Image.fromarray(samples.astronaut()[40:160, 150:310])
    Path("camera/2009").mkdir(parents=True)
    for name in ("photo.jpg", "photo.png", "camera/a.jpg", "camera/2009/b.jpg"):
        photo.save(name, quality=95)
    photo.reduce(2).save("small.png")
    Path("burst").mkdir()
    frames = [photo.rotate(0.3 * number, Image.Resampling.BICUBIC) for number in range(5)]
    for number, frame in enumerate(frames):
        frame.save(f"burst/{number}.jpg", quality=95)
    videos.write("clip.mp4", list(map(np.array, frames)), sound="aac")
    y, x = np.mgrid[-32:32, -32:32]
    Image.fromarray(np.uint8(60 + 130 * special.ndtr((x + 0.1 * y) / 0.6))).save("edge.png")
    return tmp_path


def run_shell(code, log):
    if not shutil.which("bash") or os.name != "posix":
        pytest.skip("the examples are written for bash")
    if "dask " in code and not importlib.util.find_spec("distributed"):
        pytest.skip("the rest of the page needs the cluster extra")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        code = code.replace("8786", str(free.getsockname()[1]))
    lines = [line for line in code.splitlines() if not SET_UP.search(line)]
    script = "\n".join(lines).replace(".venv/bin/", "")
    with log.open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-exc", script], stdout=output, stderr=output, start_new_session=True
        )
    try:
        assert shell.wait(timeout=300) == 0, log.read_text()
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)


def run_python(code, variables, page):
    if ">>>" not in code:
        exec(compile(code, page, "exec"), variables)
        return
    example = doctest.DocTestParser().get_doctest(code, variables, page, page, 0)
    assert doctest.DocTestRunner().run(example, clear_globs=False).failed == 0
    variables.update(example.globs)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_work(page, folder):
    blocks = BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    blocks = [(language, code) for exempt, language, code in blocks if not exempt]
    assert {language for language, _ in blocks} & {"sh", "bash", "python"}
    variables = {}
    for language, code in blocks:
        if language in ("sh", "bash"):
            run_shell(code, folder / "log.txt")
        elif language == "python":
            run_python(code, variables, page)
        elif language == "yaml":
            (folder / "example.yaml").write_text(code, encoding="utf-8")
            (load_sensor if page == "docs/sensors.md" else load_config)("example.yaml")


def test_the_config_reference_is_current():
    page = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    reference = runpy.run_path(str(ROOT / "docs/scripts/config_reference.py"))["reference"]
    assert page.endswith(reference()), "run python docs/scripts/config_reference.py"


def test_the_architectures_example_of_a_job_runs_from_file_to_file(folder, monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    (code,) = (code for _, language, code in BLOCK.findall(page) if language == "python")
    exec(code, vars(module := ModuleType("mirror")))
    monkeypatch.setitem(sys.modules, "upscale.jobs.mirror", module)
    monkeypatch.setitem(JOBS, "mirror", "mirror.Mirror")
    source, flip = OneFile(read_header(Path("photo.png"))), Geometry.upright((160, 120), 2)
    settings = Settings(config=load_config({"tile": 50}))
    task = Task("mirror", source, Path("flipped.png"), PNG, (flip,), settings)
    assert [run_alone(task, 2).status for _ in range(2)] == ["done", "skipped"]
    np.testing.assert_array_equal(Image.open("flipped.png"), np.fliplr(Image.open("photo.png")))
