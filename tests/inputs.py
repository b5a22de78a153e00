"""Inputs whose truth is known: simulated cameras, JPEGs and lettering. They use no code of ours."""

import io
from functools import cache
from itertools import product

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal
from skimage.feature import match_template

from tests.reference import luma, psnr, reduce

MAKE = 0x010F


def in_bytes(values):
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def noisy(image, level):
    """`image` with Gaussian noise of sigma `level` in each channel, unrounded."""
    return image + np.random.default_rng(0).normal(0, level, image.shape)


def photographed(truth, blur=0.5, sharpening=0.6, noise=1, factor=2):
    """What a camera with box pixels records. `blur` is in those pixels."""
    soft = ndimage.gaussian_filter(truth.astype(float), blur * factor, axes=(0, 1))
    small = noisy(reduce(soft, [side // factor for side in truth.shape[:2]], "box"), noise)
    return in_bytes(small + sharpening * (small - ndimage.gaussian_filter(small, 1.3, axes=(0, 1))))


def jpeg(pixels, quality, *, by_camera=False, file=None, **options):
    """`pixels` saved as JPEG, and opened again. Its Exif says whether a camera took it."""
    exif, file = Image.Exif(), file or io.BytesIO()
    if by_camera:
        exif[MAKE] = "A make"
    Image.fromarray(pixels).save(file, "JPEG", quality=quality, exif=exif, **options)
    image = Image.open(file)
    image.load()
    return image


@cache
def lettering(ink="black", paper="white"):
    """Three lines of text, as a 192x384 RGB image."""
    image = Image.new("RGB", (384, 192), paper)
    lines = "Invoice 8031 B6\nfile not found\nSeventy-two km"
    ImageDraw.Draw(image).text((14, 6), lines, ink, ImageFont.load_default(48), spacing=12)
    return np.asarray(image)


def lanczos(image, truth):
    """Pillow's enlargement to the size of `truth`."""
    image = image if isinstance(image, Image.Image) else Image.fromarray(image)
    return np.asarray(image.resize(truth.shape[1::-1], Image.Resampling.LANCZOS))


def score(result, truth):
    """The PSNR of luma, away from the borders."""
    return psnr(luma(np.asarray(result))[4:-4, 4:-4], luma(truth)[4:-4, 4:-4])


def detail(image, radius=1.5):
    """The contrast of luma's fine detail."""
    plane = luma(np.asarray(image))
    return np.std(plane - ndimage.gaussian_filter(plane, radius))


def assert_no_seam(tiled, whole, factor, many_passes):
    """Assert that tiling left no lines. With `many_passes`, roundings may differ as faint grain."""
    difference = np.asarray(tiled, float) - whole
    assert psnr(difference, 0) > (51 if many_passes else 60)
    assert psnr(ndimage.uniform_filter(difference, round(2 * factor) + 1, axes=(0, 1)), 0) > 65


def texture(ours, plain, factor=3):
    """The ratio of `ours` to `plain` in fine contrast, in blocks where `plain`'s is middling."""

    def by_block(image):
        soft, softer = (ndimage.gaussian_filter(luma(image), s * factor) for s in (0.4, 1.2))
        blocks = np.lib.stride_tricks.sliding_window_view(soft - softer, (16 * factor,) * 2)
        return blocks[:: 16 * factor, :: 16 * factor].std(axis=(2, 3)).ravel() + 1e-3

    mine, theirs = by_block(ours), by_block(plain)
    return np.mean((mine / theirs)[np.argsort(theirs)[len(theirs) // 4 : 3 * len(theirs) // 4]])


def hand_path(width, seed):
    """The picture of a point behind a hand's shake that is `width` pixels across."""
    random, time = np.random.default_rng(seed), np.linspace(0, 1, 300)[:, None]
    waves = (np.sin(k * np.pi * time + random.uniform(0, 7, 2)) / k**1.5 for k in range(1, 5))
    path = random.normal(size=2) * time + sum(random.normal(size=2) * wave for wave in waves) / 2
    path = (path - path.mean(axis=0)) * width / np.ptp(path, axis=0).max()
    reach = int(np.abs(path).max()) + 1
    tents = np.maximum(1 - np.abs(np.arange(-reach, reach + 1)[:, None, None] - path), 0)
    return tents[..., 0] @ tents[..., 1].T / len(path)


def disc(radius):
    reach = int(radius) + 1
    shares = (radius + 0.5 - np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])).clip(0, 1)
    return shares / shares.sum()


def as_light(levels):
    return (np.asarray(levels) / 255) ** 2.2


def as_levels(light):
    return 255 * np.clip(light, 0, 1) ** (1 / 2.2)


def convolved(scene, psf):
    """An HxWxC scene behind a PSF of odd sides. It is mirrored beyond its borders."""
    padding = [(side // 2,) * 2 for side in psf.shape] + [(0, 0)]
    return signal.fftconvolve(np.pad(scene, padding, "symmetric"), psf[..., None], "valid")


def aligned_score(result, truth, border=16):
    """`score` at the best shift, to half a pixel, since a blur does not say where its centre is."""
    ours, inner = luma(np.asarray(result)), luma(truth)[border:-border, border:-border]
    y, x = np.unravel_index(match_template(ours, inner).argmax(), (2 * border + 1,) * 2)
    steps = product((-0.5, 0, 0.5), repeat=2)
    moved = (ndimage.shift(ours, (-y - down, -x - right), order=2) for down, right in steps)
    return max(psnr(each[: len(inner), : inner.shape[1]], inner) for each in moved)
