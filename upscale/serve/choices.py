"""Turns the values of the page's controls into settings, a YAML config and a command line."""

from typing import Any

import yaml

from upscale.batch.sizing import Factor
from upscale.batch.tasks import Settings
from upscale.config import presets
from upscale.config.loading import VERSION
from upscale.core.errors import ConfigError
from upscale.core.grid import parse_scale
from upscale.core.options import Options
from upscale.core.sensor import Shape
from upscale.core.shell import command_line

SETTINGS_FILE = "upscale-settings.yaml"

_SENSOR_KEYS = "shape", "blur", "sharpening", "motion", "defocus"


class Choices(Options):
    """The values of the page's controls. None may name a file; unset ones follow the preset."""

    preset: str = "photo"
    scale: str | None = None
    """The factor, as it would be typed after `--scale`."""
    size: str | None = None
    """The result's size, as it would be typed after `--size`."""
    format: str | None = None
    quality: int | None = None
    deblur: bool | None = None
    crispness: float | None = None
    freedom: float | None = None
    sharpness: float | None = None
    denoise: float | None = None
    shape: Shape | None = None
    blur: float | None = None
    sharpening: float | None = None
    motion: tuple[float, float] | None = None
    defocus: float | None = None

    def settings(self, network: str | None = None) -> Settings:
        """These choices, with the server's `network`, as settings. A mistake raises."""
        scale = None if self.scale is None else parse_scale(self.scale)
        return Settings.of(vars(self) | {"scale": scale, "config": self._document(network)})

    def command(self) -> str:
        """The command line that applies these choices, saved as YAML, to the folder `photos`."""
        sizing = self.settings().sizing
        flags: dict[str, Any] = {"-c": SETTINGS_FILE}
        if isinstance(sizing, Factor):
            flags["-s"] = (self.scale or "2").strip()
        else:
            flags["--size"] = (self.size or "").strip()
        flags |= _without_none({"--format": self.format, "--quality": self.quality})
        return command_line("upscale", "photos", *(word for flag in flags.items() for word in flag))

    def yaml(self, network: str | None = None) -> str:
        """These choices as a config file. Unset keys are left out, to be estimated per photo."""
        # A size or a factor may have been typed with line breaks in it.
        command = " ".join(self.command().split())
        header = f"# To enlarge the folder `photos` with these settings:\n#   {command}\n"
        return header + yaml.safe_dump(self._document(network), sort_keys=False)

    def _document(self, network: str | None) -> dict[str, Any]:
        # `extends` would take any other name for a path.
        if self.preset not in presets():
            raise ConfigError(f"{self.preset!r} is no preset; choose {', '.join(presets())}")
        keys = {key: getattr(self, key) for key in ("deblur", "crispness", "sharpness", "denoise")}
        keys["sensor"] = _without_none({key: getattr(self, key) for key in _SENSOR_KEYS}) or None
        keys["network"] = _without_none({"model": network, "freedom": self.freedom}) or None
        return {"version": VERSION, "extends": self.preset, **_without_none(keys)}


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
