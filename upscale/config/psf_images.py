"""Reads a sensor's PSF from an image of a point, such as a star or a bead."""

import logging
from pathlib import Path

import numpy as np
from scipy import ndimage

from upscale.core.arrays import Floats, Pixels
from upscale.core.errors import ConfigError, UpscaleError
from upscale.files.failures import explain
from upscale.files.read import as_plain, decode, read_header
from upscale.linear.colour import LUMA

_log = logging.getLogger("upscale")
_MAX_MEGAPIXELS = 32
_THRESHOLD_SIGMAS = 4
"""How many standard deviations above the background a pixel must be to count as part of the PSF."""
_LEAST_CORRELATION = 0.99
"""The correlation with luma's PSF below which a colour has its own. Chosen on simulated beads."""
_FRINGES = "its colours have different PSFs, but luma's is undone in all, so colour fringes stay"
_CORNERS = [0, 0, -1, -1], [0, -1, 0, -1]


def read_psf(path: Path) -> Floats:
    """Read the image of a point as a PSF that sums to 1, and is centred on its centroid."""
    try:
        pages = as_plain(decode(read_header(path, _MAX_MEGAPIXELS))).frames
    except (OSError, UpscaleError) as error:
        cause, too_large, _ = explain(error, about=path).partition("; if that is meant")
        raise ConfigError(f"{cause}; crop it to one point" if too_large else cause) from error
    colours = _bright_on_dark(_best_focused(pages, path) if len(pages) > 1 else pages[0])
    psf = _without_background(colours @ LUMA if colours.shape[2] == 3 else colours[..., 0])
    if not psf.any():
        raise ConfigError("the picture is empty; if it shows a faint point, crop it to that point")
    if colours.shape[2] == 3 and any(_differs(colours[..., each], psf) for each in range(3)):
        _log.warning("%s: %s", path, _FRINGES, extra={"label": "warning"})
    psf = psf[ndimage.find_objects(np.uint8(psf > 0))[0]] / psf.sum()
    spares = np.subtract(psf.shape, 1) - np.rint(2 * np.array(ndimage.center_of_mass(psf)))
    return np.pad(psf, np.column_stack([spares, -spares]).clip(0).astype(int))


def _best_focused(pages: tuple[Pixels, ...], path: Path) -> Pixels:
    """The page of a focus stack whose PSF covers the least area."""
    psfs = (_without_background(_bright_on_dark(page).mean(axis=2)) for page in pages)
    sums, peaks = np.transpose([(psf.sum(), ndimage.uniform_filter(psf, 3).max()) for psf in psfs])
    # Far from focus only specks stand out from the noise. They are small too, but faint.
    best = int(np.argmax((peaks > peaks.max() / 2) * peaks / np.where(sums, sums, 1)))
    _log.debug("%s: the PSF is page %d of %d, the best focused", path, best + 1, len(pages))
    return pages[best]


def _bright_on_dark(page: Pixels) -> Floats:
    """A page as HxWx1 or HxWx3 floats, without alpha, and inverted if its point is dark."""
    channels = np.atleast_3d(page).astype(float)
    if not np.isfinite(channels).all():
        raise ConfigError("the picture has values that are NaN or infinite")
    white = max(np.iinfo(page.dtype).max if page.dtype.kind == "u" else 1, channels.max())
    colours = channels[..., : 3 if channels.shape[2] >= 3 else 1]
    colours = colours if channels.shape[2] % 2 else colours * channels[..., -1:] / white
    grey = colours.mean(axis=2)
    # A tightly cropped PSF may fill most of the border, but it leaves a corner dark.
    ground = max(grey[_CORNERS].min(), np.quantile(_border(grey), 0.25))
    smooth = ndimage.uniform_filter(grey, 3)
    is_dark = min(grey.shape) > 2 and ground - smooth.min() > smooth.max() - ground
    return white - colours if is_dark else colours


def _without_background(picture: Floats) -> Floats:
    """Subtract the background and drop specks. All is zero if no point stands out from noise."""
    if min(picture.shape) < 3:
        return picture.clip(0)
    border, inside = _border(picture), _border(np.pad(picture[1:-1, 1:-1], 1, "edge"))
    low, level, high = np.quantile(border, [0.25, 0.5, 0.75])
    noise = (high - low) / 1.35
    stands_out = picture.max() > level + 3 * _THRESHOLD_SIGMAS * noise
    # Noise spans about 20 times the lower quartile of its steps. Few pixels cannot show that.
    is_clean = picture.size < 50 or np.ptp(picture) >= 40 * np.quantile(abs(np.diff(picture)), 0.25)
    if np.mean(inside > border) > 0.8 or (is_clean and not stands_out):  # It reaches the border.
        level, noise = _level_under_tight_crop(picture), 0
    elif not stands_out:
        return np.zeros_like(picture)
    # The PSF's faint skirt is kept. Specks elsewhere, such as hot pixels, are not.
    is_signal = picture > level + _THRESHOLD_SIGMAS * noise
    parts, count = ndimage.label(ndimage.binary_dilation(is_signal, np.ones((3, 3))))
    light = ndimage.sum_labels(picture - level, parts, range(1, count + 1))
    return (picture - level).clip(0) * np.append(False, light > 0.03 * light.max(initial=0))[parts]


def _level_under_tight_crop(picture: Floats) -> float:
    """The background that leaves a separable PSF, in which peak * corner = across * down."""
    y, x = np.unravel_index(picture.argmax(), picture.shape)
    peak, corner = picture[y, x], picture[_CORNERS].mean()
    across, down = picture[y, [0, -1]].mean(), picture[[0, -1], x].mean()
    divisor = (peak - across) - (down - corner)
    if abs(divisor) <= 0.05 * (peak - corner):  # Any level suits a line. Take only a dark one.
        return picture.min() if picture.min() < peak / 5 else 0
    return min(max((peak * corner - across * down) / divisor, 0), corner)


def _differs(colour: Floats, psf: Floats) -> bool:
    """Whether a colour plane has a fair share of the light, and in another shape than `psf`."""
    one, other = (ndimage.uniform_filter(each, 3) for each in (_without_background(colour), psf))
    alike = _LEAST_CORRELATION * np.linalg.norm(one) * np.linalg.norm(other)
    return one.sum() > other.sum() / 2 and np.vdot(one, other) < alike


def _border(picture: Floats) -> Floats:
    return np.concatenate([picture[[0, -1]], picture[:, [0, -1]]], axis=None)
