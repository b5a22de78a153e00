"""Fit a kernel to some images, and try it on the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Plane
from upscale.core.grid import Axis
from upscale.core.sensor import Sensor, centred
from upscale.fitting.madani import fit_to_images
from upscale.fitting.toeplitz import KernelDesign
from upscale.linear.catalogue import load_kernel
from upscale.linear.kernel import Kernel
from upscale.linear.resample import measurement, resampler

MIN_SIDE = 32
"""Smaller images are mostly border."""

_HOLD_OUT_EVERY = 5


@dataclass(frozen=True)
class Trial:
    """A fitted kernel, and mean PSNRs in dB at x2 on images that the fit did not see."""

    kernel: Kernel
    held_out_count: int
    psnr: float
    spline_psnr: float


def fit_and_try(planes: Sequence[Plane], sensor: Sensor, design: KernelDesign) -> Trial:
    """Fit a kernel to grey images (0 to 255), and score it on every fifth, which is held out.

    Of a single image, the lower half is held out.
    """
    if len(planes) == 1:
        planes = np.array_split(planes[0], 2)[::-1]
    held_out = planes[::_HOLD_OUT_EVERY]
    training = [plane for index, plane in enumerate(planes) if index % _HOLD_OUT_EVERY]
    # Photos are taken either way up, so the kernel must not learn where the horizon lies.
    kernel = fit_to_images([*training, *(plane.T for plane in training)], sensor, design)
    psnr, spline_psnr = (
        float(np.mean([_psnr_at_x2(scheme, centred(sensor), plane) for plane in held_out]))
        for scheme in (kernel, load_kernel("bspline3"))
    )
    return Trial(kernel, len(held_out), psnr, spline_psnr)


def _psnr_at_x2(kernel: Kernel, sensor: Sensor, plane: Plane) -> float:
    down, across = (Axis(side // 2, side // 2 * 2, 2) for side in plane.shape)
    truth = np.ascontiguousarray(plane[: down.fine, : across.fine], dtype=np.float32)
    recorded = measurement(sensor, (down, across))(truth)
    recorded += np.random.default_rng(0).normal(0, sensor.noise or 0, recorded.shape)
    error = resampler(kernel, None, (down, across))(recorded.round()).clip(0, 255) - truth
    return float(10 * np.log10(255**2 / max(np.mean(error**2), 1e-6)))
