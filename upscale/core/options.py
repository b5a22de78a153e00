"""The base of every value that users describe: frozen, hashable, and strict about its keys."""

from collections.abc import Iterator
from contextlib import contextmanager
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


class Options(BaseModel):
    """The base of config sections. Each field declares its range, default and help, once."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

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
