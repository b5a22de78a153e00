"""Enlarge photos by any factor on a CPU: clean edges, no invented detail.

Everything public is named here. The modules are imported on first use, which keeps the command's
help and its config errors quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from upscale.api import resize, resize_with_uncertainty, rotate, stack
    from upscale.batch import Outcome, resize_file, resize_folder
    from upscale.config import Config, load_config
    from upscale.core.errors import ConfigError, UpscaleError
    from upscale.core.sensor import Sensor
    from upscale.linear.error_kernel import error_kernel

__all__ = [
    "Config",
    "ConfigError",
    "Outcome",
    "Sensor",
    "UpscaleError",
    "error_kernel",
    "load_config",
    "resize",
    "resize_file",
    "resize_folder",
    "resize_with_uncertainty",
    "rotate",
    "stack",
]

_MODULES = {
    "api": ("resize", "resize_with_uncertainty", "rotate", "stack"),
    "batch": ("Outcome", "resize_file", "resize_folder"),
    "config": ("Config", "load_config"),
    "core.errors": ("ConfigError", "UpscaleError"),
    "linear.error_kernel": ("error_kernel",),
    "core.sensor": ("Sensor",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("upscale")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"upscale.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'upscale' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
