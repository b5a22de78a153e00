"""Gets a loop's object code from the cache, which processes of `compiler.py` fill if need be.

A job asks for one loop at a time. So that a first run uses two cores, a second process meanwhile
compiles those in `usual_loops.txt`, from the other end.
"""

import atexit
import logging
import os
import sys
import threading
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen
from types import FunctionType
from typing import Any

from upscale.core.jit import cache

log = logging.getLogger("upscale")

USUAL_LOOPS = Path(__file__).with_name("usual_loops.txt")


def object_code(function: FunctionType, signature: tuple[Any, ...]) -> bytes | None:
    """The code of a loop for a signature. Without any, plain Numba has to run the loop."""
    key = cache.key(function, signature)
    if cache.read(key) is None:
        _compiler(os.getpid()).compile(
            key, f"{function.__module__, function.__name__, signature}\n"
        )
    return cache.read(key)


class _Compiler:
    """The process that compiles on request. It ends when idle, and is then started anew."""

    def __init__(self) -> None:
        self._lock, self._usual = threading.Lock(), USUAL_LOOPS.read_text()
        self._process: Popen[bytes] | None = None
        # In a frozen or embedding program, `sys.executable` is not Python.
        self._works = Path(sys.executable or "").name.lower().startswith("python")
        log.warning("compiling for this CPU; it takes some seconds, once for each kind of work")

    def compile(self, key: str, request: str) -> None:
        with self._lock:
            for _ in range(2):  # An idle process may end just as it is asked.
                if not self._works or cache.read(key) is not None:
                    return
                with suppress(OSError):
                    if request in self._usual and (os.cpu_count() or 1) > 1:
                        with USUAL_LOOPS.open() as requests:
                            self._usual = ""
                            _start(requests, DEVNULL)
                    if not self._process or self._process.poll() is not None:
                        self._process = _start(PIPE, PIPE)
                    assert self._process.stdin and self._process.stdout
                    self._process.stdin.write(request.encode())
                    if not self._process.stdout.read(1):
                        self._process.wait()
            if cache.read(key) is None:
                self._works = False
                log.warning("compiled code could not be kept; NUMBA_CACHE_DIR names its folder")


@lru_cache
def _compiler(process: int) -> _Compiler:
    """The compiler of a process. A forked one must not talk to its parent's."""
    return _Compiler()


def _start(requests: Any, answers: int) -> Popen[bytes]:
    kept = (*cache.SETTINGS, "NUMBA_CACHE_DIR")
    variables = {k: v for k, v in os.environ.items() if k in kept or not k.startswith("NUMBA_")}
    variables["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    command = [sys.executable, "-P", "-m", "upscale.core.jit.compiler"]
    process = Popen(
        command, bufsize=0, stdin=requests, stdout=answers, stderr=DEVNULL, env=variables
    )
    atexit.register(process.kill)
    return process
