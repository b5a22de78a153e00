"""One photo enlarged by several methods, as a self-contained web page."""

import base64
import io
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from upscale.config import Config
from upscale.core.arrays import Bytes
from upscale.core.errors import UpscaleError
from upscale.core.grid import Box, Scale, Size, factors, scaled_size
from upscale.evaluation.methods import MethodResult, eight_bit, run_methods
from upscale.evaluation.page import comparison_page
from upscale.files import Picture
from upscale.files.picture import size_of
from upscale.jobs import Job, enlarge, stacked

DEFAULT_MEGAPIXELS = 4
"""The default size of a page's results. Each is embedded losslessly, so larger ones are cropped."""
MAX_MEGAPIXELS = 25

_SIGNATURE = b'<meta name="generator" content="upscale compare">'
_JPEG_BLOCK = 16
# The uncertainty overlay's colour map, as RGBA stops from low to high.
_HEAT = np.array([[60, 20, 130, 0], [150, 40, 150, 150], [240, 100, 60, 215], [255, 235, 90, 235]])


@dataclass(frozen=True)
class Comparison:
    picture: Picture
    """The part of the photo that was enlarged, in 8 bits."""
    outcomes: list[MethodResult]
    uncertainty: tuple[str, NDArray[np.float32]]
    """The name and the uncertainty map of the first config."""
    focus: tuple[float, float] = (0.5, 0.5)
    """The point that the page opens on, as fractions of the width and the height."""


def region(size: Size, scale: Scale, crop: Box | None = None) -> Box:
    """The part of a photo to compare: `crop`, or as much of the middle as suits a page.

    It starts on the grid of JPEG blocks, so that they lie as they do in the whole photo.
    """
    width, height = size
    growth = math.prod(factors(scale))
    if crop is None:
        area = DEFAULT_MEGAPIXELS * 1e6 / max(growth, 1)
        columns = min(width, max(int(math.sqrt(area * width / height)), 1))
        rows = min(height, max(int(area / columns), 1))
        left, top = (_align_to_block((width - columns) // 2), _align_to_block((height - rows) // 2))
        return left, top, left + columns, top + rows
    left, top, right, bottom = crop
    if left >= width or top >= height:
        raise UpscaleError(f"the crop starts outside the photo, which is {width}x{height}")
    left = _align_to_block(left)
    top = _align_to_block(top)
    right = min(right, width)
    bottom = min(bottom, height)
    if (right - left) * (bottom - top) * growth > MAX_MEGAPIXELS * 1e6:
        raise UpscaleError(
            f"a page holds results of up to {MAX_MEGAPIXELS} megapixels; "
            "choose a smaller crop or factor"
        )
    return left, top, right, bottom


def compare(
    picture: Picture, box: Box, scale: Scale, configs: Mapping[str, Config], jobs: int | None = None
) -> Comparison:
    """Enlarge a part of the first frame with Lanczos and with each config."""
    left, top, right, bottom = box
    pixels = np.ascontiguousarray(eight_bit(picture.pixels[top:bottom, left:right]))
    size, provenance = scaled_size(size_of(pixels), scale), picture.provenance
    outcomes = list(run_methods(pixels, size, configs, provenance, jobs))
    # A separate run, so that computing the map does not count toward the config's time.
    name, config = next(iter(configs.items()))
    result = enlarge(pixels, size, config, jobs=jobs, provenance=provenance, uncertainty=True)
    assert result.uncertainty is not None
    uncertainty = name, result.uncertainty
    focus = _most_different(outcomes[0].pixels, outcomes[1].pixels)
    return Comparison(replace(picture, frames=(pixels,)), outcomes, uncertainty, focus)


def compare_stack(
    pictures: Sequence[Picture],
    box: Box,
    scale: Scale,
    configs: Mapping[str, Config],
    reference: int | None = None,
    jobs: int | None = None,
) -> tuple[Comparison, Job]:
    """Compare each config's stack of all pictures with its enlargement of the reference alone.

    Also returns the first config's job.
    """
    left, top, right, bottom = box
    frames = [eight_bit(picture.pixels[top:bottom, left:right]) for picture in pictures]
    size, provenances = scaled_size(size_of(frames[0]), scale), [p.provenance for p in pictures]
    run = partial(stacked, frames, size, jobs=jobs, provenances=provenances)
    name, config = next(iter(configs.items()))
    first = run(config, reference=reference, uncertainty=True)
    assert first.uncertainty is not None
    used = len(frames) - len(first.job.left_out)
    uncertainty = f"{name}, {used} frames", first.uncertainty

    pixels, picture = frames[first.job.reference], pictures[first.job.reference]
    baseline, *singles = run_methods(pixels, size, configs, picture.provenance, jobs)
    results = [baseline]
    for single, config in zip(singles, configs.values(), strict=True):
        start = time.perf_counter()
        result = run(config, reference=first.job.reference)
        seconds = time.perf_counter() - start
        name = f"{single.name}, {len(frames) - len(result.job.left_out)} frames"
        results.append(MethodResult(name, result.pixels, seconds, str(result.job.acquisition)))
        results.append(replace(single, name=f"{single.name}, one frame"))
    # The page opens on the first two, so put the one-frame result beside the stack.
    results[0], results[2] = results[2], results[0]
    focus = _most_different(results[0].pixels, results[1].pixels)
    return Comparison(replace(picture, frames=(pixels,)), results, uncertainty, focus), first.job


def render(comparison: Comparison, title: str, note: str = "") -> bytes:
    """The comparison as one HTML file, with its style, script and images embedded."""
    picture = comparison.picture
    methods = [
        {
            "name": outcome.name,
            "seconds": outcome.seconds,
            "assumed": outcome.assumed,
            "image": _data_url(Image.fromarray(outcome.pixels), picture.profile),
        }
        for outcome in comparison.outcomes
    ]
    data = {
        "methods": methods,
        "focus": comparison.focus,
        "input": _data_url(Image.fromarray(picture.pixels), picture.profile),
        "uncertainty": _overlay(*comparison.uncertainty),
    }
    sizes = (picture.size, size_of(comparison.outcomes[0].pixels))
    facts = " to ".join(f"{width}\N{MULTIPLICATION SIGN}{height}" for width, height in sizes)
    return comparison_page(title, f"{facts}, {note}" if note else facts, data)


def is_page(path: Path) -> bool:
    """Whether `render` made this file, so that making it again loses nothing."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE in file.read(512)


def _most_different(first: Bytes, second: Bytes) -> tuple[float, float]:
    """The centre of the area where two results differ most, as fractions of width and height."""
    cells = 16
    difference = np.atleast_3d(np.abs(first.astype(np.int16) - second)).mean(2, np.float32)
    coarse = np.asarray(Image.fromarray(difference).resize((cells, cells), Image.Resampling.BOX))
    nearby = ndimage.gaussian_filter(coarse, 2, mode="constant")
    row, column = divmod(int(nearby.argmax()), cells)
    return (column + 0.5) / cells, (row + 0.5) / cells


def _align_to_block(position: int) -> int:
    return position - position % _JPEG_BLOCK


def _data_url(image: Image.Image, profile: bytes = b"") -> str:
    file = io.BytesIO()
    image.save(file, "PNG", compress_level=3, icc_profile=profile or None)
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()


def _overlay(name: str, half_widths: NDArray[np.float32]) -> dict[str, Any]:
    peak = max(math.ceil(np.percentile(half_widths, 99.5)), 1)
    image = Image.fromarray(np.rint(np.clip(half_widths / peak, 0, 1) * 255).astype(np.uint8))
    stops = np.linspace(0, 255, len(_HEAT))
    palette = np.stack([np.interp(np.arange(256), stops, part) for part in _HEAT.T], axis=1)
    image.putpalette(palette.astype(np.uint8).tobytes(), "RGBA")
    colours = [f"#{bytes(colour).hex()}" for colour in _HEAT.tolist()]
    return {"name": name, "peak": peak, "colours": colours, "image": _data_url(image)}
