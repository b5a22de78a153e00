"""The vector types, their operators, and the pieces from which their instructions are written.

Vectors of one type add, subtract, multiply and (floats) divide with the usual operators.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

from llvmlite import ir

I8, I16, I32, F32 = ir.IntType(8), ir.IntType(16), ir.IntType(32), ir.FloatType()


class _Intrinsic:
    """A function that writes the code of a call. Numba is given it only when a loop is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function

    @cached_property
    def for_numba(self) -> Any:
        return _FromNumba("extending").intrinsic(self.__wrapped__)


# What is decorated with this has another signature than the call whose code it writes.
intrinsic: Callable[[Callable[..., Any]], Any] = _Intrinsic


class _FromNumba:
    """A stand-in for a name in `numba_types.py`, which imports that module on first use."""

    def __init__(self, name: str) -> None:
        self._find = lambda: getattr(import_module("upscale.core.simd.numba_types"), name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # The cache's key asks for these, and must not import Numba.
            raise AttributeError(name)
        return getattr(self._find(), name)

    def __call__(self, *arguments: Any) -> Any:
        return self._find()(*arguments)


Vector, cgutils, types = map(_FromNumba, ("Vector", "cgutils", "types"))


def cpu_has(context: Any, feature: str) -> bool:
    """Whether the CPU that is compiled for has a feature, by LLVM's name for it."""
    triple, name, features = context.codegen().magic_tuple()
    if triple.startswith("arm64-apple") and name.startswith("apple-m"):
        features += ",+neon,+dotprod"  # All of them have these, but LLVM may list none on macOS.
    is_32_bit_arm = triple.startswith("armv")  # Its NEON is another set of instructions.
    return f"+{feature}" in features.split(",") and not is_32_bit_arm


def pointer(
    context: Any, builder: Any, kinds: Any, values: Any, target: ir.Type, extent: int | None = None
) -> Any:
    """An LLVM pointer of type `target` to `array[index]`, where `values` begin with these two.

    It covers `extent` of the array's elements, by default one for each lane.
    """
    array = context.make_array(kinds[0])(context, builder, values[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    ]
    if context.enable_boundscheck:
        last = builder.add(index[-1], index[-1].type((extent or target.count) - 1))
        for end in index, [*index[:-1], last]:
            cgutils.get_item_pointer(context, builder, kinds[0], array, end, boundscheck=True)
    item = cgutils.get_item_pointer(context, builder, kinds[0], array, index)
    return builder.bitcast(item, target.as_pointer())


def shuffle(builder: Any, first: Any, lanes: Sequence[int], second: Any = None) -> Any:
    """A vector of the chosen `lanes`. Indices beyond those of `first` pick from `second`."""
    mask = ir.Constant(ir.VectorType(I32, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, first if second is None else second, mask)


def repeated(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, lanes), None)
    return shuffle(builder, builder.insert_element(empty, value, I32(0)), [0] * lanes)


def split(builder: Any, vector: Any, count: int) -> list[Any]:
    """A vector as `count` shorter ones."""
    size = vector.type.count // count
    return [shuffle(builder, vector, range(k * size, (k + 1) * size)) for k in range(count)]


def joined(builder: Any, parts: Sequence[Any]) -> Any:
    """Concatenate vectors. The number of parts is a power of two."""
    if len(parts) == 1:
        return parts[0]
    low, high = joined(builder, parts[: len(parts) // 2]), joined(builder, parts[len(parts) // 2 :])
    return shuffle(builder, low, range(2 * low.type.count), high)


def call(builder: Any, name: str, result: ir.Type, *arguments: Any) -> Any:
    """Call one of LLVM's own intrinsics."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `array[index]` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        target = pointer(context, builder, signature.args, values, vector.llvm)
        builder.store(values[2], target, align=1)

    return types.none(array, index, vector), emit


def loader(lanes: int) -> Callable[..., Any]:
    """An intrinsic that reads a vector of `lanes` elements from `array[index]` on."""

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        element = F32 if array.dtype == types.float32 else ir.IntType(array.dtype.bitwidth)
        vector = Vector(element, lanes)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            source = pointer(context, builder, signature.args, values, vector.llvm)
            return builder.load(source, align=1)

        return vector(array, index), emit

    return load


def splatter(lanes: int) -> Callable[..., Any]:
    """An intrinsic that makes a vector of `lanes` copies of a float, or of an integer."""

    @intrinsic
    def splat(_: Any, value: Any) -> Any:
        element, scalar = (F32, types.float32) if value in types.real_domain else (I32, types.int32)

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return repeated(builder, context.cast(builder, values[0], value, scalar), lanes)

        return Vector(element, lanes)(value), emit

    return splat


@intrinsic
def to_floats(_: Any, vector: Any) -> Any:
    """A vector of signed integers as floats."""
    floats = Vector(F32, vector.lanes)
    return floats(vector), lambda _, builder, __, values: builder.sitofp(values[0], floats.llvm)
