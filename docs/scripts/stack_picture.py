"""Make docs/images/stack.png: a simulated burst of small print, from one frame and from all.

The page is scikit-image's sample `page`. Each frame averages blocks of 3x3 of its pixels, from a
random shift, and gets noise.
"""

import numpy as np
from figures import save_panels
from PIL import Image
from scipy import ndimage
from skimage import data

import upscale

FACTOR, COUNT = 3, 16


def frame(page: np.ndarray, random: np.random.Generator) -> np.ndarray:
    moved = ndimage.shift(page.astype(float), random.uniform(-3, 3, 2), mode="reflect")
    blocks = moved.reshape(len(page) // FACTOR, FACTOR, -1, FACTOR).mean(axis=(1, 3))
    return np.rint(blocks + random.normal(0, 1.5, blocks.shape)).clip(0, 255).astype(np.uint8)


if __name__ == "__main__":
    random = np.random.default_rng(0)
    frames = [frame(data.page()[:189, :384], random) for _ in range(COUNT)]
    stacked = upscale.stack(frames, FACTOR, reference=0)
    panels = {
        "Lanczos": np.asarray(Image.fromarray(frames[0]).resize((384, 189), Image.LANCZOS)),
        "upscale, one frame": upscale.resize(frames[0], FACTOR),
        f"upscale stack, {COUNT} frames": stacked,
    }
    save_panels("stack.png", {name: each[6:126, 90:380] for name, each in panels.items()})
