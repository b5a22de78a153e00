"""Taking noise, JPEG's blocks and a camera's halos out of the input, before it is enlarged."""

import numpy as np

from upscale.aqua import bank, learned
from upscale.aqua.colour import restore_chroma
from upscale.config.schema import Learned
from upscale.linear.banded import Plane
from upscale.linear.resample import Bounds, smooth
from upscale.pipeline.assumptions import Assumptions
from upscale.sensor import Sensor

_CAMERA_CONTRAST = np.float32(0.7)
"""Without its sharpening a photo looks washed out, so this much of its coarser part stays."""


def cleaned(
    luma: Plane, chromas: list[Plane], assumed: Assumptions, options: Learned | None, bounds: Bounds
) -> tuple[Plane, list[Plane]]:
    """Luma is cleaned by learned classes, if there are any. Chroma follows it."""
    if options and assumed.noise:
        cascade = getattr(bank.load_bank(options.bank), assumed.damage)
        clean = learned.denoise(cascade, luma, assumed.noise, bounds)
        removed, limit = luma - clean, 2 * assumed.noise
        if assumed.damage == "camera":
            clean += _CAMERA_CONTRAST * smooth(removed, (1, 2, 1))
        if assumed.damage != "jpeg":  # Grain is a texture. Blocks are not.
            clean += np.float32(options.grain) * np.clip(removed, -limit, limit)
        luma = clean
    noise, subsampling = assumed.chroma_noise, assumed.subsampling
    return luma, [restore_chroma(chroma, luma, noise, subsampling) for chroma in chromas]


def sensor_once_cleaned(assumed: Assumptions, options: Learned | None) -> Sensor:
    """The sensor that would have recorded the cleaned input."""
    if not (options and assumed.noise):
        return assumed.sensor
    footprint = assumed.sensor.model_copy(update={"noise": None})
    if assumed.damage == "camera" or footprint == bank.SENSOR:
        return bank.SENSOR
    # Some noise is left, and of a faint one all. Undoing a blur would bring it out again.
    left = max(assumed.noise / 3, min(assumed.noise, 1))
    return footprint.model_copy(update={"noise": left})
