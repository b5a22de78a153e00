"""Make docs/images/before-after.png: Lanczos beside the default preset, with nothing set.

The photos are scikit-image's samples: the astronaut Eileen Collins (NASA, public domain) and a
cup of coffee (Rachel Michetti, CC0). Each is halved first, to stand for a small picture.
"""

import numpy as np
from figures import save_panels
from PIL import Image
from skimage import data

from upscale.config import load_config
from upscale.pipeline import enlarge

FACTOR = 4
WIDTH, HEIGHT = 440, 280
CORNERS = {"astronaut": (300, 110), "coffee": (480, 400)}


def panels(name: str, left: int, top: int) -> dict[str, np.ndarray]:
    photo = Image.fromarray(getattr(data, name)())
    small = photo.resize((photo.width // 2, photo.height // 2), Image.Resampling.BICUBIC)
    size = small.width * FACTOR, small.height * FACTOR
    crop = np.s_[top : top + HEIGHT, left : left + WIDTH]
    return {
        f"Lanczos, x{FACTOR}": np.asarray(small.resize(size, Image.Resampling.LANCZOS))[crop],
        f"upscale, x{FACTOR}": enlarge(np.asarray(small), size, load_config()).pixels[crop],
    }


if __name__ == "__main__":
    save_panels("before-after.png", *(panels(name, *at) for name, at in CORNERS.items()))
