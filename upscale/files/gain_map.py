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
    """The gain map's samples, HxW or HxWx3. They cover the same area as the photo."""
    segments: tuple[tuple[int, bytes], ...]
    """The JPEG segments that say how the samples map to gains."""

    def transformed(self, geometry: Geometry) -> "GainMap":
        """The gain map resized or rotated as its photo is, keeping the ratio of their sizes.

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
