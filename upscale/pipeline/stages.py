"""A config turned into stages: what happens to the planes of one tile."""

from dataclasses import replace

import numpy as np

from upscale.aqua.colour import Guide, luma_of, to_rgb
from upscale.aqua.local import Classes, local_pass
from upscale.config import Config
from upscale.grid import Grid
from upscale.linear.banded import Plane
from upscale.linear.catalogue import load_kernel
from upscale.linear.resample import project, reach, resampler
from upscale.sensor import Sensor


class Stages:
    def __init__(self, config: Config, sensor: Sensor, factors: tuple[float, float], levels) -> None:
        self.config, self.sensor, self.levels = config, sensor, levels
        self.kernel = load_kernel(config.initial.kernel, config.initial.shift)
        self.undone = sensor if config.initial.deblur else None
        self.adaptive = bool(config.local) and min(factors) >= 1
        self.margin = 16 if self.adaptive else reach(self.kernel, self.undone, factors)

    def __call__(self, planes, grid):
        initial = resampler(self.kernel, self.undone, grid)
        if not self.adaptive:
            return [initial(plane) for plane in planes]
        luma = luma_of(planes[:self.levels.colours])
        x = start = initial(luma)
        local = self.config.local
        for _ in range(local.passes):
            x, _ = local_pass(Classes(local.window, local.ridge), self.sensor, grid)(x, luma)
            x = project(x, luma, self.sensor, grid)
        guide = Guide(luma)
        return [initial(p) + guide.detail_of(p, x - start, grid) for p in planes]
