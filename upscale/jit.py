"""How the hot loops are compiled. This is the only place with Numba's settings."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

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
        return cast(Function, numba.njit(function, cache=True, **_SETTINGS))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, numba.njit(function, **_SETTINGS))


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
