"""A neural upscaler as a guess: its fine detail is added to our result, within the error bound."""

import threading
from contextlib import nullcontext

import numpy as np

from upscale.acquisition import Acquisition
from upscale.config import Config
from upscale.core.arrays import Bounds, Plane, Planes
from upscale.core.grid import Grid
from upscale.core.levels import WHITE, Levels
from upscale.core.levels.light import linear_to_srgb, srgb_to_linear
from upscale.core.sensor import BOX
from upscale.linear.catalogue import load_kernel
from upscale.linear.colour import luma_of
from upscale.linear.resample import gaussian, measurement, regrid, resampler, smooth
from upscale.neural.upscaler import load_upscaler

_HELD = 0.5
"""The greatest freedom that keeps within the error bound."""

# These were set with Real-ESRGAN's compact model at x4, by LPIPS and PSNR on degraded images from
# the training set, and by eye on found ones. A pair holds the values at the two `_DEGRADATIONS`.
_DEGRADATIONS = 0, 14
_COARSEST = 0.4, 1.5
"""The width of the Gaussian that parts detail from tones, in input pixels."""
_FINEST, _BOOST = 0.25, 1.5
"""The width of the Gaussian that parts off the finest detail, and how much more of that is added.
LPIPS asks for about 2.5, at which the network's own grid of pixels shows."""
_FULL_WIDTH = 1, 11
"""The widest bound that detail may fill, in levels. Beyond it, the limit grows as the root."""
_EDGE_WIDTH, _EDGE_SHARE, _MOST_EDGE_SHARE = 30, (0, 1.4), 0.6
"""The bound that marks a strong edge, and the share of what lies beyond that detail may fill.
Without that, the outlines of a degraded drawing stay ragged."""
_AREA = 1.5
"""The width of the Gaussian over which detail has a mean of 0, in input pixels."""


class Guess:
    """The stage that runs a network on a tile, and takes from it what the error bound allows."""

    def __init__(
        self, config: Config, acquisition: Acquisition, levels: Levels, threads: int
    ) -> None:
        assert config.network.model
        self._upscaler, self._threads = load_upscaler(config.network.model), threads
        self._freedom, self._levels = config.network.freedom, levels
        self._linear_light = config.linear_light
        self._coarsest, self._full_width, edge_share = (
            float(np.interp(acquisition.degradation, _DEGRADATIONS, pair))
            for pair in (_COARSEST, _FULL_WIDTH, _EDGE_SHARE)
        )
        self._edge_share = min(edge_share, _MOST_EDGE_SHARE)
        # A job's workers take turns to run the network on all their cores, to bound its memory.
        self._turn = threading.Lock() if threads > 1 else nullcontext()

    def __str__(self) -> str:
        return f"detail from {self._upscaler.name}"

    def propose(self, coarse: Planes, grid: Grid) -> Planes:
        """The network's colours on `grid`, or only luma if it or the input has one channel."""
        colours, channels = coarse[: self._levels.colours], self._upscaler.channels
        given = colours if len(colours) == channels else luma_of(colours)[None]
        encoded = (linear_to_srgb(given) if self._linear_light else given).clip(0, WHITE) / WHITE
        with self._turn:
            large = self._upscaler(encoded.repeat(channels // len(given), axis=0), self._threads)
        large = (large if len(large) == len(given) else luma_of(large)[None]).clip(0, 1)
        large *= WHITE
        return regrid(srgb_to_linear(large) if self._linear_light else large, grid)

    def add(self, proposed: Planes, fine: Planes, half_width: Plane, grid: Grid) -> Plane:
        """Move `fine` towards the `proposed` planes, in place. Returns the change in its luma."""
        (colours, alpha), bounds = np.split(fine, [self._levels.colours]), self._levels.bounds
        # Colours are premultiplied, so their changes and their bound must be too.
        cover = alpha[0].clip(0, WHITE) / WHITE if len(alpha) else np.float32(1)
        limit = np.minimum(half_width, np.sqrt(self._full_width * half_width))
        limit = cover * np.maximum(limit, self._edge_share * (half_width - _EDGE_WIDTH))
        before = luma_of(colours.clip(*bounds, out=colours)).copy()
        for number, plane in enumerate(colours):
            theirs, ours = (proposed[number], plane) if len(proposed) > 1 else (proposed[0], before)
            change = cover * (theirs - ours.clip(0, WHITE))
            held = _within(_detail(change, self._coarsest, grid), limit, plane, bounds, grid)
            plane += held * min(self._freedom / _HELD, 1)
            if self._freedom > _HELD:
                plane += (change - held) * ((self._freedom - _HELD) / (1 - _HELD))
        return luma_of(colours) - before


def _detail(change: Plane, coarsest: float, grid: Grid) -> Plane:
    """The fine part of a change, with its finest octave amplified."""
    detail = (1 + _BOOST) * change
    for share, sigma in (1, coarsest), (_BOOST, _FINEST):
        detail -= share * smooth(change, *(gaussian(sigma * axis.factor) for axis in grid))
    return detail


def _within(detail: Plane, limit: Plane, ours: Plane, bounds: Bounds, grid: Grid) -> Plane:
    """Clip `detail` to `limit` and to what keeps `ours` in `bounds`, with a mean of 0 in each area.

    Clipping alone would move the mean. So wherever the brightening outweighs the darkening, or the
    reverse, the greater is scaled down to the lesser, which takes no pixel beyond its limits.
    """
    np.minimum(detail, np.minimum(limit, bounds[1] - ours), out=detail)
    np.maximum(detail, -np.minimum(limit, ours - bounds[0]), out=detail)
    brighter = np.maximum(detail, 0)
    darker = np.subtract(brighter, detail, out=detail)
    mean, enlarge = measurement(BOX, grid), resampler(load_kernel("bilinear"), None, grid)
    for _ in range(3):  # The scales vary within an area, so each round leaves a little.
        up, down = (smooth(mean(part), gaussian(_AREA)) + 1e-6 for part in (brighter, darker))
        brighter *= enlarge(np.minimum(down / up, 1))
        darker *= enlarge(np.minimum(up / down, 1))
    return brighter - darker
