"""Parts of a photo and of its enlargement, as PNG. Nothing outside the part is computed."""

import math
import threading
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import Image

from upscale.batch import naming
from upscale.batch.tasks import Settings
from upscale.core.arrays import Bytes, Pixels
from upscale.core.errors import UpscaleError
from upscale.core.geometry import Geometry
from upscale.core.grid import Box, Size
from upscale.core.levels import checked, range_of
from upscale.core.levels.holes import inpainted
from upscale.core.psf import BlurSearch
from upscale.files.conform import conform
from upscale.files.conversions import in_srgb, with_depth
from upscale.files.formats import TIFF, Format, format_named
from upscale.files.limits import check_result
from upscale.files.picture import Picture, has_alpha
from upscale.files.read import Header, decode, read_header
from upscale.jobs import Input, Workers, plan_job, render
from upscale.serve.browser_png import png

MAX_VIEW_PIXELS = 10_000_000
"""The most pixels in one preview. A 4K screen at actual size is within this."""

_LANCZOS_REACH = 3


class Original:
    """A photo's first frame, decoded as the command would for a result in `format`."""

    def __init__(self, path: Path, format: Format = TIFF) -> None:
        self.header, self.format = read_header(path), format
        self.picture = conform(decode(self.header), format).only(0)
        self.pixels = inpainted(self.picture.pixels)
        values = range_of(checked(self.pixels), self.picture.white)
        span = values.black, values.white
        self._span = span[::-1] if self.picture.white_is_zero else span
        self.blur: BlurSearch | None = None
        """What `deblur` found. It is kept, so that other settings need no new search."""

    def overview(self, side: int) -> bytes:
        """The whole picture as a PNG, reduced until no side is over `side`."""
        image = Image.fromarray(self._visible)
        image.thumbnail((side, side))
        return self.png(np.asarray(image))

    def part(self, box: Box) -> bytes:
        left, top, right, bottom = _checked_box(box, self.picture.size)
        return self.png(self._visible[top:bottom, left:right])

    def lanczos(self, size: Size, box: Box) -> bytes:
        """A PNG of one `box` of the picture as Pillow's Lanczos enlarges it to `size`."""
        left, top, right, bottom = _checked_box(box, size)
        width, height = self.picture.size
        steps = np.array([width / size[0], height / size[1]] * 2)
        area = np.array(box) * steps
        reach = math.ceil(_LANCZOS_REACH * max(*steps, 1)) + 1
        x0, y0 = (max(int(edge) - reach, 0) for edge in area[:2])
        x1, y1 = (math.ceil(edge) + reach for edge in area[2:])
        near = Image.fromarray(self._visible[y0:y1, x0:x1])
        inner = tuple(np.minimum(area - (x0, y0, x0, y0), near.size * 2).tolist())
        enlarged = near.resize((right - left, bottom - top), Image.Resampling.LANCZOS, inner)
        return self.png(np.asarray(enlarged))

    def eight_bit(self, pixels: Pixels) -> Bytes:
        """Convert pixels in this picture's format to 8-bit grey or RGB. Alpha stays."""
        if self.picture.cmyk:
            return in_srgb(Picture((pixels,), self.picture.profile, cmyk=True)).pixels
        result = with_depth(pixels, np.uint8, self._span)
        if has_alpha(pixels) and result is not pixels:
            result[..., -1] = with_depth(pixels[..., -1], np.uint8)
        return result

    def png(self, pixels: Bytes) -> bytes:
        return png(pixels, b"" if self.picture.cmyk else self.picture.profile)

    @cached_property
    def _visible(self) -> Bytes:
        return self.eight_bit(self.pixels)


class Preview:
    """An enlargement that is planned for the whole picture, and computed one part at a time."""

    def __init__(self, original: Original, settings: Settings, stop: threading.Event) -> None:
        self.original, self.settings = original, settings
        picture = original.picture
        self.size = settings.sizing.result_size(picture.size)
        check_result([self.size], settings.max_megapixels)
        original.format.check_size(self.size)
        inputs = Input(
            (original.pixels,), (picture.provenance,), is_cmyk=picture.cmyk, blur=original.blur
        )
        geometry = Geometry.resizing(picture.size, self.size)
        self.job = plan_job("resize", inputs, geometry, settings.config, Workers.of(None, stop))
        original.blur = self.job.acquisition.blur or original.blur
        self.warnings = (*self.job.unused_keys, *picture.warnings)

    def part(self, box: Box, stop: threading.Event) -> bytes:
        """Compute one `box` of the result, as a PNG. Raises `Stopped` soon after `stop` is set."""
        left, top, right, bottom = _checked_box(box, self.size)
        result = render(self.job, Workers.of(None, stop), (slice(top, bottom), slice(left, right)))
        return self.original.png(self.original.eight_bit(result.pixels))


class PreviewCache:
    """A cache of the last decoded photo and of its last plan. It is not thread-safe."""

    def __init__(self) -> None:
        self._original: Original | None = None
        self._preview: Preview | None = None

    def of(self, path: Path, settings: Settings, stop: threading.Event) -> Preview:
        original, preview = self._original, self._preview
        header = original.header if original and original.header.path == path else read_header(path)
        format = _result_format(header, settings)
        if original is None or (original.header, original.format) != (header, format):
            original = preview = self._original = self._preview = None  # Free its memory first.
            original = self._original = Original(path, format)
        if preview is None or preview.settings != settings:
            preview = self._preview = Preview(original, settings, stop)
        return preview


def _result_format(header: Header, settings: Settings) -> Format:
    path, source = header.path, header.format
    format = format_named(settings.format) if settings.format else naming.default_format(source)
    return format.named(naming.result_name(path, source, settings.format))


def _checked_box(box: Box, size: Size) -> Box:
    left, top, right, bottom = box
    if not (0 <= left < right <= size[0] and 0 <= top < bottom <= size[1]):
        raise UpscaleError(f"{box} is no part of a picture of {size[0]}x{size[1]}")
    if (right - left) * (bottom - top) > MAX_VIEW_PIXELS:
        raise UpscaleError(f"a preview has at most {MAX_VIEW_PIXELS // 10**6} megapixels; zoom in")
    return box
