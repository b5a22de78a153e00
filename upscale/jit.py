"""How the hot loops are compiled. This is the only place with Numba's settings."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import errors, event
from numba.extending import is_jitted

log = logging.getLogger("upscale")

Function = TypeVar("Function", bound=Callable[..., Any])

_SETTINGS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile on first use for this CPU, release the GIL, and keep the code for later runs."""
    try:
        loop = numba.njit(function, cache=True, **_SETTINGS)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, numba.njit(function, **_SETTINGS))
    if is_jitted(loop):  # It is not under NUMBA_DISABLE_JIT.
        _survive_cache_faults(loop)
    return cast(Function, loop)


def _survive_cache_faults(loop: Any) -> None:
    """Numba lets through any error of reading or writing its cache. Compile again instead."""
    with_cache = loop.compile
    uncached = cache(lambda: numba.njit(loop.py_func, **_SETTINGS))

    def compile(signature: Any) -> Any:
        for _ in range(2):
            try:
                return with_cache(signature)
            except errors.NumbaError:
                raise
            except Exception:
                # Without its index, a loop's files are written anew.
                for index in Path(loop.stats.cache_path).glob(f"*.{loop.__name__}-*.nbi"):
                    with suppress(OSError):
                        index.unlink()
        entry_point = uncached().compile(signature)
        loop.add_overload(uncached().overloads[tuple(signature)])
        return entry_point

    loop.compile = compile


def inlined(function: Function) -> Function:
    """Compile a helper into the loops that call it."""
    settings: dict[str, Any] = _SETTINGS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(function, **settings))


class _Announcer(event.Listener):
    """Explains the wait, once, when one of our loops is not in the cache."""

    said = False

    def on_start(self, started: event.Event) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("upscale."):
            self.said = True
            log.warning("compiling for this CPU; it takes some seconds, and only the first time")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
