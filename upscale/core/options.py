"""The base of every value that users describe: frozen, hashable, and strict about its keys."""

import ast
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import pairwise
from typing import Any, Self, cast

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from upscale.core.errors import ConfigError


class InvalidOptions(ValidationError, ConfigError):
    """A validation error that is both pydantic's and ours, so either is caught. It is one line."""

    def __str__(self) -> str:
        problems = (
            ": ".join(filter(None, [".".join(map(str, problem["loc"])), problem["msg"]]))
            for problem in self.errors()
        )
        return f"{self.title}: {'; '.join(dict.fromkeys(problems))}"


@contextmanager
def _as_our_error() -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InvalidOptions.from_exception_data(error.title, cast(Any, error.errors())) from None


@lru_cache(maxsize=1)
def _statements(module: str) -> list[ast.stmt]:
    """The top-level statements of a module, or none if its source is not at hand."""
    with suppress(KeyError, OSError, TypeError):
        return ast.parse(inspect.getsource(sys.modules[module])).body
    return []


class Options(BaseModel):
    """The base of config sections. Each field declares its range, default and help, once."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
    )

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        """Take each field's help from its docstring. pydantic's own way delays every start."""
        for node in _statements(cls.__module__):
            if isinstance(node, ast.ClassDef) and node.name == cls.__name__:
                for pair in pairwise(node.body):
                    match pair:
                        case ast.AnnAssign(ast.Name(key)), ast.Expr(ast.Constant(str(text))):
                            if field := cls.model_fields.get(key):
                                field.description = inspect.cleandoc(text)

    def __init__(self, /, **values: Any) -> None:
        with _as_our_error():
            super().__init__(**values)

    @classmethod
    def model_validate(cls, *arguments: Any, **options: Any) -> Self:
        with _as_our_error():
            return super().model_validate(*arguments, **options)

    @classmethod
    def model_validate_json(cls, *arguments: Any, **options: Any) -> Self:
        with _as_our_error():
            return super().model_validate_json(*arguments, **options)


def _fold_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _both_axes(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


AnyCase = BeforeValidator(_fold_case)
"""Marks a choice that may be spelled in any letter case."""

PerAxis = BeforeValidator(_both_axes)
"""Marks an (x, y) pair that may be given as one number."""
