"""One frame of a stack, with its motion and its exposure."""

from dataclasses import dataclass

import numpy as np

from upscale.core.arrays import Bytes, Pixels, Plane, Planes, Singles
from upscale.core.geometry import Mask
from upscale.core.levels import WHITE, Levels
from upscale.jobs.stack.motion import STILL, FrameMotion
from upscale.linear import colour
from upscale.plan.tiles import WHOLE, Window

_OTHER_EXPOSURE = 0.05
"""From this change of gain on, what a frame clipped is not what the reference clipped."""


@dataclass(frozen=True, eq=False)
class StackFrame:
    """A frame and its registration. All frames of a stack share their size, type and `levels`."""

    pixels: Pixels
    """The frame's pixels, as HxWxC."""
    levels: Levels
    holes: Mask | None = None
    """An HxW mask of the pixels that measured nothing."""
    motion: FrameMotion = STILL
    exposure: Singles | None = None
    """2xCx1x1: the gain and the offset that take each colour plane to the reference's."""

    def planes(self, window: Window = WHOLE) -> Planes:
        """The planes of a window of the frame, in levels, and exposed like the reference."""
        planes = self.levels.planes(self.pixels[window])
        if self.exposure is not None:
            colours = planes[: self.levels.colours]
            colours *= self.exposure[0]
            colours += self.exposure[1]
        return planes

    def luma(self, window: Window = WHOLE) -> Plane:
        return colour.luma_of(self.planes(window)[: self.levels.colours])

    def luma_in_bytes(self) -> Bytes:
        """The frame's luma in 8 bits. It is made in strips, so it is never whole in floats."""
        luma = np.empty(self.pixels.shape[:2], np.uint8)
        step = 1 + 2**17 // self.pixels.shape[1]
        for top in range(0, len(luma), step):
            rows = slice(top, top + step)
            luma[rows] = (self.luma((rows, WHOLE[1])) + np.float32(0.5)).clip(0, WHITE)
        return luma

    def unmeasured(self, window: Window, planes: Planes) -> Mask | None:
        """The mask of a window's holes, and of what a longer exposure burnt out in its `planes`."""
        holes = None if self.holes is None else self.holes[window]
        if self.exposure is None or self.exposure[0].min() > 1 - _OTHER_EXPOSURE:
            return holes
        gain, offset = self.exposure
        burnt = (planes[: len(gain)] > gain * (self.levels.bounds[1] - 1) + offset).any(axis=0)
        return np.asarray(burnt if holes is None else burnt | holes)
