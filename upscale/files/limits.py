"""The limits on size, checked from a file's header before any pixel is decoded or computed."""

from collections.abc import Sequence
from numbers import Real

from upscale.core.errors import ConfigError, UpscaleError
from upscale.core.grid import Size

MAX_MEGAPIXELS = 500
RESULT_ALLOWANCE = 4
"""How many times larger a result's limit on pixels is than an input's."""
MAX_FRAMES = 50_000
MAX_DPI = 65535
"""The highest resolution that a JPEG can state."""


def check_input(sizes: Sequence[Size], max_megapixels: float) -> None:
    if not sizes or min(map(min, sizes)) < 1:
        raise UpscaleError("the file holds no pixels")
    if len(sizes) > MAX_FRAMES:
        raise UpscaleError(f"the file has over {MAX_FRAMES:,} frames; split it")
    _check("the image is", sizes, max_megapixels)


def check_result(sizes: Sequence[Size], max_megapixels: float) -> None:
    _check("the result would be", sizes, RESULT_ALLOWANCE * max_megapixels)


def checked_dpi(dpi: float) -> float:
    if isinstance(dpi, bool) or not isinstance(dpi, Real) or not 1 <= dpi <= MAX_DPI:
        raise ConfigError(f"the dpi must be a number from 1 to {MAX_DPI}, not {dpi!r}")
    return float(dpi)


def _check(what: str, sizes: Sequence[Size], limit: float) -> None:
    megapixels = sum(width * height for width, height in sizes) / 1e6
    if megapixels > limit:
        frames = f" in {len(sizes)} frames" if len(sizes) > 1 else ""
        raise UpscaleError(
            f"{what} {sizes[0][0]}x{sizes[0][1]}{frames}, {megapixels:,.0f} megapixels, "
            f"over the limit of {limit:,}; if that is meant, raise --max-megapixels"
        )
