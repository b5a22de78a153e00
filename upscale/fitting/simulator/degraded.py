"""A picture on its way through the simulator, with each kind of degradation kept apart."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import cv2
import numpy as np

from upscale.core.arrays import Bytes, Plane, Planes
from upscale.core.provenance import Compression

Cause = Literal["noise", "jpeg", "codec", "dither", "overlay"]


@dataclass(frozen=True)
class Degraded:
    """A picture as the sum of `clean` and each `degradation`, all square RGB planes."""

    clean: Planes
    """The scene after lenses and linear filters alone, without noise or compression."""
    degradation: dict[Cause, Planes] = field(default_factory=dict)
    compression: Compression | None = None
    """The JPEG tables that its file would have, if it were saved as it stands."""
    is_subsampled: bool = False
    """Whether its chroma has had half the resolution of its luma, or less."""
    jpeg_scale: float = 1
    """The ratio of JPEG's errors in a usual picture to those in this one."""

    @property
    def side(self) -> int:
        return self.clean.shape[1]

    @property
    def pixels(self) -> Planes:
        return sum(self.degradation.values(), self.clean)

    def filtered(self, linear: Callable[[Planes], Planes]) -> "Degraded":
        """The picture after a `linear` filter, which acts on `clean` and each degradation alike."""
        degradation = {cause: linear(planes) for cause, planes in self.degradation.items()}
        return replace(self, clean=linear(self.clean), degradation=degradation, compression=None)

    def with_error(self, cause: Cause, pixels: Planes) -> "Degraded":
        """The picture changed to `pixels`, with the difference put down to `cause`."""
        added = pixels - self.pixels + self.degradation.get(cause, np.float32(0))
        return replace(self, degradation={**self.degradation, cause: added}, compression=None)


def rms_of(errors: Sequence[Plane]) -> float:
    """The RMS of planes of errors where there are some, so a clipped sky does not dilute it."""
    cells = (len(errors[0]) // 16 + 1,) * 2
    powers = np.array([cv2.resize(e * e, cells, interpolation=cv2.INTER_AREA) for e in errors])
    return float(np.sqrt(np.sum(powers**1.5) / (np.sum(powers**0.5) + 1e-6)))


def as_image(planes: Planes) -> Bytes:
    """Convert RGB planes to an HxWx3 image of bytes, as a codec takes it."""
    return np.asarray(cv2.merge(list((planes.clip(0, 255) + np.float32(0.5)).astype(np.uint8))))


def as_planes(image: Bytes) -> Planes:
    return np.ascontiguousarray(np.moveaxis(image, 2, 0), np.float32)


def blurred(planes: Planes, sigma: float, across: float | None = None) -> Planes:
    """Blur planes by a Gaussian of `sigma`, which may have another sigma `across`."""
    sigmas = across or sigma, sigma
    return np.array(
        [
            cv2.GaussianBlur(p, (0, 0), sigmas[0], None, sigmas[1], cv2.BORDER_REFLECT)
            for p in planes
        ]
    )
