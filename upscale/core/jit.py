"""How the hot loops are compiled. This is the only place with Numba's settings."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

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
    loop: Any = numba.njit(function, **_SETTINGS)
    # Numba raises this if neither the package's folder nor the user's cache can be written.
    with suppress(RuntimeError):
        loop.enable_caching()
        # Not public, so the plain cache stays if a later Numba has changed it.
        if type(getattr(loop, "_cache", None)) is _Cache.__base__ and hasattr(
            _Cache, "_load_overload"
        ):
            loop._cache.__class__ = _Cache
    return cast(Function, loop)


class _Cache(caching.FunctionCache):
    """Numba's cache, but quicker to start, and not broken by a damaged or unwritable file."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import all that it can compile, and SciPy's linear algebra with it.
        # That is a quarter of the command's start. Compiled code needs only the runtime.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


def inlined(function: Function) -> Function:
    """Compile a helper into the loops that call it."""
    settings: dict[str, Any] = _SETTINGS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(function, **settings))


class _Announcer(event.Listener):
    """Explains the wait, once, when one of our loops is not in the cache."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        if not self.announced and str(getattr(function, "__module__", "")).startswith("upscale."):
            self.announced = True
            log.warning("compiling for this CPU; it takes some seconds, and only the first time")

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
