"""Reads a sensor's `weights` from an image of its PSF, such as a star or a bead."""

from pathlib import Path
from typing import Any

import numpy as np

from upscale.core.arrays import Floats
from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.sensor import MAX_PSF_WIDTH, MAX_TABLE_CELLS

_MAX_MEGAPIXELS = 1
_THRESHOLD_SIGMAS = 4
"""How many standard deviations above the background a pixel must be to count as part of the PSF."""


def read_psf(path: Path) -> list[list[float]]:
    """Read the image of a PSF as a table of weights that sum to 1, centred on their centroid.

    A pixel to the right of a star gets that star's light, so it sees what is on its own left. The
    weights are therefore the picture turned by half a turn.
    """
    psf = _without_background(_brightness(path))
    if not psf.any():
        raise ConfigError(f"{path}: the picture is empty; it must show a bright point on dark")
    for axis in 0, 1:
        profile = psf.sum(axis=1 - axis)
        first, last = np.flatnonzero(profile)[[0, -1]]
        middle = round(2 * float(np.average(np.arange(len(profile)), weights=profile)))
        spare = int(first + last) - middle
        widths = [(max(spare, 0), max(-spare, 0)), (0, 0)]
        psf = np.pad(psf.take(range(first, last + 1), axis), widths[:: 1 - 2 * axis])
    if max(psf.shape) > MAX_TABLE_CELLS:
        raise ConfigError(
            f"{path}: its spread is {max(psf.shape)} cells across, but may span at most "
            f"{MAX_TABLE_CELLS} cells and {MAX_PSF_WIDTH} pixels; crop it to one point"
        )
    return list((psf[::-1, ::-1] / psf.sum()).tolist())


def _brightness(path: Path) -> Floats:
    from upscale.files.failures import explain, naming
    from upscale.files.read import as_plain, decode, read_header

    try:
        with naming(path):
            pixels: Any = as_plain(decode(read_header(path, _MAX_MEGAPIXELS))).pixels
    except OSError as error:
        raise ConfigError(explain(error)) from error
    except UpscaleError as error:
        hint = str(error).partition("; ")[0] + "; crop it to one point"
        raise ConfigError(hint if "megapixel" in hint else str(error)) from error
    channels = np.atleast_3d(pixels).astype(float)
    if not np.isfinite(channels).all():
        raise ConfigError(f"{path}: the picture has values that are NaN or infinite")
    colours = channels[..., : 3 if channels.shape[2] >= 3 else 1].mean(axis=2)
    return colours if channels.shape[2] % 2 else colours * channels[..., -1]


def _without_background(picture: Floats) -> Floats:
    """Subtract the background that the border shows, unless a tight crop has left none there."""
    border = np.concatenate([picture[[0, -1]], picture[:, [0, -1]]], axis=None)
    level = np.median(border)
    noise = 1.48 * np.median(np.abs(border - level))
    is_signal = picture > level + _THRESHOLD_SIGMAS * noise
    if not is_signal.any() or picture.max() < level + 3 * _THRESHOLD_SIGMAS * noise:
        return picture.clip(0) * (picture.min() < picture.max() / 2)
    from scipy import ndimage

    # The PSF's faint skirt is kept. Specks elsewhere, such as hot pixels, are not.
    parts, count = ndimage.label(ndimage.binary_dilation(is_signal, np.ones((3, 3))))
    light = ndimage.sum_labels(picture - level, parts, range(1, count + 1))
    return (picture - level).clip(0) * np.append(False, light > 0.03 * light.max())[parts]
