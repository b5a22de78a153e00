"""Links a loop's object code into this process with llvmlite, and calls it through ctypes.

The code has one entry point, which takes the arguments as a row of 64-bit words. The word for an
array is the address of NumPy's object.
"""

import ctypes
import pickle
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

Signature = tuple[Any, ...]
"""The types of some values. That of an array is (dtype, dimensions, is C-contiguous, is writable),
that of a tuple is (module, class, signature), and that of a number is its class's name."""

ENTRY = "upscale_loop"
NOTHING, INTEGER, REAL, RAISED = range(4)
"""What the entry point returns: the kind of the loop's `_Result`."""


class _Result(ctypes.Structure):
    """What a loop returned. For an exception, `integer` is the length of its pickle."""

    _fields_ = (("integer", ctypes.c_int64), ("real", ctypes.c_double), ("pickle", ctypes.c_void_p))


def flatten(values: tuple[Any, ...], words: list[Any]) -> Signature:
    """Append a word for each array and number in nested tuples, and return their signature."""
    kinds: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            flags = value.flags
            kinds.append((value.dtype.str, value.ndim, flags.c_contiguous, flags.writeable))
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append((type(value).__module__, type(value).__name__, flatten(value, words)))
        else:
            kinds.append(type(value).__name__)
            words.append(bool(value) if kinds[-1] == "bool" else value)
    return tuple(kinds)


def load(code: bytes, example: list[Any]) -> Callable[[list[Any]], Any]:
    """A function of words like those of `example`, which runs the code without the GIL."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for name in "PyMem_RawMalloc", "PyMem_RawFree":
        binding.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    prototype = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.POINTER(_Result))
    entry = prototype(engine.get_function_address(ENTRY))
    engine.detach()  # The code stays until the process ends, since a daemon thread may be in it.
    formats = "".join("d" if isinstance(word, float | np.floating) else "q" for word in example)

    def call(words: list[Any]) -> Any:
        kind = entry(struct.pack(formats, *words), result := _Result())
        if kind == RAISED:
            error, details, _ = pickle.loads(ctypes.string_at(result.pickle, result.integer))
            raise error(*details or ())
        return (None, result.integer, result.real)[kind]

    return call
