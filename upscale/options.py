"""The base of every value that users describe: frozen, hashable, and strict about its keys."""

from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Options(BaseModel):
    """Each field declares its range, default and help once; the manual is made from them."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _fold_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _both_axes(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


AnyCase = BeforeValidator(_fold_case)
"""Marks a choice that may be spelled in any letter case."""

PerAxis = BeforeValidator(_both_axes)
"""Marks an (x, y) pair that may be given as one number."""
