"""Keeping a camera's look: its texture, and the crispness with which it renders edges.

Classes are fitted for the least squared error. So they smooth away what might be noise, and in
foliage or gravel they join chance neighbours into strokes. The eye prefers the texture as it was
recorded, so there the linear estimate gets a say.
"""

from typing import NamedTuple

import numpy as np

from upscale.arrays import Plane, Planes
from upscale.grid import doubling
from upscale.jit import compiled
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import resampler, smooth

# All chosen by eye, on compact cameras' photos at x2 and x4.
_WINDOW = (1.0, 3.0, 5.0, 6.0, 5.0, 3.0, 1.0)
_TEXTURED, _EDGED = 0.35, 0.8
"""The coherence of gradients below which an area is texture, and above which it is an edge."""
_STEEP = 40
"""Levels a pixel. Much steeper detail is lettering or glints, whatever its directions."""

_MASK = (1.0, 4.0, 6.0, 4.0, 1.0)
"""A Gaussian of one pixel, which is what cameras sharpen with."""


class Look(NamedTuple):
    texture: float
    """The linear estimate's share in texture."""
    crispness: float
    """The amount of an unsharp mask at the doubled pixels' own scale."""


def apply_look(look: Look, estimate: Plane, linear: Plane, known: Plane, noise: float) -> None:
    """Change the doubled `estimate` of `known` in place. `linear` is the linear estimate."""
    tensor = np.empty((3, *known.shape), np.float32)
    _gradient_products(np.pad(known, 1, "edge"), tensor)
    tensor = smooth(tensor, _WINDOW)
    _texture_shares(tensor.reshape(3, -1), np.float32(4 * noise**2), np.float32(look.texture))
    shares = resampler(load_kernel("bilinear"), None, doubling(known.shape))(tensor[0])
    blurred = smooth(estimate, _MASK) if look.crispness else estimate
    _blend(
        estimate.ravel(),
        blurred.ravel(),
        linear.ravel(),
        shares.ravel(),
        np.float32(look.crispness),
    )


@compiled
def _gradient_products(padded: Plane, tensor: Planes) -> None:
    """The structure tensor's three parts, from Sobel's gradients."""
    for y in range(tensor.shape[1]):
        above, row, below = padded[y], padded[y + 1], padded[y + 2]
        first, second, mixed = tensor[0, y], tensor[1, y], tensor[2, y]
        for x in range(len(first)):
            falling, rising = below[x + 2] - above[x], below[x] - above[x + 2]
            down, across = below[x + 1] - above[x + 1], row[x + 2] - row[x]
            down = (falling + rising + down + down) * np.float32(0.125)
            across = (falling - rising + across + across) * np.float32(0.125)
            first[x], second[x], mixed[x] = down * down, across * across, down * across


@compiled
def _texture_shares(tensor: Plane, floor: np.float32, most: np.float32) -> None:
    """Replace the flattened tensor's first part: 0 along edges, and up to `most` in texture."""
    first, second, mixed, one = tensor[0], tensor[1], tensor[2], np.float32(1)
    for k in range(len(first)):
        power, difference, twice = first[k] + second[k], first[k] - second[k], mixed[k] + mixed[k]
        coherence = np.sqrt(difference * difference + twice * twice) / (power + floor)
        share = (np.float32(_EDGED) - coherence) * np.float32(1 / (_EDGED - _TEXTURED))
        steep = power * np.float32(1 / _STEEP**2)
        first[k] = most * min(max(share, np.float32(0)), one) / (one + steep * steep)


@compiled
def _blend(
    estimate: Plane, blurred: Plane, linear: Plane, shares: Plane, amount: np.float32
) -> None:
    for k in range(len(estimate)):
        crisp = estimate[k] + amount * (estimate[k] - blurred[k])
        estimate[k] = crisp + shares[k] * (linear[k] - crisp)
