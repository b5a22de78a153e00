"""Make docs/images/before-after.png: Lanczos beside the default preset, with nothing set.

The photos are enlarged as they are. They are scikit-image's samples: the astronaut Eileen Collins
(NASA, public domain) and a cup of coffee (Rachel Michetti, CC0).
"""

import numpy as np
from figures import save_panels
from PIL import Image
from skimage import data

import upscale

FACTOR = 4
WIDTH, HEIGHT = 440, 260
CORNERS = {"astronaut": (680, 300), "coffee": (1200, 900)}


def panels(name: str, left: int, top: int) -> dict[str, np.ndarray]:
    photo = Image.fromarray(getattr(data, name)())
    ours = upscale.resize(photo, FACTOR)
    crop = np.s_[top : top + HEIGHT, left : left + WIDTH]
    return {
        f"Lanczos, x{FACTOR}": np.asarray(photo.resize(ours.size, Image.Resampling.LANCZOS))[crop],
        f"upscale, x{FACTOR}": np.asarray(ours)[crop],
    }


if __name__ == "__main__":
    save_panels("before-after.png", *(panels(name, *at) for name, at in CORNERS.items()))
