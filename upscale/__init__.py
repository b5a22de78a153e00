"""Enlarge photos by any factor on a CPU."""

from importlib import import_module
from typing import Any

_HOMES = {
    "Config": "config",
    "ConfigError": "errors",
    "Sensor": "sensor",
    "UpscaleError": "errors",
    "resize": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'upscale' has no attribute {name!r}")
    return getattr(import_module(f"upscale.{_HOMES[name]}"), name)
