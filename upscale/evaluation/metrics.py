"""PSNR and SSIM as the super-resolution literature reports them: on the luma of 8-bit images."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from upscale.core.arrays import Floats

SSIM_RADIUS = 5

_PEAK = 255
_STUDIO_LUMA = np.array([65.481, 128.553, 24.966]) / 255


def luma(pixels: NDArray[np.uint8]) -> Floats:
    """BT.601 luma of RGB, from 16 to 235. Grey is taken as it is."""
    return pixels.astype(float) if pixels.ndim == 2 else 16 + pixels @ _STUDIO_LUMA


def psnr(result: Floats, truth: Floats) -> float:
    """The peak signal-to-noise ratio in dB. Equal images get 168, so means and JSON stay valid."""
    return 10 * math.log10(_PEAK**2 / max(float(np.mean((result - truth) ** 2)), 1e-12))


def ssim(result: Floats, truth: Floats) -> float:
    """The structural similarity index, with its authors' 11x11 Gaussian window.

    Wang, Bovik, Sheikh and Simoncelli, "Image quality assessment: from error visibility to
    structural similarity", IEEE Transactions on Image Processing 13 (2004).
    """

    def local_mean(values: Floats) -> Floats:
        smooth = ndimage.gaussian_filter(values, 1.5, radius=SSIM_RADIUS)
        return smooth[SSIM_RADIUS:-SSIM_RADIUS, SSIM_RADIUS:-SSIM_RADIUS]

    a, b = local_mean(result), local_mean(truth)
    product, squares = a * b, a * a + b * b
    covariance = local_mean(result * truth) - product
    variances = local_mean(result * result + truth * truth) - squares
    dark, flat = (0.01 * _PEAK) ** 2, (0.03 * _PEAK) ** 2
    luminance = (2 * product + dark) / (squares + dark)
    structure = (2 * covariance + flat) / (variances + flat)
    return float(np.mean(luminance * structure))
