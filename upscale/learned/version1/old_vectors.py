"""The vectors of 16 shorts in which a pass of version 1 computes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from upscale.core.simd.vectors import (
    I8,
    I16,
    I32,
    Vector,
    call,
    cpu_has,
    intrinsic,
    joined,
    pointer,
    repeated,
    shuffle,
)

_SHORTS, _INTS = Vector(I16, 16), Vector(I32, 8)


@intrinsic
def load_shorts(_: Any, array: Any, index: Any) -> Any:
    """16 shorts from `array[index]` on, of an int8 or an int16 array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), _SHORTS.lanes)
        loaded = builder.load(pointer(context, builder, signature.args, values, stored), align=1)
        return builder.sext(loaded, _SHORTS.llvm) if array.dtype == types.int8 else loaded

    return _SHORTS(array, index), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing the cache line of `array[index]` in."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        line = pointer(context, builder, signature.args, values, I8, 1)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), line, I32(0), I32(3), I32(1))

    return types.none(array, index), emit


@intrinsic
def splat_pair(_: Any, array: Any, index: Any) -> Any:
    """Eight copies of the two shorts at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = builder.load(pointer(context, builder, signature.args, values, I32, 2), align=1)
        return builder.bitcast(repeated(builder, pair, _INTS.lanes), _SHORTS.llvm)

    return _SHORTS(array, index), emit


@intrinsic
def dot_pairs(_: Any, left: Any, right: Any) -> Any:
    """The eight integer dot products of neighbouring pairs of shorts: x86's `pmaddwd`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        # LLVM finds the instruction by itself only when both sides are plain loads.
        if cpu_has(context, "avx2"):
            return call(builder, "llvm.x86.avx2.pmadd.wd", _INTS.llvm, *values)
        products = builder.mul(*(builder.sext(v, ir.VectorType(I32, 16)) for v in values))
        return builder.add(*(shuffle(builder, products, range(k, 16, 2)) for k in (0, 1)))

    return _INTS(left, right), emit


@intrinsic
def largest(_: Any, low: Any, high: Any) -> Any:
    """The largest magnitude of 16 integers, with its position in place of its last four bits."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        both = joined(builder, values)
        sizes = call(builder, "llvm.abs.v16i32", both.type, both, cgutils.false_bit)
        keys = builder.or_(builder.and_(sizes, both.type([~15] * 16)), both.type(list(range(16))))
        return call(builder, "llvm.vector.reduce.smax.v16i32", I32, keys)

    return types.int32(low, high), emit
