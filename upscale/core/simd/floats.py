"""Vectors of eight floats: one register of AVX, or two of SSE or NEON."""

from typing import Any

from upscale.core.simd.vectors import call, intrinsic, loader, splatter, store

__all__ = ["LANES", "load", "splat", "sqrt", "store"]

LANES = 8

load, splat = loader(LANES), splatter(LANES)


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return call(builder, f"llvm.sqrt.v{LANES}f32", vector.llvm, values[0])

    return vector(vector), emit
