"""The files that keep loops' object code, each named by a hash of all that went into it."""

import os
import sys
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

SETTINGS = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX", "NUMBA_BOUNDSCHECK")
"""The variables of the environment that change the code."""
_CORE = Path(__file__).parents[1]


def key(function: FunctionType, signature: tuple[Any, ...]) -> str:
    """A hash of a loop, the helpers and constants that it reads, the compiler and the CPU."""
    return sha256(f"{_toolchain(), _digest(function), signature}".encode()).hexdigest()[:32]


def globals_of(function: FunctionType) -> dict[str, Any]:
    """The global variables that a function names."""
    scope = function.__globals__
    return {name: scope[name] for name in function.__code__.co_names if name in scope}


def read(name: str) -> bytes | None:
    """The code that is kept under a key, or None if it is missing or damaged."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / f"{name}.loop").read_bytes()
            if content[:32] == sha256(name.encode() + content[32:]).digest():
                return content[32:]
    return None


def write(name: str, code: bytes) -> None:
    """Keep code under a key. A reader sees the whole file or none."""
    for folder in _folders():
        partial = folder / f"{os.urandom(8).hex()}.part"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                partial.write_bytes(sha256(name.encode() + code).digest() + code)
                partial.replace(folder / f"{name}.loop")
                return
            finally:
                partial.unlink(missing_ok=True)


def _folders() -> list[Path]:
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(named, "upscale")]
    users = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    own = Path(users or os.path.expanduser("~/.cache"), "upscale")  # noqa: PTH111 (Path's raises)
    return [folder for folder in (_CORE.parent / "__pycache__", own) if folder.is_absolute()]


@cache
def _digest(function: FunctionType) -> str:
    """A hash of a function's bytecode, and of all that it reads from outside."""
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    # The helpers of the vectors' instructions are in `_toolchain`.
    named = {} if function.__module__.startswith("upscale.core.simd") else globals_of(function)
    modules = [vars(each) for each in named.values() if isinstance(each, ModuleType)]
    attributes = [module.get(name) for module in modules for name in function.__code__.co_names]
    parts = [function.__code__, cells, [*named.items()], attributes]
    return sha256(repr(_plain(parts)).encode()).hexdigest()


def _plain(value: Any) -> object:
    """A plain value that differs whenever `value` would compile to other code."""
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), *map(_plain, value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _plain(value.co_consts)
    if hasattr(type(value), "for_numba"):
        return _digest(value.__wrapped__)
    return getattr(value, "__name__", None)


@cache
def _toolchain() -> str:
    """A hash of the compiler's versions, sources and settings, and of the CPU it compiles for."""
    from llvmlite import __version__, binding

    parts: list[object] = [*map(os.environ.get, SETTINGS)]
    if None in parts[:2]:
        parts.append(binding.get_host_cpu_name())
        with suppress(RuntimeError):  # LLVM cannot list them on every system.
            parts.append(binding.get_host_cpu_features().flatten())
    parts += [binding.get_process_triple(), sys.version, np.__version__, __version__]
    numba = Path(getattr(find_spec("numba"), "origin", "")).parent
    files = sorted([*numba.glob("_version.py"), *_CORE.glob("jit/*.py"), *_CORE.glob("simd/*.py")])
    return sha256(repr(parts).encode() + b"".join(map(Path.read_bytes, files))).hexdigest()
