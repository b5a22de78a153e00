"""Loads a config in layers: what a file extends, the file, the sensor, then single keys."""

import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, get_args

from upscale.config.keys import normalise_keys, validated
from upscale.config.messages import error_context, quoted, suggestion
from upscale.config.models import check_models, resolve_models, resolve_path
from upscale.config.reader import canonical_key, parse, read_mapping
from upscale.config.schema import Config
from upscale.core.errors import ConfigError
from upscale.core.sensor import Sensor, Shape, with_psf
from upscale.core.shipped import CONFIGS

VERSION = 1
"""The newest version of the format of config and sensor files."""

MAX_EXTENDS = 16

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Config
SensorSource = str | os.PathLike[str] | Mapping[str, Any] | Sensor

_SENSORS = CONFIGS / "sensors"
_HERE = Path()


def load_config(
    source: ConfigSource = "photo",
    *,
    sensor: SensorSource | None = None,
    overrides: Sequence[str] = (),
) -> Config:
    """A config from a preset's name, a path or a mapping, checked along with its models.

    `sensor` replaces the config's own. Each of `overrides`, as in `local.passes=2`, then sets one
    key. Model paths in the result are absolute. Raises ConfigError.
    """
    config = _config(source, _HERE, ())
    if sensor is not None:
        config = config.model_copy(update={"sensor": load_sensor(sensor)})
    if overrides:
        with error_context("--set"):
            config = _apply_layers(config, [_override(text) for text in overrides], _HERE)
    return config


def presets() -> dict[str, str]:
    """The name and description of each preset."""
    return _descriptions(CONFIGS)


def sensor_examples() -> dict[str, str]:
    """The name and description of each example sensor."""
    return _descriptions(_SENSORS)


@cache
def _shipped(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def _descriptions(folder: Path) -> dict[str, str]:
    files = _shipped(folder).items()
    return {name: read_mapping(path).get("description", "").strip() for name, path in files}


def _config(source: ConfigSource, folder: Path, children: tuple[Path, ...]) -> Config:
    """Load a config. `children` are the files that extend it; paths are relative to `folder`."""
    if isinstance(source, Config):
        return _apply_layers(source, [], folder)
    if isinstance(source, Mapping):
        return _load_document(source, folder, children)
    if _name(source) in _shipped(CONFIGS):
        return _preset(_name(source))
    return _config_file(_file(source, folder, "preset", list(_shipped(CONFIGS))), children)


@cache
def _preset(name: str) -> Config:
    return _config_file(_shipped(CONFIGS)[name], ())


def _config_file(path: Path, children: tuple[Path, ...]) -> Config:
    with error_context(path):
        if path.resolve() in children:
            raise ConfigError("`extends` forms a cycle: this file is already being extended")
        if len(children) > MAX_EXTENDS:
            raise ConfigError(f"`extends` is chained more than {MAX_EXTENDS} files deep")
        return _load_document(read_mapping(path), path.parent, (*children, path.resolve()))


def _load_document(document: Mapping[str, Any], folder: Path, children: tuple[Path, ...]) -> Config:
    values = _without_header(document, "extends")
    base = Config()
    if (parent := document.get("extends")) is not None:
        with error_context("extends"):
            base = _config(parent, folder, children)
    return _apply_layers(base, [values], folder)


def _apply_layers(base: Config, layers: Sequence[Mapping[str, Any]], folder: Path) -> Config:
    values = base.model_dump()
    for layer in layers:
        for key, value in normalise_keys(Config, layer).items():
            if key == "sensor":
                values[key] = _changed_sensor(values[key], value, folder)
            elif isinstance(value, dict) and isinstance(values[key], dict):
                values[key] |= value
            else:
                values[key] = value.model_dump() if hasattr(value, "model_dump") else value
    resolve_models(values, folder)
    values["sensor"] = _with_table(values["sensor"], folder)
    config = validated(Config, values)
    check_models(config)
    return config


def _changed_sensor(old: dict[str, Any], change: Any, folder: Path) -> dict[str, Any]:
    if not isinstance(change, dict):
        with error_context("sensor"):
            return load_sensor(change, folder).model_dump()
    # A shape and a table exclude each other, so the new one displaces the inherited one.
    if "shape" in change:
        return old | {"weights": None, "cells": None} | change
    if change.get("weights") is not None:
        return old | {"shape": "auto"} | change
    return old | change


def _with_table(sensor: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A sensor's keys, with `weights` read from the image of a PSF if it is a path."""
    if not isinstance(path := sensor.get("weights"), str):
        return sensor
    from upscale.config.psf_images import read_psf

    cells = 1 if sensor.get("cells") is None else sensor["cells"]
    declared, file = validated(Sensor, sensor | {"cells": cells}), resolve_path(path, folder)
    with error_context("weights"), error_context(file):
        return with_psf(declared, read_psf(file)).model_dump()


def _override(text: str) -> dict[str, Any]:
    name, equals, written = text.partition("=")
    if not equals or not name.strip():
        raise ConfigError(f"expected KEY=VALUE, as in local.passes=2, not {quoted(text)}")
    if not written.strip():
        raise ConfigError(f"{quoted(text)} has no value; write null to unset a key")
    with error_context(name):
        value = parse(written)
    for key in reversed(name.split(".", 2)):
        value = {key: value}
    return value


def load_sensor(source: SensorSource, folder: Path = _HERE) -> Sensor:
    """A sensor from a shape's name, an example's name, a mapping, or a path from `folder`."""
    if isinstance(source, Sensor):
        is_loaded = not isinstance(source.weights, str)
        return source if is_loaded else load_sensor(source.model_dump(), folder)
    if isinstance(source, Mapping):
        return validated(
            Sensor, _with_table(normalise_keys(Sensor, _without_header(source)), folder)
        )
    name, shapes, examples = _name(source), get_args(Shape), _shipped(_SENSORS)
    if name in shapes:
        return validated(Sensor, {"shape": name})
    path = examples.get(name) or _file(source, folder, "sensor", [*shapes, *examples])
    with error_context(path):
        return load_sensor(read_mapping(path), path.parent)


def _without_header(document: Mapping[str, Any], *more: str) -> dict[str, Any]:
    """A file's settings, without `version`, `description` and `more`. The version is checked."""
    header = ("version", "description", *more)
    version = document.get("version", VERSION)
    if isinstance(version, int | float) and version > VERSION:
        raise ConfigError(
            f"version {version} is newer than this upscale reads ({VERSION}); upgrade upscale"
        )
    if str(version) not in ("1", "1.0"):
        raise ConfigError(f"version must be {VERSION}, not {quoted(version)}")
    values = {key: value for key, value in document.items() if key not in header}
    for key in values:
        if hint := suggestion(canonical_key(key), header, cutoff=0.75):
            raise ConfigError(f"unknown key {quoted(key)}{hint}")
    return values


def _name(source: object) -> str:
    return source.strip().lower() if isinstance(source, str) else ""


def _file(source: object, folder: Path, kind: str, names: Sequence[str]) -> Path:
    choices = f"choose {', '.join(names)}, or the path of a YAML file"
    if not isinstance(source, str | os.PathLike) or not str(source).strip():
        raise ConfigError(f"{quoted(source)} is no {kind}; {choices}")
    path = resolve_path(source, folder)
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a long name)
        hint = suggestion(path.stem, names)
        raise ConfigError(f"no {kind} or file named {quoted(str(source))}{hint}; {choices}")
    return path
