"""Deconvolving a picture of stars or beads, without rings and with each point's flux kept."""

from dataclasses import dataclass, replace

import numpy as np

from upscale.core.arrays import Planes, Singles
from upscale.core.levels.light import CAMERA_CURVE
from upscale.linear import colour
from upscale.linear.resample import smooth
from upscale.solving.convolution import Blur, Convolution
from upscale.solving.deconvolution import Deconvolver

_GROUND_LEVEL, _GROUND_NOISE = 10, 2
"""The level at which a dark field's ground is encoded, and its noise there. Twice that is allowed
for, since classes would join what is left of it into strokes."""
_SPILLS = 60
"""How often light beyond white is passed on to the neighbours, at most."""


@dataclass(frozen=True)
class DarkField:
    """The even ground of a picture of stars or beads, than which nothing in its scene is darker.

    Its light is encoded as a camera would, with that ground as black. The solver then keeps the
    scene above the ground, so points draw no rings, and takes the noise to grow with the light.
    """

    ground: Singles
    """The ground's level in each plane, as Cx1x1."""
    noise: float

    @staticmethod
    def of(samples: Planes) -> "DarkField | None":
        """The ground, if most samples lie on it, none far below it, and some far above."""
        ground = np.median(samples, axis=(1, 2), keepdims=True)
        heights = colour.luma_of(samples - ground)
        noise = max(1.48 * float(np.median(np.abs(heights))), float(heights.max()) / 3000)
        is_dark = heights.max() > 50 * noise and np.quantile(heights, 0.002) > -5 * noise
        return DarkField(ground, noise) if is_dark else None

    def deconvolved(
        self, deconvolver: Deconvolver, planes: Planes, blur: Blur, ceiling: float
    ) -> Planes:
        """Deconvolve. A point's light that would exceed the `ceiling` stays in its neighbours."""
        black, curve = np.full(1, _GROUND_LEVEL, np.float32), CAMERA_CURVE
        gain = curve.slope(black) * np.float32(_GROUND_NOISE / self.noise)
        encoded = curve.from_light((planes - self.ground) * gain + curve.to_light(black))
        solver = replace(deconvolver, noise=2 * _GROUND_NOISE, curve=curve)
        light = curve.to_light(solver(encoded, blur, (_GROUND_LEVEL - 0.5, np.inf)))
        # A step of Richardson and Lucy's iteration gives each point its recorded flux.
        operator = Convolution(blur, planes.shape[1:])
        for scene, recorded in zip(light, curve.to_light(encoded), strict=True):
            ratios = operator.padded(recorded) / operator(operator.padded(scene, blur.density))
            gains = blur.density**2 * operator.adjoint(operator.in_frame * (ratios - 1))
            scene *= 1 + operator.cropped(gains[None])[0]
        sharp = (light - curve.to_light(black)) / gain + self.ground
        for _ in range(_SPILLS):
            if not (excess := np.maximum(sharp - ceiling, 0)).any():
                break
            sharp += smooth(excess, (1, 1, 1)) - excess
        return sharp
