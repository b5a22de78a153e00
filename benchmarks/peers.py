"""Every method that is timed, as a function from RGB pixels and a (width, height) to a job.

Conversions to a peer's own image type happen before the job, so they are not timed.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import cv2
import numpy as np
import pic_scale
import pyvips
from numpy.typing import NDArray
from PIL import Image
from programs import WORKERS
from scipy import ndimage

import upscale
from upscale.core.grid import Size

Pixels = NDArray[np.uint8]
Job = Callable[[], Any]

BASELINE = "Pillow Lanczos"
PRESETS = ("fast", "madani", "photo", "aqua", "best", "crisp")


def _preset(name: str, pixels: Pixels, size: Size) -> Job:
    return partial(upscale.resize, pixels, size=size, config=name, jobs=WORKERS)


def _pillow(pixels: Pixels, size: Size) -> Job:
    return partial(Image.fromarray(pixels).resize, size, Image.Resampling.LANCZOS)


def _opencv(method: int, pixels: Pixels, size: Size) -> Job:
    cv2.setNumThreads(WORKERS)
    return partial(cv2.resize, pixels, size, interpolation=method)


def _pic_scale(pixels: Pixels, size: Size) -> Job:
    image = Image.fromarray(pixels)
    return partial(pic_scale.resize, image, size, pic_scale.Resampling.LANCZOS, workers=WORKERS)


def _vips(pixels: Pixels, size: Size) -> Job:
    pyvips.cache_set_max(0)
    image = pyvips.Image.new_from_array(pixels)
    across, down = size[0] / image.width, size[1] / image.height
    return lambda: image.resize(across, vscale=down, kernel="lanczos3").numpy()


def _scipy(pixels: Pixels, size: Size) -> Job:
    def zoom(plane: Pixels) -> Pixels:
        factors = np.divide(size[::-1], plane.shape)
        exact = ndimage.zoom(plane, factors, np.float32, mode="reflect", grid_mode=True)
        return np.rint(exact.clip(0, 255)).astype(np.uint8)

    return lambda: np.dstack([zoom(plane) for plane in np.moveaxis(pixels, 2, 0)])


METHODS: dict[str, Callable[[Pixels, Size], Job]] = {
    **{name: partial(_preset, name) for name in PRESETS},
    BASELINE: _pillow,
    "OpenCV cubic": partial(_opencv, cv2.INTER_CUBIC),
    "OpenCV Lanczos": partial(_opencv, cv2.INTER_LANCZOS4),
    "pic-scale Lanczos": _pic_scale,
    "pyvips": _vips,
    "scipy.ndimage": _scipy,
}
