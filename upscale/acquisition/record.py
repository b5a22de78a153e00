"""The one value that says how an image was recorded. Stages read it, and never change it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from upscale.levels import Range
from upscale.provenance import Compression
from upscale.sensor import Sensor

Source = Literal["declared", "file", "estimated", "assumed"]
"""Where a part came from. One that is `assumed` has its usual value, for lack of evidence."""

Content = Literal["photo", "drawing", "two tones"]


@dataclass(frozen=True)
class Acquisition:
    """Each part was decided on its own."""

    sensor: Sensor
    """The footprint, blur, sharpening and noise. None of them is left open."""
    sources: Mapping[str, Source]
    """For `footprint`, `blur`, `sharpening`, `noise`, `camera` and `range`."""
    values: Range
    by_camera: bool = False
    """The pixels are a camera's own, and no reduction by software."""
    compression: Compression | None = None
    content: Content = "photo"
    camera_odds: float = 0
    """From 0 to 1: how much it looks like a camera's, if it was not taken for one."""

    @property
    def noise(self) -> float:
        return self.sensor.noise or 0

    @property
    def rounding(self) -> float:
        """The error that compression left in luma, as a standard deviation in levels."""
        return self.compression.luma_error if self.compression else 0

    @property
    def is_estimated(self) -> bool:
        """Whether the camera's response rests on an estimate."""
        return "estimated" in (self.sources["blur"], self.sources["sharpening"])

    @property
    def is_drawn(self) -> bool:
        """Whether it looks drawn, and the user has not said how it was recorded."""
        return self.content != "photo" and "declared" not in self.sources.values()

    @property
    def is_exact(self) -> bool:
        """Whether the pixels can be taken as exact measurements by `sensor`."""
        return not (self.noise or self.compression or self.by_camera or self.is_estimated)

    def record(self) -> dict[str, Any]:
        """As plain values, for JSON. Each part that has a source is a `value` and that `source`."""
        sensor, compression = self.sensor, self.compression
        values = {
            "footprint": "weights" if sensor.weights else sensor.shape,
            "blur": list(sensor.blur),
            "sharpening": sensor.sharpening or 0,
            "noise": self.noise,
            "camera": self.by_camera,
            "range": [self.values.black, self.values.white],
        }
        return {
            **{part: {"value": values[part], "source": self.sources[part]} for part in values},
            "jpeg_error": round(self.rounding, 2) if compression else None,
            "subsampling": list(compression.subsampling) if compression else [1, 1],
            "content": self.content,
        }

    def __str__(self) -> str:
        sensor, sources = self.sensor, self.sources
        footprint = "a table of weights" if sensor.weights else sensor.shape
        parts = [f"sensor {footprint} ({sources['footprint']})"]
        if any(sensor.blur):
            blur = "x".join(f"{each:g}" for each in dict.fromkeys(sensor.blur))
            parts.append(f"blur {blur} ({sources['blur']})")
        if sensor.sharpening:
            parts.append(f"sharpening {sensor.sharpening:g} ({sources['sharpening']})")
        parts.append(f"noise {self.noise:g} ({sources['noise']})")
        if self.compression:
            parts.append(f"JPEG error {self.rounding:.1f}")
        if self.compression and self.compression.subsampling != (1, 1):
            parts.append("subsampled chroma {}x{}".format(*self.compression.subsampling))
        if sources["range"] != "assumed":
            parts.append(
                f"range {self.values.black:g} to {self.values.white:g} ({sources['range']})"
            )
        if self.by_camera:
            parts.append(f"a camera's pixels ({sources['camera']})")
        if self.content != "photo":
            parts.append(f"a {self.content}" if self.content == "drawing" else self.content)
        return ", ".join(parts)
