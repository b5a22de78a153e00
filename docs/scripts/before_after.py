"""Make docs/images/before-after.png: Lanczos, the default and `crisp`, with nothing else set.

The photos are scikit-image's samples: a cup of coffee (Rachel Michetti, CC0) as its camera took it,
and the astronaut Eileen Collins (NASA, public domain) as a JPEG that was resized and saved again.
"""

import io

import numpy as np
from figures import save_panels
from PIL import Image
from skimage import data

import upscale

FACTOR = 4
WIDTH, HEIGHT = 300, 240


def saved(image: Image.Image, quality: int) -> Image.Image:
    image.save(file := io.BytesIO(), "JPEG", quality=quality)
    return Image.open(file)


def panels(photo: Image.Image, what: str, left: int, top: int) -> dict[str, np.ndarray]:
    size = FACTOR * photo.width, FACTOR * photo.height
    results = {
        f"{what}: Lanczos": photo.resize(size, Image.Resampling.LANCZOS),
        "upscale": upscale.resize(photo, FACTOR),
        "upscale -c crisp": upscale.resize(photo, FACTOR, config="crisp"),
    }
    crop = np.s_[top : top + HEIGHT, left : left + WIDTH]
    return {caption: np.asarray(result)[crop] for caption, result in results.items()}


if __name__ == "__main__":
    passed_on = saved(saved(Image.fromarray(data.astronaut()), 50).resize((400, 400)), 85)
    save_panels(
        "before-after.png",
        panels(Image.fromarray(data.coffee()), "A camera's photo", 1270, 930),
        panels(passed_on, "Saved again twice", 550, 250),
    )
