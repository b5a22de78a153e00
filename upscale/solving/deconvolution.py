"""Non-blind deconvolution of a PSF that no cascade was fitted for: motion, defocus, or any table.

A linear recovery makes the start. The plug-and-play rounds of `solver.py` follow, at noise levels
that fall geometrically, as in DPIR (Zhang and others, 2021). The constants were chosen by PSNR, on
images split off from the training set, behind random shakes, discs, ghosts and tables.
"""

import numpy as np

from upscale.core.arrays import Bounds, Plane, Planes
from upscale.core.grid import doubling
from upscale.core.sensor import Sensor
from upscale.learned.bank import Cascade
from upscale.linear import colour
from upscale.linear.resample import regrid
from upscale.solving.representers import FrameDataTerm, representers
from upscale.solving.solver import half_quadratic_splitting

_ROUGHNESS, _ROUGHNESS_OF_CHROMA = 250, 35
"""The variance of the differences between a sharp photo's neighbours, in squared levels."""
_FIRST_STEPS, _STEPS = 12, 2

_ROUNDS, _FIRST_NOISE, _LAST_NOISE = 8, 18, 3.2
"""The number of rounds, and the levels of noise that are removed in the first and in the last."""
_VARIANCE_FACTOR = 5
"""The variance of a round's guess, in multiples of that of the noise which the round removes."""
_LAST_VARIANCE_FACTOR = 3
_CHROMA_NOISE = 1.5


def recover(planes: Planes, sensor: Sensor, classes: Cascade | None, bounds: Bounds) -> Planes:
    """Deconvolve luma, chroma and alpha to twice the size. Without `classes` it is linear."""
    noise, footprint = sensor.noise or 0, sensor.model_copy(update={"noise": None})
    smooth = representers(footprint, planes.shape[1:], is_smooth=True)
    starts = np.empty((len(planes), *np.multiply(2, smooth.shape)), np.float32)
    for number, observed in enumerate(planes):
        is_chroma = len(planes) >= 3 and number in (1, 2)
        guess = regrid(smooth.extrapolate(observed), doubling(smooth.shape))
        roughness = _ROUGHNESS_OF_CHROMA if is_chroma else _ROUGHNESS
        starts[number] = FrameDataTerm(smooth, observed, noise).proximal_step(
            guess, roughness, _FIRST_STEPS
        )
    if classes:
        white = representers(footprint, planes.shape[1:], is_smooth=False)
        luma = _plug_and_play(FrameDataTerm(white, planes[0], noise), starts[0], classes, bounds)
        starts[1:] += colour.slopes(starts) * (luma - starts[0])
        starts[0] = luma
        if len(planes) >= 3:
            starts[1:3] -= colour.chroma_noise(starts[:3], _CHROMA_NOISE * noise**0.5)
    return np.ascontiguousarray(starts[:, *smooth.inside])


def _plug_and_play(
    data_term: FrameDataTerm, luma: Plane, classes: Cascade, bounds: Bounds
) -> Plane:
    sigmas = np.geomspace(_FIRST_NOISE, _LAST_NOISE * data_term.noise**0.75, _ROUNDS).tolist()
    rounds = [(_VARIANCE_FACTOR * sigma**2, sigma) for sigma in sigmas]
    luma = half_quadratic_splitting(data_term, luma, rounds, _STEPS, classes, bounds)
    # What the last cleaning took of real detail, a last fit gives back.
    return data_term.proximal_step(luma, _LAST_VARIANCE_FACTOR * data_term.noise, _STEPS)
