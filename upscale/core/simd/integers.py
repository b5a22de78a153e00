"""Vectors of bytes and shorts, in which the learned passes compute.

On x86 and 64-bit ARM the best instructions that the CPU has are named, because LLVM does not find
them by itself. Every choice gives the same numbers as the portable code that other CPUs get.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from upscale.core.simd.vectors import (
    F32,
    I8,
    I16,
    I32,
    Vector,
    call,
    cgutils,
    cpu_has,
    intrinsic,
    joined,
    pointer,
    repeated,
    shuffle,
    split,
    types,
)

Places = Sequence[Sequence[int]]
"""The (row, column) of some pixels, from a corner. Columns are below 8."""

_ROW = ir.VectorType(I16, 8)

# From the widest down: a CPU feature, its registers' bytes, and the pattern of its intrinsics.
_X86 = [
    ("avx512bw", 64, "llvm.x86.avx512.{}.512"),
    ("avx2", 32, "llvm.x86.avx2.{}"),
    ("ssse3", 16, "llvm.x86.ssse3.{}.128"),
]
_BYTE_SHUFFLES = [
    *((feature, size, name.format("pshuf.b")) for feature, size, name in _X86),
    ("neon", 16, "llvm.aarch64.neon.tbl1.v16i8"),
]


def _row_pointers(context: Any, builder: Any, kinds: Any, values: Any, places: Places) -> list[Any]:
    """Pointers to 8 shorts in each row of `places`. `values` are (flat array, corner, width)."""
    corner, width = (context.cast(builder, values[k], kinds[k], types.intp) for k in (1, 2))
    pointers = []
    for row in range(1 + max(row for row, _ in places)):
        start = builder.add(corner, builder.mul(width, width.type(row)))
        index = cgutils.pack_array(builder, [start])
        pointers.append(
            pointer(context, builder, (kinds[0], (types.intp,)), (values[0], index), _ROW)
        )
    return pointers


def gatherer(places: Places) -> Callable[..., Any]:
    """An intrinsic that reads the shorts at `places` of a flattened plane, in that order."""

    @intrinsic
    def gather(_: Any, plane: Any, corner: Any, width: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            sources = _row_pointers(context, builder, signature.args, values, places)
            rows = [builder.load(source, align=2) for source in sources]
            block = joined(builder, rows + [_ROW(ir.Undefined)] * (8 - len(rows)))
            return shuffle(builder, block, [8 * row + column for row, column in places])

        return Vector(I16, len(places))(plane, corner, width), emit

    return gather


def scatterer(places: Places) -> Callable[..., Any]:
    """An intrinsic that adds a vector of shorts to `places` of a flattened plane, saturating."""
    lanes = {(row, column): lane for lane, (row, column) in enumerate(places)}

    @intrinsic
    def scatter(_: Any, plane: Any, corner: Any, width: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            targets = _row_pointers(context, builder, signature.args, values, places)
            for row, target in enumerate(targets):
                chosen = [lanes.get((row, column), len(lanes)) for column in range(8)]
                added = shuffle(builder, values[3], chosen, vector.llvm(None))
                old = builder.load(target, align=2)
                builder.store(call(builder, "llvm.sadd.sat.v8i16", _ROW, old, added), target, 2)

        return types.none(plane, corner, width, vector), emit

    return scatter


def _lane_by_lane(name: str) -> Callable[..., Any]:
    @intrinsic
    def choose(_: Any, left: Any, right: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
            return call(builder, f"llvm.{name}.v{left.lanes}{left.element}", left.llvm, *values)

        return left(left, right), emit

    return choose


minimum, maximum = _lane_by_lane("smin"), _lane_by_lane("smax")


@intrinsic
def narrowed(_: Any, vector: Any, low: Any, gain: Any) -> Any:
    """Scale shorts to bytes: `(vector - low) * gain >> 15`. Both factors are unsigned shorts."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lows, gains = (
            repeated(builder, context.cast(builder, value, kind, types.int16), vector.lanes)
            for value, kind in zip(values[1:], signature.args[1:], strict=True)
        )
        wide = ir.VectorType(I32, vector.lanes)
        above = builder.sub(values[0], lows)
        # Doubled, so that the shift is the one which CPUs do while they multiply.
        products = builder.mul(*(builder.zext(v, wide) for v in (builder.add(above, above), gains)))
        shorts = builder.trunc(builder.lshr(products, wide([16] * vector.lanes)), vector.llvm)
        return builder.trunc(shorts, signature.return_type.llvm)

    return Vector(I8, vector.lanes)(vector, low, gain), emit


@intrinsic
def permuted(_: Any, vector: Any, order: Any) -> Any:
    """Reorder each run of 16 bytes of a vector. `order` says which of its 16 each byte becomes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = builder.bitcast(values[0], order.llvm)
        for feature, size, name in _BYTE_SHUFFLES:
            if size <= order.lanes and cpu_has(context, feature):
                parts = (split(builder, v, order.lanes // size) for v in (data, values[1]))
                pairs = zip(*parts, strict=True)
                moved = [call(builder, name, a.type, a, b) for a, b in pairs]
                return builder.bitcast(joined(builder, moved), vector.llvm)
        moved = []
        parts = (split(builder, v, order.lanes // 16) for v in (data, values[1]))
        for run, sources in zip(*parts, strict=True):
            result = run.type(ir.Undefined)
            for lane in map(I32, range(16)):
                byte = builder.extract_element(run, builder.extract_element(sources, lane))
                result = builder.insert_element(result, byte, lane)
            moved.append(result)
        return builder.bitcast(joined(builder, moved), vector.llvm)

    return vector(vector, order), emit


@intrinsic
def splat_quad(_: Any, array: Any, index: Any) -> Any:
    """Sixteen copies of the four bytes at `array[index]`."""
    vector = Vector(I8, 64)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        quad = builder.load(pointer(context, builder, signature.args, values, I32, 4), align=1)
        return builder.bitcast(repeated(builder, quad, 16), vector.llvm)

    return vector(array, index), emit


@intrinsic
def add_dots(_: Any, totals: Any, pixels: Any, weights: Any) -> Any:
    """Add to 16 integers the dot products of runs of four bytes. `pixels` are from 0 to 127."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        for feature, bits in ("avx512vnni", 512), ("avxvnni", 256):
            if cpu_has(context, feature):
                parts = (
                    split(builder, builder.bitcast(v, totals.llvm), 512 // bits) for v in values
                )
                name = f"llvm.x86.avx512.vpdpbusd.{bits}"
                sums = [
                    call(builder, name, part[0].type, *part) for part in zip(*parts, strict=True)
                ]
                return joined(builder, sums)
        if cpu_has(context, "dotprod"):
            quarters = zip(*(split(builder, v, 4) for v in values), strict=True)
            name = "llvm.aarch64.neon.sdot.v4i32.v16i8"
            return joined(builder, [call(builder, name, part[0].type, *part) for part in quarters])
        return builder.add(values[0], _dots(context, builder, values[1], values[2]))

    return totals(totals, pixels, weights), emit


def _dots(context: Any, builder: Any, pixels: Any, weights: Any) -> Any:
    """Dot products of runs of 4 bytes, without VNNI. Two products of 7-bit pixels fit a short."""
    for feature, size, name in _X86:
        if cpu_has(context, feature):
            shorts, ints = ir.VectorType(I16, size // 2), ir.VectorType(I32, size // 4)
            first, second = name.format("pmadd.ub.sw"), name.format("pmadd.wd")
            if size == 64:
                first, second = name.format("pmaddubs.w"), name.format("pmaddw.d")
            elif size == 16:
                second = "llvm.x86.sse2.pmadd.wd"
            parts = zip(*(split(builder, v, 64 // size) for v in (pixels, weights)), strict=True)
            pairs = [call(builder, first, shorts, *part) for part in parts]
            ones = shorts([1] * shorts.count)
            return joined(builder, [call(builder, second, ints, pair, ones) for pair in pairs])
    products = builder.mul(*(builder.sext(v, ir.VectorType(I16, 64)) for v in (pixels, weights)))
    pairs = builder.add(*(shuffle(builder, products, range(k, 64, 2)) for k in (0, 1)))
    pairs = builder.sext(pairs, ir.VectorType(I32, 32))
    return builder.add(*(shuffle(builder, pairs, range(k, 32, 2)) for k in (0, 1)))


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest magnitude of 16 integers, times 16, plus the lane that has it."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = vector.llvm
        sizes = call(builder, "llvm.abs.v16i32", kind, values[0], cgutils.false_bit)
        keys = builder.or_(builder.shl(sizes, kind([4] * 16)), kind(list(range(16))))
        return call(builder, "llvm.vector.reduce.smax.v16i32", I32, keys)

    return types.int32(vector), emit


@intrinsic
def to_shorts(_: Any, low: Any, high: Any) -> Any:
    """Two vectors of floats, rounded, as one of shorts. Larger values wrap around."""
    vector = Vector(I16, 2 * low.lanes)

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        # From 2**23 on, a float's last bit is worth 1, so its low bits are the rounded integer.
        both = joined(builder, values)
        shifted = builder.fadd(both, repeated(builder, F32(1.5 * 2**23), vector.lanes))
        whole = builder.bitcast(shifted, ir.VectorType(I32, vector.lanes))
        return builder.trunc(whole, vector.llvm)

    return vector(low, high), emit
