"""The one value that says how an image was recorded. Stages read it, and never change it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, cast

import numpy as np

from upscale.acquisition.bilevel import Bilevel
from upscale.acquisition.estimate import (
    OCTAVES,
    WHITE_SPECTRUM,
    DegradationShares,
    Octaves,
    ToneFactors,
)
from upscale.acquisition.lattice import Lattices
from upscale.core.arrays import ramp
from upscale.core.levels import Range
from upscale.core.provenance import Compression
from upscale.core.psf import BlurSearch
from upscale.core.sensor import BOX, Sensor

Source = Literal["declared", "file", "estimated", "assumed"]
"""Where a part of an acquisition came from. `assumed` is the usual value, for lack of evidence."""


@dataclass(frozen=True)
class Acquisition:
    """How one image was recorded. Shares run from 0 to 1, and errors are RMS values in levels."""

    sensor: Sensor
    """The footprint, blur, sharpening and noise, with nothing left as `auto`."""
    sources: Mapping[str, Source]
    """Where `footprint`, `blur`, `sharpening`, `noise`, `camera` and `range` each came from."""
    values: Range
    compression: Compression | None = None
    """The JPEG compression that the file states, if any."""

    losses: tuple[float, float, float] = (0, 0, 0)
    """Luma's errors from JPEG, other codecs and dither, whether or not the file says so."""
    spectrum: Octaves = WHITE_SPECTRUM
    """The share of luma's errors that is left in each octave."""
    tones: ToneFactors = field(default_factory=ToneFactors)
    chroma_degradation: Octaves = (0,) * OCTAVES
    """Chroma's errors in each octave."""
    subsampled: float = 0
    """How far chroma has lost the finer half of its resolution."""

    lens: float = 0
    """How far blur and sharpening were estimated: 0 if none were found, or all are declared."""
    optical: float = 0
    """The probability that a lens or a scanner has blurred the picture, whatever is declared."""
    aliasing: float = 0
    shaken: float = 0
    """The probability that the camera moved during the exposure. Only a hint depends on it."""
    camera: float = 0
    """How far the pixels are a camera's own, and no reduction by software."""
    drawn: float = 0
    bilevel: Bilevel = field(default_factory=Bilevel)
    native_grid: Lattices | None = None
    """The pixel grid from before an earlier enlargement. The other fields then describe that."""
    blur: BlurSearch | None = None
    """What `deblur` found, if it looked."""

    @property
    def noise(self) -> float:
        return self.sensor.noise or 0

    @property
    def degradation(self) -> float:
        """All of luma's errors together."""
        return math.hypot(self.noise, *self.losses)

    @property
    def kinds(self) -> DegradationShares:
        powers = np.square([self.noise, *self.losses])
        return (
            DegradationShares(*(powers / powers.sum()).tolist())
            if powers.any()
            else DegradationShares()
        )

    @property
    def graininess(self) -> float:
        """How far the errors are coarse. Halving leaves half of white noise, and less of JPEG's."""
        return ramp(self.spectrum[1] - 0.03 * self.kinds.noise, 0.495, 0.55)

    @property
    def seems_shaken(self) -> bool:
        """Whether to suggest `deblur`: the photo may well be shaken, and nothing undoes that."""
        return self.shaken > 0.3 and not (
            self.blur or self.sensor.weights or self.sensor.is_smeared
        )

    @property
    def quantisation_error(self) -> float:
        """What compression did to luma's low frequencies, which have about half of its error."""
        stated = self.compression.luma_error if self.compression else 0
        return max(stated, round(2 * math.hypot(*self.losses)) / 4)

    @property
    def is_described(self) -> bool:
        """Whether the user has said anything of how it was recorded."""
        return "declared" in self.sources.values()

    @property
    def names_camera(self) -> bool:
        """Whether the user or the file says that a camera took it."""
        return self.sources["camera"] in ("declared", "file")

    @property
    def is_exact(self) -> bool:
        """Whether the pixels can be taken as exact measurements by `sensor`."""
        return not (self.degradation or self.compression or self.camera or self.lens)

    def without_degradation(self) -> "Acquisition":
        """This acquisition without its noise and compression errors."""
        sensor = self.sensor.model_copy(update={"noise": None})
        zeros: dict[str, Any] = {"losses": (0, 0, 0), "chroma_degradation": (0,) * OCTAVES}
        return replace(self, sensor=sensor, compression=None, subsampled=0, **zeros)

    def deconvolved(self) -> "Acquisition":
        """This acquisition once its PSF and its errors have been undone, at the same size."""
        sources = {**self.sources, "footprint": "declared", "blur": "assumed", "noise": "declared"}
        sensor = BOX.model_copy(update={"offset": self.sensor.offset})
        return Acquisition(sensor, cast(Mapping[str, Source], sources), self.values)

    @property
    def _content(self) -> str:
        return (
            "two tones" if self.bilevel.share > 0.5 else "drawing" if self.drawn > 0.5 else "photo"
        )

    def record(self) -> dict[str, Any]:
        """Plain values for JSON. Each part that has a source is a `value` and that `source`."""
        sensor, compression = self.sensor, self.compression
        values = {
            "footprint": "weights" if sensor.weights else sensor.shape,
            "blur": list(sensor.blur),
            "sharpening": sensor.sharpening or 0,
            "noise": self.noise,
            "camera": self.camera > 0.5,
            "range": [self.values.black, self.values.white],
        }
        return {
            **{part: {"value": values[part], "source": self.sources[part]} for part in values},
            "motion": list(sensor.motion),
            "defocus": sensor.defocus,
            "jpeg_error": round(compression.luma_error, 2) if compression else None,
            "subsampling": list(compression.subsampling) if compression else [1, 1],
            "content": self._content,
            "damage": round(self.degradation, 2),
            "enlarged_by": [round(x.pitch, 2) for x in self.native_grid[::-1]]
            if self.native_grid
            else None,
            "history": self._history(),
            "seems_shaken": self.seems_shaken,
            "deblur": self.blur.record() if self.blur else None,
        }

    def _history(self) -> list[str]:
        """Phrases for the degradations that were found, and that a sensor's keys do not express."""
        found = []
        if self.native_grid:
            pitches = dict.fromkeys(f"{each.pitch:.2g}" for each in self.native_grid[::-1])
            way = "in blocks" if self.native_grid[0].is_blocks else "smoothly"
            found.append(f"enlarged {'x'.join(pitches)} times before, {way}")
        if self.kinds.noise * self.graininess > 0.3 and self.noise > 1:
            found.append("coarse grain")
        names = "JPEG", "video, WebP or AVIF", "dither or few tones"
        for name, share, error in zip(names, self.kinds[1:], self.losses, strict=True):
            if share > 0.2 and error >= 0.5:
                found.append(f"damage from {name} of {error:.1f} levels")
        if self.aliasing > 0.15 and self.lens:
            found.append("jagged edges")
        if self.sources["sharpening"] == "estimated" and (self.sensor.sharpening or 0) > 0.7:
            found.append("halos")
        return found

    def __str__(self) -> str:
        sensor, sources = self.sensor, self.sources
        footprint = "a table of weights" if sensor.weights else sensor.shape
        parts = [f"sensor {footprint} ({sources['footprint']})"]
        if any(sensor.blur):
            blur = "x".join(f"{each:g}" for each in dict.fromkeys(sensor.blur))
            parts.append(f"blur {blur} ({sources['blur']})")
        if any(sensor.motion):
            parts.append("motion {:g}, {:g} (declared)".format(*sensor.motion))
        if sensor.defocus:
            parts.append(f"defocus {sensor.defocus:g} (declared)")
        if self.blur:
            parts.append(str(self.blur))
        if sensor.sharpening:
            parts.append(f"sharpening {sensor.sharpening:g} ({sources['sharpening']})")
        parts += [f"noise {self.noise:g} ({sources['noise']})", *self._history()]
        if self.compression and self.compression.subsampling != (1, 1):
            parts.append("subsampled chroma {}x{}".format(*self.compression.subsampling))
        if sources["range"] != "assumed":
            parts.append(
                f"range {self.values.black:g} to {self.values.white:g} ({sources['range']})"
            )
        if self.camera > 0.5:
            parts.append(f"a camera's pixels ({sources['camera']})")
        if self._content != "photo":
            parts.append("a drawing" if self._content == "drawing" else self._content)
        return ", ".join(parts)
