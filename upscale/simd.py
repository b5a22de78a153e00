"""Short vectors for compiled loops, which Numba does not offer.

They are LLVM's portable vectors: one AVX2 register each, or two of SSE or NEON. A loop written
with them keeps its sums in registers, and does not depend on what the auto-vectoriser finds.
Vectors of one kind add, subtract, multiply and (floats) divide with the usual operators.
Indices must not be negative. Bounds are checked only under `NUMBA_BOUNDSCHECK=1`.

Numba's cache does not notice changes to this file: delete `__pycache__` after editing it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

# What is decorated below writes the code of a call, and has a different signature from that call.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_I16, _I32 = ir.IntType(16), ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, element: ir.Type, lanes: int) -> None:
        self.llvm = ir.VectorType(element, lanes)
        super().__init__(f"{element}x{lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


_FLOATS, _INTS, _SHORTS = _Vector(ir.FloatType(), LANES), _Vector(_I32, LANES), _Vector(_I16, 16)


def _pointer(context: Any, builder: Any, kinds: Any, values: Any, target: ir.Type) -> Any:
    """A pointer to `target` at `array[index]`, the first two of an intrinsic's arguments."""
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    ]
    if context.enable_boundscheck:
        lanes = getattr(target, "count", 2)
        last = [*index[:-1], builder.add(index[-1], index[-1].type(lanes - 1))]
        for end in index, last:
            cgutils.get_item_pointer(context, builder, kinds[0], array, end, boundscheck=True)
    item = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(item, target.as_pointer())


def _shuffle(builder: Any, first: Any, lanes: Any, second: Any = None) -> Any:
    mask = ir.Constant(ir.VectorType(_I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, first if second is None else second, mask)


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    return _shuffle(builder, builder.insert_element(empty, value, _I32(0)), [0] * LANES)


def _call(builder: Any, name: str, result: ir.Type, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Eight copies of a float, or of an integer."""
    vector, scalar = (
        (_FLOATS, types.float32) if value in types.real_domain else (_INTS, types.int32)
    )

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _splat(builder, context.cast(builder, values[0], value, scalar))

    return vector(value), emit


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """From `array[index]` on: 8 floats of a float32 array, or 16 shorts of an int8 or int16 one."""
    vector = _FLOATS if array.dtype == types.float32 else _SHORTS

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), vector.llvm.count)
        loaded = builder.load(_pointer(context, builder, signature.args, values, stored), align=1)
        return builder.sext(loaded, vector.llvm) if array.dtype == types.int8 else loaded

    return vector(array, index), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = _pointer(context, builder, signature.args, values, vector.llvm)
        builder.store(values[2], target, align=1)

    return types.none(array, index, vector), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start bringing the cache line of `array[index]` in."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        line = _pointer(context, builder, signature.args, values, ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _I32(0), _I32(3), _I32(1))

    return types.none(array, index), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _call(builder, "llvm.sqrt.v8f32", _FLOATS.llvm, values[0])

    return _FLOATS(vector), emit


@intrinsic
def to_floats(_: Any, vector: Any) -> Any:
    """Eight integers as floats."""
    return _FLOATS(vector), lambda _, builder, __, values: builder.sitofp(values[0], _FLOATS.llvm)


@intrinsic
def splat_pair(_: Any, array: Any, index: Any) -> Any:
    """Eight copies of the two shorts at `array[index]`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = builder.load(_pointer(context, builder, signature.args, values, _I32), align=1)
        return builder.bitcast(_splat(builder, pair), _SHORTS.llvm)

    return _SHORTS(array, index), emit


@intrinsic
def dot_pairs(_: Any, left: Any, right: Any) -> Any:
    """The eight integer dot products of neighbouring pairs of shorts: x86's `pmaddwd`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        # LLVM finds the instruction by itself only when both sides are plain loads.
        if "+avx2" in context.codegen().magic_tuple()[2].split(","):
            return _call(builder, "llvm.x86.avx2.pmadd.wd", _INTS.llvm, *values)
        products = builder.mul(*(builder.sext(v, ir.VectorType(_I32, 16)) for v in values))
        return builder.add(*(_shuffle(builder, products, range(k, 16, 2)) for k in (0, 1)))

    return _INTS(left, right), emit


@intrinsic
def largest(_: Any, low: Any, high: Any) -> Any:
    """The largest magnitude of 16 integers, with its position in place of its last four bits."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        both = _shuffle(builder, values[0], range(16), values[1])
        sizes = _call(builder, "llvm.abs.v16i32", both.type, both, cgutils.false_bit)
        keys = builder.or_(builder.and_(sizes, both.type([~15] * 16)), both.type(list(range(16))))
        return _call(builder, "llvm.vector.reduce.smax.v16i32", _I32, keys)

    return types.int32(low, high), emit


def _define(operation: Callable[..., Any], on_floats: str, on_ints: str) -> None:
    @type_callable(operation)
    def result(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Vector) and left == right else None

    @lower_builtin(operation, _Vector, _Vector)
    def emit(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        if signature.return_type == _FLOATS:
            return getattr(builder, on_floats)(*values, flags=("contract",))
        return getattr(builder, on_ints)(*values)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}", _name)
    _define(getattr(operator, f"i{_name}"), f"f{_name}", _name)
_define(operator.truediv, "fdiv", "sdiv")
