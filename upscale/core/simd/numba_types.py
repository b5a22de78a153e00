"""Numba's type for a vector, and its operators. Only compiling imports this, and Numba with it."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

__all__ = ["Vector", "cgutils", "extending", "types"]


class Vector(types.Type):
    """Numba's name for an LLVM vector."""

    def __init__(self, element: ir.Type, lanes: int) -> None:
        self.llvm = ir.VectorType(element, lanes)
        self.element, self.lanes = element, lanes
        super().__init__(f"{element}x{lanes}")


@extending.register_model(Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def _define(operation: Callable[..., Any], on_floats: str, on_ints: str) -> None:
    @extending.type_callable(operation)
    def result(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, Vector) and left == right else None

    @extending.lower_builtin(operation, Vector, Vector)
    def emit(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        if signature.return_type.element == ir.FloatType():
            return getattr(builder, on_floats)(*values, flags=("contract",))
        return getattr(builder, on_ints)(*values)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}", _name)
    _define(getattr(operator, f"i{_name}"), f"f{_name}", _name)
_define(operator.truediv, "fdiv", "sdiv")
