"""A picture on its way through a history, with each kind of damage kept apart."""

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
    """Its pixels are the sum of `clean` and all `degradation`. Each is a square of RGB planes."""

    clean: Planes
    """What the history's lenses and filters alone would have made of the scene."""
    degradation: dict[Cause, Planes] = field(default_factory=dict)
    compression: Compression | None = None
    """What its file would say, if it were saved as it stands."""
    is_subsampled: bool = False
    """Whether its chroma has had half the resolution of its luma, or less."""
    jpeg_scale: float = 1
    """What JPEG's errors are in a usual picture, as a multiple of what they are in this one."""

    @property
    def side(self) -> int:
        return self.clean.shape[1]

    @property
    def pixels(self) -> Planes:
        return sum(self.degradation.values(), self.clean)

    def filtered(self, linear: Callable[[Planes], Planes]) -> "Degraded":
        """After a linear step, which changes the picture and its damage alike."""
        degradation = {cause: linear(planes) for cause, planes in self.degradation.items()}
        return replace(self, clean=linear(self.clean), degradation=degradation, compression=None)

    def with_error(self, cause: Cause, pixels: Planes) -> "Degraded":
        """After a step that made it `pixels`."""
        added = pixels - self.pixels + self.degradation.get(cause, np.float32(0))
        return replace(self, degradation={**self.degradation, cause: added}, compression=None)


def rms_of(errors: Sequence[Plane]) -> float:
    """Their root mean square where there are some, so that a clipped sky does not dilute it."""
    cells = (len(errors[0]) // 16 + 1,) * 2
    powers = np.array([cv2.resize(e * e, cells, interpolation=cv2.INTER_AREA) for e in errors])
    return float(np.sqrt(np.sum(powers**1.5) / (np.sum(powers**0.5) + 1e-6)))


def as_image(planes: Planes) -> Bytes:
    """HxWx3, as a codec takes it."""
    return np.asarray(cv2.merge(list((planes.clip(0, 255) + np.float32(0.5)).astype(np.uint8))))


def as_planes(image: Bytes) -> Planes:
    return np.ascontiguousarray(np.moveaxis(image, 2, 0), np.float32)


def blurred(planes: Planes, sigma: float, across: float | None = None) -> Planes:
    """By a Gaussian, which may have another deviation `across`."""
    sigmas = across or sigma, sigma
    return np.array(
        [
            cv2.GaussianBlur(p, (0, 0), sigmas[0], None, sigmas[1], cv2.BORDER_REFLECT)
            for p in planes
        ]
    )
