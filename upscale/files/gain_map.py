"""A photo's HDR gain map: a second, often smaller picture that says how far to brighten it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from upscale.core.geometry import Geometry
from upscale.core.grid import scaled_size


@dataclass(frozen=True)
class GainMap:
    pixels: NDArray[np.uint8]
    """HxW or HxWx3. It covers the same area as the photo."""
    segments: tuple[tuple[int, bytes], ...]
    """The JPEG segments that say what its values mean."""

    def transformed(self, geometry: Geometry) -> "GainMap":
        """For the geometry's target, with as many of the photo's pixels to one of its own.

        Viewers stretch a gain map with a plain filter, and a cubic one serves here too.
        """
        if geometry.is_identity:
            return self
        image = Image.fromarray(self.pixels)
        size = scaled_size(geometry.target, min(image.width / geometry.source[0], 1))
        if geometry.is_resizing:
            return replace(self, pixels=np.asarray(image.resize(size, Image.Resampling.BICUBIC)))
        mapping = geometry.starting_from(image.size).then(Geometry.resizing(geometry.target, size))
        backward = mapping.inverse.matrix[:2].ravel().tolist()
        image = image.transform(size, Image.Transform.AFFINE, backward, Image.Resampling.BICUBIC)
        return replace(self, pixels=np.asarray(image))
