"""Make docs/images/deblur.jpg: a simulated shake, before and after `--deblur`.

The photo is scikit-image's cup of coffee (Rachel Michetti, CC0).
"""

import io

import numpy as np
from figures import save_panels
from PIL import Image
from scipy import ndimage
from skimage import data

import upscale

WIDTH = 17


def shaken(photo: np.ndarray) -> Image.Image:
    """The photo as a camera's JPEG, whose light moved along a hook."""
    time = np.linspace(-0.5, 0.5, 60)
    path = WIDTH * np.column_stack([1.6 * time**2 + 0.1 * np.sin(9 * time), time, 0 * time])
    light = (photo / 255) ** 2.2
    moved = [ndimage.shift(light, each, order=1, mode="reflect") for each in path - path.mean(0)]
    levels = np.random.default_rng(0).normal(255 * np.mean(moved, 0) ** (1 / 2.2), 1.5)
    Image.fromarray(levels.round().clip(0, 255).astype(np.uint8)).save(
        file := io.BytesIO(), "JPEG", quality=93
    )
    return Image.open(file)


if __name__ == "__main__":
    photo, crop = shaken(data.coffee()), np.s_[20:320, 110:560]
    sharp = upscale.resize(photo, 1, config={"extends": "photo", "deblur": True})
    panels = {"shaken.jpg": photo, "upscale shaken.jpg --deblur -s 1": sharp}
    save_panels("deblur.jpg", {caption: np.asarray(each)[crop] for caption, each in panels.items()})
