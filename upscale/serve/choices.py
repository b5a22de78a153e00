"""What the page's controls say, as the command's settings, as a YAML file and as a command."""

import shlex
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

SETTINGS_FILE = "upscale-settings.yaml"

_SENSOR_KEYS = "shape", "blur", "sharpening", "motion", "defocus"


class Choices(Options):
    """All that a request can set. None of it names a file, and None leaves a key to the preset."""

    preset: str = "photo"
    scale: str | None = None
    """As typed after `--scale`."""
    size: str | None = None
    """As typed after `--size`."""
    format: str | None = None
    quality: int | None = None
    crispness: float | None = None
    sharpness: float | None = None
    denoise: float | None = None
    shape: Shape | None = None
    blur: float | None = None
    sharpening: float | None = None
    motion: tuple[float, float] | None = None
    defocus: float | None = None

    def settings(self) -> Settings:
        """Raises `UpscaleError` with the message that the command has for the same mistake."""
        scale = None if self.scale is None else parse_scale(self.scale)
        return Settings.of(vars(self) | {"scale": scale, "config": self._document()})

    def command(self) -> str:
        """The command that does the same to the folder `photos`, given the YAML file."""
        sizing = self.settings().sizing
        flags: dict[str, Any] = {"-c": SETTINGS_FILE}
        if isinstance(sizing, Factor):
            flags["-s"] = (self.scale or "2").strip()
        else:
            flags["--size"] = (self.size or "").strip()
        flags |= _without_none({"--format": self.format, "--quality": self.quality})
        return shlex.join(["upscale", "photos", *(str(w) for flag in flags.items() for w in flag)])

    def yaml(self) -> str:
        """A config file. What was left alone is left out, and so is estimated for each photo."""
        # A size or a factor may have been typed with line breaks in it.
        command = " ".join(self.command().split())
        header = f"# To enlarge the folder `photos` with these settings:\n#   {command}\n"
        return header + yaml.safe_dump(self._document(), sort_keys=False)

    def _document(self) -> dict[str, Any]:
        # `extends` would take any other name for a path.
        if self.preset not in presets():
            raise ConfigError(f"{self.preset!r} is no preset; choose {', '.join(presets())}")
        keys = {key: getattr(self, key) for key in ("crispness", "sharpness", "denoise")}
        keys["sensor"] = _without_none({key: getattr(self, key) for key in _SENSOR_KEYS}) or None
        return {"version": VERSION, "extends": self.preset, **_without_none(keys)}


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}
