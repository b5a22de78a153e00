"""Lanczos and configs, run side by side on the same 8-bit pixels and timed alike."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from upscale.config import Config
from upscale.core.arrays import Bytes
from upscale.core.grid import Size, scaled_size
from upscale.core.levels import checked
from upscale.core.provenance import Provenance
from upscale.files.conversions import with_depth
from upscale.files.picture import size_of
from upscale.jobs import enlarge

BASELINE = "Lanczos"

_WARM_UP_SIDE = 48


@dataclass(frozen=True)
class MethodResult:
    """One method's enlargement of an image, with its time and its assumptions about the input."""

    name: str
    pixels: Bytes
    seconds: float
    assumed: str = ""


def eight_bit(pixels: NDArray[Any]) -> Bytes:
    """Convert to 8 bits. Floats are scaled from 0 to 1, or from their own range if it is wider."""
    if pixels.dtype.kind == "u":
        return with_depth(pixels, np.uint8)
    checked(pixels)
    return with_depth(pixels, np.uint8, (min(0, float(pixels.min())), max(1, float(pixels.max()))))


def run_methods(
    pixels: Bytes,
    size: Size,
    configs: Mapping[str, Config],
    provenance: Provenance,
    jobs: int | None = None,
) -> Iterator[MethodResult]:
    """Enlarge with Lanczos, then with each config. Times exclude compiling and loading models."""
    image = Image.fromarray(pixels)
    start = time.perf_counter()
    baseline = image.resize(size, Image.Resampling.LANCZOS)
    seconds = time.perf_counter() - start
    yield MethodResult(BASELINE, np.asarray(baseline), seconds, "Pillow's, with three lobes")

    corner = pixels[:_WARM_UP_SIDE, :_WARM_UP_SIDE].copy()
    corner_size = scaled_size(size_of(corner), (size[0] / image.width, size[1] / image.height))
    for name, config in configs.items():
        enlarge(corner, corner_size, config, jobs=jobs, provenance=provenance)
        start = time.perf_counter()
        result = enlarge(pixels, size, config, jobs=jobs, provenance=provenance)
        yield MethodResult(
            name, result.pixels, time.perf_counter() - start, str(result.job.acquisition)
        )
