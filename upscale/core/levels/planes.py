"""Splitting pixels into planes of levels, and putting them together again."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from upscale.core.arrays import Pixels, Plane, Planes
from upscale.core.jit import compiled, inlined
from upscale.core.levels.light import linear_to_srgb, srgb_to_linear
from upscale.core.levels.ranges import WHITE, Range, range_of

_AS_LEVELS = Range(0, WHITE, 0, WHITE)


class Levels:
    """How one HxWxC image's values map to planes, and back."""

    def __init__(
        self,
        pixels: Pixels,
        values: Range | None = None,
        linear_light: bool = False,
        clip: bool = True,
        keep_alpha: bool = False,
    ) -> None:
        channels = pixels.shape[2]
        self.colours = 3 if channels >= 3 else 1
        self._range = values or range_of(pixels)
        self._linear_light, self._clip = linear_light, clip
        self._is_integer = pixels.dtype.kind == "u"
        self.unit = self._range.unit
        self.bounds = self._range.bounds if clip or self._is_integer else (-np.inf, np.inf)
        """The least and the greatest value that the planes may have, in levels."""
        self._constant_alpha = None
        self._opaque = float(np.iinfo(pixels.dtype).max) if self._is_integer else 1.0
        if channels > self.colours:
            alpha = pixels[..., -1]
            least, most = alpha.min(), alpha.max()
            self._constant_alpha = most if least == most and not keep_alpha else None
            self._opaque = max(self._opaque, float(most))
        self.has_alpha = channels > self.colours and self._constant_alpha is None
        """Whether alpha is among the planes. An alpha that is the same everywhere is not."""
        self._is_plane = (pixels.dtype, channels, self._range) == (np.float32, 1, _AS_LEVELS)
        self._is_plane &= clip and not linear_light
        self._plain_bytes = pixels.dtype == np.uint8 and channels == 3 and not linear_light

    def planes(self, pixels: Pixels) -> Planes:
        """A piece of the image as a stack: its colour planes, then its alpha if it has one."""
        if self._is_plane:
            return np.array(pixels[None, ..., 0], order="C")
        if self._plain_bytes:
            split = np.empty((3, *pixels.shape[:2]), np.float32)
            _split(np.array(pixels, order="C").reshape(len(pixels), -1), split)
            return split
        planes = [
            _plane((pixels[..., channel] - np.float64(self._range.black)) / self.unit)
            for channel in range(self.colours)
        ]
        if self._linear_light:
            planes = [srgb_to_linear(plane) for plane in planes]
        if self.has_alpha:
            alpha = _plane(pixels[..., -1] / self._opaque)
            planes = [plane * alpha for plane in planes] + [alpha * np.float32(WHITE)]
        return np.array(planes)

    def write(
        self,
        planes: Sequence[Plane] | Planes,
        core: tuple[slice, slice],
        image: Pixels,
        target: tuple[slice, slice],
    ) -> None:
        """Convert the window `core` of the planes to pixels, and write them to `image[target]`."""
        if self._is_plane:
            np.clip(planes[0][core], *self.bounds, out=image[target][..., 0])
            return
        if self._plain_bytes:
            red, green, blue = (plane[core[0]] for plane in planes)
            rows = image[target[0]].reshape(len(red), -1)
            start, stop, _ = target[1].indices(image.shape[1])
            assert red[:, core[1]].shape == (len(rows), stop - start)
            _merge(red, green, blue, core[1].start, rows, start, stop)
            return
        planes, pixels = [plane[core] for plane in planes], image[target]
        if self.has_alpha:
            alpha = planes.pop() / np.float32(WHITE)
            pixels[..., -1] = self._rounded(np.clip(alpha, 0, 1) * self._opaque)
            visible = alpha > 1e-6
            planes = [np.divide(p, alpha, out=np.zeros_like(p), where=visible) for p in planes]
            if self._clip:  # Under a faint alpha, the least ripple is a wild colour.
                planes = [np.clip(plane, *self._visible) for plane in planes]
        elif self._constant_alpha is not None:
            pixels[..., -1] = self._constant_alpha
        for channel, plane in enumerate(planes):
            plane = np.clip(linear_to_srgb(plane) if self._linear_light else plane, *self.bounds)
            if self._is_integer:
                pixels[..., channel] = np.rint(plane * np.float32(self.unit) + self._range.black)
            else:
                values = plane * np.float64(self.unit) + self._range.black
                most = np.finfo(pixels.dtype).max
                pixels[..., channel] = values.clip(0 if self.bounds[0] > -np.inf else -most, most)

    def encoded_half_width(self, plane: Plane, half_width: Plane) -> Plane:
        """Convert a `half_width` around `plane` from linear light, if that is in use."""
        if not self._linear_light:
            return half_width
        return (
            linear_to_srgb(plane + half_width) - linear_to_srgb(np.maximum(plane - half_width, 0))
        ) / 2

    @property
    def _visible(self) -> tuple[float, float]:
        low, high = self.bounds
        return low if low > -np.inf else 0, high if high < np.inf else WHITE

    def _rounded(self, values: Pixels) -> Pixels:
        return np.rint(values) if self._is_integer else values


def _plane(values: Pixels) -> Plane:
    return np.ascontiguousarray(values, np.float32)


@compiled
def _split(rows: NDArray[np.uint8], planes: Plane) -> None:
    for y in range(len(rows)):
        row, red, green, blue = rows[y], planes[0, y], planes[1, y], planes[2, y]
        for x in range(len(red)):
            red[x], green[x], blue[x] = row[3 * x], row[3 * x + 1], row[3 * x + 2]


@inlined
def _byte(value: np.float32) -> np.uint8:
    return np.uint8(np.int32(min(max(value + np.float32(0.5), np.float32(0)), np.float32(255))))


@compiled
def _merge(
    red: Plane, green: Plane, blue: Plane, left: int, rows: NDArray[np.uint8], start: int, stop: int
) -> None:
    for y in range(len(rows)):
        r, g, b, row = red[y, left:], green[y, left:], blue[y, left:], rows[y, 3 * start :]
        for x in range(stop - start):
            row[3 * x], row[3 * x + 1], row[3 * x + 2] = _byte(r[x]), _byte(g[x]), _byte(b[x])
