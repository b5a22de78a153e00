"""The usual super-resolution benchmark: reduce a photo, enlarge it again, and score the luma."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from upscale.config import Config
from upscale.core.arrays import Bytes
from upscale.core.errors import UpscaleError
from upscale.core.grid import Scale, Size, factors
from upscale.core.sensor import Sensor
from upscale.evaluation import metrics
from upscale.evaluation.methods import eight_bit, run_methods
from upscale.files import Picture, read_image
from upscale.files.picture import channels_of, size_of
from upscale.jobs.resize import measure


class Score(NamedTuple):
    psnr: float
    ssim: float
    seconds: float


class Protocol(NamedTuple):
    """How a photo is degraded before the methods get it."""

    scale: Scale
    sensor: Sensor
    """The sensor that reduces the photo and adds noise to it."""
    jpeg: int | None = None
    """The JPEG quality at which the reduced photo is compressed, or None for no compression."""


def score_photo(
    pixels: NDArray[Any],
    protocol: Protocol,
    configs: Mapping[str, Config],
    random: np.random.Generator,
    jobs: int | None = None,
) -> dict[str, Score]:
    """Degrade a photo, and score Lanczos and each config, less a border of one reduced pixel."""
    border = math.ceil(max(factors(protocol.scale)))
    truth, reduced_size = _crop_to_fit(eight_bit(_without_alpha(pixels)), protocol.scale)
    if min(size_of(truth)) <= 2 * (border + metrics.SSIM_RADIUS):
        width, height = size_of(pixels)
        raise UpscaleError(f"{width}x{height} is too small to score at this factor")
    degraded = _degrade(truth, reduced_size, protocol, random)
    inside = np.s_[border:-border, border:-border]
    expected = metrics.luma(truth[inside])
    scores = {}
    for outcome in run_methods(degraded.pixels, size_of(truth), configs, degraded.provenance, jobs):
        actual = metrics.luma(outcome.pixels[inside])
        scores[outcome.name] = Score(
            metrics.psnr(actual, expected), metrics.ssim(actual, expected), outcome.seconds
        )
    return scores


def mean_scores(photos: Sequence[Mapping[str, Score]]) -> dict[str, Score]:
    """Each method's mean score over the photos."""
    return {
        name: Score(*np.mean([photo[name] for photo in photos], axis=0).tolist())
        for name in photos[0]
    }


def _without_alpha(pixels: NDArray[Any]) -> NDArray[Any]:
    return pixels[..., :3] if channels_of(pixels) >= 3 else np.atleast_3d(pixels)[..., 0]


def _crop_to_fit(pixels: Bytes, scale: Scale) -> tuple[Bytes, Size]:
    """The largest crop that the factor divides, and its size once reduced."""
    across, down = (Fraction(factor).limit_denominator(20) for factor in factors(scale))
    columns, rows = pixels.shape[1] // across.numerator, pixels.shape[0] // down.numerator
    crop = pixels[: rows * down.numerator, : columns * across.numerator]
    return np.ascontiguousarray(crop), (columns * across.denominator, rows * down.denominator)


def _degrade(truth: Bytes, size: Size, protocol: Protocol, random: np.random.Generator) -> Picture:
    recorded = measure(truth, size, protocol.sensor)
    noise = random.normal(0, protocol.sensor.noise or 0, recorded.shape)
    pixels = np.clip(np.rint(recorded + noise), 0, 255).astype(np.uint8)
    if protocol.jpeg is None:
        return Picture((pixels,))
    # Through a file, so that the configs get its quantisation tables as from a user's JPEG.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "reduced.jpg")
        Image.fromarray(pixels).save(path, quality=protocol.jpeg)
        return read_image(path)
