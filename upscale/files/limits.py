"""The size limit, checked before any pixel is decoded or computed."""

from collections.abc import Sequence

from upscale.errors import UpscaleError
from upscale.grid import Size

MAX_MEGAPIXELS = 1000
MAX_FRAMES = 100_000


def check_pixels(what: str, sizes: Sequence[Size], max_megapixels: float) -> None:
    """Refuse frames of these sizes if together they pass the limit."""
    megapixels = sum(width * height for width, height in sizes) / 1e6
    if megapixels > max_megapixels:
        frames = f" in {len(sizes)} frames" if len(sizes) > 1 else ""
        raise UpscaleError(
            f"{what} {sizes[0][0]}x{sizes[0][1]}{frames}, {megapixels:,.0f} megapixels, "
            f"over the limit of {max_megapixels:,}; if that is meant, raise --max-megapixels"
        )
