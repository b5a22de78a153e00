import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import upscale
from tests.reference import portrait
from upscale.core.jit.processes import USUAL_LOOPS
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
import numpy as np
import constants
from constants import OFFSET, TABLE, helper
from upscale.core.jit import compiled

@compiled
def outer(x):
    return helper(x) + OFFSET + TABLE[1] + constants.OTHER

@compiled
def weighted(pair, gain, is_negated, result):
    values, (first, second) = pair
    scratch = np.zeros(values.size, np.float32).reshape(values.shape)
    for y in range(len(values)):
        for x in range(values.shape[1]):
            scratch[y, x] = np.exp(values[y, x]) * gain + first * second
            result[y, x] = -scratch[y, x] if is_negated else scratch[y, x]
    return result[0, 0]

@compiled
def allocate(count):
    values = np.empty(count, np.uint8)
    values[::4096] = 1
    return values[::4096].sum()

@compiled
def new_array(count):
    return np.zeros(count)

@compiled
def wait_for(flags):
    flags[0] = 1
    while flags[flags[0]] == 0:
        allocate(1)
"""
CONSTANTS = """
import numpy as np
from upscale.core.jit import inlined

OFFSET, TABLE, OTHER = 10, np.array([0, 200]), 3000

@inlined
def helper(x):
    return x + 1
"""
OUTER = "print(loops.outer(3), 'numba' in sys.modules)"


@pytest.fixture
def python(tmp_path):
    """Run code in a new process that has imported LOOPS. It gives the words printed, and stderr."""
    (tmp_path / "loops.py").write_text(LOOPS)
    (tmp_path / "constants.py").write_text(CONSTANTS)

    def run(code, **variables):
        defaults = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = subprocess.run(
            [sys.executable, "-c", f"import sys, numpy as np, loops\n{code}"],
            cwd=tmp_path,
            env=os.environ | defaults | variables,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split(), done.stderr

    return run


def test_a_loop_is_compiled_once_and_never_imports_numba(python):
    printed, messages = python(OUTER, NUMBA_DISABLE_JIT="1")
    assert printed == ["3214", "False"] and "compiling" in messages
    assert python(OUTER) == (["3214", "False"], "")


def test_arguments_results_errors_and_memory_cross_into_compiled_code(python):
    code = """
import threading, tracemalloc, pytest
values = np.linspace(0, 1, 48, dtype=np.float32).reshape(6, 8)[::-2, 1::3]
values.flags.writeable = False
result = np.empty(values.shape)
first = loops.weighted((values, (np.int16(-3), 0.5)), np.float32(2), np.True_, result)
np.testing.assert_allclose(result, 1.5 - 2 * np.exp(values), rtol=1e-5)
assert first == result[0, 0]

assert loops.allocate(1) == 1
tracemalloc.start()
assert loops.allocate(4096_000) == 1000
left, peak = tracemalloc.get_traced_memory()
tracemalloc.stop()
assert left < 100_000 and peak > 4096_000
pytest.raises(MemoryError, loops.allocate, 2**62)
pytest.raises(ValueError, loops.allocate, -1).match("negative")

flags = np.zeros(2, int)
(thread := threading.Thread(target=loops.wait_for, args=[flags])).start()
while not flags[0]:
    thread.join(0.01)
flags[1] = 1  # This line is reached only if the loop has released the GIL.
print('numba' in sys.modules)
"""
    assert python(code)[0] == ["False"]


@pytest.mark.slow
def test_a_change_to_anything_that_a_loop_reads_compiles_it_again(python, tmp_path):
    python(OUTER)
    changes = ("x + 1", "x + 2", 1), ("10,", "20,", 10), ("200", "300", 100), ("3000", "4000", 1000)
    for old, new, gain in changes:
        (tmp_path / "constants.py").write_text(CONSTANTS.replace(old, new))
        assert python(OUTER)[0] == [str(3214 + gain), "False"]
    (tmp_path / "constants.py").write_text(f"# A comment moves every line.\n{CONSTANTS}")
    assert python(OUTER)[1] == ""


def test_code_for_another_cpu_is_not_taken_unless_the_target_is_named(python):
    elsewhere = "import llvmlite.binding as b; b.get_host_cpu_name = lambda: 'other'\n"
    key = "from upscale.core.jit.cache import key; print(key(loops.outer.__wrapped__, ()))"
    named = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert python(key) != python(elsewhere + key)
    assert python(key) != python(key, **named) == python(elsewhere + key, **named)


@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(python, tmp_path):
    python(OUTER)
    (file,) = (tmp_path / "cache/upscale").iterdir()
    good = file.read_bytes()
    for damaged in b"", good[:200], good[:-99] + bytes([good[-99] ^ 1]) + good[-98:]:
        file.write_bytes(damaged)
        printed, messages = python(OUTER)
        assert printed == ["3214", "False"] and "compiling" in messages
    assert python(OUTER)[1] == ""


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["no folder", "no interpreter", "no process", "later Numba"])
def test_plain_numba_runs_a_loop_when_the_compiler_cannot(python, tmp_path, fault):
    before = {
        "no interpreter": "sys.executable = '/usr/bin/blender'",
        "no process": "sys.executable = '/nowhere/python'",
    }.get(fault, "")
    if fault == "no folder":
        (tmp_path / "cache").touch()  # A file in the way stops even root.
    elif fault == "later Numba":
        (tmp_path / "sitecustomize.py").write_text(
            "import sys\nif '-m' in sys.orig_argv:\n"
            "    from numba.core import codegen; del codegen.JITCodeLibrary"
        )
    printed, messages = python(f"{before}\n{OUTER}")
    assert printed == ["3214", "True"]
    assert ("could not be kept" in messages) == (fault in ("no folder", "no process"))


@pytest.mark.slow
def test_a_loop_that_needs_numba_gets_it_even_with_a_damaged_cache(python, tmp_path):
    code = "print(*loops.new_array(2))"
    assert python(code)[0] == ["0.0", "0.0"]
    assert python(code) == (["0.0", "0.0"], "")
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    os.truncate(index, 0)
    assert python(code)[0] == ["0.0", "0.0"]


@pytest.mark.slow
def test_the_list_of_usual_loops_is_current(tmp_path):
    script = Path(__file__).parents[2] / "docs/scripts/usual_loops.py"
    subprocess.run([sys.executable, script, tmp_path / "found.txt"], check=True)
    found = (tmp_path / "found.txt").read_text()
    assert found == USUAL_LOOPS.read_text(), f"run {script}"
