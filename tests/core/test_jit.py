import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import upscale
from tests.reference import portrait
from upscale.core.shipped import CONFIGS, MODELS


@pytest.mark.slow
def test_two_first_runs_of_an_unwritable_install_work_and_a_later_one_does_not_compile(tmp_path):
    package = tmp_path / "upscale"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(upscale.__file__).parent, package, ignore=ignored)
    shutil.copytree(CONFIGS, package / "configs", dirs_exist_ok=True)
    shutil.copytree(MODELS, package / "models", dirs_exist_ok=True)
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()  # A file in the way stops even root.
    Image.fromarray(portrait()).save(tmp_path / "a.png")
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def start(scale):
        command = [sys.executable, "-m", "upscale", "a.png", "-c", "fast", "-s", scale]
        return subprocess.Popen(
            command, cwd=tmp_path, env=environment, stderr=subprocess.PIPE, text=True
        )

    first = [start("2"), start("3")]
    assert "compiling" in "".join(run.communicate()[1] for run in first)
    later = start("1.7")
    assert "compiling" not in later.communicate()[1]
    assert [run.returncode for run in (*first, later)] == [0, 0, 0]


LOOPS = """
from upscale.core.jit import compiled

@compiled
def inner(x):
    return x + 1

@compiled
def outer(x):
    return 2 * inner(x)
"""


@pytest.mark.parametrize("fault", ["emptied index", "cut data", "unwritable"])
def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch, fault):
    (source := tmp_path / "loops.py").write_text(LOOPS)

    def run():
        spec = importlib.util.spec_from_file_location(f"loops_{tmp_path.name}", source)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        monkeypatch.setitem(sys.modules, spec.name, module)
        assert module.outer(3) == 8
        return module.outer.stats

    files = list(Path(run().cache_path).glob("loops.*.nb[ic]"))
    assert len(files) == 4
    for file in files:
        if fault == "unwritable":
            file.unlink()
            file.mkdir()  # A folder in the way stops even root.
        elif file.suffix == (".nbi" if fault == "emptied index" else ".nbc"):
            os.truncate(file, 0 if fault == "emptied index" else 100)
    assert not run().cache_hits
    assert bool(run().cache_hits) == (fault != "unwritable")


def test_a_callers_own_function_without_a_module_compiles():
    code = (
        "import numba, upscale.core.jit; f = lambda x: 2 * x; f.__module__ = None; numba.njit(f)(3)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
