"""Declares the hot loops, and runs them from cached machine code without importing Numba.

Importing Numba takes longer than enlarging a small photo. So Numba runs only in the process of
`compiler.py`, and this one loads its object code. Where that fails, plain Numba runs the loop.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pickle import UnpicklingError
from types import FunctionType
from typing import Any, TypeVar, cast

from upscale.core.jit import cache, native, processes

Function = TypeVar("Function", bound=Callable[..., Any])

_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_SETTINGS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile on first use for this CPU, release the GIL, and keep the code for later runs.

    The loop takes arrays, numbers and tuples of them, by position. It should write to arrays that
    it is given, and return a number or nothing: one that returns more imports Numba in every run.
    """
    return cast(Function, Loop(function))


def inlined(function: Function) -> Function:
    """Compile a helper into the loops that call it."""
    return cast(Function, Loop(function, forceinline=True))


class Loop:
    """A function that is compiled once for each signature of its arguments."""

    def __init__(self, function: Any, **settings: Any) -> None:
        self.__wrapped__, self._settings = function, _SETTINGS | settings
        self.versions: dict[native.Signature, Callable[[list[Any]], Any] | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        signature = native.flatten(arguments, words)
        if signature not in self.versions:
            code = processes.object_code(self.__wrapped__, signature)
            self.versions[signature] = native.load(code, words) if code else None
        if version := self.versions[signature]:
            return version(words)
        try:
            return self._plain(*arguments)
        except (EOFError, OSError, UnpicklingError):  # Numba's own cache is damaged.
            self._plain = self._dispatcher()
            return self._plain(*arguments)

    @cached_property
    def for_numba(self) -> Any:
        """What stands for this function in the loops that call it."""
        return self._dispatcher(no_cpython_wrapper=True)

    @cached_property
    def _plain(self) -> Any:
        with suppress(RuntimeError):  # Numba raises this if it can write to no folder.
            return self._dispatcher(cache=True)
        return self._dispatcher()

    def _dispatcher(self, **settings: Any) -> Any:
        import numba

        function = self.__wrapped__
        named = cache.globals_of(function).items()
        scope = {name: getattr(value, "for_numba", value) for name, value in named}
        copy = FunctionType(function.__code__, function.__globals__ | scope)
        copy.__qualname__ += cache.key(function, ())  # Numba's cache watches only the loop's file.
        return numba.njit(copy, **self._settings | settings)
