"""Keeping a camera's look: its texture, and the crispness with which it renders edges.

Classes are fitted for the least squared error. So they smooth away what might be noise, and in
foliage or gravel they join unrelated neighbours into strokes. The eye prefers the texture as it was
recorded, so there the linear estimate gets a say.
"""

from typing import NamedTuple

import numpy as np

from upscale.core.arrays import Plane, Singles, ramp
from upscale.core.jit import compiled, inlined
from upscale.core.sensor import Sensor
from upscale.learned import lenses
from upscale.linear.windows import REACH, RING, mean_row, window

# All chosen by eye, on compact cameras' photos at x2 and x4.
_WINDOW = window((1, 3, 5, 6, 5, 3, 1))
_TEXTURED, _EDGED = 0.35, 0.8
"""The coherence of gradients below which an area is texture, and above which it is an edge."""
_STEEP = 40
"""The gradient, in levels a pixel, well above which detail is lettering or glints, not texture."""
_HALOED = 22
"""The gradient, in levels a pixel, above which sharpening shows as a halo and not as contrast."""
_NOISE_POWER = 2.5
"""The power of the gradients, over the noise's variance, at which half of the texture is kept.
White noise has 0.4."""

_UNSHARP_WINDOW = window((1, 4, 6, 4, 1))
"""A Gaussian of one pixel, which is what cameras sharpen with."""

# Chosen by eye on compact cameras' photos. Soft cameras need neither, and real pairs lose by both.
_SOFT_RAMP = 0.3, 0.6
"""The blurs between which a camera goes from crisp to soft."""
_CRISPNESS, _CRISPNESS_PER_SHARPENING = 0.5, 1.5
"""The unsharp mask on steep edges that replaces a camera's sharpening, without its halos."""
_TEXTURE_PER_GRAIN = 3.5, 1.5
"""The factor from `learned.grain` to `CameraLook.texture`, for a crisp and a soft camera."""


class CameraLook(NamedTuple):
    texture: float
    """The weight of the linear estimate in textured areas, from 0 to 1."""
    sharpening: float
    """The share of the camera's sharpening that is kept, away from steep edges and their halos."""
    crispness: float
    """The amount of an unsharp mask at the doubled pixels' own scale, without its overshoot."""
    noise: float = 0
    """The standard deviation of the noise, in levels. Detail that is no stronger is not texture."""


def look_of(lens: Sensor, grain: float, camera: float, keeps_sharpening: bool) -> CameraLook:
    """The look for a lens and `learned.grain`. `camera` is how surely a camera took the picture."""
    soft = ramp(lenses.blur_of(lens), *_SOFT_RAMP)
    crisp = camera * (1 - soft)
    sharpening = crisp * keeps_sharpening * lenses.sharpening_in_texture(lens)
    undone = sharpening * (lens.sharpening or 0)
    return CameraLook(
        texture=min(grain * float(np.interp(soft, (0, 1), _TEXTURE_PER_GRAIN)), 1),
        sharpening=sharpening,
        crispness=crisp * _CRISPNESS + _CRISPNESS_PER_SHARPENING * undone,
    )


def apply_look(
    look: CameraLook, estimate: Plane, linear: Plane, observed: Plane, boost: Plane
) -> None:
    """Give the doubled `estimate` of `observed` a camera's look, in place.

    `linear` is the linear estimate. `boost` is what sharpening added to `observed`; it is
    overwritten.
    """
    shares, floor = np.empty_like(observed), np.float32(_NOISE_POWER * look.noise**2 + 1)
    _texture_shares(
        np.pad(observed, 1, "edge"), _WINDOW, floor, np.float32(look.texture), shares, boost
    )
    _blend(estimate, linear, shares, boost, _UNSHARP_WINDOW, np.float32(look.crispness))


@compiled
def _texture_shares(
    padded: Plane, taps: Singles, floor: np.float32, most: np.float32, shares: Plane, boost: Plane
) -> None:
    """Fill `shares` with the linear estimate's weight: 0 along edges, up to `most` in texture.

    The structure tensor decides. `boost` fades in noise, at steep edges, and where the linear
    estimate brings it along.
    """
    height, width = shares.shape
    ring, means = np.empty((3, RING, width), np.float32), np.empty((3, width), np.float32)
    first, second, mixed, one = means[0], means[1], means[2], np.float32(1)
    buffer = np.empty(width + 2 * REACH, np.float32)
    for ahead in range(height + REACH):
        if ahead < height:
            slot = ahead % RING
            _gradient_products(padded, ahead, ring[0, slot], ring[1, slot], ring[2, slot])
        y = ahead - REACH
        if y < 0:
            continue
        for part in range(3):
            mean_row(ring[part], y, height, taps, buffer, means[part])
        line, rest = shares[y], boost[y]
        for x in range(width):
            power, difference = first[x] + second[x], first[x] - second[x]
            twice = mixed[x] + mixed[x]
            coherence = np.sqrt(difference * difference + twice * twice) / (power + floor)
            share = (np.float32(_EDGED) - coherence) * np.float32(1 / (_EDGED - _TEXTURED))
            steep = power * np.float32(1 / (_STEEP * _STEEP))
            strong = power * power / (power * power + floor * floor)
            line[x] = most * strong * min(max(share, np.float32(0)), one) / (one + steep * steep)
            haloed = power * np.float32(1 / (_HALOED * _HALOED))
            rest[x] *= (one - line[x]) * power / (power + floor) / (one + haloed * haloed)


@inlined
def _gradient_products(
    padded: Plane, y: int, first: Singles, second: Singles, mixed: Singles
) -> None:
    """Compute row `y` of the structure tensor's three components, from Sobel's gradients."""
    above, row, below = padded[y], padded[y + 1], padded[y + 2]
    for x in range(len(first)):
        falling, rising = below[x + 2] - above[x], below[x] - above[x + 2]
        down, across = below[x + 1] - above[x + 1], row[x + 2] - row[x]
        down = (falling + rising + down + down) * np.float32(0.125)
        across = (falling - rising + across + across) * np.float32(0.125)
        first[x], second[x], mixed[x] = down * down, across * across, down * across


@compiled
def _blend(
    estimate: Plane, linear: Plane, shares: Plane, boost: Plane, mask: Singles, amount: np.float32
) -> None:
    """Sharpen `estimate`, move it towards `linear` by `shares`, and add `boost`.

    `shares` and `boost` have half the size of the estimate.
    """
    height, width = estimate.shape
    unchanged, lines = np.empty((RING, width), np.float32), np.empty((3, width), np.float32)
    blurred, share, added = lines[0], lines[1], lines[2]
    buffer = np.empty(width + 2 * REACH, np.float32)
    for ahead in range(height + REACH):
        if ahead < height:
            line, copy = estimate[ahead], unchanged[ahead % RING]
            for x in range(width):
                copy[x] = line[x]
        y = ahead - REACH
        if y < 0:
            continue
        mean_row(unchanged, y, height, mask, buffer, blurred)
        _doubled_row(shares, y, buffer, share)
        _doubled_row(boost, y, buffer, added)
        line, plain = estimate[y], linear[y]
        above, here = unchanged[max(y - 1, 0) % RING], unchanged[y % RING]
        below = unchanged[min(y + 1, height - 1) % RING]
        buffer[0], buffer[width + 1] = here[0], here[width - 1]
        for x in range(width):
            buffer[x + 1] = here[x]
        for x in range(width):
            # No further than its neighbours go, so an edge gets steeper and gets no halo.
            low = min(min(min(above[x], below[x]), min(buffer[x], buffer[x + 2])), here[x])
            high = max(max(max(above[x], below[x]), max(buffer[x], buffer[x + 2])), here[x])
            crisp = min(max(here[x] + amount * (here[x] - blurred[x]), low), high)
            line[x] = crisp + share[x] * (plain[x] - crisp) + added[x]


@inlined
def _doubled_row(plane: Plane, y: int, buffer: Singles, doubled: Singles) -> None:
    """Row `y` of the plane at twice its size, interpolated bilinearly. `buffer` is overwritten."""
    height, width = plane.shape
    most, rest = np.float32(0.75), np.float32(0.25)
    near, far = plane[y // 2], plane[min(max(y // 2 + 2 * (y % 2) - 1, 0), height - 1)]
    for x in range(width):
        buffer[x + 1] = most * near[x] + rest * far[x]
    buffer[0], buffer[width + 1] = buffer[1], buffer[width]
    for x in range(width):
        doubled[2 * x] = most * buffer[x + 1] + rest * buffer[x]
        doubled[2 * x + 1] = most * buffer[x + 1] + rest * buffer[x + 2]
