"""Between an image's pixels and the planes that the numerics work on.

Planes are float32, and run from 0 to 255 whatever the image's type, so that noise and contrast
have one unit. Colour is premultiplied by alpha.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from upscale.errors import UpscaleError
from upscale.grid import Size
from upscale.jit import compiled, inlined
from upscale.linear.banded import Plane

Pixels = NDArray[Any]

WHITE = 255.0


def checked(pixels: Pixels) -> Pixels:
    """The image as HxWxC, if it is one that we can enlarge."""
    if pixels.dtype.newbyteorder("=") not in (np.uint8, np.uint16, np.float32, np.float64):
        raise UpscaleError(f"pixels must be uint8, uint16, float32 or float64, not {pixels.dtype}")
    if pixels.ndim not in (2, 3) or (pixels.ndim == 3 and not 1 <= pixels.shape[2] <= 4):
        raise UpscaleError(
            f"an image must be HxW, or HxWxC with 1 to 4 channels, not of shape {pixels.shape}"
        )
    if not pixels.size:
        raise UpscaleError(f"the image is empty: its shape is {pixels.shape}")
    if pixels.dtype.kind == "f" and not np.isfinite([pixels.min(), pixels.max()]).all():
        raise UpscaleError("the image has NaN or infinite pixels; replace them first")
    return np.atleast_3d(pixels)


def new_image(size: Size, channels: int, dtype: np.dtype[Any]) -> Pixels:
    """Room for a result, or a clear error if this machine has none."""
    needed = size[0] * size[1] * channels * dtype.itemsize
    with suppress(MemoryError):
        if not hasattr(os, "sysconf") or needed < os.sysconf("SC_PAGE_SIZE") * os.sysconf(
            "SC_PHYS_PAGES"
        ):
            return np.empty((size[1], size[0], channels), dtype)
    raise UpscaleError(
        f"a result of {size[0]}x{size[1]} needs {needed / 1e9:.0f} GB of memory; "
        "choose a smaller factor"
    )


class Levels:
    """How one image's values map to planes, and back."""

    def __init__(
        self,
        pixels: Pixels,
        linear_light: bool = False,
        clip: bool = True,
        keep_alpha: bool = False,
    ) -> None:
        channels = pixels.shape[2]
        self.colours = 3 if channels >= 3 else 1
        self._linear_light, self._clip = linear_light, clip
        self._whole = pixels.dtype.kind == "u"
        self._black, self._white = 0.0, float(np.iinfo(pixels.dtype).max) if self._whole else 1.0
        self.bounds = (0.0, WHITE)
        """What the planes' values are kept within."""
        if not self._whole:
            self._fit_range(pixels[..., : self.colours], clip)
        self.unit = (self._white - self._black) / WHITE
        """The size of one level in the image's own values."""
        self._constant_alpha = None
        self._opaque = self._white if self._whole else 1.0
        if channels > self.colours:
            alpha = pixels[..., -1]
            least, most = alpha.min(), alpha.max()
            self._constant_alpha = most if least == most and not keep_alpha else None
            self._opaque = max(self._opaque, float(most))
        self.has_alpha = channels > self.colours and self._constant_alpha is None
        """Whether alpha is among the planes. An alpha that is the same everywhere is not."""
        self._plain_bytes = pixels.dtype == np.uint8 and channels == 3 and not linear_light

    def _fit_range(self, colour: Pixels, clip: bool) -> None:
        """Floats from 0 to 1 are black to white. Others have no known white: take their span."""
        least, most = float(colour.min()), float(colour.max())
        if least < 0 or most > 1:
            self._black = least if least < 0 or least > most / 2 else 0.0
            self._white = most if most > self._black else self._black + max(abs(most), 1)
            zero = -WHITE * self._black / (self._white - self._black)
            self.bounds = (zero if least >= 0 else -np.inf, np.inf)
        if not clip:
            self.bounds = (-np.inf, np.inf)

    def planes(self, pixels: Pixels) -> Plane:
        """A piece of the image as a stack: its colour planes, then its alpha if it has one."""
        if self._plain_bytes:
            split = np.empty((3, *pixels.shape[:2]), np.float32)
            _split(np.array(pixels, order="C").reshape(len(pixels), -1), split)
            return split
        planes = [
            _plane((pixels[..., channel] - np.float64(self._black)) / self.unit)
            for channel in range(self.colours)
        ]
        if self._linear_light:
            planes = [_to_light(plane) for plane in planes]
        if self.has_alpha:
            alpha = _plane(pixels[..., -1] / self._opaque)
            planes = [plane * alpha for plane in planes] + [alpha * np.float32(WHITE)]
        return np.array(planes)

    def write(
        self,
        planes: Sequence[Plane],
        core: tuple[slice, slice],
        image: Pixels,
        target: tuple[slice, slice],
    ) -> None:
        """Put the `core` of the planes at `target` in the image."""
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
                planes = [np.clip(plane, 0, WHITE) for plane in planes]
        elif self._constant_alpha is not None:
            pixels[..., -1] = self._constant_alpha
        for channel, plane in enumerate(planes):
            plane = np.clip(_from_light(plane) if self._linear_light else plane, *self.bounds)
            if self._whole:
                pixels[..., channel] = self._rounded(plane * np.float32(self.unit))
            else:
                values = plane * np.float64(self.unit) + self._black
                most = np.finfo(pixels.dtype).max
                pixels[..., channel] = values.clip(0 if self.bounds[0] > -np.inf else -most, most)

    def encoded_spread(self, plane: Plane, spread: Plane) -> Plane:
        """What plus or minus `spread` around `plane` comes to in the image's own encoding."""
        if not self._linear_light:
            return spread
        return (_from_light(plane + spread) - _from_light(np.maximum(plane - spread, 0))) / 2

    def _rounded(self, values: Pixels) -> Pixels:
        return np.rint(values) if self._whole else values


def _plane(values: Pixels) -> Plane:
    return np.ascontiguousarray(values, np.float32)


def _to_light(plane: Plane) -> Plane:
    """Undo sRGB's curve."""
    value = plane / np.float32(WHITE)
    curved = ((np.maximum(value, 0) + 0.055) / 1.055) ** 2.4
    return _plane(np.where(value <= 0.04045, value / 12.92, curved) * WHITE)


def _from_light(plane: Plane) -> Plane:
    light = plane / np.float32(WHITE)
    curved = 1.055 * np.maximum(light, 0) ** (1 / 2.4) - 0.055
    return _plane(np.where(light <= 0.04045 / 12.92, light * 12.92, curved) * WHITE)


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
