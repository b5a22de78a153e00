"""Make docs/images/stages.png: a piece of a JPEG photo after each stage of the default.

The photo is scikit-image's sample of the astronaut Eileen Collins (NASA, public domain).
"""

import io

import numpy as np
from figures import save_panels
from PIL import Image
from skimage import data

from upscale.config import load_config
from upscale.files.pillow import provenance_of
from upscale.jobs import enlargement
from upscale.learned import correction
from upscale.plan.stages import Work, recovering

FACTOR, SIDE = 4, 176
PIECE = np.s_[344:388, 140:184]


def panel(planes: np.ndarray, pixels_across: int) -> np.ndarray:
    """The piece of a plane, or of RGB planes, as blocks."""
    scale = planes.shape[-1] // pixels_across
    rows, columns = (slice(part.start * scale, part.stop * scale) for part in PIECE)
    piece = np.rint(planes[..., rows, columns]).clip(0, 255).astype(np.uint8)
    image = Image.fromarray(np.moveaxis(piece, 0, 2) if piece.ndim == 3 else piece)
    return np.asarray(image.resize((SIDE, SIDE), Image.Resampling.NEAREST).convert("RGB"))


if __name__ == "__main__":
    Image.fromarray(data.astronaut()).save(file := io.BytesIO(), "JPEG", quality=85)
    photo = Image.open(file)
    size = FACTOR * photo.width, FACTOR * photo.height
    job = enlargement(np.asarray(photo), size, load_config(), provenance_of(photo))
    planes = np.moveaxis(np.asarray(photo), 2, 0).astype(np.float32, order="C")
    work, steps = Work(planes, job.grid, job.plan.bounds), {"Input": planes}
    for stage in job.plan.stages:
        stage(work)
        if isinstance(stage, recovering.Double):
            steps["1. Linear estimate, x2"] = correction.initial_estimate(
                work.observed[0], stage.cascade.sensor
            )
            steps["2. Classes, x2"] = work.estimate
        elif isinstance(stage, recovering.Refine):
            steps["3. Refined, x4"] = work.estimate
    steps["4. Colour follows"] = work.result
    save_panels("stages.png", {name: panel(each, photo.width) for name, each in steps.items()})
