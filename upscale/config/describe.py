"""Configs and sensors written out for people, as commented YAML."""

import textwrap
from collections.abc import Iterator
from typing import Any

import yaml

from upscale.config.keys import allowed_values, help_of, section
from upscale.config.loading import VERSION
from upscale.config.schema import Config
from upscale.core.options import Options
from upscale.core.sensor import Sensor

_WIDTH = 98
_INDENT = "  "


def to_yaml(value: Config | Sensor, description: str = "") -> str:
    """The text of a file that spells out every key, with its help, and loads back equal."""
    header = [f"version: {VERSION}"]
    if description:
        header.append(f"description: {inline(description)}")
    return "\n".join([*header, *_commented(value, "")]) + "\n"


def _commented(options: Options, indent: str) -> Iterator[str]:
    model = type(options)
    for key in model.model_fields:
        value, inner = getattr(options, key), section(model, key)
        if not indent:
            yield ""
        remark = help_of(model, key)
        if inner and value is None:
            remark += " To turn it on, remove `null` and uncomment the keys below."
        elif not inner:
            words = allowed_values(model, key)
            remark += f" {words[0].upper()}{words[1:]}."
        start = f"{indent}# "
        yield from textwrap.wrap(remark, _WIDTH, initial_indent=start, subsequent_indent=start)
        if isinstance(value, Options):
            yield f"{indent}{key}:"
            yield from _commented(value, indent + _INDENT)
        elif isinstance(value, tuple) and isinstance(value[0], tuple):
            yield f"{indent}{key}:"
            yield from (f"{indent}{_INDENT}- {inline(row)}" for row in value)
        else:
            yield f"{indent}{key}: {inline(value)}"
            for name, field in inner.model_fields.items() if inner else ():
                yield f"{indent}{_INDENT}# {name}: {inline(field.default)}"


def inline(value: Any) -> str:
    """`value` as YAML on one line. Inside a list, the dumper adds no end-of-document marker."""
    style = '"' if isinstance(value, str) and not value.isidentifier() else None
    text = yaml.safe_dump(
        [value], default_flow_style=True, default_style=style, allow_unicode=True, width=2**30
    )
    return text.strip()[1:-1]
