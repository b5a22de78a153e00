"""A process that compiles loops into the cache, as object code that needs nothing of Numba to run.

Each line of stdin names a loop and a signature, and is answered by a byte. This is the only module
that uses Numba's private interfaces. If a later Numba changes them, plain Numba runs the loops.
"""

import gc
import math
import os
import sys
from ast import literal_eval
from importlib import import_module
from itertools import count
from threading import Timer
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import from_dtype, types

from upscale.core.jit import Loop, cache, native

_IDLE_SECONDS = 5
"""How long the process waits for a request: a choice, of several times what starting one takes."""
_I32, _I64, _BYTES = ir.IntType(32), ir.IntType(64), ir.IntType(8).as_pointer()

# What the loops need of Numba's runtime. A block begins with its count of references, and its data
# begin on the next cache line. The arguments have no block, so their counting is optimised away.
_RUNTIME = """
declare noalias i8* @PyMem_RawMalloc(i64) nounwind
declare void @PyMem_RawFree(i8*) nounwind
define i8* @NRT_MemInfo_alloc_aligned(i64 %size, i32 %align) {
  %total = add i64 %size, 72
  %block = call i8* @PyMem_RawMalloc(i64 %total)
  %failed = icmp eq i8* %block, null
  br i1 %failed, label %end, label %count
count:
  %counter = bitcast i8* %block to i64*
  store i64 1, i64* %counter
  br label %end
end:
  ret i8* %block
}
define i8* @NRT_MemInfo_data_fast(i8* %block) {
  %address = ptrtoint i8* %block to i64
  %past = add i64 %address, 71
  %line = and i64 %past, -64
  %gap = sub i64 %line, %address
  %data = getelementptr i8, i8* %block, i64 %gap
  ret i8* %data
}
""" + "".join(
    f"""
define void @NRT_{name}(i8* %block) alwaysinline {{
  %absent = icmp eq i8* %block, null
  br i1 %absent, label %end, label %count
count:
  %counter = bitcast i8* %block to i64*
  %old = load i64, i64* %counter
  %new = add i64 %old, {step}
  store i64 %new, i64* %counter
  %unused = icmp eq i64 {tested}, 0
  br i1 %unused, label %free, label %end
free:
  call void @PyMem_RawFree(i8* %block) cold
  br label %end
end:
  ret void
}}"""
    for name, step, tested in (("incref", 1, 1), ("decref", -1, "%new"))
)


def main() -> None:
    gc.disable()  # Numba keeps nearly all that it makes.
    context, idle = None, Timer(_IDLE_SECONDS, os._exit, [0])
    for line in sys.stdin:
        idle.cancel()
        module, name, signature = literal_eval(line)
        loop = getattr(import_module(module), name)
        if cache.read(key := cache.key(loop.__wrapped__, signature)) is None:
            try:
                context = context or _context()
                cache.write(key, _compile(context, loop, signature))
            except Exception as error:  # Empty code is kept, so that later runs do not try again.
                if isinstance(error, MemoryError | OSError):
                    raise
                cache.write(key, b"")
        os.write(1, b".")
        (idle := Timer(_IDLE_SECONDS, os._exit, [0])).start()
    os._exit(0)


def _context() -> Any:
    """Numba's target, changed so that it only translates functions to LLVM's IR.

    Numba would optimise each helper and make machine code of it, then again in each of its callers,
    and all of that anew for each literal argument.
    """
    from numba.core import codegen, cpu, dispatcher, registry
    from numba.np import arrayobj, linalg

    def without_literals(self: Any, kinds: Any, named: Any) -> Any:
        is_numbas = self.py_func.__module__.startswith("numba.")
        return typer(self, kinds if is_numbas else tuple(map(types.unliteral, kinds)), named)

    typer = dispatcher.Dispatcher.get_call_template
    dispatcher.Dispatcher.get_call_template = without_literals
    codegen.JITCodeLibrary._optimize_functions = lambda self, module: None
    codegen.JITCodeLibrary.finalize = lambda self: setattr(self, "_finalized", True)
    cpu.CPUContext.get_executable = lambda *_: [].append  # Any new built-in can stand for the code.
    arrayobj._attempt_nocopy_reshape = _reshape
    # These three took a quarter of LLVM's time, and saved about 1% of the loops'.
    for option in "unroll-runtime", "unroll-allow-partial", "enable-epilogue-vectorization":
        binding.set_option("upscale", f"-{option}=false")
    linalg.ensure_blas = lambda: None  # It would import SciPy. A loop that needs BLAS is refused.
    return registry.cpu_target.target_context


def _reshape(_: Any, builder: Any, kind: Any, array: Any, ndim: int, shape: Any, steps: Any) -> Any:
    """Write code for the strides of a reshaped array. Numba would call its C library."""
    assert kind.layout == "C"
    step = array.itemsize
    for axis in reversed(range(ndim)):
        builder.store(step, builder.gep(steps, [_I32(0), _I32(axis)]))
        step = builder.mul(step, builder.load(builder.gep(shape, [_I32(0), _I32(axis)])))
    return _I32(1)


def _compile(context: Any, loop: Loop, signature: native.Signature) -> bytes:
    loop.for_numba.compile(kinds := tuple(map(_numba_type, signature)))
    result = loop.for_numba.overloads[kinds]
    with context.push_code_library(result.library):
        module = binding.parse_assembly(str(_entry_point(context, result)))
    module.link_in(binding.parse_assembly(_RUNTIME))
    for library in (libraries := [result.library]):
        module.link_in(library._get_module_for_linking(), preserve=True)
        libraries += [x for x in dict.fromkeys(library._linking_libraries) if x not in libraries]
    for value in *module.functions, *module.global_variables:
        if not value.is_declaration and value.name != native.ENTRY:
            value.linkage = "internal"
    machine, tuning = context.codegen()._tm, binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization, tuning.loop_interleaving = True, False
    passes = binding.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    for value in *module.functions, *module.global_variables:
        name = value.name
        is_known = name.startswith(("llvm.", "PyMem_Raw")) or hasattr(math, name.removesuffix("f"))
        if (value.is_declaration and not is_known) or name.startswith("numba.dynamic"):
            raise NotImplementedError(f"{name} exists only where Numba is imported")
    return machine.emit_object(module)


def _numba_type(kind: Any) -> Any:
    if isinstance(kind, str):
        return from_dtype(np.dtype(kind))
    if len(kind) == 4:
        dtype, dimensions, is_contiguous, is_writable = kind
        layout = "C" if is_contiguous else "A"
        return types.Array(from_dtype(np.dtype(dtype)), dimensions, layout, not is_writable)
    members = [*map(_numba_type, kind[2])]
    return types.BaseTuple.from_types(members, getattr(import_module(kind[0]), kind[1]))


def _entry_point(context: Any, result: Any) -> ir.Module:
    """A module with the function that `native.py` calls: it unpacks the words and runs the loop."""
    assert context.address_size == 64
    module, offsets = context.create_module("entry"), count(0, 8)
    entry = ir.Function(module, ir.FunctionType(_I32, [_BYTES, _BYTES]), native.ENTRY)
    builder, (words, fields) = ir.IRBuilder(entry.append_basic_block()), entry.args

    def at(base: Any, offset: int, kind: ir.Type) -> Any:
        return builder.bitcast(builder.gep(base, [_I64(offset)]), kind.as_pointer())

    def unpack(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [*map(unpack, kind)])
        if not isinstance(kind, types.Array):
            packed = types.float64 if kind in types.real_domain else types.int64
            word = builder.load(at(words, next(offsets), context.get_value_type(packed)))
            return context.cast(builder, word, packed, kind)
        # After Python's header, NumPy's C interface has: data, nd, dimensions and strides.
        source = builder.load(at(words, next(offsets), _BYTES))
        data, shape, strides = (
            builder.load(at(source, object.__basicsize__ + k, _BYTES)) for k in (0, 16, 24)
        )
        array = context.make_array(kind)(context, builder)
        return context.populate_array(
            array,
            data=builder.bitcast(data, array.data.type),
            shape=[builder.load(at(shape, 8 * k, _I64)) for k in range(kind.ndim)],
            strides=[builder.load(at(strides, 8 * k, _I64)) for k in range(kind.ndim)],
            itemsize=context.get_abi_sizeof(array.data.type.pointee),
            meminfo=None,
        )._getvalue()

    returned, kinds = result.signature.return_type, result.signature.args
    function, arguments = context.declare_function(module, result.fndesc), [*map(unpack, kinds)]
    status, value = context.call_conv.call_function(builder, function, returned, kinds, arguments)
    with builder.if_then(status.is_error, likely=False):
        details = builder.load(status.excinfoptr)
        builder.store(builder.sext(builder.extract_value(details, 1), _I64), at(fields, 0, _I64))
        builder.store(builder.extract_value(details, 0), at(fields, 16, _BYTES))
        builder.ret(_I32(native.RAISED))
    kind, wide, offset = {
        types.NoneType: (native.NOTHING, None, 0),
        types.Integer: (native.INTEGER, types.int64, 0),
        types.Float: (native.REAL, types.float64, 8),
    }[type(types.unliteral(returned))]
    if wide:
        value = context.cast(builder, value, returned, wide)
        builder.store(value, at(fields, offset, value.type))
    builder.ret(_I32(kind))
    return module


if __name__ == "__main__":
    main()
